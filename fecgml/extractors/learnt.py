"""Extractors that run a trained model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from torch import nn

from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.windowed import WindowedExtractor
from fecgml.nn.checkpoints import Checkpoint, fold_checkpoint, load_checkpoint
from fecgml.pipeline.cancellation import TrainedCanceller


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

    @property
    def checkpoints(self) -> list[str]:
        return [self.checkpoint]

    def without_subject(self, subject: str) -> Self:
        """For scoring: if a shipped model saw the subject, the extractor with the fold checkpoint that did not."""
        name = fold_checkpoint(self.checkpoint, subject)
        return self if name == self.checkpoint else replace(self, checkpoint=name)


@dataclass(frozen=True, kw_only=True)
class LearntCanceller(Learnt, StagedExtractor):
    """Cancels with a model that maps a reference and a lead, each [batch, time], to the fetal part of the lead."""

    def build_canceller(self) -> nn.Module:
        return TrainedCanceller(self.model)
