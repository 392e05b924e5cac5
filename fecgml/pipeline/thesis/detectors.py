"""From residuals [run, time] to each run's beats in seconds."""

from dataclasses import dataclass

from torch import Tensor

from fecgml import limits
from fecgml.functional import bandpass, cut_cycles, moving_average, place_cycles, wavelet_denoise
from fecgml.functional.tracking import tracked
from fecgml.pipeline.beats import n_beats, packed
from fecgml.pipeline.detection import WaveletDetector
from fecgml.pipeline.levels import nonzero, per_block, typical_level
from fecgml.pipeline.tracking.evidence import log_odds, unit_peaks
from fecgml.pipeline.tracking.priors import FETAL_COSTS, FETAL_QRS

LEFTOVER_HALF_WIDTH_S, LEFTOVER_ALLOWANCE = 0.08, 1.5


def _each_run(trains: Tensor) -> list[Tensor]:
    """[run, slot] → each run's beats, for one wait."""
    return [times[:count] for times, count in zip(trains, n_beats(trains).tolist(), strict=True)]


def damp_leftovers(residuals: Tensor, fs: float, maternal_beats: Tensor) -> Tensor:
    """Turn each run down around the mother's beats, as far as it is louder there than elsewhere."""
    if len(maternal_beats) < limits.FEWEST_CYCLES:
        return residuals
    half, positions = round(LEFTOVER_HALF_WIDTH_S * fs), maternal_beats * fs
    power = moving_average(cut_cycles(residuals, positions, half, half).square(), round(0.02 * fs)).median(-2).values
    usual = typical_level(per_block(residuals.square(), half).mean(-1))
    damping = 1 - (LEFTOVER_ALLOWANCE * usual / nonzero(power)).clamp(max=1).sqrt()
    return residuals * (1 - place_cycles(damping.unsqueeze(-2), positions, half, residuals.shape[-1]))


@dataclass(frozen=True, kw_only=True)
class WaveletDenoiser:
    """The thesis's denoising, with the `wavelet`, `levels`, `window` and `factor` of `functional.wavelet_denoise`."""

    wavelet: str = "db4"
    levels: int = 6
    window: int = 500
    factor: float = 2.5

    def __call__(self, residuals: Tensor) -> Tensor:
        return wavelet_denoise(residuals, self.wavelet, self.levels, self.window, self.factor)


@dataclass(frozen=True, kw_only=True)
class CWTDetector:
    """The thesis's detector, from residuals [run, time] to each run's beats in seconds.

    Parameters
    ----------
    scales, farthest_s, threshold, refractory_s
        As in `WaveletDetector`. The thesis gives no threshold.
    """

    scales: int = 5
    farthest_s: float = 0.12
    threshold: float = 0.35
    refractory_s: float = 0.25

    def __post_init__(self) -> None:
        self._stage()

    def _stage(self) -> WaveletDetector:
        return WaveletDetector(self.scales, self.farthest_s, self.threshold, self.refractory_s)

    def __call__(self, residuals: Tensor, fs: float) -> list[Tensor]:
        return _each_run(self._stage().trains(residuals, fs))


def fetal_evidence(residuals: Tensor, fs: float) -> Tensor:
    traces = unit_peaks(bandpass(residuals, fs, FETAL_QRS.low_hz, FETAL_QRS.high_hz), fs, FETAL_QRS.interval_s)
    return log_odds(traces, fs, FETAL_QRS.interval_s)


@dataclass(frozen=True, kw_only=True)
class TrackerDetector:
    """The tracker of the other extractors."""

    def __call__(self, residuals: Tensor, fs: float) -> list[Tensor]:
        times, is_beat, _, _ = tracked(fetal_evidence(residuals, fs), fs, FETAL_COSTS, probabilities=False)
        return _each_run(packed(times, is_beat))
