"""Making leads alike for a network, whatever their gains and however they overlap. Nothing here is learnt.

Only sums and matrix products are used, so that it exports to ONNX with the network.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional.compiled import compiled_by, traces
from fecgml.functional.compiled import levels as compiled
from fecgml.functional.precision import outside_autocast


def _sharpened(leads: Tensor) -> Tensor:
    """At 250 Hz, a difference over three samples passes the band of the fetal complex."""
    return leads - F.pad(leads, [3, -3])


@outside_autocast
def local_level(leads: Tensor, block: int = 32, n_blocks: int = 25) -> Tensor:
    """The level between beats over about 3 s, a geometric mean that beats do not sway: [batch, lead, time]."""
    power = F.avg_pool1d(_sharpened(leads).square(), block)
    # The floor keeps a silent stretch from being raised to the level of a signal.
    logs = (power + 1e-4 * power.mean(-1, keepdim=True) + 1e-20).log()
    nearby = F.avg_pool1d(logs, n_blocks, 1, n_blocks // 2, count_include_pad=False)
    level = (0.5 * torch.maximum(nearby, logs.mean(-1, keepdim=True) - 2)).exp()
    return _upsampled(level, block)


@compiled_by(lambda level, factor: traces.stretched(level, factor * level.shape[-1]), level="batch lead block")
def _upsampled(level: Tensor, factor: int) -> Tensor:
    return F.interpolate(level, scale_factor=float(factor), mode="linear")


@compiled_by(compiled.inverse_root, matrices="... lead lead", identity="lead lead")
def inverse_root(matrices: Tensor, identity: Tensor, iterations: int = 18) -> Tensor:
    """A^(-1/2) of positive definite matrices whose eigenvalues are at most 1, by Newton and Schulz."""
    root, offset = matrices.reshape(-1, matrices.shape[-1], matrices.shape[-1]), 1.5 * identity
    inverse = identity.expand_as(root)
    for _ in range(iterations):
        step = torch.baddbmm(offset, inverse, root, alpha=-0.5)
        root, inverse = root @ step, step @ inverse
    return inverse.view_as(matrices)


@outside_autocast
def whitened(leads: Tensor, level: Tensor) -> Tensor:
    """The uncorrelated leads that are nearest to the given ones, so their order does not matter.

    Where leads are nearly equal, this brings out their differences, in which the fetus may live.
    """
    usual = level.log().mean(-1, keepdim=True).exp()
    loudness = (level / usual).square().mean(-2, keepdim=True)
    calm = _sharpened(leads) / usual / loudness.clamp(min=1)
    covariance = (calm @ calm.transpose(-1, -2)).double()
    index = torch.arange(leads.shape[-2], device=leads.device)
    identity = (index == index.unsqueeze(-1)).double()
    covariance = covariance / ((covariance * identity).sum([-2, -1], keepdim=True) + 1e-20)
    return inverse_root(covariance + 1e-5 * identity, identity).to(leads.dtype) @ (leads / usual)
