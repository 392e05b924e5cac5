"""Levels and whitening that artefacts do not sway."""

import torch
from torch import Tensor

from fecgml.functional import moving_average, whitening_matrix

TINY = 1e-20
MAX_COMPONENTS = 8


def per_block(values: Tensor, block: int) -> Tensor:
    """[..., time] → [..., n_blocks, block], without the last, partial block."""
    return values.unfold(-1, min(block, values.shape[-1]), block)


def typical_level(levels: Tensor) -> Tensor:
    """The median over the last axis, kept, of the levels that are not silence."""
    live = levels > 1e-6 * levels.quantile(0.9, -1, keepdim=True)
    return torch.where(live, levels, torch.nan).nanmedian(-1, keepdim=True).values.nan_to_num().clamp(min=TINY)


def typical_rms(signals: Tensor, fs: float) -> Tensor:
    """[..., time] → [..., 1]"""
    return typical_level(per_block(signals.square(), round(fs)).mean(-1)).sqrt()


def calm_weights(signals: Tensor, fs: float) -> Tensor:
    """1 where the leads are as loud as usual, and less where they are louder: [lead, time] → [time]."""
    power = moving_average((signals / typical_rms(signals, fs)).square().mean(-2), round(fs))
    return (1.5 * typical_level(power[:: round(fs / 4)]) / power.clamp(min=TINY)).clamp(max=1).square()


def calm_whitener(signals: Tensor, fs: float) -> Tensor:
    """A whitening matrix [component, lead] of full rank, whatever each lead's gain."""
    scale = typical_rms(signals, fs)
    rows = whitening_matrix(signals / scale, weights=calm_weights(signals, fs))
    gains = rows.norm(dim=-1)
    # Beyond this gain a direction holds the rounding error of duplicated or summed leads.
    return (rows[(gains > 0) & (gains < 3000 * gains[0])] / scale.mT)[:MAX_COMPONENTS]
