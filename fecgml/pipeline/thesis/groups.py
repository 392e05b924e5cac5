"""How much of a search is computed at once."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from torch import Tensor

Item = TypeVar("Item")
GPU_SAMPLES = 2**24  # of all signals of a group, which bounds its memory


def in_groups(items: Sequence[Item], signals_each: int, like: Tensor) -> Iterator[Sequence[Item]]:
    """One at a time on a CPU, for its cache. On a GPU, many share their launches and waits."""
    size = 1 if like.is_cpu else max(1, GPU_SAMPLES // (signals_each * like.shape[-1]))
    return (items[first : first + size] for first in range(0, len(items), size))
