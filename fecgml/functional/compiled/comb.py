"""Summing a spectrum at the multiples of each rate, tooth by tooth. The torch form's long FFTs are slow to plan."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel
from fecgml.functional.compiled.lanes import load, spread, store

Array = np.ndarray
LANES = 64


@lru_cache(maxsize=16)
def _layout(n_bins: int, lowest: float, step: float, n_points: int) -> tuple[Array, Array, Array]:
    """Each point's bin of the spectrum, the points that the teeth lie after the first, and each comb's scale."""
    axis = lowest * np.exp(step * np.arange(n_points))
    teeth = np.unique(np.round(np.log(np.arange(1, math.floor(1 / lowest))) / step)).astype(np.int64)
    return np.round(axis * (n_bins - 1)).astype(np.uint32), teeth, (np.floor(1 / axis) ** -0.5).astype(np.float32)


@Kernel
def _strongest(
    strength: Array, bins: Array, teeth: Array, scales: Array, first: int, prominence: Array, best: Array
) -> None:
    u = np.uint64
    lines, sums = np.zeros(len(bins) + LANES, strength.dtype), np.empty(LANES, strength.dtype)
    for item in range(len(strength)):
        for point in range(u(len(bins))):
            lines[point] = strength[item, bins[point]]
        highest, best[item] = 0.0 if first > 0 else -np.inf, 0
        for start in range(first, len(scales), LANES):
            total = spread(0.0, lines, LANES)
            for tooth in teeth:
                if start + tooth >= len(bins):
                    break
                total += load(lines, start + tooth, LANES)
            store(sums, 0, total)
            for lane in range(u(min(LANES, len(scales) - start))):
                if sums[lane] * scales[u(start) + lane] > highest:
                    highest, best[item] = sums[lane] * scales[u(start) + lane], u(start) + lane
        prominence[item] = highest


def strongest_comb(
    strength: Tensor, lowest: float, step: float, n_points: int, first: int, n_rates: int
) -> tuple[Tensor, Tensor]:
    bins, teeth, scales = _layout(strength.shape[-1], lowest, step, n_points)
    prominence, best = strength.new_empty(len(strength)), strength.new_empty(len(strength), dtype=torch.int64)
    _strongest(strength, bins, teeth, scales[:n_rates], first, prominence, best)
    return prominence, best
