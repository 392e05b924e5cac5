"""Signals of many lengths in one flat tensor, so that a whole batch of stretches is cut by one gather."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.dice import Dice
from fecgml.experiments.scenes.slots import slots_of

OWN_LEADS = 4  # of a source, that go into one scene


def read_at(values: Tensor, index: Tensor, fractions: Tensor) -> Tensor:
    """Flat `values`, a fraction of the way from each index to the next. On a CPU, `take` would take twice as long."""
    before, after = (each.index_select(0, index.flatten()).view(index.shape).float() for each in (values, values[1:]))
    return torch.lerp(before, after, fractions)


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

    @cached_property
    def starts(self) -> np.ndarray:
        """[entry]: where each begins in `values`."""
        totals = self.sizes.prod(1)
        return totals.cumsum() - totals

    @cached_property
    def beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The fetal and the maternal beats, as `slots` [entry, slot]."""
        return slots_of(self.fetal_beats), slots_of(self.maternal_beats)

    def cut(self, dice: Dice, entries: np.ndarray, layers: list[int], positions: Tensor, n_leads: int) -> Tensor:
        """[layer, scene, lead, time] at `positions` [scene, 1, time], seen by a subset or by mixtures of the leads."""
        rng, starts, (_, n_own, lengths) = dice.rng, self.starts[entries], self.sizes[entries].T
        is_absent = np.arange(n_own.max()) >= n_own[:, None]
        shuffled = (rng.random(is_absent.shape) + is_absent).argsort(-1)
        rows = np.take_along_axis(shuffled, np.arange(OWN_LEADS) % n_own[:, None], -1)
        firsts = starts[:, None] + (np.reshape(layers, (-1, 1, 1)) * n_own[:, None] + rows) * lengths[:, None]
        before = torch.minimum(positions.long(), dice.index(lengths - 2).view(-1, 1, 1))
        index = dice.index(firsts).unsqueeze(-1) + before
        signals = read_at(self.values, index, positions - before)
        mixing = rng.normal(size=(len(entries), n_leads, OWN_LEADS)) / OWN_LEADS**0.5
        is_subset = (n_leads <= np.minimum(n_own, OWN_LEADS)) & (rng.random(len(entries)) < 0.7)
        mixing[is_subset] = np.sign(mixing[is_subset]) * np.eye(n_leads, OWN_LEADS)
        return dice.tensor(mixing) @ signals
