"""The family of fetal shapes: a second, wider complex, a complex that turns, and atrial waves of their own.

`cycles` are [scene, lead, offset], with the R peak in the middle.
"""

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.dice import Dice
from fecgml.experiments.scenes.slots import counting
from fecgml.functional import place_cycles, sample_at


def _size(cycles: Tensor) -> Tensor:
    return cycles.abs().amax(-1, keepdim=True).square().mean(-2, keepdim=True).sqrt() + 1e-12


def stretched(cycles: Tensor, factor: Tensor) -> Tensor:
    """Wider by `factor` [scene, 1, 1]. The ends stay at zero."""
    half = cycles.shape[-1] // 2
    offsets = torch.arange(-half, half + 1.0, device=cycles.device)
    return sample_at(cycles, offsets / factor + half) * (8 * (1 - offsets.abs() / half)).clamp(max=1)


def turned(cycles: Tensor, dice: Dice) -> Tensor:
    """As a heart of another axis would show, at the same size. One lead gets the shape that another would see."""
    n_leads = cycles.shape[-2]
    slope = torch.gradient(cycles, dim=-1)[0]
    parts = torch.cat([cycles, 0.5 * slope * _size(cycles) / _size(slope)], -2)
    levels = cycles.abs().amax(-1, keepdim=True) + 0.2 * _size(cycles)  # a lead's gain holds for every axis
    mixed = levels * (dice.normal(n_leads, 2 * n_leads) @ (parts / levels.repeat(1, 2, 1)))
    return mixed * _size(cycles) / _size(mixed)


def ventricular(cycles: Tensor, dice: Dice, gains: tuple[float, float] = (0.7, 2.0)) -> Tensor:
    return turned(stretched(cycles, dice.uniform(1.3, 2.5)), dice) * dice.log_uniform(*gains)


def placed(cycles: Tensor, beats: Tensor, fs: float, length: int) -> Tensor:
    """The cycle at each of the `beats` [scene, slot] in seconds: [scene, lead, time]."""
    return place_cycles(cycles.unsqueeze(-2), beats.unsqueeze(1) * fs, cycles.shape[-1] // 2, length)


def turning(ecg: Tensor, dice: Dice, most_rad: float = 0.5) -> Tensor:
    """The fetus moves: its axis swings slowly."""
    angle = dice.uniform(0, most_rad) * dice.slow(1, 4, ecg.shape[-1])
    return angle.cos() * ecg + angle.sin() * turned(ecg, dice)


def atrial_waves(cycles: Tensor, dice: Dice, fs: float, length: int) -> Tensor:
    """P waves that the ventricles do not follow, as in block, or those of flutter."""
    is_sinus = dice.flags(0.6)
    sinus_bpm, flutter_bpm = dice.rng.uniform((110, 350), (170, 500), (dice.count, 2)).T
    intervals_s = 60 / np.where(is_sinus, sinus_bpm, flutter_bpm)[:, None]
    beats = intervals_s * counting(dice.rng.random(intervals_s.shape), length / fs / intervals_s)
    offsets_s = (torch.arange(cycles.shape[-1], device=cycles.device) - cycles.shape[-1] // 2) / fs
    wave = (-0.5 * (offsets_s / dice.uniform(0.009, 0.018)).square().clamp(max=60)).exp()
    heights = cycles.abs().amax(-1, keepdim=True) * dice.uniform(0.05, 0.2) * dice.normal(cycles.shape[-2], 1)
    return placed(heights * wave, dice.times(beats), fs, length)
