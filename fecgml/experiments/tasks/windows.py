"""Classifying windows of 250 ms as fetal, maternal or neither."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from fecgml.data import Recording
from fecgml.errors import require
from fecgml.experiments.minutes import maternal_beats, minutes_of, only_train
from fecgml.experiments.reuse import clock_s, reused
from fecgml.experiments.scoring import beat_row, scored_beats
from fecgml.experiments.store import Row
from fecgml.experiments.tasks.base import Batch, ExtractionTask
from fecgml.experiments.tasks.features import logits_in_parts, logits_of
from fecgml.metrics import class_metrics, match_beats, score_beats
from fecgml.metrics.beats import COINCIDENT_S
from fecgml.metrics.roc import best_threshold
from fecgml.nn.higher_order import (
    FETAL,
    FS,
    MATERNAL,
    MOST_STEPS,
    NEITHER,
    STEP,
    WINDOW,
    FeatureClassifier,
    centred,
    class_odds,
    span_of,
)
from fecgml.pipeline import Beats
from fecgml.pipeline.beats import distance_to_nearest, one_train
from fecgml.pipeline.cancellation import TemplateCanceller
from fecgml.pipeline.cycles import median_complex
from fecgml.pipeline.detection.higher_order import HOP, FrontEnd, HigherOrderDetector, windows_in_parts
from fecgml.pipeline.windows import Window

CENTRED_S = 0.03  # a window is a beat's if its centre is this near
CLEAREST_TRACES = 3
LONGEST_SPAN = WINDOW + STEP * (MOST_STEPS - 1)


@dataclass(frozen=True)
class Minute:
    window: Window
    start_s: float
    fs: float
    traces: Tensor
    maternal: Beats  # as detected, from the minute's start

    def classes(self, recording: Recording, centres_s: Tensor, mode: str) -> Tensor:
        """Each window's class; -1 where the reference has a hole. The published system cannot see under her QRS."""
        assert recording.fetal_beats is not None
        fetal = distance_to_nearest(centres_s + self.start_s, recording.fetal_beats) <= CENTRED_S
        maternal = distance_to_nearest(centres_s, only_train(self.maternal.times)) <= COINCIDENT_S
        classes = torch.where(
            fetal & ~(maternal & (mode == "published")), FETAL, torch.where(maternal, MATERNAL, NEITHER)
        )
        for start, stop in recording.unlabelled_s:
            classes[(centres_s + self.start_s > start) & (centres_s + self.start_s < stop)] = -1
        return classes

    def in_recording(self, times: Tensor, fs: float) -> Tensor:
        """The beats [1, slot] that lie in this minute's core, in seconds from the start of a recording of rate `fs`."""
        samples = (only_train(times) + self.start_s) * fs
        return samples[(samples >= self.window.core_start) & (samples < self.window.core_stop)] / fs

    def odds(self, detector: HigherOrderDetector) -> tuple[Tensor, Tensor]:
        traces = self.traces.unsqueeze(0)
        return detector.odds(logits_in_parts(detector.model, traces, _windows, detector.span), traces)


def _windows(traces: Tensor, span: int) -> Iterator[Tensor]:
    return (part.flatten(0, 2) for part in windows_in_parts(traces, span))


@reused
def _minutes(recording: Recording, mode: str, volterra: str) -> list[Minute]:
    minutes, front_end = [], FrontEnd(mode, volterra)
    for window, leads in minutes_of(recording):
        maternal = maternal_beats(leads)
        traces = front_end(leads if front_end.published else TemplateCanceller()(leads, maternal))[0]
        minutes.append(Minute(window, float(leads.start_s), leads.fs / float(leads.time_scale), traces, maternal))
    return minutes


@reused
def _labelled(recording: Recording, mode: str, volterra: str) -> list[tuple[Tensor, Tensor]]:
    """For each minute, the traces that show the fetus best, and each sample's class. In a dead lead, it is noise."""
    assert recording.fetal_beats is not None
    labelled = []
    for minute in _minutes(recording, mode, volterra):
        labels = minute.classes(recording, torch.arange(minute.traces.shape[-1]).double() / minute.fs, mode)
        labels[:WINDOW] = labels[-WINDOW:] = -1
        beats = recording.fetal_beats - minute.start_s
        beats = beats[(beats > 0) & (beats < len(labels) / minute.fs)]
        if len(beats):
            clarity = median_complex(minute.traces[None], minute.fs, one_train(beats), CENTRED_S)[0].abs().amax(-1)
            labelled.append((minute.traces[clarity.argsort(descending=True)[:CLEAREST_TRACES]], labels.char()))
    return labelled


