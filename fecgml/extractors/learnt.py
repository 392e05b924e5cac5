"""Extractors that run a trained model."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from torch import Tensor, nn

from fecgml.errors import require
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.levels import typical_rms
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.windowed import WindowedExtractor
from fecgml.nn.checkpoints import Checkpoint, checkpoint_path, load_checkpoint


@dataclass(frozen=True, kw_only=True)
class Learnt(WindowedExtractor):
    checkpoint: str  # a file from `fecgml train`, or the name of one that ships
    model_class: str | None = None  # names the model's class, if it is your own, to allow its import

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.model  # a bad checkpoint fails before any work

    @cached_property
    def stored(self) -> Checkpoint:
        return load_checkpoint(self.checkpoint)

    @cached_property
    def model(self) -> nn.Module:
        return self.stored.build(self.model_class)

    @property
    def training_subjects(self) -> list[str]:
        return self.stored.training_subjects

    def require_trained_with(self, **settings: object) -> None:
        for key, value in settings.items():
            trained = (self.stored.extractor or {}).get(key)
            require(
                value == trained,
                f"{self.checkpoint} was trained with {key}={trained}, not {value}. Choose or train a checkpoint that "
                "fits.",
            )

    def without_subject(self, subject: str) -> Self:
        """For scoring: if a shipped model saw the subject, its cross-validation twin that did not."""
        if subject in self.training_subjects and not Path(self.checkpoint).suffix:
            for twin in sorted(checkpoint_path(self.checkpoint).parent.glob(f"{self.checkpoint}_fold*.ckpt")):
                if subject not in load_checkpoint(twin).training_subjects:
                    return replace(self, checkpoint=twin.stem)
        return self


def canceller_inputs(leads: Tensor, fs: float, mother: Mother) -> tuple[Tensor, Tensor, Tensor]:
    """The reference [1, time] and the leads, each with a usual power of 1, and the leads' scale."""
    reference, scale = mother.reference(leads, fs), typical_rms(leads, fs)
    return reference / typical_rms(reference, fs), leads / scale, scale


@dataclass(frozen=True, kw_only=True)
class LearntCanceller(Learnt, StagedExtractor):
    """Cancels with a model that maps a reference and a lead, each [batch, time], to the fetal part of the lead."""

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        reference, levelled, scale = canceller_inputs(leads, fs, mother)
        fetal: Tensor = self.model.to(leads.device)(reference.expand_as(levelled), levelled)
        return fetal * scale
