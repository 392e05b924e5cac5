"""Layers along time, on tensors [batch, channel, row, time] with the channels last in memory, as a CPU likes them."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.functional.compiled.convolution import convolved
from fecgml.functional.compiled.dispatch import compiled_result


class TimeConvolution(nn.Conv2d):
    """Its result may be rectified, or compressed to the log of 1 more than that, and then `added` to.

    The compiled form does these while the result is still in the cache.
    """

    def __init__(self, n_inputs: int, n_outputs: int, taps: int = 1, stride: int = 1, dilation: int = 1) -> None:
        padding = dilation * (taps - stride) // 2
        super().__init__(n_inputs, n_outputs, (1, taps), (1, stride), (0, padding), (1, dilation))

    def forward(
        self, features: Tensor, rectify: bool = False, added: Tensor | None = None, compress: bool = False
    ) -> Tensor:
        if not torch.jit.is_scripting():
            steps = self.stride[1], self.dilation[1], self.padding[1]
            arguments = features, self.weight, self.bias, steps, rectify, added, compress
            compiled = None if torch.is_autocast_enabled("cpu") else compiled_result(convolved, *arguments)
            if compiled is not None:
                return compiled
        result = F.conv2d(features, self.weight, self.bias, self.stride, self.padding, self.dilation)
        result = result.relu_() if rectify or compress else result
        result = result.add(1).log_() if compress else result
        return result if added is None else result.add_(added)


def unfolded(features: Tensor, factor: int) -> Tensor:
    """Spread channels over time: [batch, factor * channel, row, time] → [batch, channel, row, factor * time]."""
    return features.permute(0, 2, 3, 1).unflatten(-1, [factor, -1]).flatten(2, 3).permute(0, 3, 1, 2)


class Residual(nn.Module):
    def __init__(self, width: int, taps: int, dilation: int = 1) -> None:
        super().__init__()
        self.wide, self.mix = TimeConvolution(width, width, taps, dilation=dilation), TimeConvolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return self.mix(self.wide(features, True), False, features)
