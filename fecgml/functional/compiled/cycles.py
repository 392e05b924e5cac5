"""Cutting cycles out of a signal, weighing them and putting them back, with no index tensors and in few passes."""

import math

import numpy as np

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, in_numpy, row_numbers
from fecgml.functional.compiled.steps import known, median, typical

Array = np.ndarray


@Kernel
def _cubic_windows(rows: Array, row_of: Array, positions: Array, positions_of: Array, stretches: Array) -> None:
    u, real, length, width = np.uint64, rows.dtype.type, rows.shape[1], stretches.shape[2]
    edge = np.zeros(width + 3, rows.dtype)
    for row in range(len(stretches)):
        for beat in range(stretches.shape[1]):
            position, source = positions[positions_of[row], beat], rows[row_of[row]]
            if not -width - 3 < position < length + 1:
                stretches[row, beat] = 0
                continue
            start, t = math.floor(position) - 1, position - math.floor(position)
            first, last = -0.5 * t * (1 - t) ** 2, -0.5 * t * t * (1 - t)
            a, b, c, d = real(first), real(1 - t - 2 * first + last), real(t + first - 2 * last), real(last)
            if start < 0 or start + width + 3 > length:
                for offset in range(width + 3):
                    edge[offset] = source[start + offset] if 0 <= start + offset < length else 0
                source, start = edge, 0
            for offset in range(u(width)):
                at = u(start) + offset
                stretches[row, beat, offset] = (
                    a * source[at] + b * source[at + u(1)] + c * source[at + u(2)] + d * source[at + u(3)]
                )


@in_numpy
def stretches_at(signals: Array, positions: Array, length: int) -> Array:
    if signals.dtype.kind != "f":
        raise NotCompiled
    shape, count = np.broadcast_shapes(signals.shape[:-1], positions.shape[:-1]), positions.shape[-1]
    stretches = np.empty((*shape, count, length), signals.dtype)
    _cubic_windows(
        signals.reshape(-1, signals.shape[-1]),
        row_numbers(signals.shape[:-1], shape),
        positions.reshape(-1, count).astype(np.float64),
        row_numbers(positions.shape[:-1], shape),
        stretches.reshape(-1, count, length),
    )
    return stretches


@Kernel
def _overlap_add(
    cycles: Array, cycles_of: Array, positions: Array, positions_of: Array, before: int, placed: Array
) -> None:
    u, real, length, width = np.uint64, cycles.dtype.type, placed.shape[1], cycles.shape[2]
    padded = np.zeros(width + 4, cycles.dtype)
    for row in range(len(placed)):
        for beat in range(positions.shape[1]):
            position = positions[positions_of[row], beat]
            if not -width - 1 < position - before < length + 1:
                continue
            cycle = cycles[cycles_of[row], min(beat, cycles.shape[1] - 1)]
            for offset in range(u(width)):
                padded[offset + u(2)] = cycle[offset]
            # The first sample lies just before or just after the cycle's start, whichever is nearer.
            late, t = int(np.rint(position) >= position), math.ceil(position) - position
            first, last = -0.5 * t * (1 - t) ** 2, -0.5 * t * t * (1 - t)
            a, b, c, d = real(first), real(1 - t - 2 * first + last), real(t + first - 2 * last), real(last)
            start = math.ceil(position) - before - 1
            for at in range(u(max(late, -start)), u(max(0, min(width + late, length - start)))):
                placed[row, u(start) + at] += (
                    a * padded[at] + b * padded[at + u(1)] + c * padded[at + u(2)] + d * padded[at + u(3)]
                )


@in_numpy
def place_cycles(cycles: Array, positions: Array, before: int, length: int) -> Array:
    if cycles.dtype.kind != "f":
        raise NotCompiled
    shape = np.broadcast_shapes(cycles.shape[:-2], positions.shape[:-1])
    placed = np.zeros((*shape, length), cycles.dtype)
    _overlap_add(
        cycles.reshape(-1, *cycles.shape[-2:]),
        row_numbers(cycles.shape[:-2], shape),
        positions.reshape(-1, positions.shape[-1]).astype(np.float64),
        row_numbers(positions.shape[:-1], shape),
        before,
        placed.reshape(-1, length),
    )
    return placed


@Kernel
def _spans(times: Array, most_before_s: float, most_after_s: float, spans_s: Array) -> None:
    for row, train in enumerate(times):
        usual = median(train[1:] - train[:-1])
        usual = usual if usual == usual else 0.0
        spans_s[row, 0] = min(0.4 * usual, most_before_s)
        spans_s[row, 1] = min(1.25 * usual - spans_s[row, 0], most_after_s)


