"""The bookkeeping of beats in slots. Each is a dozen operators in torch, and a window needs a hundred of them."""

import numpy as np

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, in_numpy, kernel_step
from fecgml.functional.compiled.steps import known, median

Array = np.ndarray


def _rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


@Kernel
def _list_true(flags: Array, index: Array, counts: Array) -> None:
    for row, own in enumerate(flags):
        count = np.uint64(0)
        for at in range(np.uint64(len(own))):
            index[row, count] = at
            count += np.uint64(own[at])
        counts[row] = count


@in_numpy
def slots_of(flags: Array, least_slots: int = 4) -> tuple[Array, Array]:
    *shape, length = flags.shape
    index, counts = np.empty((*shape, max(length, least_slots)), np.int64), np.empty((*shape, 1), np.int64)
    _list_true(_rows(flags), _rows(index), counts.reshape(-1))
    used = np.arange(max(least_slots, *counts.flat)) < counts
    return np.where(used, index[..., : used.shape[-1]], length - 1), used


@Kernel
def _pack(times: Array, keep: Array, trains: Array, counts: Array) -> None:
    for row, own in enumerate(keep):
        source, count = times[min(row, len(times) - 1)], np.uint64(0)
        for at in range(np.uint64(len(own))):
            trains[row, count] = source[at]
            count += np.uint64(own[at])
        trains[row, count:], counts[row] = np.nan, count


@in_numpy
def packed(times: Array, keep: Array, least_slots: int = 4) -> Array:
    if times.dtype.kind != "f" or times.shape not in (keep.shape, keep.shape[-1:]):
        raise NotCompiled
    *shape, length = keep.shape
    trains, counts = np.empty((*shape, max(length, least_slots)), times.dtype), np.empty(shape, np.int64).reshape(-1)
    _pack(_rows(times), _rows(keep), _rows(trains), counts)
    return trains[..., : max(least_slots, *counts)].copy()


@kernel_step
def _first_from(train: Array, time: float) -> int:
    low, high = 0, len(train)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if train[middle] < time else (low, middle)
    return low


@Kernel
def _nearest(times: Array, trains: Array, distances: Array, slots: Array) -> None:
    for row, train in enumerate(trains):
        for place, time in enumerate(times[row]):
            after = min(_first_from(train, time if time == time else 0.0), len(train) - 1)
            before = max(after - 1, 0)
            to_after, to_before = abs(train[after] - time), abs(train[before] - time)
            to_after, to_before = to_after if to_after < np.inf else np.inf, to_before if to_before < np.inf else np.inf
            distances[row, place], slots[row, place] = (
                (to_after, after) if to_after < to_before else (to_before, before)
            )


def _require_alike(times: Array, other: Array) -> None:
    if times.shape[:-1] != other.shape[:-1] or not times.dtype == other.dtype == np.float64:
        raise NotCompiled


@in_numpy
def nearest(times: Array, train: Array) -> tuple[Array, Array]:
    _require_alike(times, train)
    distances, slots = np.empty(times.shape), np.empty(times.shape, np.int64)
    _nearest(_rows(times), _rows(train), _rows(distances), _rows(slots))
    return distances, slots


@Kernel
def _lags(times: Array, maternal: Array, earliest_s: float, latest_s: float, lags: Array, usual: Array) -> None:
    for row, train in enumerate(times):
        for beat, time in enumerate(maternal[row]):
            first = _first_from(train, time + earliest_s)
            for slot in range(first, min(first + lags.shape[2], len(train))):
                if train[slot] - time < latest_s:
                    lags[row, beat, slot - first] = train[slot] - time
        usual[row] = median(train[1:] - train[:-1])


@Kernel
def _locked_shares(
    times: Array, maternal: Array, lags: Array, usual: Array, width_s: float, fewest: int, shares: Array
) -> None:
    for row, own in enumerate(lags):
        most = first = 0
        for last in range(len(own)):
            if own[last] == np.inf:
                break
            while own[last] >= own[first] + width_s:
                first += 1
            most = max(most, last - first + 1)
        fewer, chance = min(len(known(times[row])), len(known(maternal[row]))), width_s / usual[row]
        shares[row] = max(0.0, (most / fewer - chance) / (1 - chance)) if fewer >= fewest else 0.0


@in_numpy
def locking(times: Array, maternal: Array, width_s: float, earliest_s: float, latest_s: float, fewest: int) -> Array:
    _require_alike(times, maternal)
    shares, times, maternal = np.empty(times.shape[:-1]), _rows(times), _rows(maternal)
    lags, usual = np.full((*maternal.shape, 7), np.inf), np.empty(len(times))
    _lags(times, maternal, earliest_s, latest_s, lags, usual)
    _locked_shares(times, maternal, np.sort(lags.reshape(len(times), -1)), usual, width_s, fewest, shares.reshape(-1))
    return shares


@Kernel
def _mark(positions: Array, reach: int, marks: Array) -> None:
    for row in range(len(marks)):
        for position in known(positions[row]):
            marks[row, max(0, int(position) - reach) : max(0, int(position) + reach + 1)] = 1


@in_numpy
def near_beats(like: Array, positions: Array, reach: int) -> Array:
    marks = np.zeros(like.shape, like.dtype)
    _mark(positions, reach, marks)
    return marks


@Kernel
def _highest_around(values: Array, fs: float, times: Array, reach: int, heights: Array) -> None:
    for row, own in enumerate(values):
        for slot, time in enumerate(times[row]):
            if time == time:
                middle, highest = int(np.rint(time * fs)), -np.inf
                for sample in range(middle - reach, middle + reach + 1):
                    highest = np.maximum(highest, own[min(max(sample, 0), len(own) - 1)])
                heights[row, slot] = highest


@in_numpy
def at_beats(values: Array, fs: float, times: Array, reach: int = 3) -> Array:
    heights = np.zeros(times.shape, values.dtype)
    _highest_around(values, fs, times, reach, heights)
    return heights
