"""A heart's second complex, such as that of ventricular beats. A filter for the first one denies it, or misses it."""

import torch
from torch import Tensor

from fecgml.functional import sample_at
from fecgml.pipeline.beats import is_beat, n_beats, packed
from fecgml.pipeline.detection.odds import at_beats, beat_odds, near_beats
from fecgml.pipeline.detection.wiener import Wiener, take_wiener, wiener_trace
from fecgml.pipeline.quality.locking import unlocked_share
from fecgml.pipeline.rows import put, rows_where, take


def _places(times: Tensor, is_denied: Tensor, apart_s: float = 0.2, room_s: float = 0.55) -> tuple[Tensor, Tensor]:
    """The starts and ends [batch, place] of where such a beat may be: at a denied beat, or in a long interval."""
    intervals = times.diff()
    has_room = (intervals > room_s) & ~is_denied[:, 1:] & ~is_denied[:, :-1]
    starts = torch.cat([times - 0.06, times[:, :-1] + apart_s], -1)
    ends = torch.cat([times + 0.06, times[:, :-1] + (intervals - apart_s).clamp(max=room_s)], -1)
    keep = torch.cat([is_denied, has_room], -1)
    return packed(starts, keep), packed(ends, keep)


def _highest_in(guide: Tensor, fs: float, starts: Tensor, ends: Tensor, longest_s: float = 0.36) -> Tensor:
    first = (starts * fs).nan_to_num().long().unsqueeze(-1)
    index = (first + torch.arange(int(longest_s * fs), device=guide.device)).clamp(0, guide.shape[-1] - 1)
    heights = (
        guide.gather(-1, index.flatten(1)).view_as(index).masked_fill(index > (ends * fs).unsqueeze(-1), -torch.inf)
    )
    return torch.where(
        is_beat(starts), index.gather(-1, heights.argmax(-1, keepdim=True))[:, :, 0].double() / fs, starts
    )


def odds_of_shapes(
    wiener: Wiener,
    trace: Tensor,
    times: Tensor,
    maternal: Tensor,
    logits: Tensor | None,
    least_share: float = 0.45,  # of the first shape's clarity; P and T waves stay under it
) -> tuple[Tensor, Tensor]:
    """As `beat_odds`, with a second filter that trains itself where the first finds nothing. It counts if it is clear.

    It starts from the peaks of a network's `logits` [batch, time]. Without them it would find the mother's waves.
    """
    fs = wiener.fs
    odds, clarity = beat_odds(trace, fs, times, maternal)
    if logits is None:
        return odds, clarity
    starts, ends = _places(times, at_beats(odds, fs, times) < 0)
    windows = rows_where(n_beats(starts) >= 3)
    if windows.shape[0] == 0:
        return odds, clarity
    wiener, starts, ends, maternal = (
        take_wiener(wiener, windows),
        take(starts, windows),
        take(ends, windows),
        take(maternal, windows),
    )
    guide = take(logits, windows)
    hers, seeds = near_beats(guide, fs, maternal, 0.05) > 0, starts
    for _ in range(3):
        seeds = _highest_in(guide.masked_fill(hers, -1e3), fs, starts, ends)
        # What is left of her complexes must not become the shape.
        seeds = seeds.masked_fill(sample_at(hers.to(guide.dtype), seeds * fs) > 0.5, torch.nan)
        guide = wiener_trace(wiener, seeds)
    second, its_clarity = beat_odds(guide, fs, seeds, maternal)
    # The peaks of noise resemble each other this much, once a filter has chosen them.
    by_chance = 3.0 + 4 * n_beats(seeds).clamp(min=1).float().rsqrt()
    is_shape = its_clarity >= torch.maximum(least_share * take(clarity, windows), by_chance)
    is_shape = is_shape & (unlocked_share(seeds.sort(-1)[0], maternal) > 0.5)
    first = take(odds, windows)
    return put(odds, windows, torch.where(is_shape.unsqueeze(-1), torch.maximum(first, second), first)), clarity
