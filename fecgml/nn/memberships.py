"""Fuzzy membership functions. Each holds no state: it maps inputs and parameters to log-degrees.

Inputs are [..., 1, time] on the scale where the data span -1 to 1; parameters are [..., membership, parameter].
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class Membership(nn.Module):
    parameter_names: tuple[str, ...]

    def grid(self, centres: Tensor, spacing: float) -> Tensor:
        """Parameters of memberships at `centres`, each crossing its neighbours at one half."""
        raise NotImplementedError

    def in_units(self, parameters: Tensor, offset: float, scale: float) -> Tensor:
        """The parameters as they apply to `offset + scale * input`."""
        raise NotImplementedError

    def gradient(self, inputs: Tensor, parameters: Tensor, upstream: Tensor) -> Tensor:
        """Of the log-degrees times `upstream` [..., membership, time], summed. An export has no autograd to ask."""
        raise NotImplementedError


class Bell(Membership):
    """1 / (1 + |(x - centre) / width|^(2 slope))"""

    parameter_names = ("centre", "width", "slope")

    def grid(self, centres: Tensor, spacing: float) -> Tensor:
        return torch.stack([centres, torch.full_like(centres, spacing / 2), torch.full_like(centres, 2.0)], -1)

    def in_units(self, parameters: Tensor, offset: float, scale: float) -> Tensor:
        centre, width, slope = parameters.unbind(-1)
        return torch.stack([offset + scale * centre, scale * width.abs(), slope], -1)

    def forward(self, inputs: Tensor, parameters: Tensor) -> Tensor:
        centre, width, slope = parameters.unsqueeze(-1).unbind(-2)
        distance = (inputs - centre) * width.abs().clamp(min=1e-3).reciprocal()
        return F.logsigmoid((distance * distance + 1e-12).log() * -slope)

    def gradient(self, inputs: Tensor, parameters: Tensor, upstream: Tensor) -> Tensor:
        centre, width, slope = parameters.unsqueeze(-1).unbind(-2)
        inverse = width.abs().clamp(min=1e-3).reciprocal()
        distance = (inputs - centre) * inverse
        squared = distance * distance + 1e-12
        logs = squared.log()
        falling = upstream * (logs * slope).sigmoid()
        outward = falling * distance / squared
        by_width = (outward * distance).sum(-1, keepdim=True) * width.sign() * (width.abs() >= 1e-3)
        by_place = 2 * slope * inverse * torch.cat([outward.sum(-1, keepdim=True), by_width], -1)
        return torch.cat([by_place, -(falling * logs).sum(-1, keepdim=True)], -1)


class Gaussian(Membership):
    """exp(-((x - centre) / sigma)² / 2)"""

    parameter_names = ("centre", "sigma")

    def grid(self, centres: Tensor, spacing: float) -> Tensor:
        return torch.stack([centres, torch.full_like(centres, spacing / 2.3548)], -1)

    def in_units(self, parameters: Tensor, offset: float, scale: float) -> Tensor:
        centre, sigma = parameters.unbind(-1)
        return torch.stack([offset + scale * centre, scale * sigma.abs()], -1)

    def forward(self, inputs: Tensor, parameters: Tensor) -> Tensor:
        centre, sigma = parameters.unsqueeze(-1).unbind(-2)
        return -0.5 * ((inputs - centre) / sigma.abs().clamp(min=1e-3)).square()

    def gradient(self, inputs: Tensor, parameters: Tensor, upstream: Tensor) -> Tensor:
        centre, sigma = parameters.unsqueeze(-1).unbind(-2)
        inverse = sigma.abs().clamp(min=1e-3).reciprocal()
        distance = (inputs - centre) * inverse
        outward = upstream * distance
        by_sigma = (outward * distance).sum(-1, keepdim=True) * sigma.sign() * (sigma.abs() >= 1e-3)
        return inverse * torch.cat([outward.sum(-1, keepdim=True), by_sigma], -1)


class Trapezoid(Membership):
    """Rises from its first corner to its second, and falls from its last but one to its last."""

    parameter_names: tuple[str, ...] = ("start", "top_start", "top_end", "end")
    corners: tuple[float, ...] = (-0.7, -0.3, 0.3, 0.7)

    def grid(self, centres: Tensor, spacing: float) -> Tensor:
        return torch.stack([centres + corner * spacing for corner in self.corners], -1)

    def in_units(self, parameters: Tensor, offset: float, scale: float) -> Tensor:
        return offset + scale * parameters.sort(-1).values

    def forward(self, inputs: Tensor, parameters: Tensor) -> Tensor:
        corners = torch.sort(parameters, -1)[0].unsqueeze(-1).unbind(-2)  # training may move one past another
        rise = (inputs - corners[0]) / (corners[1] - corners[0]).clamp(min=1e-3)
        fall = (corners[-1] - inputs) / (corners[-1] - corners[-2]).clamp(min=1e-3)
        degree = torch.minimum(rise, fall).clamp(1e-9, 1.0).log()
        # Outside every support the degrees would be 0 / 0. This lets the nearest membership take over there.
        outside = torch.maximum(corners[0] - inputs, inputs - corners[-1]).clamp(min=0.0)
        return degree - 20.0 * outside

    def gradient(self, inputs: Tensor, parameters: Tensor, upstream: Tensor) -> Tensor:
        ordered, order = torch.sort(parameters, -1)
        corners = ordered.unsqueeze(-1).unbind(-2)
        spans = [corners[1] - corners[0], corners[-1] - corners[-2]]
        depths = [inputs - corners[0], corners[-1] - inputs]
        heights = [depths[side] / spans[side].clamp(min=1e-3) for side in range(2)]
        lowest = torch.minimum(heights[0], heights[1])
        sloping = upstream * (lowest >= 1e-9).logical_and(lowest <= 1)
        by_corner = torch.zeros_like(ordered)
        for side in range(2):  # the rise, then the fall as its mirror image
            own = sloping * (heights[side] < heights[1 - side])
            by_span = -own.sum(-1, keepdim=True) / spans[side].clamp(min=1e-3) * (spans[side] >= 1e-3)
            by_depth = (own / depths[side].clamp(min=1e-30) + 20.0 * upstream * (depths[side] < 0)).sum(
                -1, keepdim=True
            )
            both = F.pad(torch.cat([-by_depth - by_span, by_span], -1), [0, len(corners) - 2])
            by_corner = by_corner - both.flip(-1) if side else by_corner + both
        return torch.zeros_like(by_corner).scatter(-1, order, by_corner)


class Triangle(Trapezoid):
    parameter_names = ("start", "peak", "end")
    corners = (-1.0, 0.0, 1.0)


MEMBERSHIPS: dict[str, type[Membership]] = {
    "gbell": Bell,
    "gaussian": Gaussian,
    "triangular": Triangle,
    "trapezoid": Trapezoid,
}
