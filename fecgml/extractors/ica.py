"""Blind source separation on its own."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fecgml.errors import require
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.levels import calm_whitener
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stages.templates import cycle_model
from fecgml.functional import bandpass, fastica


@dataclass(frozen=True, kw_only=True)
class ICA(StagedExtractor):
    """Drops the independent components that repeat with the mother's beats. Needs several leads."""

    maternal_share: float = 0.5  # of a component's power, from which it counts as hers

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.maternal_share < 1, f"maternal_share must be between 0 and 1, not {self.maternal_share}.")

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        qrs = bandpass(leads, fs, 8.0, 80.0)
        whitener = calm_whitener(qrs, fs)
        sources, rotation = fastica(whitener @ qrs)
        share = cycle_model(sources, fs, mother.beats, rank=1).square().mean(-1)
        hers = (share >= self.maternal_share) & (share > share.min())
        mixing = qrs @ sources.mT / sources.shape[-1]
        return leads - mixing[:, hers] @ torch.matmul(rotation[hers] @ whitener, leads)
