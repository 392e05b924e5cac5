"""A heart's contribution to each lead, modelled from its own cycles.

`leads` are [batch, lead, time], and `times` the heart's trains [batch, slot] in seconds.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional import bandpass, cut_cycles, highpass, place_cycles
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import cycles as compiled
from fecgml.functional.eigen import leading_eigenpairs
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import is_beat, median_interval, median_over_beats, n_beats
from fecgml.pipeline.levels import nonzero, robust_whitener, typical_level, typical_rms


def cycles_at(leads: Tensor, fs: float, times: Tensor, half_width_s: float) -> Tensor:
    """[batch, lead, slot, offset], centred on the beats."""
    half = n_samples(half_width_s, fs)
    return cut_cycles(leads, times.unsqueeze(-2) * fs, half, half)


def mean_complex(leads: Tensor, fs: float, times: Tensor, half_width_s: float) -> Tensor:
    """[batch, lead, offset]"""
    return cycles_at(leads, fs, times, half_width_s).sum(-2) / n_beats(times).clamp(min=1).view(-1, 1, 1)


def median_complex(leads: Tensor, fs: float, times: Tensor, half_width_s: float) -> Tensor:
    """[batch, lead, offset], with each lead in units of its own usual level."""
    return median_over_beats(cycles_at(leads, fs, times, half_width_s), times) / typical_rms(leads, fs)


def centre(leads: Tensor, fs: float, times: Tensor, reach_s: float) -> Tensor:
    """Move a train's beats alike, onto the peak of their complex. A fitted filter may lock to any part of it."""
    energy = median_complex(leads, fs, times, reach_s).square().sum(1)
    return (
        times
        + (energy.argmax(-1) - energy.shape[-1] // 2).mul(n_beats(times) >= limits.FEWEST_CYCLES).unsqueeze(-1) / fs
    )


def _hann(length: int, like: Tensor) -> Tensor:
    return torch.hann_window(length, periodic=False, dtype=like.dtype, device=like.device)


@compiled_by(
    compiled.lags_behind,
    cycles="batch lead slot offset",
    template="batch lead offset",
    taper="offset",
    times="batch slot",
)
def _lags_behind(cycles: Tensor, template: Tensor, taper: Tensor, times: Tensor) -> Tensor:
    """[batch, slot] in samples, by one step of Gauss and Newton. A noisy lead counts less."""
    template = template.unsqueeze(-2)
    deviations = cycles - template
    noise = typical_level(deviations.square().mean(-1).masked_fill(times.isnan().unsqueeze(1), torch.nan))
    slope = torch.gradient(template, dim=-1)[0]
    weighted = slope * taper / noise.unsqueeze(-1)
    return -(deviations @ weighted.mT).sum([1, 3]) / nonzero((slope * weighted).sum([1, 3]))


def align(leads: Tensor, fs: float, times: Tensor, half_width_s: float = limits.MQRS_HALF_WIDTH_S) -> Tensor:
    """Move beats, by a few ms at most, to where the leads best match their median complex."""
    taper = _hann(2 * n_samples(half_width_s, fs) + 1, leads).sqrt()
    for _ in range(3):
        cycles = cycles_at(leads, fs, times, half_width_s)
        times = times + (_lags_behind(cycles, median_over_beats(cycles, times), taper, times) / fs).clamp(-0.003, 0.003)
    return times


def on_r_peaks(leads: Tensor, fs: float, times: Tensor) -> Tensor:
    """Maternal beats on the R peak, and aligned finer than a sample."""
    qrs = bandpass(leads, fs, 5.0, 45.0)
    return torch.where(
        n_beats(times).unsqueeze(-1) >= limits.FEWEST_CYCLES,
        align(qrs, fs, centre(qrs, fs, times, limits.MQRS_HALF_WIDTH_S)),
        times,
    )


def mean_complexes(leads: Tensor, fs: float, times: Tensor, half_width_s: float = 0.05) -> Tensor:
    """[batch, lead, time]: the mean QRS complex at every beat, and zero between."""
    mean = mean_complex(leads, fs, times, half_width_s).unsqueeze(-2)
    taper = _hann(mean.shape[-1], leads).mul(3).clamp(max=1)
    return place_cycles(mean * taper, times.unsqueeze(1) * fs, mean.shape[-1] // 2, leads.shape[-1])


@compiled_by(compiled.cycle_weights, times="batch slot")
def _cycle_weights(
    times: Tensor, fs: float, length: int, fewest: int, most_before_s: float, most_after_s: float, crossfade_s: float
) -> tuple[Tensor, Tensor, Tensor, int]:
    """The weight [batch, slot, offset] of each cycle, from its P wave to the next, and of its part inside the signal.

    Also the offsets [batch, 1, offset] that a window's own cycles span, and how many offsets lie before the beat.
    """
    intervals, usual = times.diff(), median_interval(times).nan_to_num().unsqueeze(-1)
    before_s = (0.4 * usual).clamp(max=most_before_s)
    after_s = (1.25 * usual - before_s).clamp(max=most_after_s)
    reach = ((torch.stack([before_s, after_s]) + crossfade_s) * fs).round()
    longest: list[int] = reach.amax([1, 2]).long().tolist()
    offsets = torch.arange(-longest[0], longest[1] + 1, device=times.device)
    lead_ins = torch.minimum(0.4 * intervals, before_s)
    starts = -torch.cat([before_s, lead_ins], -1)
    ends = torch.fmin(F.pad(intervals - lead_ins, [0, 1], value=torch.nan), after_s)
    offsets_s = offsets / fs
    depth = torch.minimum(offsets_s - starts.float().unsqueeze(-1), ends.float().unsqueeze(-1) - offsets_s)
    modelled = is_beat(times).logical_and(n_beats(times).unsqueeze(-1) >= fewest).unsqueeze(-1)
    spanned = (offsets >= -reach[0]).logical_and(offsets <= reach[1]).unsqueeze(1)
    weights, positions = torch.where(modelled, (depth / crossfade_s + 0.5).clamp(0, 1), 0.0), times.unsqueeze(-1) * fs
    is_inside = (offsets >= 1 - positions).logical_and(offsets <= length - 2 - positions)
    return weights, weights * is_inside, spanned, longest[0]


def _cycle_trust(misfit: Tensor) -> Tensor:
    return (2 * typical_level(misfit) / nonzero(misfit.nan_to_num(torch.inf))).clamp(max=1)


@compiled_by(
    compiled.mean_cycle, cycles="batch lead slot offset", visible_weights="batch 1 slot offset", times="batch slot"
)
def _mean_cycle(cycles: Tensor, visible_weights: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """The mean [batch, lead, 1, offset], in which odd cycles count less, and their misfits [batch, lead, slot]."""
    visible = cycles * visible_weights
    mean = visible.sum(-2, keepdim=True) / visible_weights.sum(-2, keepdim=True).clamp(min=1)
    misfit = torch.addcmul(visible, mean, visible_weights, value=-1).square().sum(-1)
    misfit = misfit.masked_fill(times.isnan().unsqueeze(1), torch.nan)
    trust = _cycle_trust(misfit).unsqueeze(-2)
    # An offset that few cycles reach is shrunk: its mean would be those cycles themselves.
    least = (n_beats(times) / 2).clamp(0.5, 5.0).view(-1, 1, 1, 1)
    return trust @ visible / torch.maximum(trust @ visible_weights, least), misfit


def _scaled(mean: Tensor, deviations: Tensor, emphasis: Tensor) -> Tensor:
    """The mean cycle at each beat's own size, which is measured blind to drift."""
    weights = emphasis.square()
    probe = (mean - (mean * weights).sum(-1, keepdim=True) / weights.sum(-1, keepdim=True)) * weights
    return mean * (1 + deviations @ probe.mT / nonzero(mean @ probe.mT))


def _low_rank_mixing(
    cycles: Tensor, visible_weights: Tensor, times: Tensor, emphasis: Tensor, ranks: Tensor, most: int
) -> tuple[Tensor, Tensor]:
    """Loads [batch, 1, slot, rank] and mixtures [batch, 1, rank, slot], whose product approximates each cycle from all.

    All leads share them. The leads in which this heart is strong decide, so a coinciding beat of the other heart
    is not fitted away.
    """
    mean, misfit = _mean_cycle(cycles, visible_weights, times)
    weighted = torch.lerp(mean, cycles, visible_weights) * (emphasis / typical_level(misfit).sqrt().unsqueeze(-1))
    rows = weighted.transpose(1, 2).flatten(2).double()
    gram, trust = rows @ rows.mT, _cycle_trust(misfit).mean(1).unsqueeze(-1)
    powers, patterns = leading_eigenpairs(gram * trust * trust.mT, most + 3)
    most = min(most, powers.shape[-1])
    order = torch.arange(most, device=cycles.device)
    # The other heart, falling at every lag in turn, makes a plateau of components. This heart's stand above it.
    plateau = powers.gather(-1, (ranks + 2).clamp(max=powers.shape[-1] - 1).unsqueeze(-1))
    powers = powers.narrow(-1, 0, most)
    is_signal = (powers > 1.5 * plateau).logical_and(order < ranks.unsqueeze(-1)).logical_or(order == 0)
    mixtures = patterns.narrow(-1, 0, most) * trust * is_signal.unsqueeze(1)
    loads = gram @ mixtures / nonzero(torch.maximum(powers, 1e-12 * powers.narrow(-1, 0, 1))).unsqueeze(1)
    return loads.to(cycles.dtype).unsqueeze(1), mixtures.mT.to(cycles.dtype).unsqueeze(1)


def cycle_model(
    leads: Tensor, fs: float, times: Tensor, rank: int, qrs_half_width_s: float = limits.MQRS_HALF_WIDTH_S
) -> Tensor:
    """The part of the leads that repeats with the beats; nothing where there are under three.

    Rank 0 is the mean cycle, rank 1 scales it for each beat, and higher ranks let its shape vary too.
    """
    weights, visible_weights, spanned, before = _cycle_weights(
        times, fs, leads.shape[-1], limits.FEWEST_CYCLES, most_before_s=0.3, most_after_s=0.8, crossfade_s=0.03
    )
    weights, visible_weights = [each.to(leads.dtype).unsqueeze(1) for each in [weights, visible_weights]]
    positions, after = times.unsqueeze(1) * fs, weights.shape[-1] - before - 1
    cycles = cut_cycles(leads, positions, before, after)
    mean = _mean_cycle(cycles, visible_weights, times)[0]
    if rank == 0:
        return place_cycles(mean * weights, positions, before, leads.shape[-1])

    offsets = torch.arange(-before, after + 1, device=leads.device)
    emphasis = (0.15 + torch.exp(-((offsets / (qrs_half_width_s * fs)).clamp(-2, 2) ** 4))) * spanned.unsqueeze(1)
    if rank == 1:
        fitted = _scaled(mean, (cycles - mean) * visible_weights, emphasis.to(leads.dtype))
    else:
        # Each further rank takes one cycle's worth of the other heart with it, so short records get fewer.
        ranks = (1 + torch.div(n_beats(times), 12, rounding_mode="floor")).clamp(max=rank)
        # Leads may be nearly equal, with the fetus in their differences: whitened, those count in full.
        guide = robust_whitener(bandpass(leads, fs, 10.0, 70.0), fs) @ highpass(leads, fs, 4.0)
        guide_cycles = cut_cycles(guide, positions, before, after)
        loads, mixtures = _low_rank_mixing(guide_cycles, visible_weights, times, emphasis, ranks, rank)
        fitted = loads @ (mixtures @ torch.lerp(mean, cycles, visible_weights))
        if bool((ranks == 1).any()):
            scaled = _scaled(mean, (cycles - mean) * visible_weights, emphasis.to(leads.dtype))
            fitted = torch.where(ranks.view(-1, 1, 1, 1) == 1, scaled, fitted)
    return place_cycles(fitted * weights, positions, before, leads.shape[-1])
