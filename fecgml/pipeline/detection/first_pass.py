"""One pass of `hybrid`'s network that serves both detectors. A clear fetus then needs no second one."""

import torch
from torch import nn

from fecgml.pipeline.cancellation import TemplateCanceller
from fecgml.pipeline.detection.maternal import MaternalNetworkDetector
from fecgml.pipeline.detection.network import NetworkDetector, NetworkStage, network_inputs
from fecgml.pipeline.leads import Leads, leads_from, tensors_of


class FirstPass(NetworkStage):
    """Adds the network's fetal and maternal logits of the uncancelled leads to them, as their `features`."""

    is_first_pass = True

    def forward(self, leads: Leads) -> Leads:
        if leads.chest.shape[1] > 0:  # she is then found without the network
            return leads
        inputs = network_inputs(leads.signals, leads)
        return leads_from(tensors_of(leads), leads.fs, self.logits(leads, inputs, torch.zeros_like(inputs)))


class SharedNetwork(nn.Module):
    """The encoder of `hybrid`. It becomes a `FirstPass` if both detectors run one network, and else drops out.

    It also drops out beside another canceller than the template, which a clear fetus would else not put to the test.
    """

    def with_stages(self, stages: dict[str, nn.Module]) -> nn.Module | None:
        maternal, fetal = stages["maternal_detector"], stages["detector"]
        if type(maternal) is not MaternalNetworkDetector or type(fetal) is not NetworkDetector:
            return None
        is_shared = maternal.model is fetal.model or bool(fetal.stored and fetal.checkpoint == maternal.checkpoint)
        if not is_shared or type(stages["canceller"]) is not TemplateCanceller:
            return None
        fetal.model = maternal.model
        return FirstPass(maternal.model)