@Kernel
def _crossfades(
    times: Array, spans_s: Array, fs: float, length: int, before: int, crossfade_s: float, fewest: int, weights: Array
) -> None:
    """`weights` is [2, row, slot, offset]: of all the cycle, and of its part inside the signal."""
    u, real, width = np.uint64, np.float32, weights.shape[3]
    offsets_s = (np.arange(width) - before).astype(real) / real(fs)
    for row, train in enumerate(times):
        (before_s, after_s), count = spans_s[row], len(known(train))
        for slot in range(count if count >= fewest else 0):
            start = real(-min(0.4 * (train[slot] - train[slot - 1]), before_s) if slot else -before_s)
            interval = train[slot + 1] - train[slot] if slot + 1 < count else np.inf
            end, whole = real(min(interval - min(0.4 * interval, before_s), after_s)), weights[0, row, slot]
            for at in range(u(width)):
                depth = min(offsets_s[at] - start, end - offsets_s[at])
                whole[at] = min(max(depth / real(crossfade_s) + real(0.5), real(0)), real(1))
            position, visible = train[slot] * fs, weights[1, row, slot]
            first, stop = math.ceil(1 - position) + before, math.floor(length - 2 - position) + before + 1
            for at in range(u(max(0, first)), u(max(0, min(stop, width)))):
                visible[at] = whole[at]


@in_numpy
def cycle_weights(
    times: Array, fs: float, length: int, fewest: int, most_before_s: float, most_after_s: float, crossfade_s: float
) -> tuple[Array, Array, Array, int]:
    spans_s = np.empty((len(times), 2))
    _spans(times, most_before_s, most_after_s, spans_s)
    reach = np.rint((spans_s + crossfade_s) * fs).astype(int)
    before, after = reach.max(0).tolist()
    offsets, weights = np.arange(-before, after + 1), np.zeros((2, *times.shape, before + 1 + after), np.float32)
    _crossfades(times, spans_s, fs, length, before, crossfade_s, fewest, weights)
    return weights[0], weights[1], ((offsets >= -reach[:, :1]) & (offsets <= reach[:, 1:]))[:, None], before


@Kernel
def _trusted_means(cycles: Array, weights: Array, times: Array, means: Array, misfits: Array) -> None:
    u, real, (_, n_leads, n_slots, width) = np.uint64, cycles.dtype.type, cycles.shape
    trust, total = np.empty(n_slots, cycles.dtype), np.empty(width, cycles.dtype)
    for row in range(len(cycles)):
        for lead in range(n_leads):
            own, mean, misfit, trust[:] = cycles[row, lead], means[row, lead], misfits[row, lead], 1
            for turn, least in enumerate((1.0, min(max(len(known(times[row])) / 2, 0.5), 5.0))):
                mean[:], total[:] = 0, 0
                for slot in range(n_slots):
                    cycle, weight, share = own[slot], weights[row, slot], trust[slot]
                    for at in range(u(width)):
                        mean[at] += share * weight[at] * cycle[at]
                        total[at] += share * weight[at]
                for at in range(u(width)):
                    mean[at] /= max(total[at], real(least))
                if turn == 0:
                    for slot in range(n_slots):
                        cycle, weight, power = own[slot], weights[row, slot], real(0)
                        for at in range(u(width)):
                            power += (weight[at] * (cycle[at] - mean[at])) ** 2
                        misfit[slot] = power if times[row, slot] == times[row, slot] else np.nan
                    usual = typical(misfit)
                    for slot, power in enumerate(misfit):
                        trust[slot] = min(1.0, 2 * usual / max(power, 1e-20)) if power == power else 0.0


@in_numpy
def mean_cycle(cycles: Array, visible_weights: Array, times: Array) -> tuple[Array, Array]:
    means, misfits = (
        np.empty((*cycles.shape[:2], cycles.shape[3]), cycles.dtype),
        np.empty(cycles.shape[:3], cycles.dtype),
    )
    _trusted_means(cycles, visible_weights[:, 0], times, means, misfits)
    return means[:, :, None], misfits


@Kernel
def _lags(cycles: Array, template: Array, taper: Array, times: Array, lags: Array) -> None:
    u, (_, n_leads, n_slots, width) = np.uint64, cycles.shape
    weighted, misfits, matches = np.empty(width, cycles.dtype), np.empty(n_slots), np.empty(n_slots)
    for row in range(len(cycles)):
        sums, steepness = np.zeros(n_slots), 0.0
        for lead in range(n_leads):
            shape, own_steepness = template[row, lead], 0.0
            for at in range(width):
                before, after = max(at - 1, 0), min(at + 1, width - 1)
                slope = (shape[after] - shape[before]) / (after - before)
                weighted[at] = slope * taper[at]
                own_steepness += slope * weighted[at]
            for slot in range(n_slots):
                cycle, power, match = cycles[row, lead, slot], 0.0, 0.0
                for at in range(u(width)):
                    power += (cycle[at] - shape[at]) ** 2
                    match += (cycle[at] - shape[at]) * weighted[at]
                misfits[slot], matches[slot] = power / width if times[row, slot] == times[row, slot] else np.nan, match
            noise = typical(misfits)
            steepness += own_steepness / noise
            for slot in range(n_slots):
                sums[slot] += matches[slot] / noise
        for slot in range(n_slots):
            lags[row, slot] = -sums[slot] / max(steepness, 1e-20)


@in_numpy
def lags_behind(cycles: Array, template: Array, taper: Array, times: Array) -> Array:
    lags = np.empty(times.shape, cycles.dtype)
    _lags(cycles, template, taper, times, lags)
    return lags
