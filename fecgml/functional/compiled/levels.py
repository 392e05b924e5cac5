"""Small computations that the pipeline repeats often, and that take a dozen operators or more in torch."""

import math

import numpy as np
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, in_numpy, kernel_step
from fecgml.functional.compiled.steps import typical

Array = np.ndarray


@Kernel
def _typical_levels(levels: Array, results: Array) -> None:
    for row, own in enumerate(levels):
        results[row] = typical(own)


@in_numpy
def typical_level(levels: Array) -> Array:
    if levels.dtype.kind != "f":
        raise NotCompiled
    results = np.empty((*levels.shape[:-1], 1), levels.dtype)
    _typical_levels(levels.reshape(-1, levels.shape[-1]), results.reshape(-1))
    return results


@kernel_step
def _typical_rms(signal: Array, block: int) -> float:
    powers, block = np.zeros(max(1, len(signal) // block), signal.dtype), min(block, len(signal))
    for number in range(len(powers)):
        own, power = signal[number * block :], powers[number]
        for time in range(np.uint64(block)):
            power += own[time] * own[time]
        powers[number] = power / block
    return math.sqrt(typical(powers))


@Kernel
def _robust_covariances(signals: Array, block: int, step: int, scales: Array, covariances: Array) -> None:
    u, (_, n_leads, length), half = np.uint64, signals.shape, block // 2
    centred, sums, weights = np.empty((n_leads, length)), np.zeros(length + 1), np.empty(length)
    for row in range(len(signals)):
        weights[:] = 0
        for lead, own in enumerate(signals[row]):
            scales[row, lead], total, levelled = _typical_rms(own, block), 0.0, centred[lead]
            gain = 1 / scales[row, lead]
            for time in range(u(length)):
                levelled[time] = own[time] * gain
                weights[time] += levelled[time] ** 2
                total += levelled[time]
            for time in range(u(length)):
                levelled[time] -= total / length
        total = 0.0
        for time in range(u(length)):
            total += weights[time]
            sums[time + u(1)] = total
        for middle in range(length):
            first, stop = max(0, middle - half), min(length, middle + half + 1)
            weights[u(middle)] = (sums[u(stop)] - sums[u(first)]) / (n_leads * (stop - first))
        usual, total = typical(weights[::step].copy()), 0.0
        for time in range(u(length)):
            weights[time] = min(1.0, 1.5 * usual / max(weights[time], 1e-20)) ** 2
            total += weights[time]
        for lead in range(n_leads):
            for other in range(lead + 1):
                left, right, product = centred[lead], centred[other], 0.0
                for time in range(u(length)):
                    product += left[time] * right[time] * weights[time]
                covariances[row, lead, other] = covariances[row, other, lead] = product / total


@in_numpy
def robust_whitener(signals: Array, block: int, step: int, n_components: int) -> Array:
    shape, signals = signals.shape[:-2], signals.reshape(-1, *signals.shape[-2:])
    scales, covariances = np.empty(signals.shape[:2]), np.empty((*signals.shape[:2], signals.shape[1]))
    _robust_covariances(signals, block, step, scales, covariances)
    if not np.isfinite(covariances).all():
        raise NotCompiled
    powers, directions = np.linalg.eigh(covariances)
    powers, rows = powers[:, ::-1, None][:, :n_components], directions.swapaxes(1, 2)[:, ::-1][:, :n_components]
    is_kept = powers * 3000.0**2 > powers[:, :1]
    signs = np.where(rows.max(-1, keepdims=True) >= -rows.min(-1, keepdims=True), 1, -1)
    whiteners: Array = rows * (signs * is_kept / np.sqrt(np.where(is_kept, powers, 1))) / scales[:, None]
    return whiteners.reshape(*shape, n_components, -1).astype(signals.dtype)


@in_numpy
def median_over_beats(cycles: Array, times: Array) -> Array:
    """NumPy sorts short rows several times as fast as torch selects in them."""
    if cycles.shape[:-3] != times.shape[:-1]:
        raise NotCompiled
    medians = np.zeros((*cycles.shape[:-2], cycles.shape[-1]), cycles.dtype)
    for row in np.ndindex(times.shape[:-1]):
        if len(slots := np.flatnonzero(times[row] == times[row])):
            ordered = np.ascontiguousarray(cycles[row].take(slots, 1).swapaxes(1, 2))
            ordered.sort()
            medians[row] = ordered[..., (len(slots) - 1) // 2]
            if not np.isfinite(ordered[..., -1].sum()):
                raise NotCompiled
    return medians


def inverse_root(matrices: Tensor, identity: Tensor, iterations: int = 18) -> Tensor:
    inverse = matrices.new_empty(matrices.shape)
    _newton_schulz(matrices.reshape(-1, *identity.shape), iterations, inverse.view(-1, *identity.shape))
    return inverse


@Kernel
def _newton_schulz(matrices: Array, iterations: int, inverses: Array) -> None:
    size = matrices.shape[1]
    for item in range(len(matrices)):
        root, inverse = matrices[item].astype(np.float64), np.eye(size)
        for _ in range(iterations):
            step, next_root, next_inverse = 1.5 * np.eye(size), np.zeros((size, size)), np.zeros((size, size))
            for left, right, factor, result in (
                (inverse, root, -0.5, step),
                (root, step, 1.0, next_root),
                (step, inverse, 1.0, next_inverse),
            ):
                for i in range(size):
                    for k in range(size):
                        for j in range(size):
                            result[i, j] += factor * left[i, k] * right[k, j]
            root, inverse = next_root, next_inverse
        for i in range(size):
            for j in range(size):
                inverses[item, i, j] = inverse[i, j]
