"""What `default` does with faulty electrodes, odd rhythms, and no fetus at all."""

from itertools import islice

import pytest
import torch

import fecgml
from benchmarks.false_fetus import without_a_fetus
from benchmarks.wrong_rates import is_wrong, odd_rhythm
from fecgml.metrics import score_beats

TIME = torch.arange(10_000) / 500
FAULTS = {
    "an electrode comes off": lambda x: torch.cat([x[:1].where(TIME < 9, 2000 * torch.randn(10_000)), x[1:]]),
    "a lead at its rail": lambda x: torch.cat([x[:1].where(TIME < 9, 3000.0), x[1:]]),
    "flat, copied and missing leads": lambda x: torch.cat([x, x[:1], 0 * x[:1], x[:1] * torch.nan]),
    "clipping": lambda x: x.clamp(-x.abs().quantile(0.98), x.abs().quantile(0.98)),
    "60 Hz, harmonics and an offset": lambda x: x + 1e5 + sum(300 / k * (377.1 * k * TIME).sin() for k in (1, 2, 3)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_uses_what_is_good(clear, fault):
    result = fecgml.extract(FAULTS[fault](clear.abdominal), fs=500)
    assert (result.status, score_beats(clear.fetal_beats, result.beats).f1 > 95) == ("ok", True)
    assert ("dropped lead_5, lead_6, lead_7" in " ".join(result.notes)) == fault.startswith("flat")


@pytest.mark.parametrize("filling", [torch.nan, 0.0, 1.0])
def test_lost_signal_is_a_gap_in_the_rate(clear, filling):
    leads = clear.abdominal.where((TIME - 10).abs() > 4, filling * 10 * torch.randn(4, 10_000))
    result = fecgml.extract(leads, fs=500)
    times, rates = map(torch.from_numpy, fecgml.analysis.heart_rate(result.beats, 20, result.confidence))
    assert rates[(times - 10).abs() < 3].isnan().all()
    assert rates[(times > 1) & (times < 4)].isfinite().all()


@pytest.mark.parametrize(
    "settings",
    [
        {"fetal_hr_bpm": 60},
        {"fetal_hr_bpm": 220, "accelerations_per_min": 0},
        {"maternal_hr_bpm": 130},
        {"decelerations_per_min": 3, "deceleration_depth_bpm": 75},
        {"fetal_ectopic_share": 0.2, "fetal_ventricular_share": 0},
    ],
    ids=str,
)
def test_follows_odd_rhythms(settings):
    recording = fecgml.simulate(seed=8, duration_s=30, n_chest=0, snr_db=4, **settings).recording()
    result = fecgml.extract(recording)
    assert (result.status, score_beats(recording.fetal_beats, result.beats).f1 > 96) == ("ok", True)


@pytest.mark.parametrize("method", ["default", "wiener", "neural"])
@pytest.mark.parametrize(("fetal_hr_bpm", "duration_s"), [(95, 30), (62, 60)])
def test_a_fast_mother_with_a_narrow_complex_is_not_given_as_the_fetus(method, fetal_hr_bpm, duration_s):
    rates = {"fetal_hr_bpm": fetal_hr_bpm, "maternal_hr_bpm": 130}
    recording = fecgml.simulate(seed=7, duration_s=duration_s, n_chest=0, snr_db=2, **rates).recording()
    result = fecgml.extract(recording, method)
    assert result.median_fhr_bpm is None or not is_wrong(recording, result)
    # It may doubt which heart is whose, but it must have found both.
    scores = [
        max(score_beats(reference, each).f1 for each in (result.beats, result.maternal_beats))
        for reference in (recording.fetal_beats, recording.maternal_beats)
    ]
    loses_the_slowest = (method, fetal_hr_bpm) == ("neural", 62)
    assert scores[1] > 60 if loses_the_slowest else min(scores) > 85


@pytest.mark.parametrize("method", ["default", "neural"])
@pytest.mark.parametrize("index", [94, 109, 132])
def test_a_slow_fetus_is_not_counted_double(method, index):
    result = fecgml.extract(recording := odd_rhythm(index), method)
    assert score_beats(recording.fetal_beats, result.beats[result.confidence >= 0.5]).f1 > 90
    assert result.median_fhr_bpm is None or not is_wrong(recording, result)


def test_real_adults_and_noise_are_never_ok(data):
    statuses = [fecgml.extract(signals, fs=fs).status for _, signals, fs in islice(without_a_fetus(), 0, None, 6)]
    assert (len(statuses) > 50, "ok" in statuses) == (True, False)
