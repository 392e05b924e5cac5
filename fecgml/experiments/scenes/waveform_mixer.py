"""Scenes for waveform networks: the families of `Mixer`, from a wide stock, with each heart's true waveform."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.mixer import ADULT_SHARE, NO_FETUS_SHARE, Mixer, mean_peak
from fecgml.nn.beat_network import FS
from fecgml.pipeline.preprocessing import WAVEFORM_BAND_HZ

QRS_HALF_S = 0.05
DRIFT = (0.3, 15.0)  # over the noise in the band of the complex; the 52 records have about 4


@dataclass(frozen=True)
class WaveformMixer(Mixer):
    # A waveform is worth drawing where the fetus is clear, so these are clearer than the scenes for beats.
    snr_db: ClassVar[tuple[float, float]] = (-12.0, 13.0)

    def batch(self) -> tuple[Tensor, ...]:
        """The leads, and the maternal and the fetal waveform in them, each [scene, lead, time]."""
        dice, shares, none = self.dice, self.shares, np.zeros(self.dice.count, bool)
        is_recorded = dice.flags(shares.recorded * bool(self.stock.recorded_mothers))
        is_adult = ~is_recorded & dice.flags(ADULT_SHARE) & bool(self.stock.adults)
        background = self._background(none, is_recorded, is_adult)
        mother, noise = background.layers[0], self._noise(none)
        peak = mean_peak(mother)
        level = peak * dice.log_uniform(0.002, 0.1)
        fetus = self._fetus(noise * level, peak, background.maternal_beats)[0]
        drift = self._stretches_of(self.stock.noises["baseline"]) * dice.log_uniform(*DRIFT)
        rest = self._with_machines((noise + drift) * level, fetus)
        mother, fetus = mother * dice.chance(1 - shares.motherless), fetus * dice.chance(1 - NO_FETUS_SHARE)
        layers = self._amplified(torch.stack([mother + fetus + rest, mother, fetus]))
        return tuple(self._as_recorded(layers, noise)[0])

    def _layers_of_mothers(self) -> list[int]:
        return [0]

    def _fetal_cycles(self) -> Tensor:
        """The P and T waves get sizes of their own, so that a network must read them, and cannot guess them."""
        cycles, dice = super()._fetal_cycles(), self.dice
        offsets_s = (torch.arange(cycles.shape[-1], device=dice.device) - cycles.shape[-1] // 2) / FS
        p_gain, t_gain = (dice.chance(0.8) * dice.uniform(-0.5, 1.8) for _ in range(2))
        outside = (2 * offsets_s.abs() / QRS_HALF_S - 1.5).clamp(0, 1)
        return cycles * (1 + outside * (torch.where(offsets_s < 0, p_gain, t_gain) - 1))

    def _amplified(self, layers: Tensor) -> Tensor:
        """Through the waveform's high-pass filter, or a recorder's that cuts more."""
        dice = self.dice
        corner_hz = WAVEFORM_BAND_HZ[0] * dice.log_uniform(1, 10) ** dice.chance(0.3)
        ratios = (torch.fft.rfftfreq(self.length, 1 / FS, device=dice.device) / corner_hz).square().square()
        filtered: Tensor = torch.fft.irfft(torch.fft.rfft(layers) * (ratios / (1 + ratios)), self.length)
        return filtered
