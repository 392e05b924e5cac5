"""Matching detected beats to reference beats, one to one."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fecgml.beat_lists import LONGEST_USUAL_INTERVAL_S, why_no_beats, why_no_seconds
from fecgml.errors import InputError, require
from fecgml.spans import Spans, overlaps

if TYPE_CHECKING:
    from torch import Tensor

CONFIDENCE_BANDS = (0, 30, 50, 70, 90, 98)  # their lower ends, in per cent
TOLERANCE_S = 0.05
COINCIDENT_S = 0.05  # a fetal beat this near a maternal R peak lies under her QRS
# Beats exactly one tolerance apart match, however their times were rounded.
ROUNDING_S = 1e-9

Beats = ArrayLike  # or a tensor on any device


def as_times(beats: Beats) -> np.ndarray:
    return np.asarray(beats.detach().cpu() if hasattr(beats, "detach") else beats, np.float64).ravel()


def match_beats(reference: Beats, detected: Beats, tolerance_s: float = TOLERANCE_S) -> tuple["Tensor", "Tensor"]:
    """Indices into both lists of as many pairs as possible. A beat with two partners takes the nearer.

    Parameters
    ----------
    reference, detected, tolerance_s
        As in `score_beats`.
    """
    import torch  # `score_beats` does without it

    in_reference, in_detected = torch.from_numpy(_pairs(reference, detected, tolerance_s)).unbind(-1)
    return in_reference, in_detected


def _pairs(reference: Beats, detected: Beats, tolerance_s: float) -> np.ndarray:
    require(0 < tolerance_s < math.inf, f"the tolerance must be a positive number of seconds, not {tolerance_s}.")
    times = as_times(reference), as_times(detected)
    for name, side in zip(("reference", "detected"), times, strict=True):
        # Both lists may count samples, if the tolerance does too.
        if reason := why_no_beats(side) or why_no_seconds(side, max(LONGEST_USUAL_INTERVAL_S, 200 * tolerance_s)):
            raise InputError(f"the {name} list {reason}.")
    orders = np.argsort(times[0]), np.argsort(times[1])
    true, found = ([*side[order].tolist(), math.inf] for side, order in zip(times, orders, strict=True))
    reach = tolerance_s + ROUNDING_S
    pairs, i, j = [], 0, 0
    while i < len(true) - 1 and j < len(found) - 1:
        distance = abs(true[i] - found[j])
        next_pair_holds = abs(true[i + 1] - found[j + 1]) <= reach
        if found[j] < true[i] - reach or (abs(found[j + 1] - true[i]) < distance and not next_pair_holds):
            j += 1
        elif true[i] < found[j] - reach or (abs(true[i + 1] - found[j]) < distance and not next_pair_holds):
            i += 1
        else:
            pairs.append((orders[0][i], orders[1][j]))
            i, j = i + 1, j + 1
    return np.array(pairs, np.int64).reshape(-1, 2)


def _per_cent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan


@dataclass(frozen=True)
class BeatScore:
    """The counts of a match, with `se`, `ppv`, `acc` and `f1` in per cent.

    A rate with nothing to count is NaN, except that finding no beat has a PPV of 0.

    Attributes
    ----------
    tp, fp, fn
        The beats that were matched, false, and missed.
    timing_error_ms
        The mean absolute error of the matched ones.
    """

    tp: int
    fp: int
    fn: int
    timing_error_ms: float

    @property
    def se(self) -> float:
        return _per_cent(self.tp, self.tp + self.fn)

    @property
    def ppv(self) -> float:
        return _per_cent(self.tp, self.tp + self.fp or self.fn)

    @property
    def acc(self) -> float:
        return _per_cent(self.tp, self.tp + self.fp + self.fn)

    @property
    def f1(self) -> float:
        return _per_cent(2 * self.tp, 2 * self.tp + self.fp + self.fn)

    def as_dict(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in ("tp", "fp", "fn", "se", "ppv", "acc", "f1", "timing_error_ms")}


def score_beats(reference: Beats, detected: Beats, tolerance_s: float = TOLERANCE_S) -> BeatScore:
    """Match detected beats to reference beats, one to one, and count.

    Parameters
    ----------
    reference, detected
        Beat times in seconds.
    tolerance_s
        The largest distance of a match. Fetal studies use 50 ms, and adult ones 150 ms.
    """
    true, found = as_times(reference), as_times(detected)
    in_true, in_found = _pairs(true, found, tolerance_s).T
    errors_ms = 1000 * np.abs(true[in_true] - found[in_found])
    tp = len(errors_ms)
    return BeatScore(tp, len(found) - tp, len(true) - tp, float(errors_ms.mean()) if tp else math.nan)


def are_scored(
    reference: Beats, detected: Beats, unusable_s: Spans, tolerance_s: float = TOLERANCE_S
) -> list[np.ndarray]:
    """Which beats of each list lie outside the unusable stretches. At an edge, a detection goes with its true beat."""
    true, found = as_times(reference), as_times(detected)
    is_kept = ~overlaps(true, true, unusable_s)
    reach = found - tolerance_s, found + tolerance_s
    return [is_kept, ~overlaps(*reach, unusable_s) | overlaps(*reach, np.repeat(true[is_kept, None], 2, 1))]
