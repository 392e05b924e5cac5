"""Levels and whitening that artefacts do not sway."""

import torch
from torch import Tensor

from fecgml.functional import moving_average, whitening_matrix
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import levels as compiled
from fecgml.functional.sizes import n_samples


def nonzero(divisor: Tensor) -> Tensor:
    """A power or a weight that silence cannot make vanish."""
    return divisor.clamp(min=1e-20)


def per_block(values: Tensor, block: int) -> Tensor:
    """[..., time] → [..., n_blocks, block], without the last, partial block."""
    return values.unfold(-1, min(block, values.shape[-1]), block)


@compiled_by(compiled.typical_level, levels="... level")
def typical_level(levels: Tensor) -> Tensor:
    """The median over the last axis, kept, of the levels that are neither silence nor NaN."""
    ordered = levels.sort(-1)[0]
    after_first = ordered.narrow(-1, 1, levels.shape[-1] - 1)
    last = (after_first == after_first).sum(-1, keepdim=True)
    loud = ordered.gather(-1, last - torch.div(last, 10, rounding_mode="floor"))
    n_silent = (ordered <= 1e-6 * loud).sum(-1, keepdim=True)
    return nonzero(ordered.gather(-1, torch.div(n_silent + last, 2, rounding_mode="floor")).nan_to_num())


def typical_rms(signals: Tensor, fs: float) -> Tensor:
    """[..., time] → [..., 1]"""
    return typical_level(per_block(signals.square(), n_samples(1.0, fs)).mean(-1)).sqrt()


def robust_whitener(signals: Tensor, fs: float, most_components: int = 8) -> Tensor:
    """Whitening matrices [..., component, lead], whatever each lead's gain. Loud stretches count less.

    A direction that the leads do not span gets a row of zeros.
    """
    return _whitener(signals, n_samples(1.0, fs), n_samples(0.25, fs), min(most_components, signals.shape[-2]))


@compiled_by(compiled.robust_whitener, signals="... lead time")
def _whitener(signals: Tensor, block: int, step: int, count: int) -> Tensor:
    scale = typical_rms(signals, float(block))
    levelled = signals / scale
    power = moving_average(levelled.square().mean(-2), block)
    noise_weights = (1.5 * typical_level(power[..., ::step]) / nonzero(power)).clamp(max=1).square()
    rows = whitening_matrix(levelled, count, noise_weights)
    gains = rows.square().sum(-1, keepdim=True)
    # Beyond this gain a direction holds the rounding error of duplicated or summed leads.
    return rows * (gains < 3000.0**2 * gains.narrow(-2, 0, 1)) / scale.mT


def n_components(rows: Tensor) -> Tensor:
    """How many directions the leads span, from their whitener or their whitened signals [..., component, n]."""
    return (rows.abs().amax(-1) > 0).sum(-1)
