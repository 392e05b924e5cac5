"""How far to believe a train of beats. A tracker finds beats in anything; these tests say whether it is a heart.

The limits were set between two groups of recordings: set A, and adult ECGs and noise with no fetus in them.
Noise gathers 3 to 6 units of support a second at whatever rate it is tracked, and a clear fetus 10 to 22.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fecgml.extractors.base import LONGEST_FETAL_RR_S, TRUSTED, Status, trusted_intervals
from fecgml.extractors.stages.fetus import locking, may_be_hers
from fecgml.extractors.stages.search import Train

NOISE_SUPPORT_PER_S = 3.5
NOISE_SUPPORT_SPREAD = 6.0  # over √seconds: a short stretch of noise can be lucky
EVEN_ODDS_SUPPORT_PER_S = 6.5
SUPPORT_SOFTNESS = 1.2
NEIGHBOURHOOD_S = 3.0
LOCKING_DOUBTFUL, LOCKING_CERTAIN = 0.45, 0.65
SOUND_MATERNAL_SUPPORT = 3.5  # for each beat
OK_CONFIDENCE, OK_COVERAGE = 0.8, 0.6
DOUBTED = TRUSTED - 0.01
LEAST_CONFIDENCE = 0.05  # of a beat that a network reports


def _support_nearby(train: Train, duration_s: float) -> Tensor:
    near = (train.beats - train.beats.unsqueeze(-1)).abs() <= NEIGHBOURHOOD_S
    span_s = (train.beats + NEIGHBOURHOOD_S).clamp(max=duration_s) - (train.beats - NEIGHBOURHOOD_S).clamp(min=0)
    return ((near * train.support).sum(-1) / span_s).to(train.support.dtype)


def is_sound_mother(train: Train) -> bool:
    return len(train) >= 3 and float(train.support.mean()) >= SOUND_MATERNAL_SUPPORT


def doubted(train: Train, where: Tensor | None = None) -> Train:
    lowered = train.probability.clamp(max=DOUBTED)
    return replace(train, probability=lowered if where is None else lowered.where(where, train.probability))


def apart_from_mother(fetus: Train, mother: Train, keep: Tensor) -> Train:
    """The kept beats; none if the train follows hers, and doubted ones if it may, or if she was not found."""
    locked = locking(fetus.beats, mother.beats)
    if len(fetus) < 4 or locked >= LOCKING_CERTAIN:
        return fetus[:0]
    if locked >= LOCKING_DOUBTFUL or not is_sound_mother(mother):
        return doubted(fetus)[keep]
    return doubted(fetus, may_be_hers(fetus.beats, mother.beats))[keep]


def believed(fetus: Train, mother: Train, duration_s: float) -> Train:
    """The fetal beats that stand out from noise, each with its probability turned into a confidence."""
    nearby = _support_nearby(fetus, duration_s)
    above_noise = float(fetus.support.sum()) / duration_s > NOISE_SUPPORT_PER_S + NOISE_SUPPORT_SPREAD / duration_s**0.5
    confidence = fetus.probability * torch.sigmoid((nearby - EVEN_ODDS_SUPPORT_PER_S) / SUPPORT_SOFTNESS)
    # Where the stretch as a whole is like noise, only its clear parts are kept.
    least = NOISE_SUPPORT_PER_S if above_noise else EVEN_ODDS_SUPPORT_PER_S + 1
    return apart_from_mother(replace(fetus, probability=confidence), mother, nearby > least)


def status_of(beats: Tensor, confidence: Tensor, duration_s: float) -> Status:
    if len(beats) < 4:
        return Status.NO_FETAL_HEART
    clear = trusted_intervals(beats, confidence, LONGEST_FETAL_RR_S, OK_CONFIDENCE)
    return Status.OK if float(beats.diff()[clear].sum()) >= OK_COVERAGE * duration_s else Status.LOW_QUALITY
