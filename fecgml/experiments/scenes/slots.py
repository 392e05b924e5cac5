"""Lists of times of any lengths, as rows [..., slot] that end in NaN, so that a batch needs no step for each scene."""

from collections.abc import Sequence

import numpy as np


def slots_of(rows: Sequence[Sequence[float]]) -> np.ndarray:
    slots = np.full((len(rows), max(map(len, rows))), np.nan)
    for slot, row in zip(slots, rows, strict=True):
        slot[: len(row)] = row
    return slots


def counting(first: np.ndarray, end: np.ndarray | float) -> np.ndarray:
    """`np.arange` for each row of [..., 1]."""
    values = first + np.arange(np.ceil((end - first).max()))
    return np.where(values < end, values, np.nan)


def packed(values: np.ndarray, keep: np.ndarray, empty: float = np.nan) -> np.ndarray:
    """The values to `keep`, in as few slots as will hold them."""
    counts = keep.sum(-1, keepdims=True)
    is_filled = np.arange(counts.max()) < counts
    slots = np.full(is_filled.shape, empty, values.dtype)
    slots[is_filled] = values[keep]
    return slots


def merged(groups: Sequence[np.ndarray], parts: Sequence[np.ndarray], empty: float = np.nan) -> np.ndarray:
    """[scene, slot], from the rows of each group of scenes. A group is given by flags [scene]."""
    slots = np.full((len(groups[0]), max(part.shape[1] for part in parts)), empty, parts[0].dtype)
    for group, part in zip(groups, parts, strict=True):
        slots[group, : part.shape[1]] = part
    return slots


def delayed(values: np.ndarray) -> np.ndarray:
    """By one slot, with zero in the first."""
    return np.concatenate([np.zeros_like(values[..., :1]), values[..., :-1]], -1)
