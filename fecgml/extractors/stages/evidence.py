"""Traces in which a heart's beats stand out, and the log-odds of a beat along them."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.stages.levels import TINY, per_block, typical_level
from fecgml.functional import cut_cycles, fastica, moving_average, moving_median, sample_at

# Noise is heavier-tailed than the Gaussian that the odds assume, so they are scaled down.
TEMPERING = 0.8
BEAT_THRESHOLD = 0.42  # a little under half, because beats vary in height
POWER_FLOOR = 0.02
BEAT_PRIOR = 0.5
# The Wiener filter's mean beat follows the heart over about this time.
MEMORY_S = 20.0


def unit_peaks(traces: Tensor, fs: float, interval_s: float) -> Tensor:
    """Turn and scale traces [..., time] so that the beats nearby peak at about +1."""
    blocks = per_block(traces, round(interval_s * fs))
    highs, lows = blocks.amax(-1), -blocks.amin(-1)
    upright = typical_level(highs) >= typical_level(lows)
    peaks = torch.where(upright, highs, lows)
    level = torch.maximum(moving_median(peaks, 11), 0.3 * typical_level(peaks))
    level = F.interpolate(level.unsqueeze(0), traces.shape[-1], mode="linear")[0]
    return torch.where(upright, traces, -traces) / level


def unit_beats(traces: Tensor, fs: float, times: Tensor, is_beat: Tensor) -> Tensor:
    """Scale traces so that their tracked beats stay at 1 as the fetus turns away from the filter's mean beat."""
    heights = torch.where(is_beat, sample_at(traces, times * fs), torch.nan)
    nearby = F.pad(heights, (8, 8), value=torch.nan).unfold(-1, 17, 1).nanmedian(-1).values
    level = nearby.nan_to_num(1.0).clamp(0.4, 2.0)  # bounded, or noise in a gap would be raised to beats
    return traces / F.interpolate(level.unsqueeze(0), traces.shape[-1], mode="linear")[0]


def seed_traces(leads: Tensor, white: Tensor) -> Tensor:
    """Each lead and each independent component: [seed, time]."""
    if len(white) == 1:
        return white
    tame = white / (white.square().mean(0).sqrt() / 6).clamp(min=1)  # or artefacts would claim the components
    sources = fastica(tame, max_iterations=30, tolerance=1e-3)[1] @ white
    return torch.cat([leads, sources]) if len(leads) <= len(white) + 1 else sources


def log_odds(traces: Tensor, fs: float, interval_s: float) -> Tensor:
    """Evidence for a beat of height 1 against Gaussian noise with the power of the surrounding interval.

    The power includes the beat, which bounds the odds, and any burst of noise, in which they fall to nothing and
    the rhythm decides.
    """
    power = moving_average(moving_average(traces.square(), round(interval_s * fs)), round(interval_s * fs / 3))
    height = torch.where(traces > 1, 1 + 0.3 * torch.tanh((traces - 1) / 0.3), traces)
    return TEMPERING * (height - BEAT_THRESHOLD) / (power + POWER_FLOOR) + BEAT_PRIOR


class WienerFilter:
    """Filters over all leads and a short span of time that turn a heart's beats into peaks of height 1.

    The filter for a block of time is C⁻¹ · (mean beat). C is the covariance of the taps around that block, so a
    lead drops out while it is noisy. The mean beat comes from the other blocks, so that no beat vouches for itself.
    """

    def __init__(self, leads: Tensor, fs: float, span_s: float, block_s: float, ridge: float) -> None:
        self.leads, self.fs, self.half = leads, fs, round(span_s * fs)
        self.block = round(block_s * fs)
        padded = F.pad(leads, (self.half, self.half + -leads.shape[-1] % self.block))
        taps = padded.unfold(-1, 2 * self.half + 1, 1).transpose(0, 1).flatten(1)
        self.taps = taps.unflatten(0, (-1, self.block))
        grams = (self.taps.mT @ self.taps).double() / self.block
        loudness = grams.diagonal(dim1=-2, dim2=-1).mean(-1)
        usual = typical_level(loudness)
        self.calm = (1.5 * usual / loudness.clamp(min=TINY)).clamp(max=1)
        overall = (grams * self.calm.view(-1, 1, 1) ** 2).mean(0)
        index = torch.arange(len(grams), device=leads.device)
        apart_s = (index - index.unsqueeze(-1)).abs().double() * block_s
        near = torch.softmax(-apart_s / (0.7 * block_s), -1)
        covariance = (near @ grams.flatten(1)).view_as(grams) + 0.5 * overall
        loading = ridge * usual + 1e-5 * covariance.diagonal(dim1=-2, dim2=-1).amax(-1, keepdim=True)
        self.factor = torch.linalg.cholesky_ex(covariance + loading.expand(-1, taps.shape[-1]).diag_embed()).L
        self.others = torch.exp(-apart_s / MEMORY_S) * (apart_s > 0)

    def fitted_to(self, times: Tensor, is_beat: Tensor) -> Tensor:
        """One trace for each train, given as in a `Track`: [train, slot] → [train, time]."""
        positions = times * self.fs
        beats = cut_cycles(self.leads, positions.unsqueeze(1), self.half, self.half).transpose(1, 2).flatten(2)
        home = (positions / self.block).long().clamp(0, len(self.taps) - 1)
        energy = beats.square().sum(-1)
        usual = typical_level(energy * is_beat)
        weight = is_beat * self.calm[home] * (2 * usual / energy.clamp(min=TINY)).clamp(max=1)
        weights = self.others[home] * weight.unsqueeze(-1)  # [train, beat, block]
        mean_beat = (weights.mT @ beats.double() / weights.sum(1).unsqueeze(-1).clamp(min=TINY)).permute(1, 2, 0)
        filters = torch.cholesky_solve(mean_beat, self.factor)
        filters = filters / (filters * mean_beat).sum(1, keepdim=True).clamp(min=TINY)
        return (self.taps @ filters.to(self.taps.dtype)).flatten(0, 1).mT[:, : self.leads.shape[-1]]
