"""Fitting a beat network's confidence to how often its beats are right."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.data import Recording, Role, simulate
from fecgml.data.simulator.noise import recorded_noise
from fecgml.experiments.mixing.stock import ARRHYTHMIAS, training_adults
from fecgml.experiments.rebuilding import mother_alone, taken_apart, with_rhythm
from fecgml.experiments.stress import RHYTHMS, first_minute, with_muscle_noise
from fecgml.extractors import extract
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.metrics import match_beats
from fecgml.nn.confidence import BeatConfidence
from fecgml.pipeline.detection.judging import Judge

NO_BEATS = torch.zeros(0, dtype=torch.float64)
# Trusting a beat where there is no fetus is worse than missing one, or than a wrong beat beside right ones.
NO_FETUS_WEIGHT = 8.0
# The odds are divided by it. Without it, under 98% of the trusted beats are right in muscle noise.
CAUTION = 2.5


class Measured(NamedTuple):
    qualities: Tensor  # [beat, quality]
    is_right: Tensor  # [beat]
    weight: Tensor  # [beat]


def _with_signals(recording: Recording, signals: Tensor) -> Recording:
    names, beats = tuple(f"lead_{row}" for row in range(len(signals))), recording.fetal_beats
    assert beats is not None
    beats = beats[beats < signals.shape[-1] / recording.fs]
    return replace(
        recording, signals=signals, lead_names=names, roles=(Role.ABDOMINAL,) * len(names), fetal_beats=beats
    )


def cases_of(recording: Recording, rng: np.random.Generator) -> Iterator[Recording]:
    """A labelled recording as it is, and made harder in the ways that the confidence must cope with."""
    minute = first_minute(recording)
    parts, noisy = taken_apart(minute, rng), with_muscle_noise(minute, rng, rng.uniform(3, 12), held_out=False)
    intervals = [each for name, (_, cases) in RHYTHMS.items() if name != "fetus_alone" for each in cases]
    rhythms = [with_rhythm(parts, intervals[index], rng) for index in rng.permutation(len(intervals))[:3]]
    rhythms.append(with_rhythm(parts, [rng.uniform(0.36, 0.5)], rng, mother=False))
    no_fetus = mother_alone(parts, rng, rng.choice([None, rng.uniform(110, 145)]))  # type: ignore[arg-type]
    yield from (minute, noisy, no_fetus, *rhythms)
    yield from (_with_signals(minute, lead.unsqueeze(0)) for lead in minute.signals)
    yield _with_signals(minute, minute.signals.mean(0) + rng.uniform(0.05, 0.3) * minute.signals)
    for each in (minute, minute, noisy, no_fetus, no_fetus, *rhythms[:2]):
        rows = rng.permutation(len(each.signals))[: rng.choice([1, 1, 2, 4])]
        yield _with_signals(each, each.signals[rows, : round(rng.choice([5, 10, 10, 20, 30]) * each.fs)])


def cases_without_subjects(rng: np.random.Generator, count: int) -> Iterator[Recording]:
    """Simulated hearts, and adults and noise that have no fetus. None of them is among those that tests use."""
    for index in range(count):
        rhythm: Any = ARRHYTHMIAS[index // 2 % (len(ARRHYTHMIAS) - 1)] if index % 2 else {"fetal_hr_bpm": (55, 220)}
        layout = {"n_abdominal": int(rng.choice([1, 2, 4])), "duration_s": 20, "n_chest": 0, "snr_db": (-12, 10)}
        yield simulate(1, 77, first=index, **{"maternal_hr_bpm": (60, 140), **layout, **rhythm}).recording()
        shape = int(rng.choice([1, 2, 4])), 500 * int(rng.choice([5, 10, 30]))
        noise = recorded_noise(rng, "nstdb", rng.choice(["muscle", "electrode", "baseline"]), 500, shape)
        yield Recording(noise if index % 4 else torch.from_numpy(rng.normal(size=shape)), 500, fetal_beats=NO_BEATS)
    for adult in training_adults():
        for n_leads in (4, int(rng.choice([1, 2]))):
            yield Recording(adult.signals[rng.permutation(12)[:n_leads]], adult.fs, fetal_beats=NO_BEATS)


def measured(extractor: PipelineExtractor, cases: Iterable[Recording]) -> Measured:
    """The qualities of every beat that the extractor weighed in the `cases`, each of which is one window."""
    judge = next(each for each in extractor.pipeline.modules() if isinstance(each, Judge))
    times: list[Tensor] = []
    qualities: list[Tensor] = []
    parts = []
    with (
        judge.review.register_forward_hook(lambda _, inputs, output: times.append(output.times[0])),
        judge.confidence.register_forward_hook(lambda _, inputs, output: qualities.append(inputs[0][0])),
    ):
        for case in cases:
            assert case.fetal_beats is not None
            extract(case, extractor)
            if times:  # the last attempt is the one that counts
                used = times[-1].isfinite()
                is_right = torch.zeros(int(used.sum()))
                is_right[match_beats(case.fetal_beats, times[-1][used])[1]] = 1
                weight = torch.full_like(is_right, 1.0 if len(case.fetal_beats) else NO_FETUS_WEIGHT)
                parts.append(Measured(qualities[-1][used].clone(), is_right, weight))
            times.clear()
            qualities.clear()
    return pooled(parts)


def pooled(parts: Iterable[Measured]) -> Measured:
    return Measured(*map(torch.cat, zip(*parts, strict=True)))


def fitted_confidence(beats: Measured, decay: float = 1e-4, caution: float = CAUTION) -> BeatConfidence:
    model = BeatConfidence()
    with torch.no_grad():
        model.mean.copy_(beats.qualities.mean(0))
        model.spread.copy_(beats.qualities.std(0).clamp(min=1e-3))
        model.direct.weight.zero_()
    optimizer = torch.optim.LBFGS(model.parameters(), max_iter=150, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        error = F.binary_cross_entropy_with_logits(model(beats.qualities), beats.is_right, beats.weight)
        total = error + decay * sum(each.square().sum() for each in model.parameters())
        total.backward()
        return total

    optimizer.step(loss)
    with torch.no_grad():
        model.direct.bias.sub_(math.log(caution))
    return model