def rates_by_window(recording: Recording, called: Tensor, maternal: Tensor) -> Row:
    """The paper's rule: a call is right if a beat is anywhere in its window. `apart` leaves out those under her QRS.

    A window is over half an interval long, so `chance` gives what the same calls score on beats that run backwards.
    """
    reach_s = WINDOW / FS / 2
    reference, called = scored_beats(recording, called, reach_s)
    is_apart = distance_to_nearest(reference, maternal) > COINCIDENT_S
    found, right = match_beats(reference, called, reach_s)
    is_counted = torch.ones(len(called), dtype=torch.bool)
    is_counted[right[~is_apart[found]]] = False
    pairs = {
        "window_rate": (reference, called),
        "window_apart_rate": (reference[is_apart], called[is_counted]),
        "window_chance_rate": ((recording.duration_s - reference).flip(0), called),
    }
    scores = {name: score_beats(*pair, reach_s) for name, pair in pairs.items()}
    return {name: (score.se + score.ppv) / 2 for name, score in scores.items()}


@dataclass(frozen=True)
class Examples:
    samples: Tensor  # all traces end to end
    centres: list[np.ndarray]  # for each class, the samples on which its windows are centred


@dataclass(frozen=True, kw_only=True)
class WindowClassification(ExtractionTask):
    """`model(windows [batch, 125])` gives three logits.

    A model with an attribute `span` gets that many samples, up to 221. Scores are the classifier's own, before any
    quality test.

    Parameters
    ----------
    mode, volterra
        As in `HigherOrderDetector`.
    batch_size
        Windows in a step.
    """

    mode: str = "cancelled"
    volterra: str = "none"
    batch_size: int = 384

    def __post_init__(self) -> None:
        FrontEnd(self.mode, self.volterra)
        require(self.batch_size >= 3, "task.batch_size must be 3 or more.")

    def metric_for(self, recording: Recording) -> str:
        super().metric_for(recording)
        return "classification_rate"

    def extractor_config(self) -> dict[str, Any]:
        return {
            "_target_": "fecgml.extractors.HigherOrder",
            "mode": self.mode,
            "volterra": self.volterra,
            "tracker": self.mode != "published",
        }

    def prepare(self, recordings: Sequence[Recording]) -> Examples:
        minutes = [minute for each in recordings for minute in _labelled(each, self.mode, self.volterra)]
        classes = torch.cat([labels.repeat(len(traces)) for traces, labels in minutes]).numpy()
        return Examples(
            torch.cat([traces.flatten() for traces, _ in minutes]),
            [np.flatnonzero(classes == label) for label in (NEITHER, FETAL, MATERNAL)],
        )

    def _draw(self, examples: Examples, rng: np.random.Generator, counts: Sequence[int]) -> Batch:
        centres = np.concatenate([rng.choice(own, count) for own, count in zip(examples.centres, counts, strict=True)])
        stretches = sliding_window_view(examples.samples.numpy(), LONGEST_SPAN)[centres - LONGEST_SPAN // 2]
        return torch.from_numpy(stretches), torch.from_numpy(np.arange(3, dtype=np.int64).repeat(counts))

    def batch(self, examples: Examples, rng: np.random.Generator) -> Batch:
        return self._draw(examples, rng, [self.batch_size // 2, self.batch_size // 3, self.batch_size // 6 or 1])

    def start(self, model: nn.Module, examples: Examples) -> None:
        if isinstance(model, FeatureClassifier):
            stretches = self._draw(examples, np.random.default_rng(0), [1500, 1000, 500])[0]
            model.standardise_on(centred(stretches, span_of(model)))

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        """The squared error of the class probabilities: the paper's rates and momenta are set for a squared error."""
        windows, classes = batch
        shares: Tensor = logits_of(model, centred(windows, span_of(model))).softmax(-1)
        return (shares - nn.functional.one_hot(classes, 3)).square().mean()

    @torch.no_grad()
    def calibrate(self, model: nn.Module, examples: Examples) -> None:
        if isinstance(model, FeatureClassifier):
            windows, classes = self._draw(examples, np.random.default_rng(0), [3000, 2000, 700])
            odds = class_odds(logits_of(model, centred(windows, span_of(model))))
            model.threshold.fill_(best_threshold((classes == FETAL).numpy(), odds[:, FETAL].numpy()))

    @torch.no_grad()
    def evaluate(self, model: nn.Module, checkpoint: Path, recordings: Sequence[Recording]) -> list[Row]:
        return [self._row(model.cpu(), recording) for recording in recordings]

    @torch.no_grad()
    def evaluate_briefly(self, model: nn.Module, checkpoint: Path, recordings: Sequence[Recording]) -> list[Row]:
        metrics = {*map(self.metric_for, recordings)}
        if type(self).evaluate is not WindowClassification.evaluate or metrics - {"classification_rate"}:
            return self.evaluate(model, checkpoint, recordings)
        detector = HigherOrderDetector(model.cpu(), mode=self.mode, volterra=self.volterra)
        return [{"classification_rate": self._classification_rate(detector, each)} for each in recordings]

    def _classification_rate(self, detector: HigherOrderDetector, recording: Recording) -> float:
        beats = []
        for minute in _minutes(recording, self.mode, self.volterra):
            odds = minute.odds(detector)[0]
            if self.mode == "published":
                _, times = detector.untracked(odds, minute.fs, minute.maternal)
            else:
                _, times = detector.tracked(odds, minute.traces.unsqueeze(0), minute.fs, minute.maternal)
            beats.append(minute.in_recording(times, recording.fs))
        score = score_beats(*scored_beats(recording, torch.cat(beats)))
        return (score.se + score.ppv) / 2

    def _row(self, model: nn.Module, recording: Recording) -> Row:
        minutes, started = _minutes(recording, self.mode, self.volterra), clock_s()
        own = "untracked" if self.mode == "published" else "tracked"
        beats: dict[str, list[Tensor]] = {"tracked": [], "untracked": [], "maternal": [], "hers": []}
        labels, scores, counted = [], [], []
        detector = HigherOrderDetector(model, mode=self.mode, volterra=self.volterra)
        for minute in minutes:
            traces = minute.traces.unsqueeze(0)
            fetal_odds, maternal_odds = minute.odds(detector)
            found = {
                "tracked": detector.tracked(fetal_odds, traces, minute.fs, minute.maternal),
                "untracked": detector.untracked(fetal_odds, minute.fs, minute.maternal),
                "maternal": (torch.zeros(()), minute.maternal.times),
                "hers": (torch.zeros(()), detector.maternal_beats(maternal_odds, minute.fs)),
            }
            for way, (_, times) in found.items():
                beats[way].append(minute.in_recording(times, recording.fs))
            odds = fetal_odds[0, int(found[own][0])]
            labels.append(minute.classes(recording, torch.arange(len(odds)).double() * HOP / minute.fs, "cancelled"))
            scores.append(odds)
            counted.append(float(detector.counted_rate_bpm(maternal_odds, minute.fs, *found[own])))
        assert recording.fetal_beats is not None
        rows = {
            way: beat_row(*scored_beats(recording, torch.cat(beats[way])), torch.cat(beats["maternal"]))
            for way in ("tracked", "untracked")
        }
        label, score = torch.cat(labels).numpy(), torch.cat(scores).numpy()
        windows = class_metrics(label[label >= 0] == FETAL, score[label >= 0])
        row = rows[own] | {key: windows[key] for key in ("roc_area", "partial_area", "youden")}
        row |= rates_by_window(recording, torch.cat(beats["untracked"]), torch.cat(beats["maternal"]))
        row |= {
            f"{way}_{key}": rows[way][key]
            for way in rows
            for key in ("se", "ppv", "classification_rate", "coincident_se")
        }
        if (
            self.mode == "published"
            and not recording.unusable_s
            and (rates := [rate for rate in counted if not np.isnan(rate)])
        ):
            row["counted_rate_error_bpm"] = abs(
                float(np.mean(rates)) - 60 * len(recording.fetal_beats) / recording.duration_s
            )
        if self.mode == "published" and recording.maternal_beats is not None:
            hers = score_beats(recording.maternal_beats, torch.cat(beats["hers"]))
            row["maternal_classification_rate"] = (hers.se + hers.ppv) / 2
        return row | {"seconds": clock_s() - started}
