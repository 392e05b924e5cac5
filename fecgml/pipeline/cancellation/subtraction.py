"""Subtracting the maternal reference."""

from torch import nn

from fecgml.pipeline.beats import Beats
from fecgml.pipeline.cancellation.reference import maternal_reference
from fecgml.pipeline.leads import Leads, with_signals
from fecgml.pipeline.levels import nonzero


class SubtractionCanceller(nn.Module):
    """Scales the reference to each lead. `fit_gain=False` subtracts it as it is, the baseline of Martinek and Žídek."""

    def __init__(self, fit_gain: bool = True) -> None:
        super().__init__()
        self.fit_gain = fit_gain

    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        reference = maternal_reference(leads, maternal)
        if self.fit_gain:
            reference = leads.signals @ reference.mT / nonzero(reference @ reference.mT) * reference
        return with_signals(leads, leads.signals - reference)
