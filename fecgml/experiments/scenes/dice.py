"""Random numbers for a batch of scenes. They are drawn on the host, so that every device gets the same scenes."""

from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(log_uniforms(rng, low, high, ()))


def log_uniforms(rng: np.random.Generator, low: ArrayLike, high: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


@dataclass(frozen=True)
class Dice:
    """Tensors on the `device` with `count` rows. One number for each scene has the shape [scene, 1, 1]."""

    rng: np.random.Generator
    count: int
    device: torch.device

    def tensor(self, values: ArrayLike) -> Tensor:
        return torch.from_numpy(np.asarray(values, np.float32)).to(self.device, non_blocking=True)

    def index(self, values: ArrayLike) -> Tensor:
        return torch.from_numpy(np.asarray(values, np.int64)).to(self.device, non_blocking=True)

    def each(self, values: ArrayLike) -> Tensor:
        return self.tensor(np.asarray(values).reshape(-1, 1, 1))

    def flags(self, probability: float) -> np.ndarray:
        return self.rng.random(self.count) < probability

    def chance(self, probability: float) -> Tensor:
        """1 with that probability, and else 0."""
        return self.each(self.flags(probability))

    def uniform(self, low: float, high: float) -> Tensor:
        return self.each(self.rng.uniform(low, high, self.count))

    def log_uniform(self, low: float, high: float) -> Tensor:
        return self.each(log_uniforms(self.rng, low, high, (self.count,)))

    def normal(self, *shape: int) -> Tensor:
        return self.tensor(self.rng.standard_normal((self.count, *shape), np.float32))

    def slow(self, n_rows: int, n_knots: int, length: int) -> Tensor:
        """[scene, row, length]: straight lines between normal values."""
        return F.interpolate(self.normal(n_rows, n_knots), length, mode="linear")

    def times(self, slots: np.ndarray) -> Tensor:
        """[scene, slot] in double precision, with at least one slot."""
        filled = slots if slots.size else np.full((len(slots), 1), np.nan)
        return torch.from_numpy(filled).to(self.device, non_blocking=True)

    def among(self, flags: np.ndarray) -> "Subset | None":
        """For the flagged scenes, if there are any, so that a rare part is not made for all."""
        rows = np.flatnonzero(flags)
        return Subset(self.rng, len(rows), self.device, self.index(rows)) if len(rows) else None

    def some(self, probability: float) -> "Subset | None":
        return self.among(self.flags(probability))


@dataclass(frozen=True)
class Subset(Dice):
    rows: Tensor  # of its scenes in the batch
