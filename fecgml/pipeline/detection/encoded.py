"""The stages of `neural`. One pass of the beat network on the uncancelled leads serves them all."""

import torch
from torch import Tensor, nn

from fecgml.functional import resample
from fecgml.pipeline.beats import Beats, kept
from fecgml.pipeline.cancellation import TemplateCanceller
from fecgml.pipeline.detection.following import fetal_follower, maternal_beats, maternal_follower
from fecgml.pipeline.detection.hearts import FETUS, Heart
from fecgml.pipeline.detection.judging import Calibration, Judge
from fecgml.pipeline.detection.network import NetworkStage, network_inputs, without_padding
from fecgml.pipeline.detection.wiener import residual_wiener, wiener_trace
from fecgml.pipeline.leads import Leads, leads_from, tensors_of


def _feature(leads: Leads, index: int) -> Tensor:
    features = leads.features
    assert features is not None, "this stage needs the pipeline's encoder to be a NetworkEncoder."
    return features[index]


class NetworkEncoder(NetworkStage):
    """Adds the network's fetal logits, maternal logits and fetal waveform to the leads, as their `features`."""

    def forward(self, leads: Leads) -> Leads:
        inputs = network_inputs(leads.signals, leads)
        fetal, maternal, waveform = self.model(inputs, torch.zeros_like(inputs))
        features = [
            without_padding(fetal, leads, 2),
            without_padding(maternal, leads, 2),
            without_padding(waveform, leads, 1),
        ]
        return leads_from(tensors_of(leads), leads.fs, features)


class EncodedFetalDetector(nn.Module):
    """The network finds the beats. A template and a Wiener filter serve only to review them, and to measure them."""

    gives_confidence = True
    heart: Heart

    def __init__(self, calibration: Calibration | None = None) -> None:
        super().__init__()
        self.follower, self.judge = fetal_follower(), Judge("neural", calibration)
        self.canceller, self.heart = TemplateCanceller("scaled"), FETUS

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        logits, wiener = _feature(leads, 0), residual_wiener(self.canceller(leads, maternal), self.heart)
        followed = self.follower(logits, leads.duration_s)
        return self.judge(leads, followed, logits, wiener, wiener_trace(wiener, followed.times), maternal)


class EncodedMaternalDetector(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.follower = maternal_follower()

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        beats = maternal_beats(self.follower.follow(_feature(leads, 1), leads.duration_s))
        return kept(beats, beats.confidence >= 0.05)


class EncodedWaveform(nn.Module):
    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        return resample(_feature(residual, 2), residual.fs / 2, residual.fs)[:, :, : residual.signals.shape[-1]]
