"""An adaptive canceller whose memory and caution are learnt."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.nn.levelling import local_level


class Refit(nn.Module):
    """leads, an estimate of the mother, each [batch, lead, time] → a better estimate.

    At each moment, ridge regression corrects the estimate's size and timing within a sliding window. The window's
    shape and the ridge are the weights.
    """

    def __init__(self, taps: int = 41) -> None:
        super().__init__()
        self.log_window = nn.Parameter(-torch.linspace(-1.5, 1.5, taps).square())
        self.log_ridge = nn.Parameter(torch.full((2, 1, 1, 1), 4.0))

    def _nearby(self, products: Tensor) -> Tensor:
        window = self.log_window.softmax(0).view(1, 1, 1, -1)
        return F.conv2d(products.flatten(0, 1).unsqueeze(1), window, padding=[0, window.shape[-1] // 2]).view_as(
            products
        )

    def forward(self, leads: Tensor, maternal: Tensor) -> Tensor:
        level = local_level(leads - maternal)
        # A shape and its slope are nearly orthogonal, so each is fitted alone.
        shapes = torch.stack([maternal, F.pad(maternal, [-1, 1]) - F.pad(maternal, [1, -1])]) / level
        loads = self._nearby(shapes * (leads - maternal) / level) / (
            self._nearby(shapes.square()) + self.log_ridge.exp()
        )
        return maternal + (loads * shapes).sum(0) * level
