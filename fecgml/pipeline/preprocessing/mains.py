"""Removing the mains, only at those frequencies where the spectrum has a line."""

import math

import torch
from torch import Tensor

from fecgml.functional import highpass, moving_average
from fecgml.functional.filters import fitted_tone
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.levels import per_block
from fecgml.pipeline.rows import put, rows_where, take


def mains_tones(signals: Tensor, fs: float, least_prominence: float = 4.0) -> Tensor:
    """[batch, lead, time] → [batch, harmonic]: the frequency of the line in some lead, or NaN where there is none."""
    segment = min(signals.shape[-1], n_samples(4.0, fs))
    window = torch.hann_window(segment, dtype=signals.dtype, device=signals.device)
    spectra, bin_hz = torch.fft.rfft(per_block(signals, segment) * window), fs / segment
    tones: list[Tensor] = []
    for nominal in [50.0, 60.0, 100.0, 120.0, 150.0, 180.0]:
        low, high = math.floor((nominal - 5) / bin_hz) + 1, math.ceil((nominal + 5) / bin_hz)
        first, last = math.ceil(0.994 * nominal / bin_hz), math.floor(1.006 * nominal / bin_hz)
        power = torch.view_as_real(spectra[..., low - 1 : high + 1]).square().sum(-1)
        power = power.median(-2)[0] if power.shape[-2] >= 8 else moving_average(power.mean(-2), 3)
        around = power[..., 1:-1].quantile(0.7, -1, keepdim=True).clamp(min=1e-30)
        prominence = power[..., first - low + 1 : last - low + 2] / around
        highest, lead = prominence.amax(-1).max(-1, keepdim=True)
        profile = prominence.take_along_dim(lead.unsqueeze(-1), 1).squeeze(1).double().square()
        bins = torch.arange(first, last + 1, device=signals.device)
        frequency = bin_hz * (bins * profile).sum(-1, keepdim=True) / profile.sum(-1, keepdim=True)
        tones.append(torch.where(highest > least_prominence, frequency, torch.nan))
    return torch.cat(tones, -1)


def without_mains(leads: Tensor, fs: float, inside: Tensor | None) -> Tensor:
    """`inside` [batch, 1, time] is false in the padding, if there is any."""
    upper = highpass(leads, fs, 15.0)  # drift would leak into the fit at the window's ends
    tones, cleaned = mains_tones(upper, fs), upper
    found: list[bool] = (tones == tones).any(0).tolist()
    for harmonic, frequency in enumerate(tones.unbind(-1)):
        if found[harmonic]:
            rows = rows_where(frequency == frequency)
            own, weights = take(cleaned, rows), None if inside is None else take(inside, rows)
            cleaned = put(cleaned, rows, own - fitted_tone(own, fs, take(frequency, rows).view(-1, 1, 1), 1.0, weights))
    return leads + (cleaned - upper)
