"""Grids of cancellers. Each hands its residuals, a batch at a time, to a function that rates them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn import Module

from fecgml import functional, nn
from fecgml.errors import require, require_choice
from fecgml.functional.compiled import break_even, on_host
from fecgml.nn.canceller import present_and_delayed
from fecgml.nn.memberships import MEMBERSHIPS
from fecgml.pipeline.cancellation import FuzzyCanceller, LMSCanceller, RLSCanceller
from fecgml.pipeline.cancellation.adaptive import MAX_ORDER
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.thesis.components import Pair
from fecgml.pipeline.thesis.groups import in_groups

Candidate = TypeVar("Candidate")
Settings = dict[str, Any]
System = tuple[str, int]  # of ANFIS: the shape and number of its memberships
# (each run's pair or one for all, residuals [run, time], each run's settings) → each run's merit
RateRuns = Callable[[Pair | Sequence[Pair], Tensor, list[Settings]], list[float]]
# references and desired signals [pair, time] → residuals [pair, setting, time]
Cancelling = Callable[[Tensor, Tensor], Tensor]


def _merits(pairs: Sequence[Pair], settings: list[Settings], cancel: Cancelling, rate_runs: RateRuns) -> list[float]:
    """Of each pair in each of the settings."""
    merits = []
    for group in in_groups(pairs, len(settings), pairs[0].desired):
        residuals = cancel(
            torch.stack([pair.reference for pair in group]), torch.stack([pair.desired for pair in group])
        )
        merits += rate_runs([pair for pair in group for _ in settings], residuals.flatten(0, 1), settings * len(group))
    return merits


def _best(candidates: Sequence[Candidate], merits: list[float], count: int) -> list[Candidate]:
    return [each for each, _ in sorted(zip(candidates, merits, strict=True), key=lambda rated: -rated[1])[:count]]


def _check_orders(orders: Sequence[int]) -> None:
    require(
        isinstance(orders, Sequence) and orders and all(order in range(1, MAX_ORDER + 1) for order in orders),
        f"orders must be a list of numbers from 1 to {MAX_ORDER}.",
    )


@dataclass(frozen=True, kw_only=True)
class LMSGrid:
    """LMS filters of these `orders`. `step` is a share of the step at which the loudest moment would overshoot."""

    orders: Sequence[int] = tuple(range(2, 101, 2))
    step: float = 0.5

    def __post_init__(self) -> None:
        _check_orders(self.orders)
        require(0 < self.step < 2, f"step must be between 0 and 2, not {self.step}.")

    @on_host("desired", break_even.LMS)
    def _residuals(self, references: Tensor, desired: Tensor) -> Tensor:
        def run(order: int) -> Tensor:
            power = functional.moving_average(references.square(), order).amax(-1, keepdim=True)
            return functional.lms(references / nonzero(order * power).sqrt(), desired, order, self.step)

        return torch.stack([run(order) for order in self.orders], 1)

    def search(self, pairs: Sequence[Pair], rate_runs: RateRuns) -> None:
        _merits(pairs, [{"order": order} for order in self.orders], self._residuals, rate_runs)

    def for_waveform(self, chosen: Settings) -> Module:
        return LMSCanceller(order=chosen["order"], step=self.step)


@dataclass(frozen=True, kw_only=True)
class RLSGrid:
    """RLS filters of these `orders`, all from one lattice, with the `forgetting` and `delta` of `functional.rls`."""

    orders: Sequence[int] = tuple(range(2, 101, 2))
    forgetting: float = 1.0
    delta: float = 1.0

    def __post_init__(self) -> None:
        _check_orders(self.orders)

    def _residuals(self, references: Tensor, desired: Tensor) -> Tensor:
        errors = functional.rls(references, desired, max(self.orders), self.forgetting, self.delta, all_orders=True)
        return errors[:, [order - 1 for order in self.orders]]

    def search(self, pairs: Sequence[Pair], rate_runs: RateRuns) -> None:
        _merits(pairs, [{"order": order} for order in self.orders], self._residuals, rate_runs)

    def for_waveform(self, chosen: Settings) -> Module:
        return RLSCanceller(order=chosen["order"], forgetting=self.forgetting, delta=self.delta)


@on_host("desired", break_even.ANFIS)
def _anfis_residuals(references: Tensor, desired: Tensor, systems: Sequence[System], stops: Sequence[int]) -> Tensor:
    inputs, residuals = present_and_delayed(references), []
    for membership, count in systems:
        model = nn.ANFIS(2, count, membership)
        for done, stop in zip([0, *stops], stops, strict=False):  # a longer run goes on from a shorter one
            residuals.append(desired - model.fit(inputs, desired, stop - done, restart=not done)(inputs))
    return torch.stack(residuals, 1)


@dataclass(frozen=True, kw_only=True)
class ANFISGrid:
    """ANFIS in each of several settings.

    Parameters
    ----------
    memberships, n_memberships, epochs
        The shapes, their numbers for each input, and the lengths of training to try.
    prune, kept
        Try all pairs with one untrained system, all systems untrained on the `kept` best pairs, and train the best of
        those.
    """

    memberships: Sequence[str] = tuple(MEMBERSHIPS)
    n_memberships: Sequence[int] = (2, 4, 6, 8, 10)
    epochs: Sequence[int] = (10, 20, 30)
    prune: bool = True
    kept: int = 2

    def __post_init__(self) -> None:
        lists = (self.memberships, self.n_memberships, self.epochs)
        require(
            all(isinstance(each, list | tuple) and each for each in lists),
            "memberships, n_memberships and epochs must be lists.",
        )
        require(min(self.epochs) >= 1 and self.kept >= 1, "epochs and kept must be 1 or more.")
        for membership in self.memberships:
            require_choice("membership", membership, MEMBERSHIPS)

    def search(self, pairs: Sequence[Pair], rate_runs: RateRuns) -> None:
        def run(pairs: Sequence[Pair], systems: Sequence[System], stops: Sequence[int]) -> list[float]:
            names = "membership", "n_memberships", "epochs"
            settings = [dict(zip(names, (*system, stop), strict=True)) for system, stop in product(systems, stops)]
            return _merits(pairs, settings, partial(_anfis_residuals, systems=systems, stops=stops), rate_runs)

        systems, stops = list(product(self.memberships, self.n_memberships)), sorted(set(self.epochs))
        if not self.prune:
            run(pairs, systems, stops)
            return
        middling = self.memberships[0], sorted(self.n_memberships)[len(self.n_memberships) // 2]
        pairs = _best(pairs, run(pairs, [middling], [1]), self.kept)
        for pair, system in _best(list(product(pairs, systems)), run(pairs, systems, [1]), self.kept):
            run([pair], [system], stops)

    def for_waveform(self, chosen: Settings) -> Module:
        return FuzzyCanceller(membership=chosen["membership"], n_memberships=chosen["n_memberships"], epochs=1)


Grid = RLSGrid | LMSGrid | ANFISGrid
