"""Long recordings are extracted a minute at a time: memory stays bounded, and every fit follows the fetus."""

import math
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


def padded_length(length: int, fs: float) -> int:
    """The next of a few standard lengths. Windows of one length share a batch, and none depends on its neighbours."""
    step_s = 1 if length <= 20 * fs + 0.5 else 5 if length <= 60 * fs + 0.5 else 6
    return max(length, int(math.ceil((length - 0.5) / fs / step_s) * step_s * fs + 0.5))


def windows_of(length: int, fs: float, window_s: float = WINDOW_S, margin_s: float = MARGIN_S) -> list[Window]:
    """Cores of equal length. Where the recording allows, the margins grow until the window needs no padding."""
    count, margin = max(1, int(length / fs / window_s + 0.5)), int(margin_s * fs + 0.5)
    span = min(length, padded_length(length // count + 2 * margin, fs))
    windows: list[Window] = []
    for index in range(count):
        core_start, core_stop = length * index // count, length * (index + 1) // count
        start = min(max(0, (core_start + core_stop - span) // 2), length - span)
        windows.append(Window(start, core_start, core_stop, start + span))
    return windows


def blend_into(
    whole: Tensor,
    window: Window,
    rows: list[int],
    part: Tensor,
    fs: float,
    earlier: Tensor | None = None,
    seam_s: float = SEAM_S,
) -> Tensor:
    """Add a window's signals [lead, time] to those `rows` of the recording's, fading across the seams.

    It gives what it added at the seams. With that as `earlier`, another part for this window replaces this one.
    """
    length, reach = window.stop - window.start, math.ceil(seam_s * fs / 2)
    part = F.pad(part.to(whole.dtype), [0, length - part.shape[-1]])  # resampling rounds the length
    # Where there is no seam, it lies outside the window.
    first = window.core_start - window.start if window.start < window.core_start else -reach
    last = window.core_stop - window.start if window.core_stop < window.stop else length + reach
    seams = part.new_empty([len(rows), 0])
    before, after = max(0, first - reach), min(length, last + reach)
    if first > 0 or last < length:
        position = torch.arange(length, device=part.device)
        part = part * (torch.minimum(position - first, last - position) / (seam_s * fs) + 0.5).clamp(0, 1)
        seams = torch.cat([part[:, before : first + reach], part[:, last - reach : after]], -1)
    own = whole[:, window.start : window.stop]
    index = None if len(rows) == len(whole) else torch.tensor(rows, device=whole.device)
    if earlier is not None:
        alone = (own if index is None else own.index_select(0, index))[:, first + reach : last - reach]
        split = first + reach - before
        part = part - F.pad(torch.cat([earlier[:, :split], alone, earlier[:, split:]], -1), [before, length - after])
    if index is None:
        own.add_(part)
    else:
        own.index_add_(0, index, part)
    return seams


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
    # Closer than the beats of the fastest heart.
    close, later_wins = beats.diff() < 1.6 * seam_s, confidence.diff() > 0
    beaten = torch.zeros_like(beats, dtype=torch.bool)
    beaten[:-1] = close & later_wins
    beaten[1:] = beaten[1:] | (close & ~later_wins)
    return beats[~beaten], confidence[~beaten]
