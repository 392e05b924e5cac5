"""A one-dimensional U-Net (Ronneberger, Fischer and Brox 2015), from abdominal leads to their fetal waveforms."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.errors import require
from fecgml.nn.levelling import local_level
from fecgml.nn.repeats import repeated
from fecgml.nn.time_layers import Residual, TimeConvolution, unfolded

N_VIEWS, N_PARTS = 5, 3


class Views(NamedTuple):
    features: Tensor  # [batch, view * lead, 1, time]
    parts: Tensor  # [batch, part, lead, time]: each lead's slow waves, its repeated complexes, and the rest
    level: Tensor  # [batch, lead, time]: between beats


def _less_mean(leads: Tensor, span: int) -> Tensor:
    return leads - F.avg_pool1d(leads, span, 1, span // 2, count_include_pad=False)


def views_of(leads: Tensor, multiple: int) -> Views:
    """Each lead over its level between beats, whole and in parts. Compression lets a faint fetus show beside her."""
    leads = F.pad(leads, [0, -leads.shape[-1] % multiple], mode="replicate")
    steady = _less_mean(leads, 101)
    level, sharp = local_level(steady), _less_mean(steady, 25)
    usual = level.mean(-1, keepdim=True)
    repeats = repeated(sharp / usual) * usual
    rest = sharp - repeats
    compressed = [(each / level).asinh() for each in [_less_mean(steady, 7), repeats, rest, _less_mean(rest, 7)]]
    views = torch.stack([0.1 * steady / level] + compressed, -1)
    features = views.permute(0, 2, 1, 3).flatten(2).unsqueeze(1).permute(0, 3, 1, 2)
    return Views(features, torch.stack([steady - sharp, repeats, rest], 1), level)


def level_widths(leads: int, width: int, depth: int) -> list[int]:
    require(min(leads, width) >= 1 and 2 <= depth <= 10, "leads and width must be 1 or more, and depth from 2 to 10.")
    return [width * min(2 + level, 4) // 2 for level in range(depth)]


def encoder_levels(leads: int, widths: list[int]) -> list[nn.Sequential]:
    """Each halves the rate."""
    return [
        nn.Sequential(TimeConvolution(n_inputs, width, 4 if level else 10, 2), Residual(width, 5))
        for level, (n_inputs, width) in enumerate(zip([N_VIEWS * leads, *widths], widths, strict=False))
    ]


class _Rise(nn.Module):
    def __init__(self, n_inputs: int, width: int) -> None:
        super().__init__()
        self.spread, self.block = TimeConvolution(n_inputs, 2 * width), Residual(width, 5)

    def forward(self, features: Tensor, skip: Tensor) -> Tensor:
        return self.block(unfolded(self.spread(features), 2) + skip)


class Decoder(nn.Module):
    """It passes a share of each part of the lead, which keeps shapes that it never saw, and adds a correction."""

    def __init__(self, leads: int, widths: list[int]) -> None:
        super().__init__()
        self.rises = nn.ModuleList(map(_Rise, widths[:0:-1], widths[-2::-1]))
        self.head = TimeConvolution(widths[0], 2 * (N_PARTS + 1) * leads, 3)
        self.head.weight.data *= 0.1

    def forward(self, skips: list[Tensor], views: Views) -> Tensor:
        features = skips[-1]
        for index, rise in enumerate(self.rises):
            features = rise(features, skips[-2 - index])
        outputs = unfolded(self.head(features), 2).squeeze(2).unflatten(1, [-1, views.level.shape[1]])
        return ((outputs[:, 1:] - 2).sigmoid() * views.parts).sum(1) + outputs[:, 0] * views.level


class UNet(nn.Module):
    """Abdominal leads [batch, lead, time] → their fetal waveforms, in the same shape and unit.

    Parameters
    ----------
    leads
        How many it takes at once.
    width, depth
        The channels of the first level, and the number of levels. Each level halves the rate.
    """

    def __init__(self, leads: int = 1, width: int = 32, depth: int = 6) -> None:
        super().__init__()
        widths = level_widths(leads, width, depth)
        self.leads, self.width, self.depth, self.multiple = leads, width, depth, max(32, 2**depth)
        self.encoder, self.decoder = nn.ModuleList(encoder_levels(leads, widths)), Decoder(leads, widths)

    def forward(self, leads: Tensor) -> Tensor:
        views = views_of(leads, self.multiple)
        features, skips = views.features, torch.jit.annotate(list[Tensor], [])
        for level in self.encoder:
            features = level(features)
            skips.append(features)
        return self.decoder(skips, views)[:, :, : leads.shape[-1]]
