"""The Wiener filters of all blocks of time at once, with the blocks along the innermost axis.

The covariance of a block's taps is nearly Toeplitz, so each entry follows from the one before it on its diagonal.
"""

import math

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, in_numpy, kernel_step
from fecgml.functional.compiled.lanes import load, spread, store
from fecgml.functional.compiled.steps import typical

Array = np.ndarray
LANES = 8


@kernel_step
def _by_block(leads: Array, block: int, n_lags: int, n_blocks: int) -> Array:
    """[lead, sample, block], with the samples on both sides that the block's taps reach."""
    samples = np.zeros((len(leads), block + n_lags - 1, n_blocks))
    for lead in range(len(leads)):
        for number in range(n_blocks):
            start = number * block - n_lags // 2
            for at in range(max(0, -start), min(block + n_lags - 1, leads.shape[1] - start)):
                samples[lead, np.uint64(at), number] = leads[lead, np.uint64(start + at)]
    return samples


@Kernel
def _grams(leads: Array, block: int, grams: Array) -> None:
    n_leads, n_blocks = leads.shape[1], grams.shape[3]
    n_lags, sums = grams.shape[1] // n_leads, np.empty(n_blocks)
    for item in range(len(leads)):
        samples = _by_block(leads[item], block, n_lags, n_blocks)
        for i in range(n_leads):
            for j in range(n_leads):
                for shift in range(int(j > i), n_lags):
                    one, other, sums[:] = samples[i, shift:], samples[j], 0
                    for at in range(np.uint64(block)):
                        for number in range(np.uint64(n_blocks)):
                            sums[number] += one[at, number] * other[at, number]
                    for lag in range(n_lags - shift):
                        row, column = i * n_lags + shift + lag, j * n_lags + lag
                        entry = grams[item, max(row, column), min(row, column)]
                        for number in range(np.uint64(n_blocks)):
                            entry[number] = sums[number] / block
                        if lag + shift + 1 < n_lags:
                            new, old, other_new, other_old = one[block + lag], one[lag], other[block + lag], other[lag]
                            for number in range(np.uint64(n_blocks)):
                                sums[number] += new[number] * other_new[number] - old[number] * other_old[number]


