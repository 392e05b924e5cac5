"""A heart's contribution to each lead, modelled from its own cycles."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.stages.levels import TINY, calm_whitener, typical_level, typical_rms
from fecgml.functional import bandpass, cut_cycles, highpass, place_cycles

BEFORE_S, AFTER_S = 0.3, 0.8
CROSSFADE_S = 0.03
QRS_HALF_WIDTH_S = 0.06
# Each further rank takes one cycle's worth of the other heart with it, so short records get fewer.
CYCLES_PER_RANK = 12
PLATEAU_FACTOR = 1.5
WEIGHT_OUTSIDE_QRS = 0.15


def median_complex(leads: Tensor, fs: float, beats: Tensor, half_width_s: float) -> Tensor:
    """[lead, offset], with each lead in units of its own usual level."""
    half = round(half_width_s * fs)
    return cut_cycles(leads, beats * fs, half, half).median(1).values / typical_rms(leads, fs)


def centre(leads: Tensor, fs: float, beats: Tensor, reach_s: float) -> Tensor:
    """Move all beats alike, onto the peak of their complex. A fitted filter may lock to any part of it."""
    energy = median_complex(leads, fs, beats, reach_s).square().sum(0)
    return beats + (energy.argmax() - len(energy) // 2) / fs


def align(leads: Tensor, fs: float, beats: Tensor, half_width_s: float = QRS_HALF_WIDTH_S) -> Tensor:
    """Move beats, by a few ms at most, to where the leads best match their median complex."""
    half, positions = round(half_width_s * fs), beats * fs
    taper = torch.hann_window(2 * half + 1, periodic=False, dtype=leads.dtype, device=leads.device).sqrt()
    for _ in range(3):
        cycles = cut_cycles(leads, positions, half, half)
        template = cycles.median(1, keepdim=True).values
        noise = typical_level((cycles - template).square().mean(-1)).unsqueeze(-1)
        slope = torch.gradient(template, dim=-1)[0]
        weighted = slope * taper / noise
        shift = ((cycles - template) * weighted).sum((0, 2)) / (slope * weighted).sum().clamp(min=TINY)
        positions = positions - shift.clamp(-0.003 * fs, 0.003 * fs)
    return positions / fs


def mean_complexes(leads: Tensor, fs: float, beats: Tensor, half_width_s: float = 0.05) -> Tensor:
    """[lead, time]: the mean QRS complex at every beat, and zero between."""
    half = round(half_width_s * fs)
    taper = torch.hann_window(2 * half + 1, periodic=False, dtype=leads.dtype, device=leads.device).mul(3).clamp(max=1)
    mean = cut_cycles(leads, beats * fs, half, half).mean(1, keepdim=True) * taper
    return place_cycles(mean, beats * fs, half, leads.shape[-1])


def _ownership(beats: Tensor, fs: float) -> tuple[Tensor, int]:
    """The weight [beat, offset] with which a cycle owns the time from its P wave to the next, and its lead-in."""
    intervals = beats.diff()
    usual = float(intervals.median())
    before_s = min(BEFORE_S, 0.4 * usual)
    after_s = min(AFTER_S, 1.25 * usual - before_s)
    before, after = round((before_s + CROSSFADE_S) * fs), round((after_s + CROSSFADE_S) * fs)
    offsets_s = torch.arange(-before, after + 1, device=beats.device) / fs
    lead_ins = (0.4 * intervals).clamp(max=before_s)
    starts = -F.pad(lead_ins, (1, 0), value=before_s)
    ends = F.pad(intervals - lead_ins, (0, 1), value=after_s).clamp(max=after_s)
    depth = torch.minimum(offsets_s - starts.unsqueeze(-1), ends.unsqueeze(-1) - offsets_s)
    return (depth / CROSSFADE_S + 0.5).clamp(0, 1), before


def _mean_cycle(cycles: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """The mean [lead, 1, offset], in which odd cycles count less, and each cycle's misfit [lead, beat]."""
    mean = (cycles * seen).sum(1, keepdim=True) / seen.sum(0).clamp(min=1)
    misfit = ((cycles - mean) * seen).square().mean(-1)
    weights = seen * _trust(misfit).unsqueeze(-1)
    # An offset that few cycles reach is shrunk: its mean would be those cycles themselves.
    return (cycles * weights).sum(1, keepdim=True) / weights.sum(1, keepdim=True).clamp(
        min=min(5, len(seen) / 2)
    ), misfit


