import json
import subprocess
import sys

import pandas as pd
import pytest
import wfdb

from fecgml.cli.main import main


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    assert (
        main(
            [
                "simulate",
                "--out",
                str(folder),
                "--records",
                "2",
                "--duration",
                "12",
                "--fs",
                "400",
                "--set",
                "snr_db=10",
            ]
        )
        == 0
    )
    return folder


@pytest.mark.parametrize("words", [["--help"], ["compare", "--help"], ["list"]])
def test_help_does_not_import_torch(words):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fecgml", *words],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "extract" in run.stdout
    assert " torch" not in run.stderr


def test_extract_writes_the_promised_files_and_score_reads_them(cli, records, tmp_path):
    status, out, _ = cli(
        "extract",
        records / "sim0_000.hea",
        "--out",
        tmp_path,
        "--method",
        "rls",
        "--set",
        "order=8",
        "--report",
    )
    folder = tmp_path / "sim0_000"
    assert (status, out.split()[1]) == (0, "ok,")
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["method"], summary["settings"]["order"], summary["chest_leads"]) == (
        1,
        "rls",
        8,
        ["chest_1"],
    )
    beats, rate = pd.read_csv(folder / "beats.csv"), pd.read_csv(folder / "fhr.csv")
    assert list(beats) == list(pd.read_csv(folder / "maternal_beats.csv")) == ["time_s", "sample", "confidence"]
    assert list(wfdb.rdann(str(folder / "sim0_000"), "fqrs").sample) == list(beats["sample"])
    assert (beats["sample"] - 400 * beats.time_s).abs().max() < 0.6
    assert wfdb.rdrecord(str(folder / "fecg")).p_signal.shape == (4800, 4)
    assert (list(rate), len(rate)) == (["time_s", "fhr_bpm"], 48)
    assert rate.fhr_bpm.median() == pytest.approx(summary["median_fhr_bpm"], abs=2)
    assert "<img" in (folder / "report.html").read_text()
    assert list(pd.read_csv(folder / "cutoffs.csv").cutoff_hz) == list(range(0, 17, 2))
    assert {"qrs_width_ms", "qt_ms", "st_uv", "t_qrs", "t_measurable"} <= set(pd.read_csv(folder / "morphology.csv"))
    for detected in (folder, folder / "beats.csv", folder / "sim0_000.fqrs"):
        assert json.loads(cli("score", records / "sim0_000.fqrs", detected, "--json")[1])["f1"] > 97


def test_bad_files_get_one_line_each_and_the_rest_are_done(cli, records, tmp_path):
    (tmp_path / "sim0_000.hea").write_bytes((records / "sim0_000.hea").read_bytes())
    (tmp_path / "sim0_000.dat").write_bytes((records / "sim0_000.dat").read_bytes()[:999])
    status, _, errors = cli(
        "extract",
        tmp_path / "gone.edf",
        tmp_path / "sim0_000.hea",
        records / "sim0_001",
        "--out",
        tmp_path / "out",
    )
    assert status == 1
    missing, truncated = errors.splitlines()
    assert missing.startswith("error:")
    assert "does not exist" in missing
    assert "truncated" in truncated
    assert [folder.name for folder in (tmp_path / "out").iterdir()] == ["sim0_001"]


def test_no_fetus_is_a_result_and_equal_stems_do_not_collide(cli, records, tmp_path):
    cli("simulate", "--out", tmp_path, "-n", 1, "--duration", 12, "--set", "fetus=false")
    for _ in range(2):
        assert (
            cli("extract", records / "sim0_000", tmp_path / "sim0_000", "--out", tmp_path / "out", "--report")[0] == 0
        )
    statuses = {
        path.parent.name: json.loads(path.read_text())["status"] for path in tmp_path.glob("out/*/summary.json")
    }
    assert statuses == {"sim0_000": "ok", "sim0_000_2": "no_fetal_heart"}
    assert "FN 0" not in cli("score", records / "sim0_000", tmp_path / "out/sim0_000_2/sim0_000.fqrs")[1]


def test_a_failed_write_leaves_earlier_results_whole(cli, records, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    cli("extract", records / "sim0_000", "--out", tmp_path)
    before = contents()
    monkeypatch.setattr("fecgml.report.extraction_files.write_wfdb", full_disk)
    status, _, errors = cli("extract", records / "sim0_000", "--out", tmp_path, "--method", "ica")
    assert (status, contents()) == (1, before)
    assert "No space left" in errors


@pytest.mark.parametrize(
    "flags",
    [
        ["--method", "nope"],
        ["--set", "order"],
        ["--set", "rank=0"],
        ["--device", "abacus"],
        ["--fs", "-1"],
        ["--colour"],
    ],
)
def test_a_wrong_call_exits_with_2(cli, records, tmp_path, flags):
    status, out, errors = cli("extract", records / "sim0_000", "--out", tmp_path, *flags)
    assert (status, out) == (2, "")
    assert "error: " in errors


def test_list_describes_every_entry(cli):
    entries = [line.split(maxsplit=1) for line in cli("list")[1].splitlines() if line.startswith(" ")]
    assert {"default", "anfis_d", "adfecgdb"} <= {entry[0] for entry in entries}
    assert all(len(entry) == 2 for entry in entries)
