"""The work that one core does in the time that a GPU would need just to launch each torch form.

`python -m benchmarks.break_even` derives it from counted launches and waits, at an assumed 8 and 50 µs each.
"""

from typing import NamedTuple


class BreakEven(NamedTuple):
    rows: float  # of any length, for the launches that recur as the recursion steps on
    steps: int  # of one row, for the other launches


KALMAN = BreakEven(2900, 0)
VOLTERRA = BreakEven(2300, 3000)
RESERVOIR = BreakEven(20, 40)
LMS = BreakEven(20, 10_000)
RLS = BreakEven(0, 85_000)
FASTICA = BreakEven(0, 120_000)
JADE = BreakEven(0, 120_000)
ANFIS = BreakEven(0.2, 5500)
BEST_TRAIN = BreakEven(3.3, 170)
MARGINALS = BreakEven(3.2, 95)
POSTERIOR = BreakEven(1.9, 850)
