"""Whether the only heart in a window is a fetus's."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.pipeline.beats import Beats, median_interval, median_over_beats, n_beats, put_slots
from fecgml.pipeline.cycles import cycles_at
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.quality import status
from fecgml.pipeline.quality.support import is_sound_mother
from fecgml.pipeline.rows import rows_where, take


def _frequency_and_size(signals: Tensor, fs: float, times: Tensor) -> tuple[Tensor, Tensor]:
    """The mean frequency in Hz of a train's complex, and its largest size in µV from peak to peak.

    The spectrum is that of the odd beats' median times the even beats', in which the noise averages out.
    """
    cycles = cycles_at(signals, fs, times, 0.08)
    halves = torch.stack([median_over_beats(cycles[:, :, first::2], times[:, first::2]) for first in range(2)])
    taper = torch.hann_window(halves.shape[-1], dtype=halves.dtype, device=halves.device).sqrt()
    spectra = torch.view_as_real(torch.fft.rfft(halves * taper, int(fs))[:, :, :, :100])  # a bin for each Hz
    power, mean = (spectra[0] * spectra[1]).sum([1, 3]), halves.mean(0)
    frequency = (power * torch.arange(100, device=power.device)).sum(-1) / nonzero(power.sum(-1))
    return frequency, (mean.amax(-1) - mean.amin(-1)).amax(-1)


class LoneHeart(nn.Module):
    """It must be fast, narrow and small. Some mothers' complexes are as narrow as a fetus's, but those are large.

    The limits lie between the rebuilt fetuses and mothers of the 52 records, and simulated mothers.
    """

    def __init__(self) -> None:
        super().__init__()
        self.least_hz, self.more_on_one_lead_hz, self.more_per_doubling_hz = 20.5, 3.5, 3.5
        self.least_uv, self.usual_uv, self.most_uv = 3.0, 30.0, 150.0  # under the least, the unit is not µV

    def forward(self, leads: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        """The windows in which there is one heart, taken for either, and it is a fetus's."""
        she_is_found, n_trusted = is_sound_mother(maternal), (fetal.confidence >= status.TRUSTED).sum(-1)
        unheard = rows_where(~she_is_found)
        times = put_slots(maternal.times, unheard, take(fetal.times, unheard), torch.nan)
        fast = (median_interval(times) < 60 / limits.SLOWEST_USUAL_FETUS_BPM) & (n_beats(times) >= 8)
        windows = rows_where(fast & (n_trusted < 0.1 * n_beats(times)) & (leads.chest.shape[1] == 0))
        if windows.shape[0] == 0:
            return windows
        frequency, size = _frequency_and_size(take(leads.signals, windows), leads.fs, take(times, windows))
        least_hz = self.least_hz + self.more_per_doubling_hz * (size / self.usual_uv).clamp(min=1).log2()
        narrow = frequency >= least_hz + (self.more_on_one_lead_hz if leads.signals.shape[1] == 1 else 0.0)
        return take(windows, rows_where(narrow & (size > self.least_uv) & (size < self.most_uv)))
