from dataclasses import replace

import pandas as pd
import pytest
import torch

import fecgml
from fecgml.data import Role
from fecgml.experiments.scoring import extraction_row
from fecgml.extractors import build_extractor
from fecgml.extractors.running import JobResult
from fecgml.functional import cut_cycles
from fecgml.metrics import correlation, score_beats, smoothed_rates
from fecgml.pipeline.thesis import CWTDetector, RateRepair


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
        ("ica_lms_wt", {"canceller.orders": [4], "components.separation": "jade"}, 11),
        ("ica_rls_wt_paper", {"canceller.orders": [8], "components.separation": "pca"}, 22),
    ],
)
def test_the_whole_grid_is_searched_with_any_stages(abdomen, method, settings, runs):
    result = fecgml.extract(abdomen, method, **settings)
    assert (result.choices[0]["runs"], result.selection) == (runs, "blind")
    assert score_beats(abdomen.fetal_beats, result.beats).f1 > 93


@pytest.mark.parametrize("membership", ["triangular", "trapezoid", "gbell", "gaussian"])
def test_the_thesis_s_anfis_search_finds_the_fetus_with_each_membership(abdomen, membership):
    grid = build_extractor("ica_anfis_wt_paper").pipeline.canceller.grid
    assert (len(grid.memberships) * len(grid.n_memberships) * len(grid.epochs), grid.prune) == (60, False)
    few = {"memberships": [membership], "n_memberships": [2], "epochs": [1, 3]}
    result = fecgml.extract(
        abdomen, build_extractor("ica_anfis_wt_paper", canceller=few).as_oracle(abdomen.fetal_beats)
    )
    assert (result.choices[0]["runs"], result.choices[0]["membership"]) == (22 * 2, membership)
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
    page = (tmp_path / "report.html").read_text()
    assert all(part in page for part in ("(oracle)", "each subset of the leads", "Bland–Altman plots of those rates"))
    row = pd.read_csv(tmp_path / "results.csv").set_index("extractor").loc["ica_rls_wt"]
    assert len(subsets := row.filter(like="f1_leads_")) == 11
    assert subsets.max() == pytest.approx(row.f1, abs=0.01)


def test_the_waveform_is_the_chosen_run_at_each_leads_size(abdomen, clear):
    own, other = (fecgml.extract(abdomen, "ica_rls_wt_paper", canceller={"orders": [order]}) for order in (8, 60))
    assert (torch.linalg.matrix_rank(own.waveform, rtol=1e-4), own.keeps_st) == (1, False)
    assert not torch.allclose(own.waveform, other.waveform, atol=0.1)
    made, true = (cut_cycles(each, 500 * own.beats, 20, 20).mean(1) for each in (own.waveform, clear.fetal_waveform))
    strongest = true.norm(dim=1).argmax()
    assert correlation(made, true)[strongest] > 0.8
    assert 0.7 < made[strongest].norm() / true[strongest].norm() < 1.2
    by_lead = fecgml.extract(abdomen, "ica_rls_wt", canceller={"orders": [8]}, waveform_from="leads")
    assert by_lead.keeps_st
    assert torch.equal(by_lead.waveform, fecgml.extract(abdomen, "rls", order=8).waveform)


def test_a_borrowed_waveform_is_not_scored(clear):
    own, borrowed = (
        extraction_row(clear, JobResult(fecgml.extract(clear, name))) for name in ("template", "hos_cumulant")
    )
    assert {"snr_gain_db", "beat_correlation", "t_qrs_error"} <= set(own) - set(borrowed)


def test_agreement_is_reference_less_estimate_and_hides_no_lost_stretch(cli, tmp_path):
    reference = torch.arange(0, 60, 0.5)
    assert smoothed_rates(reference, torch.arange(0, 60, 0.48)).bland_altman() == pytest.approx((-5, 0), abs=0.01)
    assert smoothed_rates(reference, reference[reference != 20]).bland_altman() == pytest.approx((0, 0), abs=1e-6)
    halved = reference[(reference % 1 == 0) | (reference < 20) | (reference > 28)]
    assert smoothed_rates(reference, halved).bland_altman()[1] > 15
    for name, beats in (("true", reference), ("found", halved)):
        pd.DataFrame({"time_s": beats}).to_csv(tmp_path / f"{name}.csv", index=False)
    assert cli("score", tmp_path / "true.csv", tmp_path / "found.csv", "--report", tmp_path)[0] == 0
    assert (tmp_path / "agreement.html").read_text().count("<img") == 2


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
