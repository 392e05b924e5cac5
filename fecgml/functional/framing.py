"""Statistics over the sliding windows of a long signal, in bounded memory."""

from collections.abc import Callable

import torch
from torch import Tensor

from fecgml.errors import require


def map_windows(
    statistic: Callable[[Tensor], Tensor], signals: Tensor, length: int, hop: int, chunk: int = 1024
) -> Tensor:
    """Apply `statistic` to about `chunk` windows at a time. Only its results are ever held whole.

    Shape: [..., time] → [..., window, *what it gives for one window].
    """
    require(
        1 <= length <= signals.shape[-1] and hop >= 1,
        f"windows of {length} samples, {hop} apart, do not fit {signals.shape[-1]} samples.",
    )
    at_a_time = max(1, chunk * signals.shape[-1] // signals.numel())
    return torch.cat(
        [statistic(part) for part in signals.unfold(-1, length, hop).split(at_a_time, -2)], signals.ndim - 1
    )
