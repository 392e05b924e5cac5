"""Passes along a trace for which torch's CPU operators are several times slower than a plain loop."""

import numpy as np

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, in_numpy

Array = np.ndarray


@Kernel
def _interpolate(levels: Array, results: Array) -> None:
    u, real, count, length = np.uint64, levels.dtype.type, levels.shape[1], results.shape[1]
    scale = count / length
    for row, own in enumerate(levels):
        start = 0
        for block in range(-1, count):  # the samples from this block's middle to the next one's
            stop = min(length, max(start, int(np.ceil((block + 1.5) / scale - 0.5))))
            left, right = own[max(block, 0)], own[min(block + 1, count - 1)]
            share, part = real((start + 0.5) * scale - 0.5 - block), results[row, start:stop]
            for step in range(u(len(part))):
                part[step] = left + (right - left) * (share + real(scale) * real(np.int32(step)))
            start = stop


@in_numpy
def stretched(levels: Array, length: int) -> Array:
    if levels.dtype.kind != "f" or length < 8 * levels.shape[-1]:
        raise NotCompiled
    results = np.empty((*levels.shape[:-1], length), levels.dtype)
    _interpolate(levels.reshape(-1, levels.shape[-1]), results.reshape(-1, length))
    return results


@in_numpy
def peaks_of(trace: Array, reach: int) -> Array:
    """Each pass doubles the span of the running maximum."""
    highest, span, width = np.full((len(trace), trace.shape[1] + 2 * reach), -np.inf, trace.dtype), 1, 2 * reach + 1
    highest[:, reach : reach + trace.shape[1]] = trace
    while span < width:
        shift = min(span, width - span)
        highest, span = np.maximum(highest[:, shift:], highest[:, :-shift]), span + shift
    peaks: Array = trace == highest
    return peaks


@in_numpy
def median(values: Array) -> Array:
    """NumPy sorts short rows several times as fast as torch selects in them."""
    ordered = np.sort(values)
    return np.where(ordered[..., -1] == ordered[..., -1], ordered[..., (values.shape[-1] - 1) // 2], ordered[..., -1])


@Kernel
def _clear_runs(flags: Array, half: int, outside: Array) -> None:
    length = flags.shape[1]
    for row, own in enumerate(flags):
        start = 0
        for stop in range(length + 1):
            if stop == length or own[np.uint64(stop)]:
                if stop - start > half * ((start > 0) + (stop < length)):
                    outside[row, start:stop] = False
                start = stop + 1


@in_numpy
def outside_runs(flags: Array, width: int) -> Array:
    outside = np.ones(flags.shape, bool)
    _clear_runs(flags, width // 2, outside)
    return outside
