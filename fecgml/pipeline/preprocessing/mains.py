"""Removing the mains, only at those frequencies where the spectrum has a line."""

import math

import torch
from torch import Tensor

from fecgml.functional import highpass, moving_average
from fecgml.functional.filters import fitted_tone, median
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.levels import per_block
from fecgml.pipeline.rows import put, rows_where, take


def mains_tones(signals: Tensor, fs: float, least_prominence: float = 4.0) -> Tensor:
    """[batch, lead, time] → [batch, harmonic]: the frequency of the line in some lead, or NaN where there is none."""
    segment = min(signals.shape[-1], n_samples(4.0, fs))
    window = torch.hann_window(segment, dtype=signals.dtype, device=signals.device)
    spectra, bin_hz = torch.fft.rfft(per_block(signals, segment) * window), fs / segment
    nominal = torch.tensor([50.0, 60.0, 100.0, 120.0, 150.0, 180.0], device=signals.device).unsqueeze(-1)
    reach = math.ceil(5 / bin_hz)  # a line must stand out from the bins within 5 Hz
    bins = (nominal / bin_hz).round().long() + torch.arange(-reach, reach + 1, device=signals.device)
    power = torch.view_as_real(spectra[:, :, :, bins]).square().sum(-1)  # [batch, lead, segment, harmonic, bin]
    power = (median(power.movedim(2, -1)) if power.shape[2] >= 8 else moving_average(power.mean(2), 3))[..., 1:-1]
    frequencies = bin_hz * bins[:, 1:-1].double()
    may_be_line = (frequencies - nominal).abs() <= 0.006 * nominal
    prominence = power / power.quantile(0.7, -1, keepdim=True).clamp(min=1e-30) * may_be_line
    highest, lead = prominence.amax(-1).max(1, keepdim=True)
    profile = prominence.take_along_dim(lead.unsqueeze(-1), 1).double().square()
    return torch.where(highest > least_prominence, (frequencies * profile).sum(-1) / profile.sum(-1), torch.nan)[:, 0]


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
