"""The fECG with its ST segment, as what the canceller leaves of the wide-band leads."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.errors import require
from fecgml.functional import bandpass
from fecgml.pipeline.beats import Beats, n_beats, with_times
from fecgml.pipeline.cycles import align, cycle_model
from fecgml.pipeline.leads import Leads, widened, with_signals


class CancelledWaveform(nn.Module):
    """What the canceller leaves of the wide leads."""

    keeps_st = reads_wide_leads = True

    def __init__(self, canceller: nn.Module) -> None:
        super().__init__()
        self.canceller = canceller

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        return self.canceller(widened(residual), maternal).signals


class RefittedWaveform(nn.Module):
    """For templates, which are fitted to each maternal cycle and would take a part of every fetal wave with them.

    So the fetus's whole mean cycle, with its P and T waves, is set aside while the template is fitted.
    """

    keeps_st = reads_wide_leads = True

    def __init__(self, canceller: nn.Module) -> None:
        super().__init__()
        self.canceller = canceller

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        fs, both = (
            residual.fs,
            (torch.minimum(n_beats(fetal.times), n_beats(maternal.times)) >= limits.FEWEST_BEATS).unsqueeze(-1),
        )
        rough = residual.wide - cycle_model(residual.wide, fs, maternal.times, 0)
        fetus = cycle_model(rough, fs, torch.where(both, fetal.times, torch.nan), 0)
        rest = residual.wide - fetus
        times = torch.where(both, align(bandpass(rest, fs, 5.0, 45.0), fs, maternal.times), maternal.times)
        return self.canceller(with_signals(widened(residual), rest), with_times(maternal, times)).signals + fetus


def residual_waveform(canceller: nn.Module) -> nn.Module:
    return RefittedWaveform(canceller) if getattr(canceller, "fits_cycles", False) else CancelledWaveform(canceller)


class ResidualWaveform(nn.Module):
    """Stands for whichever of the two suits the method's canceller."""

    keeps_st = True

    def with_stages(self, stages: dict[str, nn.Module]) -> nn.Module:
        require(
            getattr(stages["canceller"], "gives_leads", True),
            "a search leaves one component, and no leads. Use waveform=thesis_run or thesis_leads.",
        )
        return residual_waveform(stages["canceller"])