def _trust(misfit: Tensor) -> Tensor:
    return (2 * typical_level(misfit) / misfit.clamp(min=TINY)).clamp(max=1)


def _low_rank_mixing(cycles: Tensor, seen: Tensor, emphasis: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """Loads [beat, rank] and mixtures [rank, beat], whose product approximates each cycle from all of them.

    All leads share them. The leads in which this heart is strong decide, so a coinciding beat of the other heart
    is not fitted away.
    """
    mean, misfit = _mean_cycle(cycles, seen)
    weighted = (mean + (cycles - mean) * seen) * emphasis / typical_level(misfit).sqrt().unsqueeze(-1)
    rows = weighted.transpose(0, 1).flatten(1).double()
    gram, trust = rows @ rows.mT, _trust(misfit).mean(0).unsqueeze(-1)
    powers, patterns = torch.linalg.eigh(gram * trust * trust.mT)
    # The other heart, falling at every lag in turn, makes a plateau of components. Hers stand above it.
    rank = max(1, int((powers[-rank:] > PLATEAU_FACTOR * powers[-min(len(powers), rank + 3)]).sum()))
    mixtures = patterns[:, -rank:] * trust
    loads = gram @ mixtures / powers[-rank:].clamp(min=1e-12 * float(powers[-1]) + TINY)
    return loads.to(cycles.dtype), mixtures.mT.to(cycles.dtype)


def cycle_model(leads: Tensor, fs: float, beats: Tensor, rank: int) -> Tensor:
    """The part of [lead, time] that repeats with the beats.

    Rank 0 is the mean cycle, rank 1 scales it for each beat, and higher ranks let its shape vary too.
    """
    if len(beats) < 3:
        return torch.zeros_like(leads)
    owned, before = _ownership(beats, fs)
    owned, after, positions = owned.to(leads.dtype), owned.shape[-1] - before - 1, beats * fs
    offsets = torch.arange(-before, after + 1, device=leads.device)
    places = positions.unsqueeze(-1) + offsets
    seen = owned * ((places >= 1) & (places <= leads.shape[-1] - 2))
    emphasis = WEIGHT_OUTSIDE_QRS + torch.exp(-((offsets / (QRS_HALF_WIDTH_S * fs)).clamp(-2, 2) ** 4))

    cycles = cut_cycles(leads, positions, before, after)
    mean = _mean_cycle(cycles, seen)[0]
    deviations = (cycles - mean) * seen
    rank = min(rank, 1 + len(beats) // CYCLES_PER_RANK)
    if rank == 0:
        fitted = mean
    elif rank == 1:
        probe = (
            mean - (mean * emphasis**2).sum(-1, keepdim=True) / emphasis.square().sum()
        ) * emphasis**2  # blind to drift
        fitted = mean * (
            1 + (deviations * probe).sum(-1, keepdim=True) / (mean * probe).sum(-1, keepdim=True).clamp(min=TINY)
        )
    else:
        # Leads may be nearly equal, with the fetus in their differences: whitened, those count in full.
        guide = calm_whitener(bandpass(leads, fs, 10.0, 70.0), fs) @ highpass(leads, fs, 4.0)
        loads, mixtures = _low_rank_mixing(cut_cycles(guide, positions, before, after), seen, emphasis, rank)
        fitted = loads @ (mixtures @ (mean + deviations))
    return place_cycles(fitted * owned, positions, before, leads.shape[-1])
