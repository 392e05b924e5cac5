"""The beat posterior. No interval is shorter than a block, so the samples of a block advance together, as vectors.

From any interval, every other can be reached by a surprise. A change whose own weight is a tiny share of that is left
out, and so is an interval by which next to nothing arrives. Where the beats are clear, little of the matrix is left.
"""

import math

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, kernel_step, lanes_in_two_registers
from fecgml.functional.compiled.lanes import highest, load, lowest, spread, store, summed

Array = np.ndarray
# For each type: the share of a surprise that is left out, and a floor that keeps products clear of denormal numbers.
LIMITS = {torch.float32: (1e-3, 1e-15), torch.float64: (1e-12, 1e-90)}
LANES = 32


@kernel_step
def _rescale(scales: Array, oldest: int, reach: int, period: int, floor: float) -> float:
    """Divide the ring's scales by the largest of those within reach, and give its log."""
    largest = floor
    for sample in range(oldest, oldest + reach):
        largest = max(largest, scales[LANES + (sample & (period - 1))])
    for place in range(0, len(scales), LANES):
        store(scales, place, lowest(highest(load(scales, place, LANES) / largest, floor), 1.0))
    return math.log(largest)


@kernel_step
def _gather_arrivals(
    ring: Array, sides: Array, nearest: int, direction: int, period: int, floor: float, arriving: Array, totals: Array
) -> None:
    """Each interval's share of the weight that arrives at the step's samples, and the `totals` of that weight."""
    total, scales = spread(0.0, ring, LANES), ring[-1]
    for k in range(len(sides)):
        source = LANES + ((nearest - direction * k) & (period - 1))
        arrival = load(ring, k * len(scales) + source, LANES) * load(scales, source, LANES) * (sides[k] * sides[k])
        store(arriving, k * LANES, arrival)
        total += arrival
    inverse = 1 / total
    for k in range(len(sides)):
        store(arriving, k * LANES, load(arriving, k * LANES, LANES) * inverse + floor)
    store(totals, 0, total)


@kernel_step
def _list_used(arriving: Array, least: float, used: Array, n_before: Array) -> None:
    """The intervals with more than the `least` share, and how many of them precede each interval."""
    n_used = 0
    for k in range(len(arriving)):
        used[n_used] = k
        n_used += not summed(load(arriving, k * LANES, LANES)) <= least
        n_before[k + 1] = n_used


@kernel_step
def _apply_transitions(
    arriving: Array, used: Array, n_before: Array, changes: Array, bands: Array, surprise: float, leaving: Array, n: int
) -> None:
    """`n` lanes of six intervals at a time, which share their loads. `changes` is symmetric, and has spare columns."""
    u, count = np.uint64, len(changes)
    for j in range(0, count, 6):
        for lane in range(0, LANES, n):
            a = b = c = d = e = f = spread(surprise, arriving, n)
            for entry in range(n_before[bands[j, 0]], n_before[bands[min(j + 5, count - 1), 1]]):
                k = used[entry]
                arrival = load(arriving, np.int64(k) * LANES + lane, n)
                a, b = a + arrival * changes[k, u(j)], b + arrival * changes[k, u(j + 1)]
                c, d = c + arrival * changes[k, u(j + 2)], d + arrival * changes[k, u(j + 3)]
                e, f = e + arrival * changes[k, u(j + 4)], f + arrival * changes[k, u(j + 5)]
            for place, total in enumerate((a, b, c, d, e, f)):
                if j + place < count:
                    store(leaving, (j + place) * LANES + lane, total)


@kernel_step
def _write_ring(leaving: Array, first: int, period: int, ring: Array) -> None:
    stride = ring.shape[1]
    for copy in (-period, 0, period):
        position = LANES + (first & (period - 1)) + copy
        for k in range(len(ring) if 0 <= position <= stride - LANES else 0):
            store(ring, k * stride + position, load(leaving, k * LANES, LANES))


@kernel_step
def _join_passes(leaving: Array, backward: Array, offset: int, weights: Array, counts_by_lane: Array) -> None:
    """Multiply both passes' states. `weights` holds each sample's scale, and gets its probability of a beat."""
    weight, probability = load(weights, 0, LANES), spread(0.0, leaving, LANES)
    for k in range(len(counts_by_lane)):
        joint = load(leaving, k * LANES, LANES) * load(backward, offset + k * LANES, LANES) * weight
        store(counts_by_lane, k * LANES, load(counts_by_lane, k * LANES, LANES) + joint)
        probability += joint
    store(weights, 0, probability)


@kernel_step
def _log_weight_at_start(ring: Array, sides: Array, block: int) -> float:
    """Exactly one interval spans the start, so after the backward pass this is the normaliser."""
    spanning = 0.0
    for k in range(len(sides)):
        for sample in range(block + k):
            spanning += sides[k] * ring[k, LANES + sample] * ring[-1, LANES + sample]
    return math.log(spanning)


