"""The fetal ECG with its ST segment: `waveform(residual, maternal, fetal)` gives [batch, lead, time]."""

import torch
from torch import Tensor, nn

from fecgml.functional import bandpass
from fecgml.pipeline.beats import Beats, n_beats, with_times
from fecgml.pipeline.cycles import align, mean_complexes
from fecgml.pipeline.leads import Leads, widened, with_signals


class CancelledWaveform(nn.Module):
    """What the canceller leaves of the wide leads."""

    def __init__(self, canceller: nn.Module) -> None:
        super().__init__()
        self.canceller = canceller

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        return self.canceller(widened(residual), maternal).signals


class RefittedWaveform(nn.Module):
    """For templates. With the fetal complexes set aside, those that coincide with hers are not fitted away."""

    def __init__(self, canceller: nn.Module) -> None:
        super().__init__()
        self.canceller = canceller

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        fs, both = residual.fs, (torch.minimum(n_beats(fetal.times), n_beats(maternal.times)) >= 4).unsqueeze(-1)
        complexes = mean_complexes(residual.signals, fs, torch.where(both, fetal.times, torch.nan))
        rest = residual.wide - complexes
        times = torch.where(both, align(bandpass(rest, fs, 5.0, 45.0), fs, maternal.times), maternal.times)
        return self.canceller(with_signals(widened(residual), rest), with_times(maternal, times)).signals + complexes
