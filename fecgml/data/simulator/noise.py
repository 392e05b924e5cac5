"""The noise of abdominal recordings: modelled, or cut from recordings of noise."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.data.reading import read
from fecgml.data.simulator.rhythm import RATE_FS, wander
from fecgml.errors import InputError
from fecgml.functional import bandpass, resample
from fecgml.functional.sizes import fast_length
from fecgml.locations import data_folder

NOISE_RECORDS = {"muscle": "ma", "baseline": "bw", "electrode": "em"}
# The end of each noise record is kept for the stress tests, and never simulated or trained with.
HELD_OUT_S = 600.0
AMPLIFIER_BAND_HZ = 150.0
SNR_BAND_HZ = (3.0, 100.0)


def band_power(signals: Tensor, fs: float) -> Tensor:
    """Power between 3 and 100 Hz: [..., time] → [...]."""
    low, high = SNR_BAND_HZ
    return bandpass(signals, fs, low, high if high < fs / 2 else None).square().mean(-1)


@lru_cache(maxsize=8)
def _noise_record(path: Path, fs: float, held_out: bool) -> Tensor:
    if not path.with_suffix(".hea").is_file():
        raise InputError(f"there is no noise record {path}. Fetch the usual ones with: fecgml download nstdb")
    record = read(path)
    split = record.signals.shape[-1] - round(min(HELD_OUT_S, record.duration_s / 3) * record.fs)
    return resample(record.signals[:, split:] if held_out else record.signals[:, :split], record.fs, fs)


def recorded_noise(
    rng: np.random.Generator,
    folder: str,
    kind: str,
    fs: float,
    shape: tuple[int, int],
    held_out: bool = False,
) -> Tensor:
    """A different stretch of a noise record for each lead; a long one goes back and forth through it."""
    named = Path(folder).expanduser()
    record = _noise_record((named if named.is_dir() else data_folder() / named) / NOISE_RECORDS[kind], fs, held_out)
    last = record.shape[-1] - 1
    starts = rng.integers(max(1, last - shape[1]), size=(shape[0], 1))
    index = last - np.abs((starts + np.arange(shape[1])) % (2 * last) - last)
    stretches = record[torch.from_numpy(rng.integers(len(record), size=(shape[0], 1))), torch.from_numpy(index)]
    return stretches - stretches.mean(-1, keepdim=True)


class NoiseMaker:
    """Each method gives one kind of noise for one record, [lead, time], at any scale."""

    def __init__(self, rng: np.random.Generator, n_leads: int, length: int, fs: float) -> None:
        self.rng, self.shape, self.fs = rng, (n_leads, length), fs

    def _random(self, *shape: int) -> Tensor:
        return torch.from_numpy(self.rng.standard_normal(shape, np.float32))

    def _slow(self, slowest_hz: float, fastest_hz: float) -> Tensor:
        n_slow = math.ceil(self.shape[1] / self.fs * RATE_FS) + 1
        slow = torch.from_numpy(wander(self.rng, (self.shape[0], n_slow), slowest_hz, fastest_hz)).float()
        return F.interpolate(slow.unsqueeze(0), self.shape[1], mode="linear", align_corners=True)[0]

    def _shaped(self, drive: Tensor, response: Callable[[Tensor], Tensor]) -> Tensor:
        size = fast_length(self.shape[1])
        return torch.fft.irfft(torch.fft.rfft(drive, size) * response(torch.fft.rfftfreq(size, 1 / self.fs)), size)[
            :, : self.shape[1]
        ]

    def _spread(self, sources: Tensor) -> Tensor:
        """Neighbouring electrodes, and their shared reference, pick up the same sources."""
        n_leads = len(sources)
        mixing = torch.eye(n_leads) + self.rng.uniform(0, 0.8) * self._random(n_leads, n_leads) / n_leads**0.5
        mixing[:, 0] += self.rng.uniform(0, 1)
        return (0.3 * self._random(n_leads, 1)).exp() * mixing @ sources

    def white(self) -> Tensor:
        return self._shaped(self._random(*self.shape), lambda f: 1 / (1 + (f / AMPLIFIER_BAND_HZ) ** 6))

    def muscle(self) -> Tensor:
        low, high = self.rng.uniform(2, 25), self.rng.uniform(25, 110)
        bursts = (self.rng.uniform(0.1, 0.8) * self._slow(0.05, 1.0)).exp()
        return self._spread(bursts * self._shaped(self.white(), lambda f: f / (f + low) / (1 + (f / high) ** 2)))

    def baseline(self) -> Tensor:
        corner = self.rng.uniform(0.1, 0.4)
        return self._spread(self._shaped(self.white(), lambda f: (f > 0) / (1 + (f / corner) ** 2)))

    def electrode(self) -> Tensor:
        """Jumps of the contact potential that die away, over a rumble from movement."""
        jumps = self.white() * torch.from_numpy(self.rng.random(self.shape, np.float32) < 0.08 / self.fs)
        decay_hz, edge_hz = self.rng.uniform(0.3, 3), self.rng.uniform(8, 50)
        drive = jumps + 0.2 / self.fs**0.5 * self.white() * self._slow(0.05, 0.5).exp() / 3
        return self._spread(self._shaped(drive, lambda f: 1 / ((1 + 1j * f / decay_hz) * (1 + 1j * f / edge_hz))))

    def mains(self, mains_hz: float) -> Tensor:
        cycles = (mains_hz + self.rng.uniform(-0.05, 0.05)) * torch.arange(self.shape[1], dtype=torch.float64) / self.fs
        hum = torch.zeros(self.shape)
        for harmonic, size in ((1, 1.0), (2, 0.1), (3, 0.25)):
            if harmonic * mains_hz < self.fs / 2:
                phase = 2 * math.pi * (harmonic * cycles % 1).float()
                hum += size * self._random(self.shape[0], 2) @ torch.stack([phase.cos(), phase.sin()])
        return hum * (1 + 0.1 * self._slow(0.02, 0.2))

    def mixture(self, shares: Mapping[str, float], mains_hz: float, noise_from: str | None) -> Tensor:
        total = torch.zeros(self.shape)
        for kind in ("muscle", "baseline", "electrode", "mains", "white"):
            if shares[kind] > 0:
                if noise_from and kind in NOISE_RECORDS:
                    noise = recorded_noise(self.rng, noise_from, kind, self.fs, self.shape)
                else:
                    noise = self.mains(mains_hz) if kind == "mains" else getattr(self, kind)()
                total += shares[kind] * noise / noise.square().mean().sqrt().clamp(min=1e-20)
        return total
