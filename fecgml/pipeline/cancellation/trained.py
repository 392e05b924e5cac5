"""Cancelling with a trained model."""

import torch
from torch import Tensor

from fecgml.pipeline.beats import Beats
from fecgml.pipeline.cancellation.reference import maternal_reference
from fecgml.pipeline.leads import Leads, with_signals
from fecgml.pipeline.levels import typical_rms
from fecgml.pipeline.trained import TrainedStage


def canceller_inputs(leads: Leads, maternal: Beats) -> tuple[Tensor, Tensor, Tensor]:
    """The reference for each lead and the leads, each with a usual power of 1, and the leads' scale."""
    reference, scale = maternal_reference(leads, maternal), typical_rms(leads.signals, leads.fs)
    return (reference / typical_rms(reference, leads.fs)).expand_as(leads.signals), leads.signals / scale, scale


class TrainedCanceller(TrainedStage):
    """Runs a model that maps a reference and a lead, each [batch, time], to the fetal part of the lead."""

    def example_inputs(self) -> tuple[Tensor, ...]:
        return torch.randn(2, 2, 3000).unbind()

    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        reference, levelled, scale = canceller_inputs(leads, maternal)
        return with_signals(
            leads, self.model(reference.flatten(0, 1), levelled.flatten(0, 1)).view_as(levelled) * scale
        )