@Kernel
def _forward_backward(
    ratios: Array,
    block: int,
    n_lanes: int,
    changes: Array,
    bands: Array,
    sides: Array,
    limits: Array,
    backward: Array,
    beats: Array,
    counts: Array,
) -> None:
    """One trace, backwards and then forwards. `backward` keeps the first pass's arrivals for the second.

    The weight of leaving a sample by an interval is the interval's side, times its entry in `ring`, which is at most
    about 1, times the sample's scale, which is in the ring's last row.
    """
    surprise, floor, length, count, hop = limits[0], limits[1], len(ratios), len(sides), min(block, LANES)
    reach, n_steps, period = block + count - 1, -(-length // hop), 1
    while period < reach + 2 * LANES:
        period *= 2
    # The ring's rows repeat their ends, so that any run of lanes is adjacent.
    ring, leaving = np.ones((count + 1, period + 3 * LANES), ratios.dtype), np.ones((count + 1, LANES), ratios.dtype)
    arriving, counts_by_lane = np.zeros((count, LANES), ratios.dtype), np.zeros((count, LANES), ratios.dtype)
    by_sample, log_normaliser = np.zeros(LANES, ratios.dtype), 0.0
    used, n_before = np.zeros(count, np.uint64), np.zeros(count + 1, np.uint64)
    backward_totals, backward_logs = np.zeros(length), np.zeros(n_steps)
    for direction in (-1, 1):
        for k in range(count):
            ring[k] = 1 / sides[k]
        ring[-1], log_scale = 1, 0.0
        for turn in range(n_steps):
            step = turn if direction > 0 else n_steps - 1 - turn
            start, stop, stored = step * hop, min(length, (step + 1) * hop), step * count * LANES
            first = start if direction > 0 else stop - LANES  # spare lanes lie ahead, and are overwritten in time
            log_scale += _rescale(ring[-1], start - reach if direction > 0 else stop, reach, period, floor)
            _gather_arrivals(ring, sides, first - direction * block, direction, period, floor, arriving, by_sample)
            for sample in range(start, stop):
                leaving[-1, sample - first] = by_sample[sample - first] * ratios[sample]
            _list_used(arriving, limits[2], used, n_before)
            if n_lanes == 32:
                _apply_transitions(arriving, used, n_before, changes, bands, surprise, leaving, 32)
            else:
                _apply_transitions(arriving, used, n_before, changes, bands, surprise, leaving, 16)
            _write_ring(leaving, first, period, ring)
            if direction < 0:
                for k in range(count):
                    store(backward, stored + k * LANES, load(arriving, k * LANES, LANES))
                for sample in range(start, stop):
                    backward_totals[sample] = by_sample[sample - first]
                backward_logs[step] = log_scale
                continue
            scale, by_sample[:] = math.exp(log_scale + backward_logs[step] - log_normaliser), 0
            for sample in range(start, min(stop, len(beats))):
                both = scale * backward_totals[sample] * leaving[-1, sample - start]
                by_sample[sample - start] = both * (both > floor)
            _join_passes(leaving, backward, stored + LANES - (stop - start), by_sample, counts_by_lane)
            for sample in range(start, min(stop, len(beats))):
                beats[sample] = by_sample[sample - start]
        if direction < 0:
            log_normaliser = log_scale + _log_weight_at_start(ring, sides, block)
    for k in range(count):
        counts[k] = summed(load(counts_by_lane, k * LANES, LANES))


def posterior(
    ratios: Tensor, length: int, block: int, changes: Tensor, sides: Tensor, surprise: Tensor
) -> tuple[Tensor, Tensor]:
    (batch, count), (left_out, floor) = sides.shape, LIMITS[ratios.dtype]
    if sides.dtype != ratios.dtype or not (sides.min() > 1e-4 and surprise.min() > 1e-8):  # the range would not fit
        raise NotCompiled
    backward = ratios.new_empty((-(-ratios.shape[1] // min(block, LANES)) * count + 1) * LANES)
    backward[-LANES:] = 0
    beats, counts = ratios.new_empty(batch, length), ratios.new_empty(batch, count)
    weights, n_lanes = changes.detach().numpy(), lanes_in_two_registers()
    padded, most_weight = torch.nn.functional.pad(changes, [0, 5]), weights.sum(0).max()
    for row, own in enumerate(surprise.expand(batch).tolist()):
        in_band = weights >= min(1.0, left_out * own)
        bands = np.stack([in_band.argmax(1), count - in_band[:, ::-1].argmax(1)], 1)
        limits = np.array([own, floor, left_out * own / most_weight], weights.dtype)
        _forward_backward(
            ratios[row], block, n_lanes, padded, bands, sides[row], limits, backward, beats[row], counts[row]
        )
    return beats, counts
