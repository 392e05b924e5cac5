"""The work that one core does in the time that a GPU would need just to launch each torch form.

`python -m benchmarks.break_even` derives it from counted launches and waits, at an assumed 8 and 50 µs each.
These are the best of three runs on one core of an AMD EPYC, to two digits.
"""

from typing import NamedTuple


class BreakEven(NamedTuple):
    rows: float  # of any length, for the launches that recur as the recursion steps on
    steps: int  # of one row, for the other launches


KALMAN = BreakEven(2200, 0)
VOLTERRA = BreakEven(1500, 2000)
RESERVOIR = BreakEven(18, 36)
LMS = BreakEven(21, 10_000)
RLS = BreakEven(0, 66_000)
FASTICA = BreakEven(0, 26_000)
JADE = BreakEven(0, 270_000)
ANFIS = BreakEven(0.2, 5300)
BEST_TRAIN = BreakEven(3.5, 180)
MARGINALS = BreakEven(2.8, 83)
POSTERIOR = BreakEven(1.1, 750)
