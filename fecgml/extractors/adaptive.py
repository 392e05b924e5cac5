"""Extractors that predict each lead from a maternal reference, and keep what is left."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import functional
from fecgml.errors import require
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.levels import TINY, calm_whitener
from fecgml.extractors.stages.mother import Mother

# A filter first runs over this much of the window, so that it has converged when the window starts.
WARM_UP_S = 5.0
MAX_ORDER = 256


@dataclass(frozen=True, kw_only=True)
class Subtract(StagedExtractor):
    """Subtracts the maternal reference, scaled to each lead."""

    fit_gain: bool = True  # false subtracts it as it is, the baseline of Martinek and Žídek

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        reference = mother.reference(leads, fs)
        gain = leads @ reference.mT / reference.square().sum().clamp(min=TINY) if self.fit_gain else 1.0
        return leads - gain * reference


@dataclass(frozen=True, kw_only=True)
class AdaptiveFilter(StagedExtractor):
    order: int = 16  # taps on each reference, at 500 Hz, centred on the predicted sample
    references: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.order <= MAX_ORDER, f"order must be from 1 to {MAX_ORDER}, not {self.order}.")
        require(self.references >= 1, f"references must be 1 or more, not {self.references}.")

    @abstractmethod
    def errors(self, reference: Tensor, desired: Tensor) -> Tensor:
        """The filter's errors; the leads of `reference` are uncorrelated and have a usual power of 1."""

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        reference = mother.reference(leads, fs, self.references)
        if not reference.any():
            return leads
        lead_time = (self.order - 1) // 2
        reference = F.pad(calm_whitener(reference, fs) @ reference, (-lead_time, lead_time))
        warm_up = round(WARM_UP_S * fs)
        reference, desired = (torch.cat([signals[:, :warm_up], signals], -1) for signals in (reference, leads))
        return self.errors(reference, desired)[:, -leads.shape[-1] :]


@dataclass(frozen=True, kw_only=True)
class LMS(AdaptiveFilter):
    """Least-mean-squares cancellation."""

    step: float = 0.5  # as a share of the step at which the loudest moment would overshoot

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.step < 2, f"step must be between 0 and 2, not {self.step}.")

    def errors(self, reference: Tensor, desired: Tensor) -> Tensor:
        loudest = float(reference.square().sum(0).unfold(0, self.order, 1).sum(-1).max())
        return functional.lms(reference, desired, self.order, self.step / loudest, multi_reference=True)


@dataclass(frozen=True, kw_only=True)
class NLMS(LMS):
    """Normalised least-mean-squares cancellation."""

    step: float = 0.1

    def errors(self, reference: Tensor, desired: Tensor) -> Tensor:
        # Between her beats the reference is near zero; without this floor the filter would chase the fetus there.
        epsilon = 10.0 * self.order * len(reference)
        return functional.nlms(reference, desired, self.order, self.step, epsilon, multi_reference=True)


@dataclass(frozen=True, kw_only=True)
class RLS(AdaptiveFilter):
    """Recursive least-squares cancellation."""

    forgetting: float = 1.0
    delta: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.forgetting <= 1, f"forgetting must be over 0 and at most 1, not {self.forgetting}.")
        require(self.delta > 0, f"delta must be positive, not {self.delta}.")

    def errors(self, reference: Tensor, desired: Tensor) -> Tensor:
        return functional.rls(reference, desired, self.order, self.forgetting, self.delta, multi_reference=True)
