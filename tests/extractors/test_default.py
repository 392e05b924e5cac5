"""The default extractor on hard simulated cases."""

import pytest
import torch

import fecgml
from fecgml import InputError, SettingError
from fecgml.analysis.rate import heart_rate
from fecgml.metrics import correlation, score_beats
from fecgml.pipeline.preprocessing.mains import mains_tones

CASES = {
    "slow fetus": {"fetal_hr_bpm": 65, "decelerations_per_min": 0},
    "fast fetus": {"fetal_hr_bpm": 215, "accelerations_per_min": 0},
    "mother faster than the fetus": {"maternal_hr_bpm": 130, "fetal_hr_bpm": 105},
    "fetus larger than the mother": {"fetal_to_maternal_db": 4, "snr_db": 15, "maternal_hr_bpm": 75},
    "fetal ectopic beats": {"fetal_ectopic_share": 0.1, "fetal_ventricular_share": 0},
    "maternal ectopic beats": {"maternal_ectopic_share": 0.05},
    "turning fetus": {"fetal_movement_deg": 25},
    "60 Hz mains": {"mains": 30, "mains_hz": 60, "snr_db": -20},
    "many leads": {"n_abdominal": 32},
}


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_hard_cases(settings):
    recording = fecgml.simulate(seed=8, **{"duration_s": 40, "snr_db": 6, "n_chest": 0} | settings).recording()
    result = fecgml.extract(recording)
    assert score_beats(recording.fetal_beats, result.beats).f1 > 96
    assert result.status == "ok"
    assert result.median_mhr_bpm == pytest.approx(60 / recording.maternal_beats.diff().median().item(), abs=3)


@pytest.mark.parametrize("seed", [5, 7, 17, 19, 20, 21, 59])
def test_a_fetus_that_dwarfs_the_mother_never_yields_her_rate(seed):
    settings = {"fetal_to_maternal_db": [0, 14], "snr_db": [10, 25], "n_abdominal": (4, 4, 1)[seed % 3]}
    recording = fecgml.simulate(seed=seed, duration_s=40, n_chest=0, **settings).recording()
    result = fecgml.extract(recording)
    assert score_beats(recording.fetal_beats, result.beats[result.confidence >= 0.5]).fp <= 3


def test_waveform_is_the_fetal_ecg_in_microvolts():
    recording = fecgml.simulate(seed=2, snr_db=25, baseline=0, fetal_to_maternal_db=-10).recording()
    truth, waveform = (
        fecgml.functional.highpass(recording.fetal_waveform, 500, 0.5).flatten(),
        fecgml.extract(recording).waveform.flatten(),
    )
    assert correlation(truth, waveform) > 0.93
    assert waveform @ truth / (truth @ truth) == pytest.approx(1, abs=0.07)


def test_a_long_record_has_no_seams_and_lost_signal_is_a_gap():
    recording = fecgml.simulate(seed=4, duration_s=170, snr_db=6, n_chest=0).recording()
    recording.signals[:, 20 * 500 : 30 * 500] = torch.nan
    recording.signals[:, 130 * 500 : 140 * 500] = 55.0
    result, beats = fecgml.extract(recording), recording.fetal_beats
    score = score_beats(beats[((beats - 25).abs() > 5) & ((beats - 135).abs() > 5)], result.beats)
    assert score.fp + score.fn <= 3
    times, rates = map(torch.tensor, heart_rate(result.beats, 170, result.confidence))
    assert rates[(times - 25).abs() < 5].isnan().all()
    assert rates[(times > 40) & (times < 125)].isfinite().all()


def test_flat_and_copied_leads_are_dropped_and_named(clear):
    leads = torch.cat([clear.abdominal, clear.abdominal[:1], torch.zeros(1, 10_000)]) + 1e5
    result = fecgml.extract(leads, fs=500)
    assert score_beats(clear.fetal_beats, result.beats).f1 > 98
    assert "lead_5, lead_6" in result.notes[0]


def test_mains_is_notched_only_where_there_is_a_line():
    noise = torch.randn(4, 30_000)
    tones = mains_tones(
        torch.stack([noise, noise + 0.5 * torch.sin(2 * torch.pi * 59.9 * torch.arange(30_000) / 500)]), 500
    )
    assert tones.isfinite().nonzero().tolist() == [[1, 1]]
    assert tones[1, 1] == pytest.approx(59.9, abs=0.08)


@pytest.mark.parametrize(
    ("shape", "fs", "cause"),
    [
        ((4, 400), 100, "200 Hz"),
        ((4, 400), 1000, "5 s"),
        ((65, 2000), 250, "64"),
        ((4, 2000), None, "fs="),
        ((2, 4, 2000), 250, "one recording"),
    ],
)
def test_limits_are_named(shape, fs, cause):
    with pytest.raises(InputError, match=cause):
        fecgml.extract(torch.zeros(shape), fs=fs)


@pytest.mark.parametrize(
    ("method", "settings", "cause"),
    [
        ("weiner", {}, "Did you mean 'wiener'"),
        ("rls", {"ordr": 3}, "Did you mean 'order'"),
        ("rls", {"order": 2.5}, "whole number"),
    ],
)
def test_wrong_names_are_explained(clear, method, settings, cause):
    with pytest.raises(SettingError, match=cause):
        fecgml.extract(clear, method, **settings)
