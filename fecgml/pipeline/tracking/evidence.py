"""Traces [..., time] in which a heart's beats stand out, and the log-odds of a beat along them."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional import fastica, moving_average, moving_median, sample_at
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import traces as compiled
from fecgml.functional.sizes import n_samples, with_leading_axes
from fecgml.pipeline.levels import n_components, per_block, typical_level


@compiled_by(compiled.stretched, levels="... block")
def stretched(levels: Tensor, length: int) -> Tensor:
    """[..., block] → [..., length], by straight lines."""
    return with_leading_axes(F.interpolate(levels.reshape(1, -1, levels.shape[-1]), length, mode="linear")[0], levels)


def unit_peaks(traces: Tensor, fs: float, interval_s: float) -> Tensor:
    """Turn and scale traces so that beats that are about `interval_s` apart peak at about +1."""
    blocks = per_block(traces, n_samples(1.5 * interval_s, fs))
    highs, lows = blocks.amax(-1), -blocks.amin(-1)
    upright = typical_level(highs) >= typical_level(lows)
    peaks = torch.where(upright, highs, lows)
    level = torch.maximum(moving_median(peaks, 11), 0.3 * typical_level(peaks))
    return traces / stretched(torch.where(upright, level, -level), traces.shape[-1])


def unit_beats(traces: Tensor, fs: float, times: Tensor) -> Tensor:
    """Scale traces so that their beats stay at 1 as the fetus turns away from the filter's mean beat.

    `times` hold the tracker's beat of each block, or NaN.
    """
    heights = sample_at(traces, times * fs).masked_fill(times.isnan(), torch.nan)
    nearby = F.pad(heights, (8, 8), value=torch.nan).unfold(-1, 17, 1).nanmedian(-1)[0]
    level = nearby.nan_to_num(1.0).clamp(0.4, 2.0)  # bounded, or noise in a gap would be raised to beats
    return traces / stretched(level, traces.shape[-1])


def seed_traces(leads: Tensor, white: Tensor) -> Tensor:
    """Each lead, if they are few, and each independent component: [batch, seed, time]."""
    if white.shape[1] == 1:
        return white
    power = white.square().sum(1, keepdim=True) / n_components(white).clamp(min=1).view(-1, 1, 1)
    clipped = white / (power.sqrt() / 6).clamp(min=1)  # or artefacts would claim the components
    sources = fastica(clipped, None, 30, 1e-3)[1] @ white
    return torch.cat([leads, sources], 1) if leads.shape[1] <= white.shape[1] + 1 else sources


def softly_capped(heights: Tensor) -> Tensor:
    """A peak far above a beat's height of 1 is no better evidence for one."""
    return heights.clamp(max=1) + 0.3 * torch.tanh((heights - 1).clamp(min=0) / 0.3)


def log_odds(
    traces: Tensor,
    fs: float,
    interval_s: float,
    tempering: float = 0.8,  # noise is heavier-tailed than the Gaussian that the odds assume
    threshold: float = 0.42,  # a little under half, because beats vary in height
    power_floor: float = 0.02,
    prior_odds: float = 0.5,
) -> Tensor:
    """Evidence for a beat of height 1 against Gaussian noise with the power of the surrounding interval.

    The power includes the beat, which bounds the odds, and any burst of noise, in which they fall to nothing and
    the rhythm decides.
    """
    power = moving_average(moving_average(traces.square(), n_samples(interval_s, fs)), n_samples(interval_s / 3, fs))
    return tempering * (softly_capped(traces) - threshold) / (power + power_floor) + prior_odds
