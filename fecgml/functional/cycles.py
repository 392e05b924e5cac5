"""Cutting a signal into cycles around beats, and putting cycles back, finer than a sample."""

import torch
from torch import Tensor

from fecgml.functional.resampling import sample_at


def cut_cycles(signals: Tensor, positions: Tensor, before: int, after: int) -> Tensor:
    """The samples from `before` ahead of each position to `after` behind it; zero outside the signal.

    Shape: [..., time] and [..., beat], broadcast → [..., beat, before + 1 + after].
    """
    offsets = torch.arange(-before, after + 1, device=signals.device)
    return sample_at(signals, (positions.unsqueeze(-1) + offsets).flatten(-2)).unflatten(-1, (-1, len(offsets)))


def place_cycles(cycles: Tensor, positions: Tensor, before: int, length: int) -> Tensor:
    """The reverse of `cut_cycles`; cycles that overlap are added.

    Shape: [..., beat, offset] and [..., beat], broadcast → [..., length].
    """
    offsets = torch.arange(cycles.shape[-1], device=cycles.device)
    whole = positions.round().unsqueeze(-1)
    on_grid = sample_at(cycles, offsets + (whole - positions.unsqueeze(-1)))
    index = (whole.long() - before + offsets + 1).clamp(0, length + 1).expand_as(on_grid)
    placed = on_grid.new_zeros((*on_grid.shape[:-2], length + 2)).scatter_add(
        -1, index.flatten(-2), on_grid.flatten(-2)
    )
    return placed.narrow(-1, 1, length)
