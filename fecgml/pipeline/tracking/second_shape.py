"""A heart's second complex, such as that of ventricular beats. A filter for the first one misses it."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import second_shape as compiled
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import first_from, is_beat, n_beats, packed
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.quality.locking import unlocked_share
from fecgml.pipeline.rows import put, rows_where, take
from fecgml.pipeline.tracking.odds import at_beats, beat_odds, near_beats, peaks_of, seconds_of
from fecgml.pipeline.tracking.wiener import Wiener, take_wiener, wiener_traces


class Shapes(NamedTuple):
    odds: Tensor  # [batch, time], of a beat of either shape
    clarity: Tensor  # [batch], of the first
    is_second: Tensor  # [batch, time]: the second shape gives the higher odds


@compiled_by(compiled.intervals_around, like="batch time", beats="batch slot")
def _intervals_around(like: Tensor, fs: float, beats: Tensor, least_s: float) -> tuple[Tensor, Tensor]:
    """[batch, time]: whether a sample lies in an interval of over `least_s`; the seconds since the last beat."""
    seconds = seconds_of(like, fs).expand_as(like)
    edges = F.pad(F.pad(beats, [1, 0]), [0, 1], value=torch.nan).nan_to_num(like.shape[-1] / fs)
    slots = first_from(beats, seconds)
    return edges.diff().gather(-1, slots) > least_s, seconds - edges.gather(-1, slots)


@compiled_by(compiled.favoured_heights, guide="batch time", is_free="batch time", lags="batch time")
def _favoured_heights(guide: Tensor, is_free: Tensor, lags: Tensor, n_lags: int) -> Tensor:
    """In standard deviations, where it `is_free`. Common `lags` gain, since ectopic beats keep their coupling."""
    inside = is_free.to(guide.dtype)
    count = inside.sum(-1, keepdim=True)
    centred = (guide - (guide * inside).sum(-1, keepdim=True) / count) * inside
    heights = centred / nonzero(centred.square().sum(-1, keepdim=True) / count).sqrt()
    zeros = guide.new_zeros([guide.shape[0], n_lags])
    strength = zeros.scatter_add(-1, lags, (heights.clamp(0.0, 4.0).square() - 0.5) * inside)
    strength = strength / (zeros.scatter_add(-1, lags, inside) + 50)
    return torch.where(is_free, heights + (0.5 + strength).log().gather(-1, lags), -torch.inf)


def _is_another_source(odds: Tensor, fs: float, beats: Tensor, is_free: Tensor, is_under_mqrs: Tensor) -> Tensor:
    """[batch]: the shape shows about as often just beside the `beats`, where the same heart could not beat again."""
    beside = (near_beats(odds, fs, beats, 0.18) > near_beats(odds, fs, beats, 0.1)) & ~is_under_mqrs
    peaks = peaks_of(odds, n_samples(0.06, fs)) & (odds > 3)
    rates = [(peaks & each).sum(-1) / each.sum(-1).clamp(min=1) for each in [beside, is_free]]
    return ((peaks & beside).sum(-1) >= 3) & (rates[0] > 0.5 * rates[1])


def odds_of_shapes(
    wiener: Wiener,
    trace: Tensor,
    times: Tensor,
    maternal: Tensor,
    guide: Tensor | None,
    least_share: float = 0.33,  # of the first shape's clarity; P and T waves stay under it
    least_free_s: float = 0.6,  # about that of three beats
    lag_step_s: float = 0.02,
    n_lags: int = 40,
    least_interval_s: float = 0.55,  # that could hold another beat
    apart_s: float = 0.2,  # from both of its ends
) -> Shapes:
    """As `beat_odds`, with a second filter that trains itself where the first finds nothing. It counts if it is clear.

    It starts from the peaks of a `guide` [batch, time], such as a network's logits. With none it would find the mECG.
    """
    fs = wiener.fs
    odds, clarity = beat_odds(trace, fs, times, maternal)
    alone = Shapes(odds, clarity, torch.zeros_like(odds, dtype=torch.bool))
    if guide is None:
        return alone
    beats, is_under_mqrs = (
        packed(times, at_beats(odds, fs, times) > 0),
        near_beats(odds, fs, maternal, limits.MQRS_HALF_WIDTH_S) > 0,
    )
    is_long, since_s = _intervals_around(odds, fs, beats, least_interval_s)
    # Where another beat could lie. The maternal residue must not become the shape.
    is_free = is_long & (near_beats(odds, fs, beats, apart_s) == 0) & ~is_under_mqrs
    windows = rows_where(is_free.sum(-1) >= least_free_s * fs)
    if windows.shape[0] == 0:
        return alone
    wiener, seeds, trace = take_wiener(wiener, windows), times, take(guide, windows)
    is_free, maternal, seconds = take(is_free, windows), take(maternal, windows), seconds_of(odds, fs)
    lags = (take(since_s, windows) / lag_step_s).long().clamp(0, n_lags - 1)
    for _ in range(4):
        favoured = _favoured_heights(trace, is_free, lags, n_lags)
        seeds = packed(seconds, peaks_of(favoured, n_samples(0.3, fs)) & (favoured > favoured.roll(1, -1)))
        heights = at_beats(trace, fs, seeds, 0).masked_fill(seeds.isnan(), torch.nan)
        # Many a stretch holds no such beat.
        weights = torch.where(heights >= heights.nanmedian(-1, keepdim=True)[0], 1.0, 0.3) * is_beat(seeds)
        trace = wiener_traces(wiener, seeds.unsqueeze(1), weights.unsqueeze(1)).squeeze(1)
    second, its_clarity = beat_odds(trace, fs, seeds, maternal)
    # The peaks of noise resemble each other this much, once a filter has chosen them.
    by_chance = 2.5 + 4 * n_beats(seeds).clamp(min=1).float().rsqrt()
    is_shape = its_clarity >= torch.maximum(least_share * take(clarity, windows), by_chance)
    is_shape = is_shape & (n_beats(seeds) >= limits.FEWEST_CYCLES) & (unlocked_share(seeds, maternal) > 0.5)
    is_shape = is_shape & ~_is_another_source(second, fs, take(beats, windows), is_free, take(is_under_mqrs, windows))
    first = take(odds, windows)
    # Near a beat of the first shape the second filter rings.
    is_second = is_shape.unsqueeze(-1) & (second > F.max_pool1d(first, 25, 1, 12))
    return Shapes(
        put(odds, windows, torch.where(is_second, second, first)), clarity, put(alone.is_second, windows, is_second)
    )
