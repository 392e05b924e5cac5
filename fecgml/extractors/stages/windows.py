"""Long recordings are extracted a minute at a time: memory stays bounded, and every fit follows the fetus."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

WINDOW_S = 60.0
MARGIN_S = 3.0
SEAM_S = 0.1


class Window(NamedTuple):
    """In samples. A window answers for its core, and reads a margin more on each side."""

    start: int
    core_start: int
    core_stop: int
    stop: int


def windows_of(length: int, fs: float, window_s: float = WINDOW_S, margin_s: float = MARGIN_S) -> list[Window]:
    count, margin = max(1, int(length / fs / window_s + 0.5)), int(margin_s * fs + 0.5)
    cores = [(length * index // count, length * (index + 1) // count) for index in range(count)]
    return [Window(max(0, start - margin), start, stop, min(length, stop + margin)) for start, stop in cores]


def blend_into(whole: Tensor, window: Window, rows: list[int], part: Tensor, fs: float) -> None:
    """Add a window's signals [lead, time] to those `rows` of the recording's, fading across the seams."""
    part = F.pad(part, (0, window.stop - window.start - part.shape[-1]))  # resampling rounds the length
    position = torch.arange(window.start, window.stop, device=part.device)
    weight = torch.ones_like(part[0])
    if window.start < window.core_start:
        weight *= ((position - window.core_start) / (SEAM_S * fs) + 0.5).clamp(0, 1)
    if window.core_stop < window.stop:
        weight *= ((window.core_stop - position) / (SEAM_S * fs) + 0.5).clamp(0, 1)
    whole[rows, window.start : window.stop] += part * weight


def in_core(window: Window, beats: Tensor, confidence: Tensor, fs: float, seam_s: float = SEAM_S) -> Tensor:
    """The beats that a window answers for, [2, beat]: their times in the recording, and their confidences."""
    beats = beats + window.start / fs
    first_s, last_s = (
        max(0.0, window.core_start / fs - seam_s),
        min(window.core_stop / fs + seam_s, (window.stop - 1) / fs),
    )
    return torch.stack([beats, confidence.double()])[:, (beats >= first_s) & (beats <= last_s)]


def joined(parts: list[Tensor], seam_s: float = SEAM_S) -> tuple[Tensor, Tensor]:
    """The recording's beats and confidences. Of two beats that meet at a seam, the more confident stays."""
    both = torch.cat(parts, 1)
    beats, order = both[0].sort()
    confidence = both[1][order].float()
    close, later_wins = beats.diff() < 2 * seam_s, confidence.diff() > 0
    beaten = torch.zeros_like(beats, dtype=torch.bool)
    beaten[:-1] = close & later_wins
    beaten[1:] = beaten[1:] | (close & ~later_wins)
    return beats[~beaten], confidence[~beaten]
