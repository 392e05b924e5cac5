"""The beat posterior. No interval is shorter than a block, so the samples of a block advance together, as vectors.

From any interval, every other can be reached by a surprise. A change whose own weight is a tiny share of that is left
out, which leaves a band of the transition matrix. Where the beats are clear, the band is narrow.
"""

import math

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled
from fecgml.functional.compiled.lanes import highest, load, lowest, spread, store, summed

Array = np.ndarray
# For each type: the share of a surprise that is left out, and a floor that keeps products clear of denormal numbers.
LIMITS = {torch.float32: (1e-3, 1e-15), torch.float64: (1e-12, 1e-90)}
LANES = 32


@Kernel
def _both_passes(
    ratios: Array,
    block: int,
    changes: Array,
    bands: Array,
    sides: Array,
    limits: Array,
    later: Array,
    beats: Array,
    counts: Array,
) -> None:
    """One trace, backwards and then forwards.

    The weight of leaving a sample by an interval is the interval's side, times its entry in `ring`, which is at most
    about 1, times the sample's entry in `sizes`. `later` keeps the backward pass's arrivals for the forward one.
    """
    surprise, floor, length, count, hop = limits[0], limits[1], len(ratios), len(sides), min(block, LANES)
    reach, n_steps, period = block + count - 1, -(-length // hop), 1
    while period < reach + 2 * LANES:
        period *= 2
    # The ring's rows repeat their ends, so that any run of lanes is adjacent. Its last row holds the sizes.
    stride, last = period + 3 * LANES, count + 1
    ring, fresh = np.ones((last + 1, stride), ratios.dtype), np.ones((last + 1, LANES), ratios.dtype)
    arriving, by_lane = np.zeros((count, LANES), ratios.dtype), np.zeros((count, LANES), ratios.dtype)
    sizes, scratch = ring[last], np.zeros(LANES, ratios.dtype)
    later_sizes, later_logs, log_normaliser = np.zeros(length), np.zeros(n_steps), 0.0
    for direction in (-1, 1):
        for k in range(count):
            ring[k] = 1 / sides[k]
        sizes[:], log_scale = 1, 0.0
        for turn in range(n_steps):
            step = turn if direction > 0 else n_steps - 1 - turn
            start, stop = step * hop, min(length, (step + 1) * hop)
            first = start if direction > 0 else stop - LANES  # spare lanes lie ahead, and are written over in time

            largest, oldest = floor, start - reach if direction > 0 else stop
            for sample in range(oldest, oldest + reach):
                largest = max(largest, sizes[LANES + (sample & (period - 1))])
            for place in range(0, stride, LANES):
                store(sizes, place, lowest(highest(load(sizes, place, LANES) / largest, floor), 1.0))
            log_scale += math.log(largest)

            total = spread(0.0, ring, LANES)
            for k in range(count):
                source = LANES + ((first - direction * (block + k)) & (period - 1))
                arrival = load(ring, k * stride + source, LANES) * load(sizes, source, LANES) * (sides[k] * sides[k])
                store(arriving, k * LANES, arrival)
                total += arrival
            inverse = 1 / total
            for k in range(count):
                store(arriving, k * LANES, load(arriving, k * LANES, LANES) * inverse + floor)
            store(scratch, 0, total)
            for sample in range(start, stop):
                fresh[last, sample - first] = scratch[sample - first] * ratios[sample]

            for j in range(0, count, 2):  # two intervals at a time share their loads
                one = other = spread(surprise, ring, LANES)
                partner = min(j + 1, count - 1)
                for k in range(np.uint64(bands[j, 0]), np.uint64(bands[partner, 1])):
                    arrival = load(arriving, np.int64(k) * LANES, LANES)
                    one, other = one + arrival * changes[j, k], other + arrival * changes[partner, k]
                store(fresh, j * LANES, one)
                store(fresh, (j + 1) * LANES, other)
            for copy in (-period, 0, period):
                position = LANES + (first & (period - 1)) + copy
                for k in range(last + 1 if 0 <= position <= stride - LANES else 0):
                    store(ring, k * stride + position, load(fresh, k * LANES, LANES))

            kept = step * count * LANES
            if direction < 0:
                for k in range(count):
                    store(later, kept + k * LANES, load(arriving, k * LANES, LANES))
                for sample in range(start, stop):
                    later_sizes[sample] = scratch[sample - first]
                later_logs[step] = log_scale
                continue
            scale, stop_of_beats = math.exp(log_scale + later_logs[step] - log_normaliser), min(stop, len(beats))
            scratch[:] = 0
            for sample in range(start, stop_of_beats):
                both = scale * later_sizes[sample] * fresh[last, sample - start]
                scratch[sample - start] = both * (both > floor)
            weight, here = load(scratch, 0, LANES), spread(0.0, ring, LANES)
            for k in range(count):
                joint = (
                    load(fresh, k * LANES, LANES) * load(later, kept + (k + 1) * LANES - (stop - start), LANES) * weight
                )
                store(by_lane, k * LANES, load(by_lane, k * LANES, LANES) + joint)
                here += joint
            store(scratch, 0, here)
            for sample in range(start, stop_of_beats):
                beats[sample] = scratch[sample - start]
        if direction < 0:  # exactly one interval spans the start, which gives the normaliser
            spanning = 0.0
            for k in range(count):
                for sample in range(block + k):
                    spanning += sides[k] * ring[k, LANES + sample] * sizes[LANES + sample]
            log_normaliser = log_scale + math.log(spanning)
    for k in range(count):
        counts[k] = summed(load(by_lane, k * LANES, LANES))


def posterior(
    ratios: Tensor, length: int, block: int, changes: Tensor, sides: Tensor, surprise: Tensor
) -> tuple[Tensor, Tensor]:
    (batch, count), (left_out, floor) = sides.shape, LIMITS[ratios.dtype]
    if sides.dtype != ratios.dtype or not (sides.min() > 1e-4 and surprise.min() > 1e-8):  # the range would not fit
        raise NotCompiled
    later = ratios.new_empty((-(-ratios.shape[1] // min(block, LANES)) * count + 1) * LANES)
    later[-LANES:] = 0
    beats, counts = ratios.new_empty(batch, length), ratios.new_empty(batch, count)
    for row, own in enumerate(surprise.expand(batch).tolist()):
        matters = changes.detach().numpy() >= min(1.0, left_out * own)
        bands = np.stack([matters.argmax(1), count - matters[:, ::-1].argmax(1)], 1)
        _both_passes(
            ratios[row],
            block,
            changes,
            bands,
            sides[row],
            ratios.new_tensor([own, floor]),
            later,
            beats[row],
            counts[row],
        )
    return beats, counts
