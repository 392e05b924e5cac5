"""Two-class screening of adult ECGs: for infarction, and for late potentials."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from fecgml.analysis.adult import adult_beats, with_late_potential
from fecgml.data import Recording
from fecgml.errors import InputError, require
from fecgml.experiments.reuse import clock_s, reused
from fecgml.experiments.store import Row, digest
from fecgml.experiments.tasks.base import Batch, Task
from fecgml.experiments.tasks.features import logits_in_parts, logits_of
from fecgml.metrics.roc import best_threshold
from fecgml.nn.higher_order import FeatureClassifier

_beats_of = reused(adult_beats)


@dataclass(frozen=True, kw_only=True)
class Infarction(Task):
    """`model(beats [batch, lead, beat, time])` gives two logits. A step takes `batch_size` records."""

    batch_size: int = 32

    def __post_init__(self) -> None:
        require(self.batch_size >= 2, "task.batch_size must be 2 or more.")

    def metric_for(self, recording: Recording) -> str:
        return "roc_area"

    def label_of(self, recording: Recording) -> int:
        if "infarct" not in recording.outcomes:
            raise InputError(f"{recording.name} has no diagnosis. Use data=ptb_xl.")
        return int(recording.outcomes["infarct"])

    def prepare(self, recordings: Sequence[Recording]) -> Batch:
        return torch.stack([_beats_of(each) for each in recordings]), torch.tensor(
            [self.label_of(each) for each in recordings]
        )

    def batch(self, examples: Batch, rng: np.random.Generator) -> Batch:
        beats, labels = examples
        chosen = np.concatenate(
            [rng.choice(np.flatnonzero(labels == label), self.batch_size // 2) for label in labels.unique()]
        )
        return beats[chosen], labels[chosen]

    def cases(self, examples: Batch) -> Batch:
        """Each example once, as the model is to see it."""
        return examples

    def start(self, model: nn.Module, examples: Batch) -> None:
        if isinstance(model, FeatureClassifier):
            model.standardise_on(self.cases(examples)[0][:2000])

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        return nn.functional.cross_entropy(logits_of(model, batch[0]), batch[1])

    @torch.no_grad()
    def _scores(self, model: nn.Module, beats: Tensor) -> Tensor:
        logits = torch.cat(logits_in_parts(model, beats, Tensor.split, 64))
        return logits[:, 1] - logits[:, 0] - getattr(model, "threshold", 0.0)

    def calibrate(self, model: nn.Module, examples: Batch) -> None:
        if isinstance(model, FeatureClassifier):
            beats, labels = self.cases(examples)
            model.threshold += best_threshold(labels.numpy(), self._scores(model, beats).numpy())

    def evaluate(self, model: nn.Module, checkpoint: Path, recordings: Sequence[Recording]) -> list[Row]:
        if not recordings:
            return []
        started = clock_s()
        beats, labels = self.cases(self.prepare(recordings))
        scores, seconds = self._scores(model.cpu(), beats).tolist(), (clock_s() - started) / len(recordings)
        return [
            {"label": label, "score": score, "seconds": seconds}
            for label, score in zip(labels.tolist(), scores, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class LatePotentials(Infarction):
    """Half of the patients, by lot, get a simulated late potential. In training, anyone may, afresh each time.

    Parameters
    ----------
    amplitude_uv
        Its RMS.
    """

    amplitude_uv: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.amplitude_uv >= 0, "task.amplitude_uv must be 0 or more.")

    def difficulty(self) -> float:
        return self.amplitude_uv

    def label_of(self, recording: Recording) -> int:
        return int(digest(recording.subject), 16) % 2

    def batch(self, examples: Batch, rng: np.random.Generator) -> Batch:
        beats, labels = (
            examples[0][rng.integers(len(examples[0]), size=self.batch_size)],
            torch.arange(self.batch_size) % 2,
        )
        return with_late_potential(beats, self.amplitude_uv * labels, rng), labels

    def cases(self, examples: Batch) -> Batch:
        beats, labels = examples
        return with_late_potential(beats, self.amplitude_uv * labels, np.random.default_rng(0)), labels
