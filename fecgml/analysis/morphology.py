"""Marks and measures of an averaged beat. What does not stand above the noise is NaN, never a guess."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fecgml.analysis.averaging import AverageBeat, average_beats
from fecgml.extractors import Extraction
from fecgml.functional import moving_average
from fecgml.pipeline.quality.status import TRUSTED

QRS_REACH_S = 0.055
QRS_EDGE_SHARE = 0.08  # of the steepest slope
PQ_SEGMENT_S = 0.016
ST_DELAY_S = 0.03  # from the end of the QRS; an adult's 60 ms would fall on the fetal T wave
WAVE_SMOOTHING_S = 0.02
T_FROM_S, P_UNTIL_S = 0.11, -0.06
# A wave is measurable from this many standard errors. The peak is searched for, so two would pass much noise.
CLEAR_ERRORS = 3.0


@dataclass(frozen=True)
class Morphology:
    """Marks are in seconds from the R peak and common to all leads; sizes are [lead], in µV from the PQ segment."""

    average: AverageBeat
    beat: Tensor  # [lead, offset]
    p_peak_s: float
    qrs_start_s: float
    qrs_end_s: float
    t_peak_s: float
    t_end_s: float
    qrs_uv: Tensor  # from peak to peak
    st_uv: Tensor
    st_error_uv: Tensor  # standard errors
    t_uv: Tensor
    t_error_uv: Tensor

    @property
    def time_s(self) -> float:
        return float(self.average.beats.mean())

    @property
    def qrs_width_s(self) -> float:
        return self.qrs_end_s - self.qrs_start_s

    @property
    def qt_s(self) -> float:
        return self.t_end_s - self.qrs_start_s

    @property
    def t_qrs(self) -> Tensor:
        return self.t_uv / self.qrs_uv


def _smoothed(signals: Tensor, fs: float, width_s: float) -> Tensor:
    return moving_average(moving_average(signals, round(width_s * fs)), round(width_s * fs))


def _qrs_edges(average: AverageBeat) -> tuple[float, float]:
    """Where the slope of all leads together, each weighted by its clarity, has died down."""
    slopes = torch.gradient(_smoothed(average.cycles, average.fs, 0.005), dim=-1)[0]
    error = average.standard_error(slopes).square().mean(-1, keepdim=True).clamp(min=1e-20)
    power = (slopes * average.weights).sum(1).square() / error
    near = average.offsets_s.abs() <= QRS_REACH_S
    clarity = power[:, near].amax(-1, keepdim=True)
    joint = (power * clarity).sum(0) / clarity.sum().clamp(min=1e-20)
    threshold = max(QRS_EDGE_SHARE**2 * float(joint[near].max()), CLEAR_ERRORS**2)
    # Bridge the turning points inside the complex, and keep the run that holds the peak.
    steep = moving_average((joint > threshold).float(), round(0.012 * average.fs))[near] > 0
    peak, offsets_s = int(joint[near].argmax()), average.offsets_s[near]
    if not steep[peak]:
        return math.nan, math.nan
    run = (~steep).cumsum(0)
    inside = offsets_s[(run == run[peak]) & (joint[near] > threshold)]
    return float(inside[0]), float(inside[-1])


def _wave(smooth: Tensor, error: Tensor, within: Tensor) -> int | None:
    """Where the leads together show a wave: a clear turning point inside the span, not a slope at its edge."""
    if not within.any():
        return None
    level = error[:, within].square().mean(-1, keepdim=True).clamp(min=1e-20)
    power = (smooth.square() / level).sum(0)
    turning = torch.zeros_like(within)
    turning[1:-1] = (power[1:-1] >= power[2:]) & (power[1:-1] >= power[:-2])
    peak = int((power * (turning & within)).argmax())
    return (
        peak
        if within[peak] and turning[peak] and (smooth[:, peak].abs() > CLEAR_ERRORS * error[:, peak]).any()
        else None
    )


def _tangent_end(wave: Tensor, peak: int, offsets_s: Tensor, fs: float) -> float:
    """Where the tangent at the steepest fall after the peak meets the baseline."""
    falling = wave[peak : peak + round(0.07 * fs)] * wave[peak].sign()
    if len(falling) < 3:
        return math.nan
    slope, steepest = falling.diff().min(0)
    end_s = float(offsets_s[peak + steepest] + falling[steepest] / -slope / fs)
    return end_s if slope < 0 and offsets_s[peak] < end_s <= offsets_s[-1] else math.nan


def measure(average: AverageBeat) -> Morphology:
    fs, offsets_s = average.fs, average.offsets_s
    start_s, end_s = _qrs_edges(average)
    has_qrs = not math.isnan(start_s)
    # A weak Q or S wave may lie outside the marks, so the segments keep at least this distance.
    pq_end_s, j_point_s = min(start_s - 0.004, -0.032) if has_qrs else -0.032, max(end_s, 0.03) if has_qrs else 0.03
    pq_segment = (offsets_s <= pq_end_s) & (offsets_s > pq_end_s - PQ_SEGMENT_S)
    cycles = average.cycles - average.cycles[..., pq_segment].mean(-1, keepdim=True)
    beat, in_qrs = (cycles * average.weights).sum(1), (offsets_s > pq_end_s) & (offsets_s < j_point_s + 0.005)
    qrs_uv = beat[:, in_qrs].amax(-1) - beat[:, in_qrs].amin(-1)
    clear_qrs = (qrs_uv > 3 * CLEAR_ERRORS * average.standard_error(cycles).mean(-1)) & has_qrs

    slow = _smoothed(cycles * ~in_qrs, fs, WAVE_SMOOTHING_S)
    smooth, error = (slow * average.weights).sum(1), average.standard_error(slow)
    p_peak = _wave(smooth, error, offsets_s < P_UNTIL_S)
    t_peak = _wave(smooth, error, (offsets_s > T_FROM_S) & (offsets_s < 0.58 * average.rr_s)) if has_qrs else None
    st_point = int((offsets_s - j_point_s - ST_DELAY_S).abs().argmin())
    t_uv, t_end_s = torch.full_like(qrs_uv, math.nan), math.nan
    if t_peak is not None:
        clarity = smooth[:, t_peak].abs() / error[:, t_peak].clamp(min=1e-20)
        t_uv = torch.where((clarity > CLEAR_ERRORS) & clear_qrs, smooth[:, t_peak], math.nan)
        t_end_s = _tangent_end(smooth[clarity.argmax()], t_peak, offsets_s, fs)

    def time_of(index: int | None) -> float:
        return math.nan if index is None else float(offsets_s[index])

    return Morphology(
        average,
        beat,
        time_of(p_peak),
        start_s,
        end_s,
        time_of(t_peak),
        t_end_s,
        torch.where(clear_qrs, qrs_uv, math.nan),
        torch.where(clear_qrs, smooth[:, st_point], math.nan),
        error[:, st_point],
        t_uv,
        error[:, offsets_s > T_FROM_S].mean(-1) if t_peak is None else error[:, t_peak],
    )


def _qrs_only(average: AverageBeat) -> Morphology:
    """A high-pass distorts the slow waves, so they are not measured."""
    measured = measure(average)
    unknown = torch.full_like(measured.t_uv, math.nan)
    return replace(measured, p_peak_s=math.nan, t_peak_s=math.nan, t_end_s=math.nan, st_uv=unknown, t_uv=unknown)


def morphology(result: Extraction) -> Iterator[Morphology]:
    """The measures of every 30 confident beats in turn."""
    averages = average_beats(result.waveform.cpu(), result.fs, result.beats[result.confidence >= TRUSTED].cpu())
    return map(measure if result.keeps_st else _qrs_only, averages)
