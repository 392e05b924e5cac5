"""Learning to cancel the mother against a reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fecgml.data import Recording
from fecgml.errors import require
from fecgml.experiments.minutes import maternal_beats, minutes_of
from fecgml.experiments.ranking import LEAST_UNRELATED_KEPT, SHRINKING_NOTE
from fecgml.experiments.reuse import reused
from fecgml.experiments.store import Row
from fecgml.experiments.tasks.base import Batch, ExtractionTask
from fecgml.pipeline.beats import no_beats
from fecgml.pipeline.cancellation.trained import canceller_inputs
from fecgml.pipeline.leads import widened
from fecgml.pipeline.preprocessing import WORKING_FS
from fecgml.progress import note


@reused
def _pairs(recording: Recording) -> list[Tensor]:
    pairs: list[Tensor] = []
    for _, leads in minutes_of(recording, with_chest=True, without=recording.unusable_s):
        maternal = no_beats(leads.signals) if leads.chest.shape[1] else maternal_beats(leads)
        references, levelled, _ = canceller_inputs(widened(leads), maternal)
        pairs += torch.stack([references[0], levelled[0]], 1).unbind()
    return pairs


@dataclass(frozen=True, kw_only=True)
class Cancellation(ExtractionTask):
    """`model(reference, lead)`, each [batch, time] at 500 Hz, gives the lead's fetal part. A network that
    reads the lead alone belongs in `experiment=waveform`.

    The loss is the log of the power that is left, as in all adaptive cancellation: the reference cannot explain
    the fetus, so the least power leaves the fetus alone. No label is needed. But a model that can shrink the lead
    learns to output nothing. Its `unrelated_kept` shows that, and it is not ranked.

    Parameters
    ----------
    window_s, batch_size
        The length of an example, and their number in a step.
    """

    window_s: float = 10.0
    batch_size: int = 4

    def __post_init__(self) -> None:
        require(
            self.window_s >= 1 and self.batch_size >= 1,
            "task.window_s and task.batch_size must be 1 or more.",
        )

    def metric_for(self, recording: Recording) -> str:
        return super().metric_for(recording) if recording.fetal_waveform is None else "si_sdr_db"

    def prepare(self, recordings: Sequence[Recording]) -> list[Tensor]:
        """[2, time] pairs of a reference and a lead."""
        return [pair for recording in recordings for pair in _pairs(recording)]

    def batch(self, examples: list[Tensor], rng: np.random.Generator) -> Batch:
        chosen = [examples[index] for index in rng.integers(len(examples), size=self.batch_size)]
        length = min(round(self.window_s * WORKING_FS), *(pair.shape[-1] for pair in chosen))
        return torch.stack(
            [pair.narrow(-1, int(rng.integers(pair.shape[-1] - length + 1)), length) for pair in chosen]
        ).unbind(1)

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        left: Tensor = model(*batch)
        return (left.square().mean(-1) + 1e-8).log().mean()

    @torch.no_grad()
    def model_row(self, model: nn.Module) -> Row:
        """The share that the model keeps of a lead which its reference cannot explain."""
        noise = torch.randn(2, 2, round(self.window_s * WORKING_FS), generator=torch.Generator().manual_seed(0))
        reference, lead = noise.to(next((each.device for each in model.parameters()), None))
        kept = float((model(reference, lead) * lead).sum() / lead.square().sum())
        if kept < LEAST_UNRELATED_KEPT:
            note(SHRINKING_NOTE.format(type(model).__name__))
        return {"unrelated_kept": kept}

    def extractor_config(self) -> dict[str, Any]:
        return {"_target_": "fecgml.extractors.LearntCanceller"}
