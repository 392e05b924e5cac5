from dataclasses import replace

import pandas as pd
import pytest
import torch

import fecgml
from fecgml.data import Role
from fecgml.extractors import build_extractor
from fecgml.extractors.thesis import CWTDetector, RateRepair
from fecgml.metrics import score_beats


@pytest.fixture(scope="module")
def abdomen(clear):
    return replace(
        clear,
        signals=clear.signals[:4, :5000],
        lead_names=(),
        roles=(Role.ABDOMINAL,) * 4,
        fetal_beats=clear.fetal_beats[clear.fetal_beats < 10],
    )


@pytest.mark.parametrize(
    ("method", "settings", "runs"),
    [
        ("ica_rls_wt", {}, 550),
        (
            "ica_anfis_wt",
            {
                "canceller": {
                    "prune": False,
                    "n_memberships": [2],
                    "memberships": ["gbell", "triangular"],
                    "epochs": [1, 2],
                }
            },
            11 * 4,
        ),
        (
            "ica_rls_wt",
            {
                "canceller.orders": [4],
                "denoiser": None,
                "detector": {"_target_": "fecgml.extractors.thesis.TrackerDetector"},
            },
            11,
        ),
    ],
)
def test_the_whole_grid_is_searched_with_any_stages(abdomen, method, settings, runs):
    result = fecgml.extract(abdomen, method, **settings)
    assert (result.choices[0]["runs"], result.selection) == (runs, "blind")
    assert score_beats(abdomen.fetal_beats, result.beats).f1 > 93


def test_only_the_oracle_follows_the_labels(abdomen):
    blind = build_extractor("ica_rls_wt_paper", canceller={"orders": [2, 8]})
    truth, wrong = abdomen.fetal_beats, abdomen.maternal_beats[abdomen.maternal_beats < 10]
    own, led, misled = (
        fecgml.extract(abdomen, extractor) for extractor in (blind, blind.as_oracle(truth), blind.as_oracle(wrong))
    )
    assert led.selection == "oracle"
    assert score_beats(truth, led.beats).f1 >= score_beats(truth, own.beats).f1
    assert misled.choices != led.choices


def test_compare_labels_the_oracle_and_does_not_rank_it(cli, tmp_path):
    settings = "data.n_records=1", "data.duration_s=8", "extractor.ica_rls_wt.canceller.orders=[8]", "selection=oracle"
    printed = cli("compare", "extractors=[ica_rls_wt,template]", *settings, f"output_dir={tmp_path}")[1]
    assert pd.read_csv(tmp_path / "results.csv").set_index("extractor").selection.to_dict() == {
        "ica_rls_wt": "oracle",
        "template": "blind",
    }
    assert "(oracle)" in printed.splitlines()[4]
    assert "(oracle)" in (tmp_path / "report.html").read_text()


def test_the_detector_places_peaks_of_either_sign_and_ignores_steps():
    beats = torch.arange(0.3, 10, 0.437, dtype=torch.float64)
    times = torch.arange(5000) / 500
    trace = torch.exp(-0.5 * ((times - beats.unsqueeze(-1)) / 0.006) ** 2).sum(0).float() + 3 * (times > 4.9)
    for found in CWTDetector()(torch.stack([trace, -trace]), 500.0):
        torch.testing.assert_close(found, beats, atol=0.002, rtol=0)


def test_rate_repair_mends_short_runs_only():
    intervals = torch.full((120,), 0.5, dtype=torch.float64)
    intervals[20:25], intervals[70:76] = 1.0, 1.0
    rates = RateRepair()(torch.cat([torch.zeros(1), intervals.cumsum(0)]))
    assert rates.isnan().nonzero().flatten().tolist() == list(range(70, 76))
    assert rates[~rates.isnan()].tolist() == pytest.approx([120] * 114)


@pytest.mark.parametrize(("every", "width"), [(1000, 10), (4, 30)])
def test_rate_is_smoothed_more_where_much_was_repaired(every, width):
    rates = torch.full((200,), 120.0, dtype=torch.float64)
    rates[::every], rates[102] = 60.0, 126.0
    smoothed = RateRepair()(torch.cat([torch.zeros(1), (60 / rates).cumsum(0)]))
    assert smoothed.max() == pytest.approx(120 + 6 / width)
