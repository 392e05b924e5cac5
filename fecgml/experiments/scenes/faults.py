"""The family of faults of a recorder. `signals` are [scene, lead, time]."""

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.dice import Dice, log_uniforms

PACKET_FILLINGS = ("missing", "zero", "repeated")


def lost_packets(dice: Dice, fs: float, length: int, shares: tuple[float, float] = (0.01, 0.12)) -> np.ndarray:
    """Flags [scene, time] for packets of 20 to 500 ms, which make up one of those `shares` of the time."""
    sizes = (fs * log_uniforms(dice.rng, 0.02, 0.5, (dice.count, 1))).astype(int)
    lost = dice.rng.random((dice.count, length // sizes.min() + 1)) < dice.rng.uniform(*shares, (dice.count, 1))
    return np.take_along_axis(lost, np.arange(length) // sizes, 1)


def with_packets_lost(signals: Tensor, lost: Tensor, filling: str) -> Tensor:
    """`lost` is [scene, 1, time]."""
    if filling != "repeated":
        return signals.masked_fill(lost, torch.nan if filling == "missing" else 0.0)
    last_good = (torch.arange(signals.shape[-1], device=signals.device) * ~lost).cummax(-1).values
    return signals.gather(-1, last_good.expand_as(signals))


def clipped(signals: Tensor, dice: Dice) -> Tensor:
    limit = signals.abs().amax(-1, keepdim=True) * dice.uniform(0.35, 0.9)
    return signals.clamp(-limit, limit)


def in_coarse_steps(signals: Tensor, dice: Dice) -> Tensor:
    step = signals.diff().abs().mean(-1, keepdim=True) * dice.log_uniform(0.5, 3.0) + 1e-12
    return (signals / step).round() * step


def lead_off(dice: Dice, n_leads: int, length: int) -> Tensor:
    """[scene, lead, time]: 1 where one lead has come off, from the start or later."""
    row = dice.each(dice.rng.integers(n_leads, size=dice.count))
    start = dice.uniform(0, length) * dice.chance(0.5)
    rows, samples = (torch.arange(count, device=dice.device) for count in (n_leads, length))
    return ((rows.unsqueeze(-1) == row) & (samples >= start)).float()
