"""Extractors that subtract a model of the mother's cycle."""

from dataclasses import dataclass, replace

from torch import Tensor

from fecgml.errors import require, require_choice
from fecgml.extractors.staged import Found, StagedExtractor
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stages.templates import align, cycle_model, mean_complexes
from fecgml.functional import bandpass


@dataclass(frozen=True, kw_only=True)
class Template(StagedExtractor):
    """Subtracts the mother's mean, scaled or low-rank cycle."""

    mode: str = "svd"
    rank: int = 5  # of `svd`; fewer leads support fewer, at most two more than their number

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("template mode", self.mode, ("mean", "scaled", "svd"))
        require(self.rank >= 2, f"rank must be 2 or more, not {self.rank}; for rank 1 use mode=scaled.")

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        rank = {"mean": 0, "scaled": 1, "svd": min(self.rank, 2 + len(leads))}[self.mode]
        return leads - cycle_model(leads, fs, mother.beats, rank)

    def waveform(self, wide: Tensor, fs: float, mother: Mother, found: Found) -> Tensor:
        """With the fetal complexes set aside, those that coincide with hers are not fitted away."""
        if min(len(found.fetus), len(mother.beats)) < 4:
            return self.cancel(wide, fs, mother)
        fetal = mean_complexes(found.residual, fs, found.fetus.beats)
        realigned = align(bandpass(wide - fetal, fs, 5.0, 45.0), fs, mother.beats)
        return self.cancel(wide - fetal, fs, replace(mother, beats=realigned)) + fetal


@dataclass(frozen=True, kw_only=True)
class Wiener(Template):
    """Low-rank cancellation, then a Wiener filter over all leads that trains itself on the tracked beats."""

    self_training: int = 4
