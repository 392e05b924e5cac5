"""Finding a source that repeats by a clock. Its spectrum is a comb of sharp lines; a heart's lines are smeared."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional import moving_average
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled.comb import strongest_comb
from fecgml.functional.filters import median
from fecgml.functional.sizes import fast_length, faster_length
from fecgml.pipeline.beats import is_beat, median_interval, median_over_beats, n_beats, packed
from fecgml.pipeline.cycles import cycles_at
from fecgml.pipeline.levels import nonzero, per_block, robust_whitener, typical_level
from fecgml.pipeline.tracking.evidence import stretched


class Comb(NamedTuple):
    """The best one of each window."""

    rate_hz: Tensor  # [batch]
    prominence: Tensor  # [batch], in standard deviations of what noise gives
    traces: Tensor  # [batch, trace, time] at half the working rate: what was searched


def _compressed(signals: Tensor, fs: float) -> Tensor:
    """The whitened leads with large complexes cut down, and their energy, which shows bursts of any phase."""
    signals = signals[:, :, ::2]
    white = robust_whitener(signals, fs / 2) @ signals
    energy = moving_average(white.square().mean(1, keepdim=True), 5)
    energy = energy / typical_level(energy[:, :, ::16])
    traces = torch.cat([white * (1 + energy / 4).rsqrt(), energy.log1p()], 1)
    return traces - traces.mean(-1, keepdim=True)


def _line_strengths(traces: Tensor, fs: float, smooth_hz: float = 3.0) -> Tensor:
    """[batch, frequency] from 0 to fs / 2: how far each stands above those nearby, with mean 0 and variance 1."""
    size = fast_length(2 * traces.shape[-1])
    real, imaginary = torch.view_as_real(torch.fft.rfft(traces, size)).square().unbind(-1)
    power = nonzero(real + imaginary)
    power = torch.cat([power[:, :, 1:2], power[:, :, 1:]], -1)  # the mean was taken out, and left only rounding error
    block = int(smooth_hz * size / fs)
    floor = stretched(per_block(power[:, :, ::4].log(), block // 4).mean(-1).exp(), power.shape[-1])
    strength = (power / floor).mean(1).log1p()
    strength = strength - stretched(per_block(strength, block).mean(-1), strength.shape[-1])
    return strength / nonzero(median(strength.abs()).unsqueeze(-1) / 0.6745)


@compiled_by(strongest_comb, strength="batch frequency")
def _strongest_comb(
    strength: Tensor, lowest: float, step: float, n_points: int, first: int, n_rates: int
) -> tuple[Tensor, Tensor]:
    """The prominence of the best comb and its point, from `first` on, of a logarithmic axis.

    There all combs have the same teeth, so one correlation tries all. The axis starts at the `lowest` share of the
    spectrum's top.
    """
    device, size = strength.device, faster_length(n_points + n_rates)
    axis = lowest * (step * torch.arange(n_points, dtype=torch.float64, device=device)).exp()
    lines = strength.index_select(-1, (axis * (strength.shape[-1] - 1)).round().long())
    harmonics = torch.arange(1, int(1 / lowest), dtype=torch.float64, device=device)
    teeth = lines.new_zeros([1, size]).index_fill(1, (harmonics.log() / step).round().long(), 1.0)
    spectra = torch.fft.rfft(torch.cat([teeth, F.pad(lines, [0, size - n_points])]))
    sums = torch.fft.irfft(spectra[1:] * spectra[:1].conj_physical(), size)[:, :n_rates]
    scales = F.pad((1 / axis[first:n_rates]).floor().rsqrt(), [first, 0])
    prominence, best = (sums * scales.float()).max(-1)
    return prominence, best


def _strongest(traces: Tensor, fs: float, low_hz: float = 0.3, high_hz: float = 30.0) -> tuple[Tensor, Tensor]:
    """A `Comb`'s rate and prominence."""
    top_hz, duration_s = fs / 2, traces.shape[-1] / fs
    step = 0.4 / duration_s / top_hz
    n_points, n_rates = int(math.log(top_hz / low_hz) / step), int(math.log(min(high_hz, top_hz / 4) / low_hz) / step)
    first = max(0, math.ceil(math.log(5 / duration_s / low_hz) / step))  # a rate needs a few pulses in the window
    prominence, best = _strongest_comb(_line_strengths(traces, fs), low_hz / top_hz, step, n_points, first, n_rates)
    return low_hz * (step * best.double()).exp(), prominence


def best_comb(signals: Tensor, fs: float) -> Comb:
    """Of pulses that are alike."""
    traces = _compressed(signals, fs)
    rate_hz, prominence = _strongest(traces, fs / 2)
    return Comb(rate_hz, prominence, traces)


def best_envelope_comb(signals: Tensor, fs: float, decimation: int = 4) -> Comb:
    """Of bursts that differ, and repeat in their power alone. Any heart hides those, so cancel the mother first."""
    signals = signals[:, :, ::2]
    white = robust_whitener(signals, fs / 2) @ signals
    power = moving_average(torch.cat([signals, white], 1).square(), 5)
    envelopes = (power / typical_level(power[:, :, ::8])).log1p()
    envelopes = envelopes - envelopes.mean(-1, keepdim=True)
    rate_hz, prominence = _strongest(envelopes[:, :, ::decimation], fs / 2 / decimation)
    return Comb(rate_hz, prominence, envelopes)


