"""Signals of many lengths in one flat tensor, so that a whole batch of stretches is cut by one gather."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.dice import Dice

OWN_LEADS = 4  # of a source, that go into one scene


class Entry(NamedTuple):
    """`layers` are [layer, lead, time]. Where there is a mother they are the leads, then her estimate from all leads,
    then that from each lead alone."""

    layers: Tensor
    fetal_beats: Tensor = torch.zeros(0)
    maternal_beats: Tensor = torch.zeros(0)


@dataclass(frozen=True)
class Bank:
    """Tensors and lists only, so that it can be stored. The beats stay on the host."""

    values: Tensor = field(default_factory=lambda: torch.zeros(0, dtype=torch.half))
    shapes: list[list[int]] = field(default_factory=list)
    fetal_beats: list[list[float]] = field(default_factory=list)
    maternal_beats: list[list[float]] = field(default_factory=list)

    @staticmethod
    def of(entries: Sequence[Entry]) -> "Bank":
        return Bank.joined(
            [
                Bank(layers.flatten(), [[*layers.shape]], [fetal.tolist()], [maternal.tolist()])
                for layers, fetal, maternal in entries
            ]
        )

    @staticmethod
    def joined(banks: Sequence["Bank"]) -> "Bank":
        return Bank(
            torch.cat([each.values for each in (Bank(), *banks)]),
            [shape for each in banks for shape in each.shapes],
            [beats for each in banks for beats in each.fetal_beats],
            [beats for each in banks for beats in each.maternal_beats],
        )

    def __len__(self) -> int:
        return len(self.shapes)

    def to(self, device: torch.device) -> "Bank":
        return replace(self, values=self.values.to(device))

    @cached_property
    def sizes(self) -> np.ndarray:
        """[entry, 3]: the numbers of layers, leads and samples."""
        return np.array(self.shapes, int).reshape(-1, 3)

    def cut(self, dice: Dice, entries: np.ndarray, layers: list[int], positions: Tensor, n_leads: int) -> Tensor:
        """[layer, scene, lead, time] at `positions` [scene, 1, time], seen by a subset or by mixtures of the leads."""
        rng, totals = dice.rng, self.sizes.prod(1)
        starts, (_, n_own, lengths) = (totals.cumsum() - totals)[entries], self.sizes[entries].T
        rows = np.stack([np.resize(rng.permutation(count), OWN_LEADS) for count in n_own])
        firsts = starts[:, None] + (np.reshape(layers, (-1, 1, 1)) * n_own[:, None] + rows) * lengths[:, None]
        before = torch.minimum(positions.long(), dice.index(lengths - 2).view(-1, 1, 1))
        index = dice.index(firsts).unsqueeze(-1) + before
        signals = torch.lerp(self.values.take(index).float(), self.values.take(index + 1).float(), positions - before)
        mixing = rng.normal(size=(len(entries), n_leads, OWN_LEADS)) / OWN_LEADS**0.5
        is_subset = (n_leads <= np.minimum(n_own, OWN_LEADS)) & (rng.random(len(entries)) < 0.7)
        mixing[is_subset] = np.sign(mixing[is_subset]) * np.eye(n_leads, OWN_LEADS)
        return dice.tensor(mixing) @ signals
