"""Learning where a heart-rate trace is on its baseline, from the events that experts marked."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor, nn

from fecgml.analysis.ctg import Event, assess
from fecgml.analysis.ctg.baseline import rough_baseline, segmenter_inputs
from fecgml.analysis.ctg.cleaning import bridged, without_artefacts
from fecgml.data import Recording, Trace
from fecgml.data.simulator.traces import simulated_trace
from fecgml.data.traces import trace_of_recording
from fecgml.errors import InputError, require
from fecgml.experiments.reuse import reused
from fecgml.experiments.store import Row
from fecgml.experiments.tasks.base import Batch, Task
from fecgml.metrics.events import count_events
from fecgml.nn.trace_segmenter import CLASSES, STEP_S

UNLABELLED = -100
CLASS_WEIGHTS = (1.0, 1.0, 1.5)
N_SIMULATED = 100
Example = tuple[Tensor, Tensor]  # inputs [4, step], and each step's class


@reused
def _example(rate: np.ndarray, marks: Mapping[str, ArrayLike], unlabelled_s: Sequence[tuple[float, float]]) -> Example:
    rate = bridged(without_artefacts(rate))
    inputs = segmenter_inputs(rate, rough_baseline(rate))
    times_s, classes = STEP_S * (torch.arange(inputs.shape[-1]) + 0.5), torch.zeros(inputs.shape[-1], dtype=torch.long)
    for label, spans in (*enumerate((marks[name] for name in CLASSES[1:]), 1), (UNLABELLED, unlabelled_s)):
        for start_s, end_s in np.asarray(spans):
            classes[(times_s > start_s + 1) & (times_s < end_s - 1)] = label
    return inputs, classes.masked_fill(inputs[2] == 0, UNLABELLED)


def event_row(recording: Recording, events: Sequence[Event]) -> Row:
    """The counts of each kind, from which F1 is pooled over traces."""
    row: Row = {}
    for name in CLASSES[1:]:
        found = [(each.start_s, each.end_s) for each in events if each.event == name]
        marked, n_found, matched = count_events(recording.annotations[name], found, recording.unlabelled_s)
        row |= {f"{name}_marked": marked, f"{name}_found": n_found, f"{name}_matched": matched}
    total = sum(row[f"{name}_{kind}"] for name in CLASSES[1:] for kind in ("marked", "found"))
    return row | {"event_f1": 200 * sum(row[f"{name}_matched"] for name in CLASSES[1:]) / total if total else 100.0}


@dataclass(frozen=True, kw_only=True)
class EventSegmentation(Task):
    """The model is as `nn.TraceSegmenter`. It is scored by the events that `assess` lists with its baseline.

    Parameters
    ----------
    crop_s, batch_size
        The length of an example, and their number in a step.
    simulated_share
        Of the examples.
    """

    batch_size: int = 8
    crop_s: float = 1400.0
    simulated_share: float = 0.2

    def __post_init__(self) -> None:
        require(self.batch_size >= 1 and self.crop_s >= 60, "task.batch_size must be 1 or more, and crop_s 60 or more.")
        require(0 <= self.simulated_share <= 1, "task.simulated_share must be from 0 to 1.")

    def metric_for(self, recording: Recording) -> str:
        if not set(CLASSES[1:]) <= set(recording.annotations):
            raise InputError(f"{recording.name} has no marked events. Use data=fhrma, with its events.csv.")
        return "event_f1"

    def prepare(self, recordings: Sequence[Recording]) -> tuple[list[Example], list[Example]]:
        marked = [
            _example(Trace.of(each.signals[0].numpy()).fhr_bpm, each.annotations, each.unlabelled_s)
            for each in recordings
        ]
        count = min(N_SIMULATED, 4 * len(recordings)) * (self.simulated_share > 0)
        return marked, [
            _example(*simulated_trace(np.random.default_rng([len(marked), index])), ()) for index in range(count)
        ]

    def _crop(self, examples: list[Example], rng: np.random.Generator) -> Example:
        """A little faster or slower, larger or smaller, higher or lower, and sometimes backwards."""
        chances = np.array([len(classes) for _, classes in examples]) ** 0.7
        inputs, classes = examples[rng.choice(len(examples), p=chances / chances.sum())]
        length = round(self.crop_s / STEP_S)
        offsets = np.arange(length) * rng.lognormal(0, 0.12)
        first = rng.uniform(-1, 1) * (len(classes) - length / 2) / 2 + (len(classes) - offsets[-1]) / 2
        steps = torch.from_numpy((first + offsets).round()).long()
        steps = steps.flip(0) if rng.random() < 0.3 else steps
        inside, steps = (steps >= 0) & (steps < len(classes)), steps.clamp(0, len(classes) - 1)
        inputs, level = inputs[:, steps], inputs[1, steps].mean()
        inputs[:2] = (inputs[:2] - level) * rng.lognormal(0, 0.07) + level + rng.normal(0, 7)
        inputs[1] += rng.normal(0, 2)
        inputs[2] *= inside
        return inputs, torch.where(inside, classes[steps], UNLABELLED)

    def batch(self, examples: tuple[list[Example], list[Example]], rng: np.random.Generator) -> Batch:
        crops = [self._crop(examples[int(rng.random() < self.simulated_share)], rng) for _ in range(self.batch_size)]
        return tuple(map(torch.stack, zip(*crops, strict=True)))

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        logits = model(batch[0]).transpose(1, 2)
        classes = batch[1].unsqueeze(1).expand(-1, logits.shape[2], -1)
        return F.cross_entropy(logits, classes, torch.tensor(CLASS_WEIGHTS).to(logits), ignore_index=UNLABELLED)

    def evaluate(self, model: nn.Module, checkpoint: Path, recordings: Sequence[Recording]) -> list[Row]:
        rows = []
        for recording in recordings:
            started = time.perf_counter()
            events = assess(trace_of_recording(recording), baseline=model.cpu()).events
            rows.append(event_row(recording, events) | {"seconds": time.perf_counter() - started})
        return rows
