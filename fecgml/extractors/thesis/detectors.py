"""From residuals [run, time] to each run's beats in seconds."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require
from fecgml.extractors.stages.evidence import log_odds, unit_peaks
from fecgml.extractors.stages.levels import TINY, per_block, typical_level
from fecgml.extractors.stages.search import FETUS
from fecgml.functional import (
    bandpass,
    cut_cycles,
    moving_average,
    moving_median,
    place_cycles,
    track_beats,
    wavelet_denoise,
)
from fecgml.functional.filters import convolve
from fecgml.functional.taps import in_blocks
from fecgml.functional.wavelets import gaus1_kernels

LEFTOVER_HALF_WIDTH_S, LEFTOVER_ALLOWANCE = 0.08, 1.5
CELL_S = 0.01  # extrema are compared on this grid; a beat is then placed within its cell


def damp_leftovers(residuals: Tensor, fs: float, maternal_beats: Tensor) -> Tensor:
    """Turn each run down around the mother's beats, as far as it is louder there than elsewhere."""
    if len(maternal_beats) < 3:
        return residuals
    half, positions = round(LEFTOVER_HALF_WIDTH_S * fs), maternal_beats * fs
    power = moving_average(cut_cycles(residuals, positions, half, half).square(), round(0.02 * fs)).median(-2).values
    usual = typical_level(per_block(residuals.square(), half).mean(-1))
    damping = 1 - (LEFTOVER_ALLOWANCE * usual / power.clamp(min=TINY)).clamp(max=1).sqrt()
    return residuals * (1 - place_cycles(damping.unsqueeze(-2), positions, half, residuals.shape[-1]))


@dataclass(frozen=True, kw_only=True)
class WaveletDenoiser:
    wavelet: str = "db4"
    levels: int = 6
    window: int = 500
    factor: float = 2.5

    def __call__(self, residuals: Tensor) -> Tensor:
        return wavelet_denoise(residuals, self.wavelet, self.levels, self.window, self.factor)


@dataclass(frozen=True, kw_only=True)
class CWTDetector:
    """A peak makes a minimum and a maximum of the gaus1 transform, and lies where it crosses zero between them."""

    scales: int = 5
    farthest_s: float = 0.12
    threshold: float = 0.35  # of the pairs nearby; the thesis gives none
    refractory_s: float = 0.25

    def __post_init__(self) -> None:
        require(
            self.scales >= 1 and min(self.farthest_s / 2, self.refractory_s) >= CELL_S,
            "scales must be 1 or more, and the times at least 0.02 s.",
        )

    def __call__(self, residuals: Tensor, fs: float) -> list[Tensor]:
        transform = convolve(residuals, gaus1_kernels(range(1, self.scales + 1), residuals).sum(0))
        cell, side = round(CELL_S * fs), round(self.farthest_s / 2 / CELL_S)
        cells = in_blocks(transform, cell)
        lowest, highest = cells.aminmax(dim=-1)

        def pairs(first: Tensor, second: Tensor) -> Tensor:
            """The smaller of an extremum at or before each cell, and of the opposite one at or after it."""
            return torch.minimum(
                F.max_pool1d(F.pad(first, (side - 1, 0)), side, 1), F.max_pool1d(F.pad(second, (0, side - 1)), side, 1)
            )

        peaks, troughs = pairs(-lowest, highest), pairs(highest, -lowest)
        block = round(1.5 * FETUS.interval_s / CELL_S)
        upright = (
            per_block(peaks, block).amax(-1).median(-1, keepdim=True).values
            >= per_block(troughs, block).amax(-1).median(-1, keepdim=True).values
        )
        steps = in_blocks(
            torch.where(upright, 1, -1)
            * F.pad(transform.diff(), (0, 1))
            * F.pad(transform[:, 1:] * transform[:, :-1] <= 0, (0, 1)),
            cell,
        )
        steepness, offsets = steps.max(-1)
        # Of the crossings between one pair of extrema, the steepest wins.
        strength = torch.where(upright, peaks, troughs) * (steepness > 0) + 1e-3 * steepness
        level = F.interpolate(
            moving_median(per_block(strength, block).amax(-1), 11).unsqueeze(0), strength.shape[-1], mode="linear"
        )[0]
        reach = round(self.refractory_s / CELL_S)
        is_beat = (strength > self.threshold * level) & (strength == F.max_pool1d(strength, 2 * reach + 1, 1, reach))
        times = (torch.arange(strength.shape[-1], device=strength.device) * cell + offsets + 0.5).double() / fs
        return [own[kept] for own, kept in zip(times, is_beat, strict=True)]


def fetal_evidence(residuals: Tensor, fs: float) -> Tensor:
    return log_odds(
        unit_peaks(bandpass(residuals, fs, *FETUS.band_hz), fs, 1.5 * FETUS.interval_s), fs, FETUS.interval_s
    )


@dataclass(frozen=True, kw_only=True)
class TrackerDetector:
    """The tracker of the other extractors."""

    def __call__(self, residuals: Tensor, fs: float) -> list[Tensor]:
        track = track_beats(fetal_evidence(residuals, fs), fs, FETUS.rhythm, probabilities=False)
        return [times[kept] for times, kept in zip(track.times, track.is_beat, strict=True)]
