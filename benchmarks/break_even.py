"""The figures of `functional/compiled/break_even.py`: `python -m benchmarks.break_even [NAME...]`.

Launches are counted on the stand-in at two lengths, which parts those that recur at each step from the others.
"""

import sys
import time

import torch

from fecgml import functional as fn
from fecgml.functional import trellis
from fecgml.functional.compiled import torch_only
from fecgml.nn import ANFIS
from tests.devices import standin

LAUNCH_S, WAIT_S = 8e-6, 50e-6  # assumptions: nothing has been timed on a GPU
ROWS, COSTS = 8, fn.Rhythm().costs


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(sum(shape)))


def candidates(length):
    rewards = noise(ROWS, length, COSTS.peaks_per_block)
    times = (torch.arange(length).unsqueeze(-1) + rewards.roll(1).sigmoid()).double() * COSTS.min_rr_s
    return times, 3 * rewards, torch.ones(ROWS)


def two_signals(length):
    return noise(2, ROWS, length).unbind()


def four_leads(length):
    return (noise(ROWS // 4, 4, length),)


REACH = int(COSTS.max_rr_s / COSTS.min_rr_s) + 1
# Each: two lengths, the tensors for a length, and the call, with the settings of the extractors that use it.
CASES = {
    "kalman_smoother": (
        (100, 500),
        lambda n: (noise(ROWS, n), torch.arange(n) * 0.02, noise(16, 3).abs() + 0.1),
        fn.kalman_smoother,
    ),
    "reservoir_states": (
        (200, 1200),
        lambda n: (noise(ROWS, 2, n), noise(90, 2), noise(90, 90) / 30),
        fn.reservoir_states,
    ),
    "volterra": ((256, 2048), lambda n: (noise(ROWS, n),), fn.volterra),
    "lms": ((5000, 30_000), two_signals, lambda *signals: fn.nlms(*signals, 16)),
    "rls": ((5000, 30_000), two_signals, lambda *signals: fn.rls(*signals, 16)),
    "fastica": ((5000, 15_000), four_leads, lambda leads: fn.fastica(leads, 3, 20, 0.0)),
    "jade": ((5000, 30_000), four_leads, lambda leads: fn.jade(leads, None, 5, 0.0)),
    "best_train": ((40, 240), candidates, lambda t, r, s: trellis.best_train(t, r, COSTS, s, REACH, None)),
    "marginals": ((40, 240), candidates, lambda t, r, s: trellis.marginals(t, r, COSTS, s, REACH)),
    "beat_posterior": ((1250, 7500), lambda n: (noise(ROWS, n),), lambda x: fn.beat_posterior(x, 125.0, fn.Pace())),
    "ANFIS": ((4096, 16_384), lambda n: (noise(ROWS, n, 2), noise(ROWS, n)), lambda *data: ANFIS(2, 5).fit(*data)),
}


def gpu_s(work, tensors):
    with standin.gpu() as seen, torch_only():
        work(*(each.cuda() for each in tensors))
    return seen.launches.total() * LAUNCH_S + seen.syncs.total() * WAIT_S


def host_s(work, tensors):
    times = []
    for _ in range(10):
        started = time.process_time()
        work(*tensors)
        times.append(time.process_time() - started)
    return min(times)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name in sys.argv[1:] or CASES:
        (short, long), tensors_of, work = CASES[name]
        few_s, many_s = (gpu_s(work, tensors_of(length)) for length in (short, long))
        recurring_s, step_s = (many_s - few_s) / (long - short), host_s(work, tensors_of(long)) / (ROWS * long)
        fixed_s = max(0, few_s - recurring_s * short)
        print(
            f"{name:17} GPU {1e3 * fixed_s:5.2f} ms and {1e6 * recurring_s:6.2f} µs a step, host {1e9 * step_s:6.0f} ns"
            f" a step of a row: rows={recurring_s / step_s:.1f}, steps={fixed_s / step_s:.0f}",
            flush=True,
        )
