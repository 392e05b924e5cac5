"""The fECG that a waveform network draws from the uncancelled leads."""

from typing import Any

import torch
from torch import Tensor, nn

from fecgml.errors import require
from fecgml.functional import resample
from fecgml.nn import beat_network
from fecgml.pipeline.beats import Beats
from fecgml.pipeline.detection.network import in_network_band
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.trained import TrainedStage

USUAL_FORMAT = {"fs": beat_network.FS, "window_s": 8.192, "leads": 1}


def at_model_rate(signals: Tensor, fs: float, model_fs: float) -> Tensor:
    """Wide leads at the working rate, in the band and at the rate of the training scenes."""
    return resample(in_network_band(signals, fs)[..., ::2], fs / 2, model_fs)


def scale_of(windows: Tensor) -> Tensor:
    """[..., time] → [..., 1]. A model gets each lead of each window with a power of 1."""
    return (windows.square().mean(-1, keepdim=True) + 1e-20).sqrt()


class WaveformNetwork(TrainedStage):
    """Runs a model that maps leads [batch, lead, time] to their fetal waveforms, on windows that overlap.

    Parameters
    ----------
    checkpoint, model_class
        A file from `experiment=waveform`, the name of one that ships, or a model; and your own class's name.
    fs, window_s, leads
        The rate, the length and the number of leads that the model takes. A checkpoint knows them.
    keeps_st
        Whether to give ST measures. Set it only where `t_qrs_slope` was measured to be 0.8 or more.
    """

    needs_mother = False  # it also draws a fetus that is alone
    reads_wide_leads = True  # and no others, so it can wait until the waveform is wanted

    def __init__(
        self,
        checkpoint: str | nn.Module = "unet",
        model_class: str | None = None,
        fs: float | None = None,
        window_s: float | None = None,
        leads: int | None = None,
        keeps_st: bool = False,
    ) -> None:
        super().__init__(checkpoint, model_class)
        given: dict[str, Any] = {"fs": fs, "window_s": window_s, "leads": leads}
        given = {key: value for key, value in given.items() if value is not None}
        trained = (self.stored.extractor or {}) if self.stored else USUAL_FORMAT
        require(set(USUAL_FORMAT) <= set(trained), f"{self.checkpoint} is no model of experiment=waveform.")
        if self.stored:
            self.stored.require_trained_with(self.checkpoint, **given)
        own = trained | given
        self.fs, self.window_s, self.leads = float(own["fs"]), float(own["window_s"]), int(own["leads"])
        self.keeps_st, self.length = keeps_st, round(self.window_s * self.fs)
        self.most_samples = 1 << 16, 1 << 22  # in one call, on a CPU and on a GPU

    def example_inputs(self) -> tuple[Tensor, ...]:
        return (torch.randn(3, self.leads, self.length),)

    def _groups(self, signals: Tensor) -> Tensor:
        """[batch, lead, time] → [batch, group, lead, time]. The last group is filled with the first leads again."""
        n_groups = (signals.shape[1] + self.leads - 1) // self.leads
        rows = torch.arange(n_groups * self.leads, device=signals.device) % signals.shape[1]
        return signals.index_select(1, rows).unflatten(1, [n_groups, self.leads])

    def _outputs(self, windows: Tensor) -> Tensor:
        """[window, lead, time], in the unit of the leads."""
        scale = scale_of(windows)
        size = (self.most_samples[0] if windows.is_cpu else self.most_samples[1]) // (self.leads * self.length)
        return torch.cat([self.model(part) for part in (windows / scale).split(max(1, size))]) * scale

    def drawn(self, leads: Leads) -> Tensor:
        """[batch, lead, time] in µV. Windows fade into each other, since a network sees least at their ends."""
        signals = at_model_rate(leads.wide, leads.fs, self.fs)
        n_samples, hop = signals.shape[-1], self.length - self.length // 8
        n_windows = max(0, n_samples - self.length + hop - 1) // hop + 1
        offsets = torch.arange(self.length, device=signals.device)
        places = hop * torch.arange(n_windows, device=signals.device).unsqueeze(-1) + offsets
        # Past its end a recording is mirrored, as often as a window needs.
        last = ((leads.duration_s * self.fs).long() - 1).clamp(1, n_samples - 1).view(-1, 1, 1)
        sources = last - (places.flatten() % (2 * last) - last).abs()
        windows = self._groups(signals.gather(-1, sources.expand(-1, signals.shape[1], -1)))
        windows = windows.unflatten(-1, [n_windows, self.length]).transpose(2, 3)
        outputs = self._outputs(windows.flatten(0, 2)).unflatten(0, windows.shape[:3]).transpose(2, 3).flatten(1, 2)

        fade = (torch.minimum(offsets + 1, self.length - offsets) / (self.length - hop)).clamp(max=1).square()
        total = signals.new_zeros(signals.shape[0], signals.shape[1], hop * (n_windows - 1) + self.length)
        weights = total[0, 0].index_add(0, places.flatten(), fade.repeat(n_windows).to(total.dtype))
        total = total.index_add(-1, places.flatten(), (outputs[:, : signals.shape[1]] * fade).flatten(2))
        return resample(total / weights, self.fs, leads.fs)[:, :, : leads.wide.shape[-1]] * leads.valid

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        return self.drawn(residual)
