"""Zero-phase Butterworth filters as recursions, and running sums."""

import math

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled, kernel_step
from fecgml.functional.compiled.lanes import load, spread, store

Array = np.ndarray
LANES = 4


@kernel_step
def _two_sections(work: Array, sections: Array, place: int, hop: int) -> None:
    """Each waits at every sample for its own last result, so a second one in the same pass is nearly free."""
    (b0, b1, b2, a1, a2), (d0, d1, d2, c1, c2) = sections[0], sections[1]
    first_1 = first_2 = second_1 = second_2 = spread(0.0, work, LANES)
    for _ in range(len(work)):
        value = load(work, place, LANES)
        middle = b0 * value + first_1
        result = d0 * middle + second_1
        store(work, place, result)
        # Written so that only one step waits for the last sample. The tiny term keeps silence from decaying into
        # denormal numbers, which are slow.
        first_1, first_2 = (b1 - a1 * b0) * value + first_2 - a1 * first_1, b2 * value + 1e-200 - a2 * middle
        second_1, second_2 = (d1 - c1 * d0) * middle + second_2 - c1 * second_1, d2 * middle + 1e-200 - c2 * result
        place += hop


@Kernel
def _sosfiltfilt(rows: Array, sections: Array, margin: int, keeps_offset: bool, filtered: Array) -> None:
    """Each lane filters a row, since one alone would wait at each sample for the last one's result."""
    u, (n_rows, length), last = np.uint64, rows.shape, len(rows) - 1
    work = np.empty((length + 2 * margin, LANES))
    inner = work[margin:].reshape(-1)
    for first in range(0, n_rows, LANES):
        own = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, b, c, d = rows[own[0]], rows[own[1]], rows[own[2]], rows[own[3]]
        mean_a = mean_b = mean_c = mean_d = 0.0
        for time in range(u(length)):
            mean_a, mean_b, mean_c, mean_d = mean_a + a[time], mean_b + b[time], mean_c + c[time], mean_d + d[time]
        means = np.array([mean_a, mean_b, mean_c, mean_d]) / length
        mean_a, mean_b, mean_c, mean_d = means
        for time in range(u(length)):
            at = u(LANES) * time
            inner[at], inner[at + u(1)] = a[time] - mean_a, b[time] - mean_b
            inner[at + u(2)], inner[at + u(3)] = c[time] - mean_c, d[time] - mean_d
        for beyond in range(1, margin + 1):
            store(work, (margin - beyond) * LANES, load(work, (margin + beyond) * LANES, LANES))
            store(inner, (length - 1 + beyond) * LANES, load(inner, (length - 1 - beyond) * LANES, LANES))
        for place, hop in ((0, LANES), (work.size - LANES, -LANES)):
            for pair in range(0, len(sections), 2):
                _two_sections(work, sections[pair:], place, hop)
        for lane in range(min(LANES, n_rows - first)):
            offset, row, source = means[lane] * keeps_offset, filtered[first + lane], inner[lane:]
            for time in range(u(length)):
                row[time] = source[u(LANES) * time] + offset


def _sections(cutoff: float, order: int, high_pass: bool) -> list[list[float]]:
    """The bilinear transform of a Butterworth filter of even order. `cutoff` is in cycles a sample."""
    warped, sections = math.tan(math.pi * cutoff), []
    for pair in range(order // 2):
        damping = 2 * warped * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        zeros = [1.0, -2.0, 1.0] if high_pass else [warped**2, 2 * warped**2, warped**2]
        terms = [*zeros, 2 * (warped**2 - 1), 1 - damping + warped**2]
        sections.append([term / (1 + damping + warped**2) for term in terms])
    return sections


def butterworth(
    signals: Tensor, fs: float, low_hz: float | None, high_hz: float | None, order: int, margin: int
) -> Tensor:
    # The torch form wraps around where this one stops. The margin hides that to single precision only.
    if signals.dtype != torch.float32 or order % 2 or margin >= signals.shape[-1] - 1:
        raise NotCompiled
    sections = [
        each
        for cutoff, high_pass in ((low_hz, True), (high_hz, False))
        if cutoff
        for each in _sections(cutoff / fs, order, high_pass)
    ]
    sections += [[1.0, 0.0, 0.0, 0.0, 0.0]] * (len(sections) % 2)
    filtered = signals.new_empty(signals.shape)
    _sosfiltfilt(
        signals.reshape(-1, signals.shape[-1]),
        np.array(sections),
        margin,
        low_hz is None,
        filtered.view(-1, signals.shape[-1]),
    )
    return filtered


@Kernel
def _moving_average(rows: Array, half: int, means: Array) -> None:
    u, length = np.uint64, rows.shape[1]
    sums, inverses = np.zeros(length + 1 + 2 * half), np.full(length, 1 / (2 * half + 1))
    for time in range(min(half, length)):
        inverses[time] = inverses[length - 1 - time] = 1 / (min(length, time + half + 1))
    running, later = sums[half + 1 :], sums[2 * half + 1 :]
    for row in range(len(rows)):
        total = 0.0
        for time in range(u(length)):
            total += rows[row, time]
            running[time] = total
        running[length:] = total
        for time in range(u(length)):
            means[row, time] = (later[time] - sums[time]) * inverses[time]


def moving_average(signals: Tensor, width: int) -> Tensor:
    if not signals.is_floating_point() or width < 0:
        raise NotCompiled
    means = signals.new_empty(signals.shape)
    _moving_average(
        signals.reshape(-1, signals.shape[-1]),
        min(int(width) // 2, signals.shape[-1]),
        means.view(-1, signals.shape[-1]),
    )
    return means
