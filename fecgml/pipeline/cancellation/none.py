"""The control: no cancellation."""

from torch import nn

from fecgml.pipeline.beats import Beats
from fecgml.pipeline.leads import Leads


class NoCanceller(nn.Module):
    """Leaves the mother in, to show what a canceller adds."""

    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        return leads
