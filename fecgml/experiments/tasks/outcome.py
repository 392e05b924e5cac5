"""Predicting the newborn's state from the heart-rate trace."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.analysis.ctg import assess
from fecgml.data import Recording
from fecgml.data.datasets.traces import ORDER
from fecgml.data.traces import trace_of_recording
from fecgml.errors import InputError, require_choice
from fecgml.experiments.reuse import clock_s, reused
from fecgml.experiments.store import Row
from fecgml.experiments.tasks.base import Batch, Task
from fecgml.nn import FuzzyScorer, NestedLogistic, OutcomeEnsemble
from fecgml.nn.fuzzy import FIGO_LIMITS
from fecgml.nn.outcome import FEATURES, OutcomeModel
from fecgml.nn.outcome_learners import DESCRIPTORS, graded_targets

# The measure, the value under which the outcome is poor, and how gradually training sees it become so.
POOR_UNDER = {
    "ph_7.05": ("ph", 7.05, 0.05),
    "ph_7.15": ("ph", 7.15, 0.05),
    "apgar_5": ("apgar_5", 7.0, 0.7),
    "apgar_10": ("apgar_10", 5.0, 0.7),
    "poor": ("poor", 0.5, -0.05),  # a negative width turns it round
}
FUZZY_LOGIT_SCALE = 8.0  # a fuzzy score lies between -1 and 1


@reused
def _inputs_of(recording: Recording) -> list[Tensor]:
    return list(map(assess(trace_of_recording(recording)).inputs, ("features", "descriptors_and_trace")))


def _read_by(model: nn.Module, examples: Batch) -> Tensor:
    kind, both, count = getattr(model, "reads", "features"), examples[4], len(DESCRIPTORS)
    return {"features": examples[0], "descriptors": both[:, :count], "trace": both[:, count:]}.get(kind, both)


@dataclass(frozen=True, kw_only=True)
class Outcome(Task):
    """`model(features [batch, feature])` gives a score. Both classes weigh alike in the loss, which puts the
    threshold at 0 without a look at held-out cases.

    Parameters
    ----------
    outcome
        What counts as poor: `ph_7.05`, `ph_7.15`, `apgar_5` (under 7), `apgar_10` (under 5) or your own `poor`.
    """

    outcome: str = "ph_7.05"

    def __post_init__(self) -> None:
        require_choice("outcome", self.outcome, POOR_UNDER)

    def metric_for(self, recording: Recording) -> str:
        return "roc_area"

    def difficulty(self) -> str:
        return self.outcome

    def condition(self) -> str:
        return self.outcome

    def label_of(self, recording: Recording) -> int:
        name, limit, width = POOR_UNDER[self.outcome]
        if name not in recording.outcomes:
            known = ",".join(key for key, (own, *_) in POOR_UNDER.items() if own in recording.outcomes)
            cure = f"Set task.outcome={known}" if known else "Use data=ctu_uhb or data=traces"
            raise InputError(f"{recording.name} has no {name} to predict. {cure}, or leave out the records without it.")
        return int((limit - recording.outcomes[name]) / width > 0)

    def prepare(self, recordings: Sequence[Recording]) -> Batch:
        """Features, labels, graded targets, their margins, and the other kinds of input.

        With so few poor outcomes, the nearly poor ones must teach too. The gradings are averaged, and none is chosen.
        """
        labels, (name, limit, width) = torch.tensor(list(map(self.label_of, recordings))), POOR_UNDER[self.outcome]
        values = torch.tensor([recording.outcomes[name] for recording in recordings])
        features, *others = map(torch.stack, zip(*map(_inputs_of, recordings), strict=True))
        margins = (limit - values) / width
        return features, labels, graded_targets(labels, margins).mean(0), margins, *others

    def start(self, model: nn.Module, examples: Batch) -> None:
        if isinstance(model, NestedLogistic | OutcomeEnsemble):
            model.fit_graded(_read_by(model, examples), examples[1], examples[3])
        elif isinstance(model, OutcomeModel):
            model.fit_start(_read_by(model, examples), examples[1])

    def batch(self, examples: Batch, rng: np.random.Generator) -> Batch:
        return examples

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        features, targets = _read_by(model, batch), batch[2]
        logits = model(features) * (FUZZY_LOGIT_SCALE if isinstance(model, FuzzyScorer) else 1.0)
        loss = (
            targets @ F.softplus(-logits) / targets.sum() + (1 - targets) @ F.softplus(logits) / (1 - targets).sum()
        ) / 2
        return loss + model.penalty() if isinstance(model, OutcomeModel) else loss

    @torch.no_grad()
    def evaluate(self, model: nn.Module, checkpoint: Path, recordings: Sequence[Recording]) -> list[Row]:
        if not recordings:
            return []
        started = clock_s()
        examples = self.prepare(recordings)
        features, labels = _read_by(model, examples), examples[1]
        scores, seconds = model.cpu()(features).tolist(), (clock_s() - started) / len(recordings)
        return [
            {"label": label, "score": score, "seconds": seconds}
            | {name: value for name, value in zip(FEATURES, own, strict=True) if name in FIGO_LIMITS}
            | ({ORDER: recording.outcomes[ORDER]} if ORDER in recording.outcomes else {})
            for recording, label, score, own in zip(
                recordings, labels.tolist(), scores, examples[0].tolist(), strict=True
            )
        ]