def tap_grams(leads: Tensor, half: int, block: int) -> Tensor:
    n_taps = leads.shape[1] * (2 * half + 1)
    grams = leads.new_zeros(len(leads), n_taps, n_taps, -(-leads.shape[2] // block), dtype=torch.float64)
    _grams(leads, block, grams)
    return grams


@kernel_step
def _smooth(values: Array, decay: float, scales: Array, weights: Array, smoothed: Array) -> None:
    """Both directions advance in one loop, since each waits for its own last result."""
    u, last, before, after, overall = np.uint64, len(values) - 1, 0.0, 0.0, 0.0
    for at in range(u(len(values))):
        overall += values[at] * weights[at]
        smoothed[at] = 0
    for at in range(len(values)):
        before = decay * before + values[u(at)]
        smoothed[u(at)] += before
        smoothed[u(last - at)] += decay * after
        after = decay * after + values[u(last - at)]
    for at in range(u(len(values))):
        smoothed[at] = smoothed[at] * scales[at] + overall


@Kernel
def _factors(grams: Array, decay: float, weights: Array, ridge: Array, factor: Array) -> None:
    """Of one window. The number of blocks is at least `LANES`."""
    n_taps, _, n_blocks = grams.shape
    scales, highest = np.empty(n_blocks), np.zeros(n_blocks)
    _smooth(np.ones(n_blocks), decay, np.ones(n_blocks), np.zeros(n_blocks), scales)
    scales = 1 / scales
    for row in range(n_taps):
        for column in range(row + 1):
            _smooth(grams[row, column], decay, scales, weights, factor[row, column])
        highest = np.maximum(highest, factor[row, row])
    for row in range(n_taps):
        factor[row, row] += ridge[0] + ridge[1] * highest
    own, inverses = np.empty((n_taps, n_taps, LANES)), np.empty((n_taps, LANES))
    for stop in range(n_blocks, 0, -LANES):
        first = max(0, stop - LANES)  # the last group overlaps one that is done, and keeps only its own lanes
        for row in range(n_taps):
            for column in range(row + 1):
                rest = load(factor, (row * n_taps + column) * n_blocks + first, LANES)
                for k in range(column):
                    rest -= load(own, (row * n_taps + k) * LANES, LANES) * load(
                        own, (column * n_taps + k) * LANES, LANES
                    )
                if column < row:
                    rest *= load(inverses, column * LANES, LANES)
                store(own, (row * n_taps + column) * LANES, rest)
            for lane in range(LANES):
                own[row, row, lane] = math.sqrt(own[row, row, lane]) if first + lane < stop else 1.0
                inverses[row, lane] = (first + lane < stop) / own[row, row, lane]
        for row in range(n_taps):
            for column in range(row + 1):
                for lane in range(np.uint64(stop - first)):
                    factor[row, column, np.uint64(first) + lane] = own[row, column, lane]


def noise_factor(grams: Tensor, noise_weights: Tensor, ridge: Tensor, decay: float, floor: float) -> Tensor:
    if grams.shape[-1] < LANES:
        raise NotCompiled
    factor, weights = torch.zeros_like(grams), 0.5 * noise_weights.square() / grams.shape[-1]
    for item, (own,) in enumerate(ridge.tolist()):
        _factors(grams[item], decay, weights[item], np.array([own, floor]), factor[item])
    return factor


@Kernel
def _weighted_means(
    beats: Array, positions: Array, weights: Array, noise_weights: Array, others: Array, block: int, means: Array
) -> None:
    """Of one train in each row. 32 blocks at a time, whose sums stay in registers."""
    (n_leads, n_slots, n_lags), n_blocks = beats.shape[1:], len(others)
    energy, levels, sums = np.empty(n_slots), np.empty(n_slots), np.empty(32)
    shares, totals = np.zeros((n_slots, n_blocks + 32)), np.empty(n_blocks)
    for row, own in enumerate(beats):
        energy[:], totals[:] = 0, 0
        for slot in range(n_slots):
            for lead in range(n_leads):
                for lag in range(n_lags):
                    energy[slot] += own[lead, slot, lag] ** 2
            is_beat = positions[row, slot] == positions[row, slot]
            levels[slot] = energy[slot] * weights[row, slot] if is_beat else np.nan
        usual, noise = typical(levels), noise_weights[row * len(noise_weights) // len(beats)]
        for slot, position in enumerate(positions[row]):
            home = int(min(position / block, n_blocks - 1)) if position > 0 else 0
            weight = weights[row, slot] * noise[home] * min(1.0, 2 * usual / max(energy[slot], 1e-20))
            for number in range(np.uint64(n_blocks)):
                shares[slot, number] = others[home, number] * weight
                totals[number] += shares[slot, number]
        for first in range(0, n_blocks, 32):
            for lead in range(n_leads):
                for lag in range(n_lags):
                    total, mean = spread(0.0, sums, 32), means[row, lead * n_lags + lag, first : first + 32]
                    for slot in range(n_slots):
                        total += load(shares, slot * shares.shape[1] + first, 32) * own[lead, slot, lag]
                    store(sums, 0, total)
                    for at in range(np.uint64(len(mean))):
                        mean[at] = sums[at] / max(totals[np.uint64(first) + at], 1e-20)


@in_numpy
def mean_beats(
    beats: Array, positions: Array, weights: Array, noise_weights: Array, others: Array, block: int
) -> Array:
    n_leads, n_slots, n_lags = beats.shape[2:]
    means = np.empty((*beats.shape[:2], n_leads * n_lags, len(others)))
    trains = beats.reshape(-1, *beats.shape[2:]), positions.reshape(-1, n_slots), weights.reshape(-1, n_slots)
    _weighted_means(*trains, noise_weights, others, block, means.reshape(-1, *means.shape[2:]))
    return means


@kernel_step
def _solve(factor: Array, filters: Array) -> None:
    """From the mean beats [tap, block] to the filters that give them a height of 1, in place."""
    u, (n_taps, n_blocks) = np.uint64, filters.shape
    energy = np.zeros(n_blocks)
    for direction in (1, -1):
        for turn in range(n_taps):
            row = turn if direction > 0 else n_taps - 1 - turn
            rest, diagonal = filters[row].copy(), factor[row, row]
            for other in range(row - direction * turn, row, direction):
                entry, known = factor[max(row, other), min(row, other)], filters[other]
                for number in range(u(n_blocks)):
                    rest[number] -= entry[number] * known[number]
            for number in range(u(n_blocks)):
                filters[row, number] = rest[number] / diagonal[number]
                energy[number] += (direction > 0) * filters[row, number] ** 2
    filters /= np.maximum(energy, 1e-20)


@Kernel
def _filter(leads: Array, factor: Array, mean_beats: Array, block: int, traces: Array) -> None:
    (n_leads, length), (n_taps, n_blocks) = leads.shape[1:], mean_beats.shape[2:]
    n_lags, real = n_taps // n_leads, leads.dtype.type
    padded, sums = np.zeros((n_leads, n_blocks * block + n_lags + 64), real), np.empty(n_blocks * block + 64, real)
    for item in range(len(leads)):
        for lead in range(n_leads):
            for at in range(np.uint64(length)):
                padded[lead, at + np.uint64(n_lags // 2)] = leads[item, lead, at]
        for train in range(mean_beats.shape[1]):
            filters = mean_beats[item, train].copy()
            _solve(factor[item], filters)
            for number in range(n_blocks):
                for first in range(number * block, (number + 1) * block, 64):  # the next block overwrites the excess
                    total = spread(0.0, sums, 64)
                    for lead in range(n_leads):
                        for lag in range(n_lags):
                            samples = load(padded, lead * padded.shape[1] + first + lag, 64)
                            total += samples * filters[lead * n_lags + lag, number]
                    store(sums, first, total)
            for at in range(np.uint64(length)):
                traces[item, train, at] = sums[at]


def filtered(leads: Tensor, factor: Tensor, mean_beats: Tensor, block: int) -> Tensor:
    traces = leads.new_empty(len(leads), mean_beats.shape[1], leads.shape[2])
    _filter(leads, factor, mean_beats, block, traces)
    return traces
