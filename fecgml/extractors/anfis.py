"""Nonlinear cancellation with ANFIS (Martinek and Žídek)."""

from dataclasses import dataclass

from torch import Tensor

from fecgml import nn
from fecgml.errors import require, require_choice
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.mother import Mother
from fecgml.functional import lowpass
from fecgml.nn.canceller import present_and_delayed
from fecgml.nn.memberships import MEMBERSHIPS


@dataclass(frozen=True, kw_only=True)
class ANFIS(StagedExtractor):
    """Fits a fuzzy system from the maternal reference and its delay to each lead."""

    n_memberships: int = 5
    membership: str = "gbell"
    epochs: int = 10
    delay: int = 1  # samples at 500 Hz
    lowpass_hz: float | None = None  # the paper has 35, which takes much of the fetal QRS with it

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("membership", self.membership, MEMBERSHIPS)
        require(2 <= self.n_memberships <= 16, f"n_memberships must be from 2 to 16, not {self.n_memberships}.")
        require(self.epochs >= 1 and 1 <= self.delay <= 100, "epochs must be 1 or more, and delay from 1 to 100.")

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        reference = mother.reference(leads, fs)
        if self.lowpass_hz is not None:
            reference, leads = lowpass(reference, fs, self.lowpass_hz), lowpass(leads, fs, self.lowpass_hz)
        inputs = present_and_delayed(reference, self.delay)
        model = nn.ANFIS(2, self.n_memberships, self.membership).fit(inputs, leads, self.epochs)
        return leads - model(inputs)
