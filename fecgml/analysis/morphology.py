"""Marks and measures of an averaged beat. What does not stand above the noise is NaN, never a guess."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from fecgml.analysis.averaging import BEATS_PER_AVERAGE, AverageBeat, average_beats, averages_for_noise
from fecgml.analysis.delineation import CLEAR_ERRORS, Wave, end_times, find_wave, peak_times, qrs_edges, smoothed
from fecgml.errors import require, require_choice
from fecgml.extractors import Extraction
from fecgml.pipeline.quality.status import TRUSTED

PQ_SEGMENT_S = 0.016
ST_DELAY_S = 0.03  # from the end of the QRS; an adult's 60 ms would fall on the fetal T wave
WAVE_SMOOTHING_S = 0.02
P_UNTIL_S = -0.06
T_FROM_S, T_UNTIL_SHARE, USUAL_T_SHARE = 0.035, 0.6, 0.4  # after the QRS; and shares of the interval
WANTED_ERROR = 0.015  # of T/QRS, so that its interval is ±0.03 where 0.1 is the threshold
LEAST_ERROR = 0.005  # of the QRS: what the extraction leaves in every beat alike does not average out
INTERVAL_ERRORS = 1.96
# Resampling takes the beats' noise as independent, which real noise and what is left of the mother are not. Fitted so
# that 95% of the intervals hold, on rebuilt recordings with a tenth and four tenths of their noise.
T_QRS_WIDENING = 1.6


@dataclass(frozen=True)
class Morphology:
    """The measures of one averaged beat. One that does not stand above the noise is NaN.

    Attributes
    ----------
    average
        The beats that were averaged.
    beat
        Their mean [lead, offset] in µV, from the level of the PQ segment.
    p_peak_s, qrs_start_s, qrs_end_s, t_peak_s, t_end_s
        Marks in seconds from the R peak, common to all leads.
    qrs_uv, st_uv, t_uv
        [lead]: the QRS from peak to peak, the ST level, and the T wave's signed height.
    st_error_uv, t_error_uv
        Standard errors. `interval` gives the 95% interval of any measure.
    t_level_uv
        [lead]: as `t_uv`, but also where it is below the noise, so that a trend can start from a flat T wave.
    st_dip
        How far the ST segment sinks to the other side of the zero level before the T wave, as a share of that wave.
    errors
        The standard error of each measure, by its name.
    """

    average: AverageBeat
    beat: Tensor
    p_peak_s: float
    qrs_start_s: float
    qrs_end_s: float
    t_peak_s: float
    t_end_s: float
    qrs_uv: Tensor
    st_uv: Tensor
    st_error_uv: Tensor
    t_uv: Tensor
    t_error_uv: Tensor
    t_level_uv: Tensor = field(default_factory=lambda: torch.zeros(0))
    st_dip: float = math.nan
    errors: dict[str, Tensor] = field(default_factory=dict, repr=False)

    @property
    def time_s(self) -> float:
        """The middle of the average, in the recording."""
        return float(self.average.beats.mean())

    @property
    def qrs_width_s(self) -> float:
        """From the start of the QRS to its end."""
        return self.qrs_end_s - self.qrs_start_s

    @property
    def qt_s(self) -> float:
        """From the start of the QRS to the end of the T wave."""
        return self.t_end_s - self.qrs_start_s

    @property
    def t_qrs(self) -> Tensor:
        """[lead]: the T wave's signed height over that of the QRS."""
        return self.t_uv / self.qrs_uv

    def interval(self, name: str) -> tuple[Tensor, Tensor]:
        """The ends of the 95% interval of a measure, such as `t_qrs` or `qt_s`. It covers noise, and not bias."""
        require_choice("measure", name, self.errors)
        value, reach = getattr(self, name), INTERVAL_ERRORS * self.errors[name]
        return value - reach, value + reach


def _spread(values: Tensor, least: Tensor | float) -> Tensor:
    """The standard error of values [1 + resample, ...]."""
    return ((values[1:] - values[0]).square().nanmean(0) + least**2).sqrt()


def _st_dip(t_wave: Wave, first: int) -> float:
    """A segment that starts below zero and only rises is the end of the S wave, and no dip."""
    segment = t_wave.trace[0, first : t_wave.peak + 1]
    return float((segment[0].clamp(max=0) - segment.min()).clamp(min=0) / segment[-1])


