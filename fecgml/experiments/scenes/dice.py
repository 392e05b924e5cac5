"""Random numbers for a batch of scenes. They are drawn on the host, so that every device gets the same scenes."""

from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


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
        return self.tensor(values).view(-1, 1, 1)

    def flags(self, probability: float) -> np.ndarray:
        return self.rng.random(self.count) < probability

    def chance(self, probability: float) -> Tensor:
        """1 with that probability, and else 0."""
        return self.each(self.flags(probability))

    def uniform(self, low: float, high: float) -> Tensor:
        return self.each(self.rng.uniform(low, high, self.count))

    def log_uniform(self, low: float, high: float) -> Tensor:
        return self.each(np.exp(self.rng.uniform(np.log(low), np.log(high), self.count)))

    def normal(self, *shape: int) -> Tensor:
        return self.tensor(self.rng.standard_normal((self.count, *shape), np.float32))

    def slow(self, n_rows: int, n_knots: int, length: int) -> Tensor:
        """[scene, row, length]: straight lines between normal values."""
        return F.interpolate(self.normal(n_rows, n_knots), length, mode="linear")

    def padded(self, rows: list[np.ndarray], empty: float = np.nan) -> Tensor:
        """Rows of any lengths → [row, slot]."""
        slots = np.full((len(rows), max(1, *map(len, rows))), empty)
        for slot, row in zip(slots, rows, strict=True):
            slot[: len(row)] = row
        return torch.from_numpy(slots).to(self.device, non_blocking=True)
