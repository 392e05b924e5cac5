"""The passes along a trace that seed the search for a second complex."""

import math

import numpy as np

from fecgml.functional.compiled.kernel import Kernel, in_numpy
from fecgml.functional.compiled.steps import known

Array = np.ndarray


@Kernel
def _walk_intervals(beats: Array, fs: float, seconds: Array, least_s: float, is_long: Array, since_s: Array) -> None:
    for row in range(len(beats)):
        train, slot, start_s = known(beats[row]), 0, 0.0
        for sample, now_s in enumerate(seconds):
            while slot < len(train) and train[slot] < now_s:
                start_s, slot = train[slot], slot + 1
            end_s = train[slot] if slot < len(train) else len(seconds) / fs
            is_long[row, sample], since_s[row, sample] = end_s - start_s > least_s, now_s - start_s


@in_numpy
def intervals_around(like: Array, fs: float, beats: Array, least_s: float) -> tuple[Array, Array]:
    is_long, since_s = np.empty(like.shape, bool), np.empty(like.shape)
    _walk_intervals(beats, fs, np.arange(like.shape[1]) / fs, least_s, is_long, since_s)
    return is_long, since_s


@Kernel
def _favour(guide: Array, is_free: Array, lags: Array, n_lags: int, heights: Array) -> None:
    for row, own in enumerate(guide):
        free, mean, power = np.flatnonzero(is_free[row]), 0.0, 0.0
        for at in free:
            mean += own[at] / len(free)
        for at in free:
            power += (own[at] - mean) ** 2 / len(free)
        gain, strength, counts = 1 / math.sqrt(max(power, 1e-20)), np.zeros(n_lags), np.full(n_lags, 50.0)
        for at in free:
            strength[lags[row, at]] += min(max((own[at] - mean) * gain, 0.0), 4.0) ** 2 - 0.5
            counts[lags[row, at]] += 1
        for lag in range(n_lags):
            strength[lag] = math.log(0.5 + strength[lag] / counts[lag])
        for at in free:
            heights[row, at] = (own[at] - mean) * gain + strength[lags[row, at]]


@in_numpy
def favoured_heights(guide: Array, is_free: Array, lags: Array, n_lags: int) -> Array:
    heights = np.full(guide.shape, -np.inf, guide.dtype)
    _favour(guide, is_free, lags, n_lags, heights)
    return heights
