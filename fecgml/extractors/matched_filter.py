"""A high-pass and a matched filter, as Kotas and Pawłowski recommend."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fecgml.errors import require, require_choice
from fecgml.extractors.stages.evidence import log_odds, unit_peaks
from fecgml.extractors.stages.levels import calm_whitener
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stages.search import FETUS, Train, train_through
from fecgml.extractors.stages.templates import cycle_model
from fecgml.extractors.template import Template
from fecgml.functional import bandpass, cut_cycles, highpass
from fecgml.functional.filters import convolve

COMPLEX_S = 0.15
MATERNAL_SHARE = 0.2  # of a direction's power, from which the weighted sums leave it out


@dataclass(frozen=True, kw_only=True)
class MatchedFilter(Template):
    """The template is the mean of the complexes that a first search finds; in the paper a person marked them."""

    cutoff_hz: float = 10.0
    cancellation: str = "template"  # or `weighted_sum` of the leads, as in the paper

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("cancellation", self.cancellation, ("template", "weighted_sum"))
        require(0 < self.cutoff_hz < 60, f"cutoff_hz must be between 0 and 60, not {self.cutoff_hz}.")

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        if self.cancellation == "template" or len(leads) == 1:
            return super().cancel(leads, fs, mother)
        qrs = bandpass(leads, fs, 5.0, 70.0)
        whitener = calm_whitener(qrs, fs)
        hers = whitener @ cycle_model(qrs, fs, mother.beats, rank=0)
        shares, directions = torch.linalg.eigh(hers @ hers.mT / hers.shape[-1])
        dropped = directions[:, 1:][:, shares[1:] > MATERNAL_SHARE]
        return leads - torch.linalg.pinv(whitener) @ dropped @ dropped.mT @ whitener @ leads

    def detect(self, residual: Tensor, fs: float, mother: Mother) -> Train:
        first = super().detect(residual, fs, mother)
        if len(first) < 4:
            return first
        leads = highpass(residual, fs, self.cutoff_hz, order=4)
        leads = calm_whitener(leads, fs) @ leads
        half = round(COMPLEX_S / 2 * fs)
        template = cut_cycles(leads, first.beats * fs, half, half).mean(1) * torch.hann_window(
            2 * half + 1, False, device=leads.device
        )
        trace = convolve(leads, template.flip(-1)).sum(0, keepdim=True)
        evidence = log_odds(unit_peaks(trace, fs, 1.5 * FETUS.interval_s), fs, FETUS.interval_s)
        return train_through(evidence[0], fs, FETUS.rhythm)
