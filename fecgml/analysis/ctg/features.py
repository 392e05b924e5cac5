"""The numbers that a trace is scored by. What cannot be known is NaN, never zero."""

import math
from collections.abc import Sequence

import numpy as np

from fecgml.analysis.ctg.cleaning import smoothed
from fecgml.analysis.ctg.events import Event
from fecgml.analysis.ctg.variation import MINUTE, Minutes, oscillation_shares
from fecgml.data.traces import RATE_FS

LATE_MIN, LAST_MIN = 30, 10


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _quantile(values: np.ndarray, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else math.nan


def published_features(
    rate: np.ndarray, baseline: np.ndarray, minutes: Minutes, events: Sequence[Event], has_contractions: bool
) -> dict[str, float]:
    """Czabański's inputs and their kin. Counts are for each hour in which there was a signal."""
    hours = np.isfinite(rate).sum() / RATE_FS / 3600 or math.nan

    def hourly(name: str, grade: str = "") -> float:
        return sum(event.event == name and grade in event.grades for event in events) / hours

    shares = oscillation_shares(minutes.swing_bpm)
    return {
        "baseline_bpm": _quantile(baseline[np.isfinite(rate)], 0.5),
        "accelerations_per_h": hourly("acceleration"),
        "decelerations_a_per_h": hourly("deceleration", "A"),
        "decelerations_b_per_h": hourly("deceleration", "B"),
        "decelerations_c_per_h": hourly("deceleration", "C") if has_contractions else math.nan,
        "contractions_per_h": sum(event.event == "contraction" for event in events) * 3600 * RATE_FS / len(rate)
        if has_contractions
        else math.nan,
        "stv_ms": _mean(minutes.stv_ms),
        "ltv_ms": _mean(minutes.ltv_ms),
        **{
            f"oscillation_{name}_percent": float(share)
            for name, share in zip(("0", "i", "ii", "iii"), shares, strict=True)
        },
        "sinusoidal_min": float(minutes.sinusoidal.sum()),
    }


def _deceleration_capacity(rate: np.ndarray, width_s: float) -> float:
    """Phase-rectified signal averaging: the mean step, over the moments at which the rate falls."""
    level, width = smoothed(rate, width_s), round(width_s * RATE_FS)
    steps = level[:-width] - level[width:]
    return _mean(steps[steps > 0]) / 2


def labour_features(rate: np.ndarray, baseline: np.ndarray) -> dict[str, float]:
    """For the learnt models: of the whole span, the last half hour (late) and the last ten minutes."""
    late, last = rate[-LATE_MIN * MINUTE :], rate[-LAST_MIN * MINUTE :]
    below = baseline[-LATE_MIN * MINUTE :] - late
    known = np.isfinite(late)
    rates, early_bpm = rate[np.isfinite(rate)], _quantile(baseline[: LATE_MIN * MINUTE], 0.5)
    return {
        "deviation_bpm": _mean((rate - _mean(rate)) ** 2) ** 0.5,
        "skew_bpm": _mean(rate) - _quantile(rate, 0.5),
        "fast_share": _mean(rates > 160),
        "slow_share": _mean(rates < 100),
        "late_deviation_bpm": _mean((late - _mean(late)) ** 2) ** 0.5,
        "late_drop_bpm": _mean(np.maximum(early_bpm - late - 15, 0)),
        "late_roughness": math.log(_deceleration_capacity(late, 2.0) / _deceleration_capacity(late, 30.0)),
        "late_baseline_change_bpm": _mean(baseline[-LAST_MIN * MINUTE :]) - _mean(baseline[: LAST_MIN * MINUTE]),
        "late_deceleration_depth_bpm": _mean(np.maximum(below - 10, 0)),
        "late_deceleration_share": _mean((below[known] > 15).astype(float)),
        "late_deceleration_capacity_bpm": _deceleration_capacity(late, 5.0),
        "late_slow_capacity_bpm": _deceleration_capacity(late, 30.0),
        "late_spread_bpm": _quantile(late, 0.9) - _quantile(late, 0.1),
        "late_lowest_bpm": _quantile(late, 0.05),
        "late_loss_share": 1 - _mean(known.astype(float)),
        "last_median_bpm": _quantile(last, 0.5),
        "last_highest_bpm": _quantile(last, 0.9),
    }
