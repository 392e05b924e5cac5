"""Filters over all leads and a short span of time that turn a heart's beats into peaks of height 1.

The filter for a block of time is C⁻¹ · (mean beat). C is the covariance of the taps around that block, so a lead
drops out while it is noisy. The mean beat comes from the other blocks, so that no beat is its own evidence.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional import cut_cycles
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import wiener as compiled
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import n_components, nonzero, robust_whitener, typical_level
from fecgml.pipeline.rows import take
from fecgml.pipeline.tracking.priors import QRSPrior, in_band


class Wiener(NamedTuple):
    """What does not depend on the beats."""

    leads: Tensor  # [batch, lead, time], whitened
    noise_weights: Tensor  # [batch, block], the weight of the block's beats
    factor: Tensor  # [batch, tap, tap, block], C's Cholesky factor
    others: Tensor  # [block, block], how much one block's beats count in another's mean
    block: int
    fs: float


def _with_margins(leads: Tensor, half: int, block: int) -> Tensor:
    return F.pad(leads, (half, half + -leads.shape[-1] % block))


def _blocks_apart(count: int, device: torch.device) -> Tensor:
    index = torch.arange(count, dtype=torch.float64, device=device)
    return (index - index.unsqueeze(-1)).abs()


@compiled_by(compiled.tap_grams, leads="batch lead time")
def _tap_grams(leads: Tensor, half: int, block: int) -> Tensor:
    """The covariance [batch, tap, tap, block] of each block's taps. Only its lower triangle may be read."""
    taps = _with_margins(leads, half, block).unfold(-1, 2 * half + 1, 1).transpose(1, 2).flatten(2)
    taps = taps.unflatten(1, [-1, block])
    return (taps.mT @ taps / block).double().permute(0, 2, 3, 1)


@compiled_by(compiled.noise_factor, grams="batch tap tap block", noise_weights="batch block", ridge="batch 1")
def _noise_factor(grams: Tensor, noise_weights: Tensor, ridge: Tensor, decay: float, floor: float) -> Tensor:
    """C is the mean of the blocks nearby, whose weights `decay`, and half that of all quiet ones."""
    grams = grams.permute(0, 3, 1, 2)
    near = torch.softmax(_blocks_apart(grams.shape[1], grams.device) * math.log(decay), -1)
    overall = noise_weights.square().unsqueeze(1) / grams.shape[1]
    covariance = ((near + 0.5 * overall) @ grams.flatten(2)).view_as(grams)
    diagonal = covariance.diagonal(dim1=-2, dim2=-1)
    diagonal += ridge.unsqueeze(-1) + floor * diagonal.amax(-1, keepdim=True)
    return torch.linalg.cholesky_ex(covariance)[0].permute(0, 2, 3, 1)


def wiener_for(leads: Tensor, fs: float, prior: QRSPrior, memory_s: float = 20.0) -> Wiener:
    """The mean beat follows the heart over about `memory_s`."""
    half, block = n_samples(prior.span_s, fs), n_samples(prior.block_s, fs)
    grams = _tap_grams(leads, half, block)
    loudness = grams.diagonal(dim1=1, dim2=2).sum(-1) / (
        (2 * half + 1) * n_components(leads).clamp(min=1).unsqueeze(-1)
    )
    usual = typical_level(loudness)
    noise_weights = (1.5 * usual / nonzero(loudness)).clamp(max=1)
    factor = _noise_factor(grams, noise_weights, prior.ridge * usual, math.exp(-1 / 0.7), 1e-5)
    apart = _blocks_apart(grams.shape[-1], leads.device)
    return Wiener(leads, noise_weights, factor, torch.exp(apart * (-prior.block_s / memory_s)) * (apart > 0), block, fs)


def residual_wiener(leads: Leads, prior: QRSPrior) -> Wiener:
    signals, fs = in_band(leads.signals, leads.fs, prior)
    return wiener_for(robust_whitener(signals, fs) @ signals, fs, prior)


def take_wiener(wiener: Wiener, windows: Tensor) -> Wiener:
    leads, noise_weights, factor = [take(each, windows) for each in [wiener.leads, wiener.noise_weights, wiener.factor]]
    return Wiener(leads, noise_weights, factor, wiener.others, wiener.block, wiener.fs)


@compiled_by(
    compiled.filtered, leads="batch lead time", factor="batch tap tap block", mean_beats="batch train tap block"
)
def _filtered(leads: Tensor, factor: Tensor, mean_beats: Tensor, block: int) -> Tensor:
    """[batch, train, time]"""
    factor, n_lags = factor.permute(0, 3, 1, 2), factor.shape[1] // leads.shape[1]
    halfway = torch.linalg.solve_triangular(factor, mean_beats.permute(0, 3, 2, 1), upper=False)
    filters = torch.linalg.solve_triangular(factor.mT, halfway, upper=True)
    filters = (filters / nonzero(halfway.square().sum(-2, keepdim=True))).to(leads.dtype)
    stretches = _with_margins(leads, n_lags // 2, block).unfold(-1, block + n_lags - 1, block).transpose(1, 2)
    # The leads are mixed for each lag, and each mixture is then read at its own lag.
    mixtures = (filters.unflatten(2, [-1, n_lags]).flatten(3).mT @ stretches).unflatten(2, [n_lags, -1])
    traces = mixtures.unfold(-1, block, 1).diagonal(dim1=2, dim2=4).sum(-1)
    return traces.transpose(1, 2).flatten(2).narrow(-1, 0, leads.shape[-1])


@compiled_by(
    compiled.mean_beats,
    beats="batch train lead slot lag",
    positions="batch train slot",
    weights="batch train slot",
    noise_weights="batch block",
    others="block block",
)
def _mean_beats(
    beats: Tensor, positions: Tensor, weights: Tensor, noise_weights: Tensor, others: Tensor, block: int
) -> Tensor:
    """[batch, train, tap, block]. A beat counts less if it is large, or lies in a noisy block."""
    beats = beats.transpose(2, 3).flatten(3)
    home = (positions / block).nan_to_num().long().clamp(0, others.shape[0] - 1)
    energy = beats.square().sum(-1)
    usual = typical_level((energy * weights).masked_fill(positions.isnan(), torch.nan))
    weights = weights * noise_weights.gather(1, home.flatten(1)).view_as(home)
    shares = others[home] * (weights * (2 * usual / nonzero(energy)).clamp(max=1)).unsqueeze(-1)
    return beats.double().mT @ shares / nonzero(shares.sum(-2, keepdim=True))


def wiener_traces(wiener: Wiener, times: Tensor, weights: Tensor) -> Tensor:
    """A trace for each train, whose beats count with their `weights`: [batch, train, slot] → [batch, train, time]."""
    positions, half = times * wiener.fs, wiener.factor.shape[1] // wiener.leads.shape[1] // 2
    beats = cut_cycles(wiener.leads.unsqueeze(1), positions.unsqueeze(2), half, half)
    mean_beats = _mean_beats(beats, positions, weights, wiener.noise_weights, wiener.others, wiener.block)
    return _filtered(wiener.leads, wiener.factor, mean_beats, wiener.block)


def wiener_trace(wiener: Wiener, times: Tensor) -> Tensor:
    """For one train in each window, whose beats count alike: [batch, slot] → [batch, time]."""
    return wiener_traces(wiener, times.unsqueeze(1), (times == times).float().unsqueeze(1)).squeeze(1)
