"""Stretches of time, as pairs of a start and an end in seconds."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

Spans = tuple[tuple[float, float], ...]


def merged(spans: Iterable[Sequence[float]]) -> Spans:
    """In order of time. Those that touch are one."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted((float(start), float(end)) for start, end in spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return tuple(joined)


def between(spans: Iterable[Sequence[float]], duration_s: float) -> Spans:
    """What the spans leave of a recording."""
    edges = np.clip([0.0, *np.ravel(merged(spans)), duration_s], 0, duration_s).reshape(-1, 2)
    return tuple((start, end) for start, end in edges.tolist() if end > start)


def overlaps(starts: ArrayLike, ends: ArrayLike, spans: Iterable[Sequence[float]]) -> np.ndarray:
    """Whether each stretch reaches into a span. A moment is a stretch that ends where it starts."""
    edges = np.reshape(merged(spans), (-1, 2))
    return np.searchsorted(edges[:, 0], ends, "right") > np.searchsorted(edges[:, 1], starts, "left")
