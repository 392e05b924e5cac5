"""Long recordings are extracted a minute at a time: memory stays bounded, and every fit follows the fetus."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.stages.search import Train

WINDOW_S = 60.0
MARGIN_S = 3.0
SEAM_S = 0.1


@dataclass(frozen=True)
class Window:
    """In samples. A window answers for its core, and reads a margin more on each side."""

    start: int
    core_start: int
    core_stop: int
    stop: int

    def blend_into(self, whole: Tensor, rows: Sequence[int], part: Tensor, fs: float) -> None:
        """Add this window's signals [lead, time] to those `rows` of the recording's, fading across the seams."""
        part = F.pad(part, (0, self.stop - self.start - part.shape[-1]))  # resampling rounds the length
        position = torch.arange(self.start, self.stop, device=part.device)
        weight = torch.ones_like(part[0])
        if self.start < self.core_start:
            weight *= ((position - self.core_start) / (SEAM_S * fs) + 0.5).clamp(0, 1)
        if self.core_stop < self.stop:
            weight *= ((self.core_stop - position) / (SEAM_S * fs) + 0.5).clamp(0, 1)
        whole[list(rows), self.start : self.stop] += part * weight


def windows_of(length: int, fs: float) -> list[Window]:
    count, margin = max(1, round(length / fs / WINDOW_S)), round(MARGIN_S * fs)
    edges = [length * index // count for index in range(count + 1)]
    return [Window(max(0, start - margin), start, stop, min(length, stop + margin)) for start, stop in pairwise(edges)]


def join_trains(windows: Sequence[Window], trains: Sequence[Train], fs: float) -> tuple[Tensor, Tensor]:
    """The recording's beats and confidences. Of two beats that meet at a seam, the more confident stays."""
    times, confidences = [], []
    for window, train in zip(windows, trains, strict=True):
        beats = train.beats + window.start / fs
        own = (beats >= max(0, window.core_start / fs - SEAM_S)) & (
            beats <= min(window.core_stop / fs + SEAM_S, (window.stop - 1) / fs)
        )
        times.append(beats[own])
        confidences.append(train.probability[own])
    beats, order = torch.cat(times).sort()
    confidence = torch.cat(confidences)[order]
    close, later_wins = beats.diff() < 2 * SEAM_S, confidence.diff() > 0
    beaten = torch.zeros_like(beats, dtype=torch.bool)
    beaten[:-1] |= close & later_wins
    beaten[1:] |= close & ~later_wins
    return beats[~beaten], confidence[~beaten]
