"""A network's convolutions along time. Layers this narrow spend most of a library's time on moving their data."""

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, kernel_step, lanes_in_two_registers
from fecgml.functional.compiled.lanes import highest, load, log, store

Array = np.ndarray
STEPS = 6  # are computed together. With two registers for each, their sums and the weights fit in the 16 of AVX2.
CHUNK = 32 * STEPS  # whose inputs stay in the nearest cache


@kernel_step
def _products(
    inputs: Array, hop: int, spacing: int, weights: Array, bias: Array, floor: float, sums: Array, n: int
) -> None:
    """`n` lanes of outputs at a time. Steps lie `hop` numbers apart in the `inputs`, and taps `spacing`."""
    n_groups, n_taps, n_inputs, _ = weights.shape
    width = sums.shape[1]
    for group in range(n_groups):
        for step in range(0, len(sums), STEPS):
            a = b = c = d = e = f = load(bias, group * n, n)
            for tap in range(n_taps):
                first, own = step * hop + tap * spacing, (group * n_taps + tap) * n_inputs
                for channel in range(n_inputs):
                    w, at, u = load(weights, (own + channel) * n, n), first + channel, np.uint64
                    a, b, c = a + w * inputs[u(at)], b + w * inputs[u(at + hop)], c + w * inputs[u(at + 2 * hop)]
                    d, e = d + w * inputs[u(at + 3 * hop)], e + w * inputs[u(at + 4 * hop)]
                    f = f + w * inputs[u(at + 5 * hop)]
            for place, total in enumerate((a, b, c, d, e, f)):
                store(sums, (step + place) * width + group * n, highest(total, floor))


@Kernel
def _convolve(
    rows: Array, filters: Array, bias: Array, steps: Array, floor: float, added: Array, results: Array
) -> None:
    """`rows` and `results` are [row, time, channel], and `filters` [output, tap, input]."""
    u, (stride, dilation, padding, n_lanes, compress), (n_outputs, n_taps, n_inputs) = np.uint64, steps, filters.shape
    n_groups, length = -(-n_outputs // n_lanes), rows.shape[1] * n_inputs
    weights, biases = (
        np.zeros((n_groups, n_taps, n_inputs, n_lanes), rows.dtype),
        np.zeros(n_groups * n_lanes, rows.dtype),
    )
    for output in range(n_outputs):
        own, biases[output] = weights[output // n_lanes, :, :, output % n_lanes], bias[output]
        for tap in range(u(n_taps)):
            for channel in range(u(n_inputs)):
                own[tap, channel] = filters[output, tap, channel]
    edge = np.zeros(((CHUNK - 1) * stride + (n_taps - 1) * dilation + 1) * n_inputs, rows.dtype)
    buffer = np.empty((CHUNK, len(biases)), rows.dtype)
    for row in range(len(rows)):
        source = rows[row].reshape(-1)
        for first in range(0, results.shape[1], CHUNK):
            start, own_results = (first * stride - padding) * n_inputs, results[row, first : first + CHUNK]
            if 0 <= start <= length - len(edge):
                inputs = source[start:]
            else:
                inputs, edge[:] = edge, 0
                for at in range(max(0, -start), min(len(edge), length - start)):
                    edge[u(at)] = source[u(start + at)]
            is_direct = own_results.shape == buffer.shape
            sums = own_results if is_direct else buffer[: -(-len(own_results) // STEPS) * STEPS]
            if n_lanes == 32:
                _products(inputs, stride * n_inputs, dilation * n_inputs, weights, biases, floor, sums, 32)
            else:
                _products(inputs, stride * n_inputs, dilation * n_inputs, weights, biases, floor, sums, 16)
            for at in range(0, sums.size * compress, 16):
                store(sums, at, log(load(sums, at, 16) + 1) + load(sums, at, 16) * 0.0)  # NaN stays NaN
            for step in range(u(0 if is_direct else len(own_results))):
                for output in range(u(n_outputs)):
                    own_results[step, output] = sums[step, output]
            if len(added):
                totals, more = own_results.reshape(-1), added[row, first : first + CHUNK].reshape(-1)
                for at in range(u(len(totals))):
                    totals[at] += more[at]


def _by_row(features: Tensor) -> Array:
    return features.numpy(force=True).transpose(0, 2, 3, 1).reshape(-1, features.shape[3], features.shape[1])


def convolved(
    features: Tensor,
    weight: Tensor,
    bias: Tensor,
    steps: tuple[int, int, int],
    rectify: bool,
    added: Tensor | None,
    compress: bool,
) -> Tensor:
    """As `nn.time_layers.TimeConvolution`. The `steps` are its stride, dilation and padding."""
    if features.ndim != 4 or not features.dtype == weight.dtype == torch.float32 or torch.get_num_threads() > 1:
        raise NotCompiled
    (batch, n_inputs, n_rows, length), (stride, dilation, padding) = features.shape, steps
    n_outputs, n_steps = len(weight), (length + 2 * padding - dilation * (weight.shape[3] - 1) - 1) // stride + 1
    fits = added is None or (added.shape, added.dtype) == ((batch, n_outputs, n_rows, n_steps), torch.float32)
    if n_inputs != weight.shape[1] or n_steps < 1 or not fits:
        raise NotCompiled
    results = torch.empty(batch, n_outputs, n_rows, n_steps, memory_format=torch.channels_last, dtype=torch.float32)
    by_row, settings = (
        _by_row(results),
        np.array([*steps, lanes_in_two_registers() if n_outputs > 16 else 16, compress]),
    )
    more = by_row[:0] if added is None else _by_row(added)
    _convolve(_by_row(features), _by_row(weight), bias, settings, 0.0 if rectify or compress else -np.inf, more, by_row)
    return results
