"""What a whole recording's beats amount to."""

from enum import StrEnum

import torch
from torch import Tensor

from fecgml import limits

TRUSTED = limits.TRUSTED_CONFIDENCE
SHOWN_CONFIDENCE = 0.4  # a beat whose role is in doubt has still shown, and keeps more than this
OK_CONFIDENCE, OK_COVERAGE = 0.8, 0.6


class Status(StrEnum):
    """`ok` if beats with a confidence of 0.8 cover 60% of the time; else `low_quality`, or `no_fetal_heart`."""

    OK = "ok"
    LOW_QUALITY = "low_quality"
    NO_FETAL_HEART = "no_fetal_heart"


STATUSES = Status.OK, Status.LOW_QUALITY, Status.NO_FETAL_HEART  # exports give these indices


def trusted_intervals(beats: Tensor, confidence: Tensor, longest_s: float, least: float = TRUSTED) -> Tensor:
    """Which intervals [..., beat - 1] lie between two confident beats, with no gap."""
    return (torch.minimum(confidence[..., 1:], confidence[..., :-1]) >= least) & (beats.diff() <= longest_s)


def covered_s(beats: Tensor, confidence: Tensor, least: float = TRUSTED) -> float:
    """For how long fetal beats with at `least` that confidence give a rate."""
    return float(beats.diff()[trusted_intervals(beats, confidence, limits.LONGEST_FETAL_RR_S, least)].sum())


def judged(
    beats: Tensor, confidence: Tensor, duration_s: float, least: float = OK_CONFIDENCE, coverage: float = OK_COVERAGE
) -> tuple[int, Tensor, Tensor]:
    """The status as its index in `STATUSES`, since TorchScript has no `StrEnum`, and the beats that are reported."""
    if len(beats) < limits.FEWEST_BEATS:
        return 2, beats[:0], confidence[:0]
    return 0 if covered_s(beats, confidence, least) >= coverage * duration_s else 1, beats, confidence


def status_of(beats: Tensor, confidence: Tensor, duration_s: float) -> Status:
    return STATUSES[judged(beats, confidence, duration_s)[0]]
