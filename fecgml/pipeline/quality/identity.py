"""Two released stages, as questions to `sources.Roles`. A `Pipeline` asks that directly."""

from importlib import import_module

import torch
from torch import Tensor, nn

from fecgml.nn.roles import FETUS, MOTHER
from fecgml.pipeline.beats import Beats
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.rows import rows_where


class _Question(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.roles = import_module("fecgml.pipeline.sources").Roles()  # that package builds on this one

    def is_likely(self, leads: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        """[batch, source, role]"""
        return self.roles.probabilities(leads, maternal, fetal) > 0.5


class Identity(_Question):
    """Judges the roles of two hearts."""

    def forward(self, leads: Leads, maternal: Beats, fetal: Beats) -> tuple[Tensor, Tensor]:
        """In which windows [batch] the hearts are swapped, and in which their roles are unclear."""
        first, second = self.is_likely(leads, maternal, fetal).unbind(1)
        swapped = first[:, FETUS] & second[:, MOTHER]
        return swapped, second.any(-1) & ~second[:, FETUS] & ~swapped


class LoneHeart(_Question):
    """Judges a heart that is alone."""

    def forward(self, leads: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        """The windows in which there is one heart, taken for either, and it is a fetus's."""
        found = self.is_likely(leads, maternal, fetal).any(1)
        return rows_where(found[:, FETUS] & torch.logical_not(found[:, MOTHER]) & (leads.chest.shape[1] == 0))