def _folded(traces: Tensor, rate_hz: Tensor, fs: float, n_bins: int) -> Tensor:
    """[batch, trace, bin]: the mean at each phase of a comb's cycle."""
    seconds = torch.arange(traces.shape[-1], dtype=torch.float64, device=traces.device) * (2 / fs)
    bins = ((seconds * rate_hz.unsqueeze(-1)).frac() * n_bins).long().unsqueeze(1).expand_as(traces)
    zeros = traces.new_zeros([traces.shape[0], traces.shape[1], n_bins])
    return zeros.scatter_add(-1, bins, traces) / zeros.scatter_add(-1, bins, torch.ones_like(traces)).clamp(min=1)


def pulse_rate(comb: Comb, fs: float, most: int = 6, n_bins: int = 60) -> Tensor:
    """[batch] in Hz. Pulses that differ may repeat exactly after some number of them, which gives a slower comb."""
    energy = _folded(comb.traces.square().sum(1, keepdim=True), comb.rate_hz, fs, n_bins)[:, 0]
    powers = torch.view_as_real(torch.fft.rfft(energy)[:, 1 : 4 * most + 1]).square().sum(-1)
    shares = torch.stack([powers[:, count - 1 :: count].sum(-1) for count in range(1, most + 1)], -1)
    counts = torch.arange(1, most + 1, device=energy.device)
    return comb.rate_hz * (counts * (shares >= 0.75 * shares[:, :1])).amax(-1)


def pulses_per_slot(rate_hz: Tensor) -> Tensor:
    """Pulses that come faster than any heart's are taken in groups."""
    return (rate_hz * limits.SHORTEST_FETAL_RR_S).ceil()


def pulses_of(comb: Comb, fs: float, duration_s: Tensor, n_bins: int = 384) -> Tensor:
    """The train [batch, slot] on the peak of the comb's pulse, for as long as that shows."""
    traces, rate_hz, device = comb.traces, comb.rate_hz.unsqueeze(-1), comb.traces.device
    folded = _folded(traces, comb.rate_hz, fs, n_bins)
    first_s = (folded.square().sum(1).argmax(-1, keepdim=True) + 0.5) / n_bins / rate_hz
    slots = torch.arange(int(traces.shape[-1] * 2 / fs / limits.SHORTEST_FETAL_RR_S) + 1, device=device)
    times = first_s + slots * pulses_per_slot(rate_hz) / rate_hz
    times = packed(times, times < duration_s.unsqueeze(-1))
    return packed(times, _is_on(traces, fs / 2, times))


def _is_on(traces: Tensor, fs: float, times: Tensor, width: int = 9) -> Tensor:
    """[batch, slot]: most pulses nearby have over a third of the height of the clearer ones."""
    cycles, used = cycles_at(traces, fs, times, 0.06), is_beat(times)
    shape = cycles.sum(-2) + median_over_beats(cycles, times)
    heights = (cycles * shape.unsqueeze(-2)).sum([1, 3]).masked_fill(~used, torch.nan)
    nearby = F.pad(heights, [width // 2, width // 2], value=torch.nan).unfold(-1, width, 1).nanmedian(-1)[0]
    return used & (nearby > nearby.nanquantile(0.8, -1, keepdim=True) / 3)


def nearest_clock(times: Tensor, reach: float = 0.03, n_rates: int = 161) -> tuple[Tensor, Tensor]:
    """The rate in Hz [batch] of the clock that a train keeps to best, and by how many seconds each beat is off it."""
    used, count = is_beat(times), n_beats(times).clamp(min=1).unsqueeze(-1)
    centred = (times - times.nansum(-1, keepdim=True) / count).nan_to_num()
    factors = torch.linspace(1 - reach, 1 + reach, n_rates, dtype=times.dtype, device=times.device)
    rates_hz = factors / median_interval(times).unsqueeze(-1)
    phases = (2 * torch.pi * rates_hz.unsqueeze(-1) * centred.unsqueeze(1)).float()
    cosines, sines = [(each * used.unsqueeze(1)).sum(-1) for each in [phases.cos(), phases.sin()]]
    best = torch.hypot(cosines, sines).nan_to_num().argmax(-1, keepdim=True)
    rate_hz = rates_hz.gather(-1, best)
    cycles = rate_hz * centred - torch.atan2(sines.gather(-1, best), cosines.gather(-1, best)) / (2 * torch.pi)
    errors = (cycles - cycles.round()) / rate_hz
    # What the grid of rates has left, from the beats that are near the clock.
    near = centred * (errors.abs() < 0.04)
    drift = (errors * near).sum(-1, keepdim=True) / nonzero(near.square().sum(-1, keepdim=True))
    errors = (errors - drift * centred).masked_fill(~used, torch.nan)
    return (rate_hz * (1 - drift)).squeeze(-1), errors - errors.nanmedian(-1, keepdim=True)[0]
