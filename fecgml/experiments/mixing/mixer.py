"""Mixing a new scene for every training example.

A canceller hardly touches what does not repeat with the mother, so fetus and noise are added to leads whose maternal
estimate is already made. That is what makes fresh scenes cheap.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.experiments.mixing.stock import Source, Stock
from fecgml.nn.beat_network import EVIDENCE_FS, FS
from fecgml.pipeline.preprocessing import WORKING_FS

BUMP_WIDTH_S = 0.013
NO_FETUS_SHARE = 0.1
RACING_BPM, FASTEST_SPEED = (100, 145), 1.8
ADULT_SHARE = 0.3
# The fetus's power over the noise's, in the band of its complex: with one lead, and the less that more leads need.
SNR_DB, SNR_DB_PER_DOUBLING = (-13.5, 3.0), -1.0


def _sharp_rms(signals: Tensor) -> Tensor:
    """[lead, time] → [lead, 1], in the band of the fetal complex."""
    return (signals[:, 3:] - signals[:, :-3]).square().mean(-1, keepdim=True).sqrt() + 1e-9


def _bumps(beats: Tensor, length: int, fs: float, width_s: float) -> Tensor:
    if not len(beats):
        return torch.zeros(length)
    distance = (torch.arange(length) / fs - beats.float().unsqueeze(-1)).abs().amin(0)
    return (-0.5 * (distance / width_s).clamp(max=8).square()).exp()


@dataclass(frozen=True)
class Sources:
    simulated: Stock
    recorded: Stock
    adults: list[Source]
    noises: dict[str, Tensor]


@dataclass(frozen=True)
class Mixer:
    sources: Sources
    rng: np.random.Generator
    n_leads: int
    length: int  # at the networks' rate
    recorded_share: float
    bare_share: float = 0.0
    racing_share: float = 0.0
    motherless_share: float = 0.0

    def scene(self, cancelled: bool) -> tuple[Tensor, ...]:
        """Leads, the mother's estimate and the fetal waveform [lead, time]; the targets of both hearts' logits."""
        stock, layer = self.sources, 2 if self.n_leads == 1 else 1
        if self.bare_share and self._chance(self.bare_share):
            bare = self._bare()
            leads, estimate, waveform = bare.layers[0], bare.layers[layer], torch.zeros_like(bare.layers[0])
            fetal_beats, maternal_beats = bare.fetal_beats, bare.maternal_beats
        elif self._chance(self.recorded_share / 2) and stock.recorded.wholes:
            whole = self._cut(stock.recorded.wholes, 0.2)
            leads, estimate = whole.layers[0], whole.layers[layer]
            if self._chance(0.6):
                leads = leads + self._noise() * _sharp_rms(leads) * self._log_uniform(0.04, 0.7)
            waveform, fetal_beats, maternal_beats = leads * torch.nan, whole.fetal_beats, whole.maternal_beats
        else:
            recorded = self._chance(self.recorded_share) and stock.recorded.mothers
            adult = self._chance(ADULT_SHARE) and stock.adults
            mother = self._mother(stock.recorded.mothers if recorded else adult or stock.simulated.mothers)
            present = not self._chance(self.motherless_share)
            leads, estimate, maternal_beats = mother.layers[0], mother.layers[layer], mother.maternal_beats
            peak = leads.abs().amax(-1).mean()
            noise = self._noise() * peak * self._log_uniform(0.002 if recorded else 0.006, 0.15)
            leads, estimate = leads * present + noise, estimate * present
            waveform, fetal_beats = self._fetus(leads - estimate, float(peak))
            # A canceller takes part of a complex that coincides with hers.
            overlap = _bumps(maternal_beats, self.length, FS, 0.03) * self.rng.uniform(0, 0.7) * present
            leads, estimate = leads + waveform, estimate + waveform * overlap
            maternal_beats = maternal_beats if present else maternal_beats[:0]
        layers = self._as_recorded(torch.stack([leads, estimate * cancelled, waveform]))
        targets = (
            _bumps(beats, self.length // 2, EVIDENCE_FS, BUMP_WIDTH_S) for beats in (fetal_beats, maternal_beats)
        )
        return *layers, *targets

    def _chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def _log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def _normal(self, *shape: int) -> Tensor:
        return torch.from_numpy(self.rng.standard_normal(shape, np.float32))

    def _slow(self, n_rows: int, n_knots: int) -> Tensor:
        return F.interpolate(self._normal(1, n_rows, n_knots), self.length, mode="linear")[0]

    def _mother(self, choices: Sequence[Source]) -> Source:
        """Sped up, she has a fetal rate and a narrow complex too, and must still not pass for the fetus."""
        if not (self.racing_share and self._chance(self.racing_share)):
            return self._cut(choices, 0.15)
        source = choices[int(self.rng.integers(len(choices)))]
        bpm = 60 * WORKING_FS * max(1, len(source.maternal_beats)) / source.layers.shape[-1]
        return self._cut([source], 0.1, min(max(self.rng.uniform(*RACING_BPM) / bpm, 1.0), FASTEST_SPEED))

    def _cut(self, choices: Sequence[Source], stretch: float, speed: float = 1.0) -> Source:
        """A random stretch of a random source, at another speed, seen by a subset or by mixtures of its leads."""
        source = choices[int(self.rng.integers(len(choices)))]
        _, n_own, available = source.layers.shape
        speed *= self._log_uniform(1 / (1 + stretch), 1 + stretch)
        span = min(available, round(self.length * WORKING_FS / FS * speed))
        start = int(self.rng.integers(available - span + 1))
        if n_own >= self.n_leads and self._chance(0.7):
            mixing = (
                torch.eye(n_own)[self.rng.permutation(n_own)[: self.n_leads]] * self._normal(self.n_leads, 1).sign()
            )
        else:
            mixing = self._normal(self.n_leads, n_own) / n_own**0.5
        layers = mixing @ source.layers[..., start : start + span].float()
        layers = F.interpolate(layers, self.length, mode="linear", align_corners=True)

        def moved(beats: Tensor) -> Tensor:
            beats = (beats * WORKING_FS - start) * (self.length - 1) / (span - 1) / FS
            return beats[(beats > -0.05) & (beats < self.length / FS + 0.05)]

        return Source(layers, moved(source.fetal_beats), moved(source.maternal_beats))

    def _bare(self) -> Source:
        """An adult's ECG or one kind of noise, with nothing added. Their own fine detail must not pass for a fetus."""
        if self.sources.adults and self._chance(0.75):
            return self._mother(self.sources.adults)
        stretches = self.sources.noises[self.rng.choice(["muscle", "electrode", "electrode"])]
        leads = stretches[self.rng.integers(len(stretches), size=self.n_leads)]
        return self._cut([Source(F.pad(leads.unsqueeze(0), (0, 0, 0, 0, 0, 2)))], 0.15)

    def _noise(self) -> Tensor:
        """With a power of about 1 in the band of the fetal complex."""
        noise, span = torch.zeros(self.n_leads, self.length), round(self.length * self.rng.uniform(1.5, 2.5))
        for kind, lowest, highest in (("muscle", 0.3, 3.0), ("electrode", 0.02, 1.5), ("white", 0.1, 1.5)):
            stretches = self.sources.noises[kind]
            cuts = stretches.unfold(-1, min(span, stretches.shape[-1]), 1)
            chosen = cuts[
                tuple(torch.from_numpy(self.rng.integers(size, size=self.n_leads)) for size in cuts.shape[:2])
            ]
            part = F.interpolate(chosen.float().unsqueeze(0), self.length, mode="linear")[0]
            noise += self._log_uniform(lowest, highest) * part / _sharp_rms(part) * self._normal(self.n_leads, 1).sign()
        if self._chance(0.25):  # bursts
            noise *= (self.rng.uniform(0.3, 1) * self._slow(self.n_leads if self._chance(0.5) else 1, 12)).exp()
        if self._chance(0.2):  # spikes, which look like fetal beats but keep no rhythm
            spikes = self._normal(self.n_leads, self.length) * (self._normal(self.length) > self.rng.uniform(2.5, 3.4))
            noise += F.avg_pool1d(spikes, 3, 1, 1) * self._log_uniform(5, 40)
        if self._chance(0.15):  # what a notch leaves of the mains
            phase = 2 * math.pi * self.rng.choice([50, 60]) / FS * torch.arange(self.length)
            noise += self._log_uniform(0.1, 1.5) * self._slow(self.n_leads, 6) * (phase + self._slow(1, 3)).sin()
        if self._chance(0.5):  # shared between leads
            noise += self.rng.uniform(0, 1) * self._normal(self.n_leads, self.n_leads) @ noise / self.n_leads**0.5
        return noise / _sharp_rms(noise).mean() * (0.3 * self._normal(self.n_leads, 1)).exp()

    def _fetus(self, noise: Tensor, maternal_peak: float) -> tuple[Tensor, Tensor]:
        if self._chance(NO_FETUS_SHARE):
            return torch.zeros_like(noise), torch.zeros(0)
        recorded = self._chance(self.recorded_share) and self.sources.recorded.fetuses
        fetus = self._cut(recorded or self.sources.simulated.fetuses, 0.25 if recorded else 0.12)
        waveform, beats = fetus.layers[0], fetus.fetal_beats
        if self._chance(0.5):  # tissue and amplifiers reshape the complex
            kernel = F.pad(torch.ones(1), (3, 3)) + self.rng.uniform(0.1, 0.5) * self._normal(7)
            waveform = F.conv1d(waveform.unsqueeze(1), kernel.view(1, 1, -1), padding=3)[:, 0]
        snr_db = self.rng.uniform(*SNR_DB) + SNR_DB_PER_DOUBLING * math.log2(self.n_leads) + 15 * self._chance(0.1)
        gain = 10 ** (snr_db / 20) / (_sharp_rms(waveform) / _sharp_rms(noise)).square().mean().sqrt()
        largest = maternal_peak * self._log_uniform(0.6, 2.5) / (waveform.abs().amax(-1).mean() + 1e-9)
        waveform = waveform * min(gain, largest) * (0.15 * self._slow(self.n_leads, 8)).exp()
        if self._chance(0.05):  # the heart is lost, so that beats are not carried on through silence
            lost = (torch.arange(self.length) > int(self.rng.integers(self.length))) ^ self._chance(0.5)
            waveform, beats = waveform * ~lost, beats[~lost[(beats * FS).long().clamp(0, self.length - 1)]]
        return waveform, beats

    def _as_recorded(self, layers: Tensor) -> Tensor:
        """The faults of a montage: leads that are nearly equal, or one that holds no heart."""
        if self.n_leads > 1 and self._chance(0.15):
            layers = (self._normal(1, self.n_leads) + self._log_uniform(0.03, 0.5) * torch.eye(self.n_leads)) @ layers
        if self.n_leads > 1 and self._chance(0.12):
            row = self.rng.integers(self.n_leads)
            layers[:, row, self.rng.integers(self.length) * self._chance(0.5) :] *= 0
            layers[0, row] += self._noise()[0] * _sharp_rms(layers[0]).mean() * self._log_uniform(0.01, 1)
        return layers
