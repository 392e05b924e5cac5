import math

import numpy as np
import pytest
import torch

import fecgml
from benchmarks.t_wave import rebuilt
from fecgml.analysis import average_beats, measure, morphology, st_events, st_trend
from fecgml.data import load_dataset
from fecgml.experiments.scenes.cases import with_t_wave
from fecgml.experiments.scenes.parts import taken_apart
from fecgml.experiments.scoring import extraction_row
from fecgml.extractors import Extraction
from fecgml.extractors.running import JobResult

FS, BEATS = 500.0, torch.arange(1, 33, dtype=torch.float64) * 0.45


def built(t_uv=4.0, st_uv=0.0, noise_uv=0.1):
    """Triangles: P at -100 ms, a QRS from -20 to 24 ms of 20 µV, and a T at 180 ms that ends at 240 ms."""
    since = torch.arange(7500) / FS - BEATS.unsqueeze(-1)

    def triangle(centre, half):
        return (1 - (since - centre).abs() / half).clamp(min=0).sum(0).float()

    st_segment = ((since > 0.024) & (since < 0.1)).sum(0)
    beat = (
        2 * triangle(-0.1, 0.025)
        + 15 * triangle(0, 0.02)
        - 5 * triangle(0.018, 0.006)
        + st_uv * st_segment
        + t_uv * triangle(0.18, 0.06)
    )
    drift = 30 * torch.sin(2 * torch.pi * 0.2 * torch.arange(7500) / FS)
    return torch.stack([beat, -0.5 * beat]) + noise_uv * torch.randn(2, 7500) + drift


def measured(waveform):
    (average,) = average_beats(waveform, FS, BEATS)
    return measure(average)


def test_marks_and_sizes_of_a_built_beat():
    result = measured(built(st_uv=1.0))
    marks = result.p_peak_s, result.qrs_start_s, result.qrs_end_s, result.t_peak_s, result.t_end_s
    assert marks == pytest.approx((-0.1, -0.02, 0.024, 0.18, 0.24), abs=0.007)
    assert result.qrs_uv.tolist() == pytest.approx([18.5, 9.25], rel=0.04)
    assert result.t_qrs.tolist() == pytest.approx([4 / 18.5, -4 / 18.5], abs=0.025)
    assert result.st_uv.tolist() == pytest.approx([1, -0.5], abs=0.15)


def test_an_artefact_hardly_moves_the_average():
    waveform = built()
    waveform[:, 2330:2350] += 500
    assert measured(waveform).t_qrs.tolist() == pytest.approx(measured(built()).t_qrs.tolist(), abs=0.02)


def test_a_t_wave_below_the_noise_is_not_measured():
    results = [measured(built(t_uv=0, noise_uv=2)) for _ in range(30)]
    assert torch.cat([each.t_qrs for each in results]).isfinite().float().mean() < 0.1
    assert sum(math.isnan(each.qt_s) for each in results) >= 25
    assert all(each.qrs_uv[0].isfinite() for each in results)


def test_too_few_beats_make_no_average(clear):
    assert list(morphology(fecgml.extract(clear.abdominal[:, :4000], fs=500))) == []


def test_t_qrs_keeps_its_sign_and_size():
    made = fecgml.simulate(seed=1, t_qrs=0.25, snr_db=10, fetal_movement_deg=0, n_chest=0)
    result = fecgml.extract(made.recording())
    row = extraction_row(made.recording(), JobResult(result))
    assert row["beat_correlation"] > 0.99
    ratios = torch.stack([each.t_qrs for each in morphology(result)]).nanmean(0)
    assert ratios.tolist() == pytest.approx(made.t_qrs[0].tolist(), abs=0.025)  # the noise of the faint leads
    assert float(ratios[0]) == pytest.approx(-0.25, rel=0.08)