def measure(average: AverageBeat, widening: float = 1.0) -> Morphology:
    """The marks and sizes of one `average` from `average_beats`, each with its error.

    `widening` scales the error of T/QRS, for noise that is not independent from beat to beat.
    """
    fs, offsets_s = average.fs, average.offsets_s
    start_s, end_s = qrs_edges(average)
    has_qrs = bool(start_s[0].isfinite())
    # A weak Q or S wave may lie outside the marks, so the segments keep at least this distance.
    pq_end_s, j_point_s = (
        (min(float(start_s[0]) - 0.004, -0.032), max(float(end_s[0]), 0.03)) if has_qrs else (-0.032, 0.03)
    )
    pq_segment = (offsets_s <= pq_end_s) & (offsets_s > pq_end_s - PQ_SEGMENT_S)
    beats = average.resampled(average.cycles - average.cycles[..., pq_segment].mean(-1, keepdim=True))
    in_qrs, after = (offsets_s > pq_end_s) & (offsets_s < j_point_s + 0.005), offsets_s >= j_point_s + 0.005
    qrs_uv, first_after = beats[..., in_qrs].amax(-1) - beats[..., in_qrs].amin(-1), int((~after).sum())
    clear_qrs = (qrs_uv[0] > 3 * CLEAR_ERRORS * _spread(beats, 0.0).mean(-1)) & has_qrs

    # Each side of the QRS is smoothed alone. What the smoothing took is smoothed and given back, or peaks read low.
    smooth = torch.zeros_like(beats)
    for side in (offsets_s <= pq_end_s, after):
        once = smoothed(beats[..., side], fs, WAVE_SMOOTHING_S)
        smooth[..., side] = 2 * once - smoothed(once, fs, WAVE_SMOOTHING_S)
    error = _spread(smooth, LEAST_ERROR * qrs_uv[0].unsqueeze(-1)).clamp(min=1e-10)
    t_span = (offsets_s > j_point_s + T_FROM_S) & (offsets_s < max(T_UNTIL_SHARE * average.rr_s, j_point_s + 0.045))
    t_error = error[:, t_span].mean(-1)
    p_wave = find_wave(smooth.flip(-1), t_error, (offsets_s < P_UNTIL_S).flip(0), fs)  # mirrored: it is a rise
    t_wave = find_wave(smooth, t_error, t_span, fs) if has_qrs else None

    unknown = torch.full_like(start_s, math.nan)
    marks = {"qrs_start_s": start_s, "qrs_end_s": end_s, "p_peak_s": unknown, "t_peak_s": unknown, "t_end_s": unknown}
    if p_wave:
        marks["p_peak_s"] = peak_times(p_wave, offsets_s.flip(0))
    if t_wave:
        marks |= {"t_peak_s": peak_times(t_wave, offsets_s), "t_end_s": end_times(t_wave, offsets_s, fs)}
    st_point, usual_t = (
        int((offsets_s - time_s).abs().argmin()) for time_s in (j_point_s + ST_DELAY_S, USUAL_T_SHARE * average.rr_s)
    )
    t_point = t_wave.peak if t_wave else usual_t
    spans = {"qrs_width_s": end_s - start_s, "qt_s": marks["t_end_s"] - start_s}
    errors = {name: _spread(times, 0.3 / fs) for name, times in (marks | spans).items()}
    errors |= {"qrs_uv": _spread(qrs_uv, 0.0), "st_uv": error[:, st_point], "t_uv": error[:, t_point]}
    errors["t_qrs"] = _spread(widening * smooth[..., t_point] / qrs_uv, LEAST_ERROR)

    def where_clear(values: Tensor) -> Tensor:
        return torch.where(clear_qrs, values, math.nan)

    t_level = where_clear(smooth[0, :, t_point])
    return Morphology(
        average,
        beats[0],
        **{name: float(times[0]) for name, times in marks.items()},
        qrs_uv=where_clear(qrs_uv[0]),
        st_uv=where_clear(smooth[0, :, st_point]),
        st_error_uv=errors["st_uv"],
        t_uv=torch.where(t_wave.clear, t_level, math.nan) if t_wave else t_level * math.nan,
        t_error_uv=errors["t_uv"],
        t_level_uv=t_level,
        st_dip=_st_dip(t_wave, first_after) if t_wave else math.nan,
        errors=errors,
    )


def _qrs_only(average: AverageBeat) -> Morphology:
    """The method distorts the slow waves, so they are not measured."""
    measured = measure(average)
    unknown = torch.full_like(measured.t_uv, math.nan)
    measured = replace(measured, st_uv=unknown, t_uv=unknown, t_level_uv=unknown, st_dip=math.nan)
    return replace(measured, p_peak_s=math.nan, t_peak_s=math.nan, t_end_s=math.nan)


def _beats_needed(average: AverageBeat) -> float:
    """For the wanted error of T/QRS in the better half of the leads. It goes by the noise, and never by the T wave."""
    offsets_s, cycles = average.offsets_s, smoothed(average.cycles, average.fs, WAVE_SMOOTHING_S / 2)
    pq_point, t_point = (int((offsets_s - time_s).abs().argmin()) for time_s in (-0.04, USUAL_T_SHARE * average.rr_s))
    error = average.standard_error(cycles[..., t_point, None] - cycles[..., pq_point, None]).squeeze(-1)
    qrs = average.mean[:, offsets_s.abs() < 0.035]
    relative = (error / (qrs.amax(-1) - qrs.amin(-1))).nanquantile(0.5, interpolation="higher")
    return len(average.beats) * float(relative.nan_to_num() / WANTED_ERROR) ** 2


def morphology(result: Extraction, count: int | None = None) -> Iterator[Morphology]:
    """Average the trusted beats in turn, and measure each average.

    Parameters
    ----------
    result
        From `extract`.
    count
        Beats in an average. By default 30, and up to 240 where the noise needs more for T/QRS to be known to ±0.03.

    Returns
    -------
    Iterator
        It can be gone through once, so that a day's averages need not fit in memory. `list` keeps them.
    """
    require(count is None or count >= 8, f"count must be 8 or more, not {count}.")
    source = result.waveform.cpu(), result.fs, result.beats[result.confidence >= TRUSTED].cpu()
    if not result.keeps_st:
        return map(_qrs_only, average_beats(*source, count or BEATS_PER_AVERAGE))
    averages = average_beats(*source, count) if count else averages_for_noise(*source, _beats_needed)
    return (measure(each, T_QRS_WIDENING) for each in averages)
