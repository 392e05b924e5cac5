"""Steps that the kernels of several files share."""

import numpy as np

from fecgml.functional.compiled.kernel import kernel_step

Array = np.ndarray


@kernel_step
def known(values: Array) -> Array:
    """A copy without NaN."""
    kept, count = np.empty(len(values), values.dtype), 0
    for value in values:
        kept[count] = value
        count += value == value
    return kept[:count]


@kernel_step
def ranked(values: Array, rank: int) -> float:
    """The value at that rank, from 0. It reorders the `values`, which hold no NaN, with no branch on a comparison."""
    low, high = 0, len(values)
    while True:
        pivot, n_under = values[(low + high) // 2], np.uint64(low)
        for at in range(np.uint64(low), np.uint64(high)):
            value = values[at]
            values[at], values[n_under] = values[n_under], value
            n_under += np.uint64(value < pivot)
        if rank < np.int64(n_under):
            high = int(np.int64(n_under))
            continue
        n_up_to = n_under
        for at in range(n_under, np.uint64(high)):
            value = values[at]
            values[at], values[n_up_to] = values[n_up_to], value
            n_up_to += np.uint64(value == pivot)
        low = int(np.int64(n_up_to))
        if rank < low:
            return float(pivot)


@kernel_step
def median(values: Array) -> float:
    """As torch's `nanmedian`: the lower of two middle values."""
    own = known(values)
    return ranked(own, (len(own) - 1) // 2) if len(own) else np.nan


@kernel_step
def typical(levels: Array) -> float:
    """As `pipeline.levels.typical_level`."""
    own = known(levels)
    last, n_silent = len(own) - 1, 0
    if last < 0:
        return 1e-20
    silence = 1e-6 * ranked(own, last - last // 10)
    for level in own:
        n_silent += level <= silence
    return max(1e-20, min(ranked(own, (n_silent + last) // 2), float(np.finfo(levels.dtype).max)))
