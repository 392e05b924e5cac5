"""Presets that subtract a model of the mother's cycle."""

from dataclasses import dataclass

from torch import nn

from fecgml.extractors.staged import StagedExtractor
from fecgml.pipeline.cancellation import TemplateCanceller


@dataclass(frozen=True, kw_only=True)
class Template(StagedExtractor):
    """Subtracts the mother's mean, scaled or low-rank cycle."""

    mode: str = "svd"
    rank: int = 5

    def build_canceller(self) -> nn.Module:
        return TemplateCanceller(self.mode, self.rank)


@dataclass(frozen=True, kw_only=True)
class Wiener(Template):
    """Low-rank cancellation, then a Wiener filter over all leads that trains itself on the tracked beats."""

    self_training: int = 4
