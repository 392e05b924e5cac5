"""The baseline: the level that the rate returns to, which neither decelerations nor accelerations move."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fecgml.analysis.ctg.cleaning import runs, smoothed
from fecgml.data.traces import POSSIBLE_BPM, RATE_FS

STEP = 20  # samples: the baseline is worked out every 5 s
WINDOW_S = 1200.0
QUANTILE = 0.55  # above the median, since a trace in labour spends more time under its baseline than over it
STEADY_BPM = 6.0
NEAR_BPM = 7.0
SMOOTHING_S = 90.0
STEP_REACH_S = 120.0
BASELINE_CHANGE_S = 600.0  # FIGO: a departure of this length is a new baseline
STEPS_PER_S = RATE_FS / STEP


def _running_quantile(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At the ends the window keeps its length, so that a last deceleration cannot fill it."""
    histogram = np.zeros((len(levels) + 1, POSSIBLE_BPM[1] + 1))
    histogram[np.arange(1, len(levels) + 1), np.nan_to_num(levels).round().astype(int)] = weights
    histogram, width = histogram.cumsum(0), min(len(levels), round(WINDOW_S * STEPS_PER_S))
    starts = np.clip(np.arange(len(levels)) - width // 2, 0, len(levels) - width)
    below = (histogram[starts + width] - histogram[starts]).cumsum(1)
    quantile = (below < QUANTILE * below[:, -1:]).sum(1).astype(float)
    known = below[:, -1] > 1e-6
    return np.interp(np.arange(len(levels)), np.flatnonzero(known), quantile[known])


def _place_steps(baseline: np.ndarray, levels: np.ndarray) -> None:
    """A running quantile steps early or late. Move each step to where the rate itself changed."""
    reach = round(STEP_REACH_S * STEPS_PER_S)
    for start, stop in runs(np.abs(baseline[reach:] - baseline[:-reach]) > 2 * NEAR_BPM):
        span = slice(max(0, start - reach // 2), stop + reach + reach // 2)
        before, after = baseline[span][[0, -1]]
        gain = np.nancumsum(np.abs(levels[span] - after) - np.abs(levels[span] - before))
        baseline[span] = np.where(np.arange(len(gain)) <= gain.argmax(), before, after)


def baseline_of(rate: np.ndarray) -> np.ndarray:
    """For each sample, and all NaN if the trace holds no rate."""
    known = np.flatnonzero(np.isfinite(rate))
    samples = np.arange(known[0], known[-1] + 1, STEP) if len(known) else known
    levels = smoothed(rate, 15.0)[samples]
    if np.isfinite(levels).sum() < 3:
        return np.full_like(rate, np.nan)
    unrest = np.sqrt(np.maximum(smoothed(rate**2, 45.0) - smoothed(rate, 45.0) ** 2, 0))[samples]
    weights = np.nan_to_num(1 / (1 + (unrest / STEADY_BPM) ** 2))
    baseline = _running_quantile(levels, weights)
    _place_steps(baseline, levels)
    for side in (-1, 1):
        for start, stop in runs(side * (levels - baseline) > 1.5 * NEAR_BPM):
            if stop - start > BASELINE_CHANGE_S * STEPS_PER_S:
                baseline[start:stop] = np.median(levels[start:stop])
    for _ in range(3):  # towards the mean of the quiet rate nearby
        offsets = np.nan_to_num(levels - baseline)
        near = weights * np.exp(-0.5 * (offsets / NEAR_BPM) ** 2)
        pull, mass = (gaussian_filter1d(part, SMOOTHING_S * STEPS_PER_S) for part in (near * offsets, near))
        baseline = baseline + pull / (mass + 0.05)
    return np.interp(np.arange(len(rate)), samples, gaussian_filter1d(baseline, 15 * STEPS_PER_S))
