import math

import pytest
import torch

import fecgml
from fecgml.analysis import average_beats, measure, morphology
from fecgml.experiments.scoring import extraction_row
from fecgml.extractors.batching import Outcome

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
    assert result.t_qrs.tolist() == pytest.approx([4 / 18.5, -4 / 18.5], abs=0.035)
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


def test_t_qrs_keeps_its_sign_and_most_of_its_size():
    made = fecgml.simulate(seed=1, t_qrs=0.25, snr_db=10, fetal_movement_deg=0, n_chest=0)
    result = fecgml.extract(made.recording())
    row = extraction_row(made.recording(), Outcome(result))
    assert row["beat_correlation"] > 0.95
    ratios = torch.stack([each.t_qrs for each in morphology(result)]).nanmedian(0).values
    # A tall T wave reads up to a quarter low here, a known limit. This keeps it from growing.
    assert ratios.tolist() == pytest.approx(made.t_qrs[0].tolist(), rel=0.3)
