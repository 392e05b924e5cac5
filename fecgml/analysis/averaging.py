"""Averaged fetal beats."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from fecgml.functional import cut_cycles, moving_average

BEATS_PER_AVERAGE = 30
BEFORE_S, AFTER_S = 0.16, 0.34
# Beats whose intervals differ from the usual one by more than this are ectopic, or next to a missed one.
USUAL_INTERVAL_SHARE = 0.15


@dataclass(frozen=True)
class AverageBeat:
    beats: Tensor  # the times of those in it
    fs: float
    rr_s: float
    offsets_s: Tensor  # [offset], from the R peak
    cycles: Tensor  # [lead, beat, offset] in µV, without drift
    weights: Tensor  # [lead, beat, 1], summing to 1

    @property
    def mean(self) -> Tensor:
        """[lead, offset]"""
        return (self.cycles * self.weights).sum(1)

    def standard_error(self, values: Tensor) -> Tensor:
        """Of the weighted mean of a value [lead, beat, ...] that was read from each cycle."""
        deviations = values - (values * self.weights).sum(1, keepdim=True)
        return (deviations * self.weights).square().sum(1).sqrt()


def average_beat(waveform: Tensor, fs: float, beats: Tensor, rr_s: float) -> AverageBeat:
    """Each beat counts inversely to its own noise in each lead, so that an artefact hardly counts."""
    # The window stops short of the neighbours' complexes.
    before, after = round(min(BEFORE_S, 0.4 * rr_s) * fs), round(min(AFTER_S, 0.72 * rr_s) * fs)
    start = max(0, int((float(beats[0]) - 2 * rr_s) * fs))
    part = waveform[:, start : int((float(beats[-1]) + 2 * rr_s) * fs)]
    # A mean over exactly one interval holds the drift, and of the heart's own waves only a constant.
    cycles = cut_cycles(part - moving_average(part, round(rr_s * fs)), beats * fs - start, before, after)
    noise = (cycles - cycles.median(1, keepdim=True).values).square().mean(-1, keepdim=True)
    weights = 1 / (noise + 0.3 * noise.median(1, keepdim=True).values).clamp(min=1e-20)
    offsets_s = torch.arange(-before, after + 1, device=waveform.device) / fs
    return AverageBeat(beats, fs, rr_s, offsets_s, cycles, weights / weights.sum(1, keepdim=True))


def average_beats(waveform: Tensor, fs: float, beats: Tensor, count: int = BEATS_PER_AVERAGE) -> Iterator[AverageBeat]:
    """One average for every `count` normal beats in turn. A remainder of fewer makes none."""
    if len(beats) < count + 2:
        return
    intervals = beats.diff()
    steady = (intervals.diff().abs() < USUAL_INTERVAL_SHARE * intervals[1:]) & (intervals[1:] < 1.2)
    normal, following = beats[1:-1][steady], intervals[1:][steady]
    for first in range(0, len(normal) - count + 1, count):
        yield average_beat(
            waveform, fs, normal[first : first + count], float(following[first : first + count].median())
        )
