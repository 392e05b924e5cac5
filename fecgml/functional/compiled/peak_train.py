"""The peaks of a network's logits, and the breaks in their rhythm."""

import math

import numpy as np

from fecgml.functional.compiled.kernel import Kernel, in_numpy
from fecgml.functional.compiled.steps import known

Array = np.ndarray
OUTSIDE = -30.0  # the logit beyond both ends


@Kernel
def _centroids(
    logits: Array,
    stops: Array,
    usual_logit: float,
    least_logit: float,
    reach: int,
    half: int,
    peaks: Array,
    counts: Array,
) -> None:
    """`peaks` [row, 2, slot] gets positions and logits, and `counts` [row, 2] how many beats and unsure peaks."""
    length = logits.shape[1]
    for row, own in enumerate(logits):
        for at, height in enumerate(own):
            is_peak = height > usual_logit and height > (own[at - 1] if at else OUTSIDE) and at < stops[row]
            for other in range(max(0, at - reach), min(length, at + reach + 1) * is_peak):
                is_peak &= height >= own[other]
            counts[row, 1] += is_peak and height < 0
            if is_peak and height > least_logit:
                moment = total = 0.0
                for other in range(max(0, at - half), min(length, at + half + 1)):
                    weight = (1 + math.exp(-own[other])) ** -2
                    moment, total = moment + weight * other, total + weight
                peaks[row, 0, counts[row, 0]], peaks[row, 1, counts[row, 0]] = moment / total, height
                counts[row, 0] += 1


@in_numpy
def peak_times(
    logits: Array, fs: float, duration_s: Array, usual_logit: float, least_logit: float, reach: int, half: int
) -> tuple[Array, Array, Array]:
    peaks, counts = np.zeros((len(logits), 2, logits.shape[1] // 2 + 4)), np.zeros((len(logits), 2), np.int64)
    _centroids(logits, fs * duration_s, usual_logit, least_logit, reach, half, peaks, counts)
    positions, heights = peaks[:, :, : max(4, *counts[:, 0])].swapaxes(0, 1)
    times = np.where(np.arange(positions.shape[1]) < counts[:, :1], positions / fs, np.nan)
    return times, heights.astype(logits.dtype), counts[:, 1]


@Kernel
def _count_breaks(
    times: Array, duration_s: Array, min_rr_s: float, max_rr_s: float, most_change: float, fewest: int, counts: Array
) -> None:
    for row in range(len(times)):
        train = known(times[row])
        counts[row] = 2 + (len(train) < fewest)
        if len(train) > 1:
            counts[row] -= train[0] < 1.05 * (train[1] - train[0])
            counts[row] -= duration_s[row] - train[-1] < 1.05 * (train[-1] - train[-2])
        for slot in range(1, len(train)):
            interval = train[slot] - train[slot - 1]
            changes = slot > 1 and abs(math.log(interval / (train[slot - 1] - train[slot - 2]))) > most_change
            counts[row] += changes or not min_rr_s <= interval <= max_rr_s


@in_numpy
def n_breaks(times: Array, duration_s: Array, pace: tuple[float, ...], most_change: float, fewest: int) -> Array:
    counts = np.empty(len(times), np.int64)
    _count_breaks(times, duration_s, float(pace[0]), float(pace[1]), most_change, fewest, counts)
    return counts