@pytest.mark.parametrize(("t_qrs", "peak_s"), [(0.15, 0.1), (0.15, 0.16), (0, 0.16)])
def test_an_early_a_late_and_no_t_wave_in_rebuilt_recordings(data, t_qrs, peak_s):
    rng, dataset = np.random.default_rng(0), load_dataset("challenge2013")
    made = [with_t_wave(taken_apart(dataset.load(name), rng), rng, t_qrs, peak_s) for name in ("a02", "a04", "a21")]
    ratios = torch.cat([each.t_qrs for own in made for each in morphology(fecgml.extract(own, "template"))]).abs()
    if t_qrs:
        assert ratios.isfinite().float().mean() >= 0.8
        assert float(ratios.nanmedian()) == pytest.approx(t_qrs, rel=0.08)
    else:
        assert ratios.isfinite().sum() <= 2 < len(ratios) / 15


@pytest.mark.slow
def test_t_qrs_intervals_of_extracted_beats_hold_the_truth_95_times_in_100(data):
    rows = rebuilt([(0.15, 0.1), (0.15, 0.16)])
    assert 0.93 < rows.holds[rows.t_qrs.notna()].mean() < 0.99


def test_the_early_t_wave_of_a02_is_found(data):
    first = next(morphology(fecgml.extract(load_dataset("challenge2013").load("a02"), "template")))
    assert 0.085 < first.t_peak_s < 0.11
    assert 4 < first.t_uv[0] < 7


def test_intervals_hold_the_noiseless_value_95_times_in_100():
    truth, noisy = measured(built(t_uv=6, noise_uv=1e-3)), [measured(built(t_uv=6, noise_uv=1.5)) for _ in range(60)]
    for name, least in (("t_qrs", 0.88), ("st_uv", 0.88), ("qrs_uv", 0.85), ("t_peak_s", 0.85), ("qt_s", 0.8)):
        low, high = map(torch.stack, zip(*(each.interval(name) for each in noisy), strict=True))
        assert ((low <= getattr(truth, name)) & (getattr(truth, name) <= high)).float().mean() >= least, name
    values = torch.stack([each.t_qrs for each in noisy])
    assert noisy[0].errors["t_qrs"][0] < 2 * values[:, 0].std()  # and they are not merely wide


def source_of(snr_db=15, **settings):
    """As an extractor would give it that leaves nothing of the mother."""
    made = fecgml.simulate(seed=2, fs=250, n_abdominal=2, n_chest=0, snr_db=snr_db, t_qrs=0.12, **settings)
    return Extraction(made.fetal_beats[0], torch.ones(len(made.fetal_beats[0])), (made.fetal + made.noise)[0], 250)


def test_an_average_is_as_long_as_the_noise_needs():
    quiet, noisy = (next(morphology(source_of(snr_db, duration_s=120))) for snr_db in (25, -3))
    assert len(quiet.average.beats) == 30
    assert 90 <= len(noisy.average.beats) <= 240
    assert len(next(morphology(source_of(-3), count=40)).average.beats) == 40


@pytest.mark.parametrize(
    ("expected", "change", "end_s", "size"),
    [
        (None, "none", 500, 0.1),
        ("episodic_rise", "rise", 620, 0.16),
        ("baseline_rise", "rise", 1200, 0.08),
        ("biphasic", "biphasic", 660, 0.08),
    ],
)
def test_st_events_are_found_with_their_type(expected, change, end_s, size):
    result = source_of(duration_s=1200, st_change=change, st_start_s=420, st_end_s=end_s, st_size=size)
    events = st_events(st_trend(morphology(result, 60)))
    assert [each.event for each in events] == [expected] * bool(expected)
    for each in events:
        assert (each.start_s, each.end_s) == pytest.approx((420, end_s), abs=75)
        assert each.size == pytest.approx(size, rel=0.35)


def test_noise_and_a_lost_lead_make_no_st_event():
    result = source_of(0, duration_s=900)
    result.waveform[0, 100_000:150_000] = 0
    assert st_events(result) == []
    assert st_trend([]).known_s == 0
