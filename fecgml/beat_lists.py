"""Telling a list of beats from the lists that are given in its place, and would score an F1 of 0."""

import numpy as np

# No heart beats this seldom, so larger steps are not seconds; and none this often.
LONGEST_USUAL_INTERVAL_S, SHORTEST_USUAL_INTERVAL_S = 10.0, 0.05


def is_mask(values: np.ndarray) -> bool:
    return len(values) > 8 and bool(np.isin(values, (0, 1)).all())


def why_no_beats(values: np.ndarray) -> str | None:
    """What the values are instead, in any unit, with the cure. Beats may be in any order."""
    if is_mask(values):
        return "is a mask of 0 and 1. Give the times of its peaks, in seconds"
    steps = np.diff(values)
    if len(steps) < 3 or min((steps <= 0).mean(), (steps >= 0).mean()) < 0.2:
        return None
    # Beats spread evenly over their range. Intervals crowd around one value, and a signal repeats its own.
    apart = np.diff(np.sort(values))
    if apart.min() > 0 and np.percentile(apart, 75) < 1.5 * np.percentile(apart, 25):
        return None
    low, middle, high = np.percentile(values, (25, 50, 75))
    if high - low < 0.25 * middle or len(np.unique(values)) < 0.45 * len(values):
        return "does not rise, and looks like intervals or a signal. Give the beats' times, and not intervals"
    return None


def why_no_seconds(times: np.ndarray, longest_s: float = LONGEST_USUAL_INTERVAL_S) -> str | None:
    """A few beats that a method found may lie far apart, but not all of many, and not at whole seconds."""
    if len(steps := np.diff(np.unique(times))) < 2:
        return None
    if np.median(steps) > longest_s and (
        (times == times.round()).all() or (len(steps) > 8 and steps.min() > longest_s)
    ):
        return (
            f"has beats {np.median(steps):g} apart, which cannot be seconds. Divide samples by the sampling "
            "rate, or ms by 1000"
        )
    return None
