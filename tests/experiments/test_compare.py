import json

import pandas as pd
import pytest

from fecgml.data import load_dataset
from fecgml.data.simulator.noise import band_power
from fecgml.experiments.stress import stressed

SMALL = ("data.n_records=2", "data.duration_s=8", "data.snr_db=10")


def test_rows_provenance_and_reuse(cli, tmp_path):
    out = tmp_path / "résultats (1), a=b"
    command = "compare", *SMALL, "extractors=[default,rls]", "extractor.rls.order=8", f"output_dir={out}"
    status, printed, _ = cli(*command)
    rows = pd.read_csv(out / "results.csv")
    assert (status, len(rows)) == (0, 4)
    assert {
        "dataset",
        "record",
        "subject",
        "fold",
        "extractor",
        "selection",
        "tp",
        "fp",
        "fn",
        "se",
        "ppv",
        "acc",
        "f1",
        "seconds",
    } <= set(rows)
    assert rows.f1.min() > 90
    assert "from simulation" in printed
    unit = out / "units" / rows.unit.iloc[-1]
    assert json.loads((unit / "config.json").read_text())["extractor"]["order"] == 8
    assert "torch" in json.loads((unit / "result.json").read_text())["versions"]

    written = (out / "results.csv").stat().st_mtime_ns
    assert "4 of 4 units were done already" in cli(*command)[2]
    assert (out / "results.csv").stat().st_mtime_ns == written
    cli("compare", *SMALL, "extractors=[ica]", f"output_dir={out}")
    assert len(pd.read_csv(out / "results.csv")) == 6


def test_a_failure_is_shown_is_not_averaged_away_and_is_retried(cli, own_conf, tmp_path):
    (trap := tmp_path / "trap").touch()
    command = (
        "compare",
        own_conf,
        *SMALL,
        "extractors=[picky,template]",
        f"extractor.picky.refuse_while={trap}",
        f"output_dir={tmp_path}",
    )
    status, printed, errors = cli(*command)
    assert status == 1
    assert "2 failed" in printed
    assert "not today (plugins.py, line" in errors
    assert list(pd.read_csv(tmp_path / "results.csv").status) == ["failed", "failed", "ok", "ok"]
    trap.unlink()
    status, _, errors = cli(*command)
    assert (status, "2 of 4" in errors) == (0, True)


def test_changed_and_damaged_files_of_a_folder_are_noticed(cli, tmp_path):
    cli("simulate", "--out", tmp_path / "mine", "-n", 2, "--duration", 8)
    command = (
        "compare",
        "data=folder",
        f"data.path={tmp_path / 'mine'}",
        "extractors=[template]",
        f"output_dir={tmp_path}",
    )
    assert cli(*command)[0] == 0
    (tmp_path / "mine/sim0_001.dat").write_bytes(b"")
    status, printed, errors = cli(*command)
    assert (status, "1 of 2" in errors, "truncated" in errors) == (1, True, True)
    assert printed.splitlines()[3].split()[:2] == ["template", "–"]


def test_a_sweep_has_a_column_for_its_setting(cli, tmp_path):
    cli("compare", *SMALL, "extractors=[rls]", "-m", "extractor.rls.order=2,8", f"output_dir={tmp_path}")
    assert list(pd.read_csv(tmp_path / "results.csv").order) == [2, 2, 8, 8]
    assert (tmp_path / "plot_simulated_order.svg").is_file()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("extractors=[rsl]", "rls"),
        ("data=adfecg", "adfecgdb"),
        ("data.snr=3", "snr_db"),
        ("outputdir=x", "outputdir"),
        ("seed=soon", "soon"),
        ("extractor.rls.ordr=3", "order"),
        ("extractor.rsl.order=3", "rsl"),
        ("seed=1,2", "-m"),
        ("data=folder", "data.path"),
        ("adfecgdb", "key=value"),
    ],
)
def test_a_wrong_override_fails_before_any_work(cli, tmp_path, override, cause):
    status, _, errors = cli("compare", override, f"output_dir={tmp_path / 'out'}")
    assert (status, len(errors.splitlines())) == (2, 1)
    assert cause in errors
    assert not (tmp_path / "out").exists()


def test_doubtful_records_are_shown_but_not_ranked(cli, data, tmp_path):
    cli(
        "compare",
        "data=challenge2013",
        "data.records=[a04,a71]",
        "extractors=[default]",
        f"output_dir={tmp_path}",
    )
    rows = pd.read_csv(tmp_path / "results.csv").set_index("record")
    assert list(rows.doubtful) == [False, True]
    assert f"default,{rows.f1['a04']:.2f}" in cli("results", tmp_path, "--format", "csv")[1]


def test_stress_tests_are_as_defined(data):
    recording = load_dataset("adfecgdb").load("r01")
    assert [each.signals.shape for each in stressed(recording, "one_lead", 0)] == [(1, 60_000)] * 4
    clean = recording.abdominal[:, :60_000]
    noise = stressed(recording, "muscle_noise", 0)[0].signals - clean
    assert band_power(clean, 1000) / band_power(noise, 1000) == pytest.approx([10**0.6] * 4, rel=1e-3)
    assert noise.corrcoef().triu(1).abs().max() < 0.5
