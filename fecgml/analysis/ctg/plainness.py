"""Whether a dip stands out as a deceleration. In labour, three times as many meet FIGO's minimum as get marked.

The weights are those of a logistic model, fitted to the marks of Romagnoli et al. on the odd-numbered records of
CTU-UHB.
"""

import numpy as np

from fecgml.analysis.ctg.cleaning import runs
from fecgml.data.traces import RATE_FS

CONTEXT, RECOVERY = round(300 * RATE_FS), round(60 * RATE_FS)
DEEP_BPM, QUIET_BPM = 15, 8
WEIGHTS = np.array([1.51, 1.25, 0.43, 7.06, 1.73])
THRESHOLD = 17.15


def _surroundings(
    rate: np.ndarray, baseline: np.ndarray, measured: np.ndarray, start: int, stop: int
) -> tuple[float, float]:
    """The shares of the ten minutes around that were measured, and that lie on the baseline."""
    around = slice(max(0, start - CONTEXT), stop + CONTEXT)
    return float(measured[around].mean()), float((np.abs(rate[around] - baseline[around]) < QUIET_BPM).mean())


def is_textbook(rate: np.ndarray, baseline: np.ndarray, measured: np.ndarray, start: int, stop: int) -> bool:
    """In an unbroken, quiet stretch the definition alone decides."""
    measured_share, quiet_share = _surroundings(rate, baseline, measured, start, stop)
    return measured_share > 0.999 and quiet_share > 0.85


def is_plain(rate: np.ndarray, baseline: np.ndarray, measured: np.ndarray, start: int, stop: int) -> bool:
    def longest_s(mask: np.ndarray) -> float:
        return max((last - first for first, last in runs(mask)), default=0) / RATE_FS

    dip, middle, after = rate[start:stop], (start + stop) // 2, rate[stop : stop + RECOVERY]
    local = np.nanmedian(rate[max(0, middle - CONTEXT) : middle + CONTEXT])
    sizes = (
        longest_s((local - dip > DEEP_BPM) & measured[start:stop]),
        longest_s(baseline[start:stop] - dip > DEEP_BPM),
        np.nanmedian(after) - dip.min() if np.isfinite(after).any() else 0.0,
    )
    evidence = np.r_[np.log(np.clip(sizes, 0, 45) + 3), _surroundings(rate, baseline, measured, start, stop)]
    return bool(WEIGHTS @ evidence > THRESHOLD) or is_textbook(rate, baseline, measured, start, stop)
