"""A whole recording's heart rate, from its beats [beat] in seconds and their confidences."""

from torch import Tensor

from fecgml import limits
from fecgml.pipeline.quality.status import covered_s, trusted_intervals


def median_rate_bpm(beats: Tensor, confidence: Tensor, longest_s: float) -> float | None:
    """Over pairs of intervals: in bigeminy a single one is too short or too long."""
    known = trusted_intervals(beats, confidence, longest_s)
    pairs = (beats[2:] - beats[:-2])[known[1:] & known[:-1]]
    return 120 / float(pairs.median()) if len(pairs) >= 2 else None


def fetal_rate_bpm(
    beats: Tensor, confidence: Tensor, duration_s: float, least_coverage: float = 0.2, least_known_s: float = 30.0
) -> float | None:
    """None if too little is known, since a few trusted beats are often chance matches. Either least is enough."""
    if covered_s(beats, confidence) < min(least_coverage * duration_s, least_known_s):
        return None
    return median_rate_bpm(beats, confidence, limits.LONGEST_FETAL_RR_S)
