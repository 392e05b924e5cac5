"""Blind source separation on its own."""

import torch
from torch import nn

from fecgml.errors import require
from fecgml.functional import bandpass, fastica
from fecgml.pipeline.beats import Beats
from fecgml.pipeline.cycles import cycle_model
from fecgml.pipeline.leads import Leads, with_signals
from fecgml.pipeline.levels import calm_whitener


class ICACanceller(nn.Module):
    """Drops the independent components of whose power `maternal_share` repeats with her beats. Needs several leads."""

    def __init__(self, maternal_share: float = 0.5) -> None:
        super().__init__()
        require(0 < maternal_share < 1, f"maternal_share must be between 0 and 1, not {maternal_share}.")
        self.maternal_share = float(maternal_share)

    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        qrs = bandpass(leads.signals, leads.fs, 8.0, 80.0)
        whitener = calm_whitener(qrs, leads.fs)
        sources, rotation = fastica(whitener @ qrs)
        share = cycle_model(sources, leads.fs, maternal.times, 1).square().mean(-1)
        least = torch.where(sources.square().mean(-1) > 0.5, share, torch.inf).amin(-1, keepdim=True)
        hers = (share >= self.maternal_share).logical_and(share > least)
        mixing = qrs @ sources.mT / sources.shape[-1] * hers.unsqueeze(1)
        return with_signals(leads, leads.signals - mixing @ (rotation @ whitener @ leads.signals))
