"""What is measured of a source, to give it its role and to know it again in another window."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.pipeline.beats import interval_changes, median_interval, median_over_beats, n_beats
from fecgml.pipeline.cycles import cycle_model, cycles_at
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import nonzero, typical_level, typical_rms
from fecgml.pipeline.quality.locking import locking


class Description(NamedTuple):
    """Of the two sources of each window."""

    measures: Tensor  # [batch, source, measure], in the order of `nn.roles.MEASURES`
    signatures: Tensor  # [batch, source, lead, band]: each complex's size in µV, in the recording's own leads
    is_present: Tensor  # [batch, source]


def _band_powers(halves: Tensor, fs: float) -> Tensor:
    """[2, batch, lead, offset] → [batch, lead, band]. In the odd beats' spectrum times the even beats', noise averages
    out."""
    taper = torch.hann_window(halves.shape[-1], dtype=halves.dtype, device=halves.device).sqrt()
    spectra = torch.view_as_real(torch.fft.rfft(halves * taper, int(fs) // 2)[:, :, :, :50])  # a bin for each 2 Hz
    edges_hz = torch.tensor([0.0, 10.0, 16.0, 24.0, 34.0, 48.0, 68.0, 100.0], device=halves.device)
    bins_hz = 2 * torch.arange(50, device=halves.device).unsqueeze(-1)
    return (spectra[0] * spectra[1]).sum(-1) @ ((bins_hz >= edges_hz[:-1]) & (bins_hz < edges_hz[1:])).to(halves.dtype)


def _matched(cycles: Tensor, times: Tensor, fs: float, reach: int = 6) -> tuple[Tensor, Tensor]:
    """Each beat's time where it best matches the median complex, and its correlation with that: [batch, slot]."""
    sharp = cycles[:, :, :, 3:] - cycles[:, :, :, :-3]
    shape = median_over_beats(sharp, times)
    noise = (sharp - shape.unsqueeze(-2)).square().mean(-1).masked_fill(times.isnan().unsqueeze(1), torch.nan)
    weights = typical_level(noise).rsqrt()
    sharp, shape = (sharp * weights.unsqueeze(-1)).transpose(1, 2).flatten(2), shape * weights
    shifted = F.pad(shape, [reach, reach]).unfold(-1, shape.shape[-1], 1).flip(-2).transpose(1, 2).flatten(2)
    matches = sharp @ shifted.mT
    height, best = matches.max(-1, keepdim=True)
    before, after = [matches.gather(-1, (best + side).clamp(0, 2 * reach)) for side in [-1, 1]]
    shift = best - reach + 0.5 * (after - before) / nonzero(2 * height - before - after)
    lengths = sharp.square().sum(-1).sqrt() * shape.square().sum([1, 2]).sqrt().unsqueeze(-1)
    return times + shift.squeeze(-1) / fs, (height.squeeze(-1) / nonzero(lengths)).masked_fill(times.isnan(), torch.nan)


def _unsteadiness(times: Tensor, least_ms: float) -> Tensor:
    """[batch, span]: the log of the spread in ms of the time for 1, 4, 16 and 48 beats. A heart's grows with the span,
    and a clock's does not. A span that the train is too short for gets the value of the one before."""
    later = F.pad(times, [0, 48], value=torch.nan)
    spans = torch.stack([later.narrow(-1, count, times.shape[-1]) - times for count in [1, 4, 16, 48]], 1)
    off, interval = spans - spans.nanmedian(-1, keepdim=True)[0], median_interval(times).view(-1, 1, 1)
    spreads = (off - (off / interval).round() * interval).abs().nanmedian(-1)[0]  # a missed beat is no unsteadiness
    known = [spreads[:, 0]]
    for span, count in enumerate([4, 16, 48]):
        known.append(torch.where(n_beats(times) >= 2 * count, spreads[:, span + 1], known[-1]))
    return (1000 * torch.stack(known, -1)).clamp(least_ms, 30.0).log().float()


def _measured(signals: Tensor, level: Tensor, fs: float, times: Tensor, least_ms: float) -> tuple[Tensor, Tensor]:
    """One source's measures [batch, measure] and its signature. `level` [batch, lead, 1] evens out the leads' gains."""
    cycles = cycles_at(signals, fs, times, 0.08)
    halves = torch.stack([median_over_beats(cycles[:, :, first::2], times[:, first::2]) for first in range(2)])
    powers, shape = _band_powers(halves, fs), halves.mean(0)
    bands = (powers / level.square()).sum(1).clamp(min=0)
    total = nonzero(bands.sum(-1, keepdim=True))
    energy = ((halves[0] * halves[1]) / level.square()).sum(1).clamp(min=0)
    energy = (energy / nonzero(energy.sum(-1, keepdim=True))).sort(-1, descending=True)[0].cumsum(-1)
    exact, likeness = _matched(cycles, times, fs)
    single = [
        (total[:, 0] / signals.shape[1]).clamp(1e-2, 1e6).log(),
        (shape.amax(-1) - shape.amin(-1)).amax(-1).clamp(1.0, 2000.0).log(),
        energy[:, 3],
        energy[:, 11],
        energy[:, 29],
        likeness.nanmedian(-1)[0],
        (median_interval(times[:, ::2]) / 2).clamp(0.15, 3.0).log().float(),  # over pairs, for bigeminy
        (interval_changes(times).abs() > 0.15).sum(-1) / n_beats(times).clamp(min=1),
        n_beats(times).clamp(1, 100).log(),
    ]
    measures = torch.cat([(bands / total + 0.003).log(), torch.stack(single, -1), _unsteadiness(exact, least_ms)], -1)
    return measures.nan_to_num(), powers.clamp(min=0).sqrt()


def described(leads: Leads, first: Tensor, second: Tensor, steady_is_machine: bool = True) -> Description:
    """Of two trains [batch, slot]. The second is measured with the first's cycles taken out."""
    signals, fs, level = leads.signals, leads.fs, typical_rms(leads.signals, leads.fs)
    is_present = torch.stack([n_beats(first), n_beats(second)], -1) >= 4
    least_ms = 0.1 if steady_is_machine else 8.0  # then no train looks steadier than a usual heart's
    rest = signals - cycle_model(signals, fs, first, 0)
    own = [_measured(signals, level, fs, first, least_ms), _measured(rest, level, fs, second, least_ms)]
    locks = torch.stack([locking(second, first, width_s) for width_s in [0.05, 0.016]], -1).float().nan_to_num()
    n_leads = torch.full_like(locks[:, :1], min(8, signals.shape[1])).log()
    measures = torch.stack(
        [torch.cat([own[place][0], locks, 0 * n_leads + place, n_leads], -1) for place in range(2)], 1
    )
    sizes = torch.stack([own[0][1], own[1][1]], 1)
    rows = leads.rows.view(sizes.shape[0], 1, -1, 1).expand_as(sizes)
    signatures = sizes.new_zeros([sizes.shape[0], 2, limits.MAX_LEADS, sizes.shape[-1]]).scatter(2, rows, sizes)
    return Description(measures, signatures, is_present)
