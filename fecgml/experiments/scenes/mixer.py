"""Mixing a batch of new scenes for every training step, all at once and on the device of the stock.

A canceller hardly touches what does not repeat with the mother, so fetus and noise are added to leads whose maternal
estimate is already made. That is what makes fresh scenes cheap.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.experiments.scenes import faults, machines, rhythms, shapes
from fecgml.experiments.scenes.bank import Bank, read_at
from fecgml.experiments.scenes.dice import Dice
from fecgml.experiments.scenes.slots import merged, packed
from fecgml.experiments.scenes.stock import Stock
from fecgml.functional import bandpass
from fecgml.nn.beat_network import ANTI_ALIAS_HZ, EVIDENCE_FS, FS
from fecgml.pipeline.preprocessing import DETECTION_BAND_HZ, WORKING_FS

BUMP_WIDTH_S = 0.013
NO_FETUS_SHARE = 0.1
RACING_BPM, FASTEST_SPEED = (100, 145), 1.8
ADULT_SHARE = 0.3
# The fetus's power over the noise's, in the band of its complex: with one lead, and the less that more leads need.
SNR_DB, SNR_DB_PER_DOUBLING = (-13.5, 3.0), -1.0
# With no rhythm to lean on, the faintest beats could not be found by any means, and would teach nothing.
ARRHYTHMIA_GAIN_DB = 3.0


class Shares(NamedTuple):
    """Those of `SceneTask` and `BeatFinding`."""

    cancelled: float
    recorded: float
    bare: float
    racing: float
    motherless: float
    arrhythmia: float
    machine: float
    fault: float


class Background(NamedTuple):
    layers: Tensor  # [2, scene, lead, time]: the leads, and the estimate of the mother in them
    fetal_beats: np.ndarray  # [scene, slot]
    maternal_beats: np.ndarray


def sharp_rms(signals: Tensor) -> Tensor:
    """[..., time] → [..., 1], in the band of the fetal complex."""
    return (signals[..., 3:] - signals[..., :-3]).square().mean(-1, keepdim=True).sqrt() + 1e-9


def over_leads(values: Tensor) -> Tensor:
    return values.mean(-2, keepdim=True)


def mean_peak(signals: Tensor) -> Tensor:
    return over_leads(signals.abs().amax(-1, keepdim=True)) + 1e-9


def _bumps(beats: Tensor, length: int, fs: float, width_s: float) -> Tensor:
    """[scene, slot] → [scene, time]"""
    reach = round(5 * width_s * fs)
    centres = (beats * fs).nan_to_num(-1e6).unsqueeze(-1)
    index = centres.round() + torch.arange(-reach, reach + 1, device=beats.device)
    heights = (-0.5 * ((index - centres) / (width_s * fs)).square()).exp().float().flatten(1)
    bumps = heights.new_zeros(len(beats), length + 2)
    return bumps.scatter_add(-1, (index.long().flatten(1) + 1).clamp(0, length + 1), heights)[:, 1:-1].clamp(max=1)


@dataclass(frozen=True)
class Mixer:
    snr_db: ClassVar[tuple[float, float]] = SNR_DB

    stock: Stock
    dice: Dice
    n_leads: int
    length: int  # at the networks' rate
    shares: Shares
    leave_out: tuple[str, ...] = ()

    def batch(self) -> tuple[Tensor, ...]:
        """Leads, the mother's estimate and the fetal waveform [scene, lead, time]; the targets of both hearts."""
        dice, shares = self.dice, self.shares
        is_bare = dice.flags(shares.bare)  # an adult's or the noise's own fine detail must not pass for a fetus
        is_whole = ~is_bare & dice.flags(shares.recorded / 2 * bool(self.stock.wholes))
        is_mixed = ~is_bare & ~is_whole
        is_recorded = is_mixed & dice.flags(shares.recorded * bool(self.stock.recorded_mothers))
        is_adult = ~is_whole & ~is_recorded & (is_bare | dice.flags(ADULT_SHARE)) & bool(self.stock.adults)
        has_mother = np.where(is_bare, is_adult & dice.flags(0.75), is_whole | ~dice.flags(shares.motherless))
        background = self._background(is_whole, is_recorded, is_adult)
        maternal = np.where(has_mother[:, None], background.maternal_beats, np.nan)
        maternal_beats, peak = dice.times(maternal), mean_peak(background.layers[0])

        noise = self._noise(is_bare)
        level = peak * (
            dice.each(is_recorded) * dice.log_uniform(0.002, 0.15)
            + dice.each(is_mixed & ~is_recorded | is_bare & ~has_mother) * dice.log_uniform(0.006, 0.15)
        )
        on_whole = dice.each(is_whole & dice.flags(0.6)) * dice.log_uniform(0.04, 0.7)
        leads, estimate = background.layers * dice.each(has_mother)
        leads = leads + noise * (level + on_whole * sharp_rms(leads))

        has_fetus = is_mixed & ~dice.flags(NO_FETUS_SHARE)
        waveform, trains = self._fetus(leads - estimate, peak, maternal)
        leads = self._with_machines(leads, waveform)
        waveform = waveform * dice.each(has_fetus)
        fetal = merged([has_fetus, ~has_fetus], [trains[has_fetus], background.fetal_beats[~has_fetus]])
        # A canceller takes part of a complex that coincides with hers.
        overlap = _bumps(maternal_beats, self.length, FS, 0.03).unsqueeze(1) * dice.uniform(0, 0.7)
        estimate = (estimate + waveform * overlap) * dice.chance(shares.cancelled)

        layers, present = self._as_recorded(torch.stack([leads + waveform, estimate, waveform]), noise)
        targets = (
            _bumps(beats, self.length // 2, EVIDENCE_FS, BUMP_WIDTH_S) * present[:, 0, ::2]
            for beats in (dice.times(fetal), maternal_beats)
        )
        return layers[0], layers[1], layers[2].masked_fill(dice.each(is_whole) > 0, torch.nan), *targets

    def _background(self, is_whole: np.ndarray, is_recorded: np.ndarray, is_adult: np.ndarray) -> Background:
        stock, is_simulated = self.stock, ~(is_whole | is_recorded | is_adult)
        banks = stock.wholes, stock.recorded_mothers, stock.adults, stock.simulated_mothers
        groups = is_whole, is_recorded, is_adult, is_simulated
        parts = [self._cut(bank, int(group.sum())) for bank, group in zip(banks, groups, strict=True) if group.any()]
        used = [group for group in groups if group.any()]
        layers, fetal, maternal = zip(*parts, strict=True)
        order = self.dice.index(np.nonzero(used)[1].argsort())
        return Background(torch.cat(layers, 1).index_select(1, order), merged(used, fetal), merged(used, maternal))

    def _cut(self, bank: Bank, count: int) -> Background:
        """Stretches at other speeds. A racing mother has a fetal rate and a narrow complex, and is still no fetus."""
        dice, rng = replace(self.dice, count=count), self.dice.rng
        entries = rng.integers(len(bank), size=count)
        available, (fetal, maternal) = bank.sizes[entries, 2], (each[entries] for each in bank.beats)
        bpm = 60 * WORKING_FS * np.isfinite(maternal).sum(-1).clip(1) / available
        is_racing = dice.flags(self.shares.racing * (bank is not self.stock.wholes))
        speeds = np.where(is_racing, (rng.uniform(*RACING_BPM, count) / bpm).clip(1, FASTEST_SPEED), 1)
        steps = WORKING_FS / FS * speeds * np.exp(rng.uniform(-0.15, 0.2, count))
        steps = np.minimum(steps, (available - 1) / self.length)
        starts = rng.uniform(0, (available - 1 - steps * self.length).clip(0))
        positions = dice.each(starts) + dice.each(steps) * torch.arange(self.length, device=dice.device)

        def moved(beats: np.ndarray) -> np.ndarray:
            times = (beats * WORKING_FS - starts[:, None]) / steps[:, None] / FS
            return packed(times, (times > -0.05) & (times < self.length / FS + 0.05))

        layers = bank.cut(dice, entries, self._layers_of_mothers(), positions, self.n_leads)
        return Background(layers, moved(fetal), moved(maternal))

    def _layers_of_mothers(self) -> list[int]:
        return [0, 2 if self.n_leads == 1 else 1]

    def _stretches_of(self, stretches: Tensor) -> Tensor:
        dice, (count, available), shape = self.dice, stretches.shape, (self.dice.count, self.n_leads, 1)
        steps = np.minimum(dice.rng.uniform(1.5, 2.5, dice.count), (available - 2) / self.length)
        firsts = available * dice.rng.integers(count, size=shape)
        firsts += dice.rng.integers(available - 1 - int(steps.max() * self.length), size=shape)
        positions = dice.each(steps) * torch.arange(self.length, device=dice.device)
        index = dice.index(firsts) + positions.long()
        return read_at(stretches.flatten(), index, positions.frac())

    def _noise(self, is_plain: np.ndarray) -> Tensor:
        """With a power of about 1 in the band of the fetal complex. Plain noise is of one kind, as it was recorded."""
        dice, n_leads, length = self.dice, self.n_leads, self.length
        kinds = ("muscle", 0.3, 3.0), ("electrode", 0.02, 1.5), ("white", 0.1, 1.5)
        only, noise = dice.rng.choice(3, dice.count, p=[0.3, 0.6, 0.1]), torch.zeros((), device=dice.device)
        for number, (kind, lowest, highest) in enumerate(kinds):
            part = self._stretches_of(self.stock.noises[kind])
            gain = dice.log_uniform(lowest, highest) * dice.each(~is_plain | (only == number))
            noise = noise + part * (gain * dice.normal(n_leads, 1).sign() / sharp_rms(part))
        if some := dice.some(0.25):
            bursts = some.slow(n_leads, 12, length)
            noise[some.rows] *= (some.uniform(0.3, 1) * torch.lerp(bursts, bursts[:, :1], some.chance(0.5))).exp()
        if some := dice.some(0.2):
            noise[some.rows] += some.log_uniform(5, 40) * self._spikes(some)
        if some := dice.some(0.15):  # what a notch leaves of the mains
            phase = 2 * math.pi * (50 + 10 * some.chance(0.5)) / FS * torch.arange(length, device=dice.device)
            hum = some.slow(n_leads, 6, length) * (phase + some.slow(1, 3, length)).sin()
            noise[some.rows] += some.log_uniform(0.1, 1.5) * hum
        noise = noise + dice.chance(0.5) * dice.uniform(0, 1) * dice.normal(n_leads, n_leads) @ noise / n_leads**0.5
        return noise * ((0.3 * dice.normal(n_leads, 1)).exp() / over_leads(sharp_rms(noise)))

    def _spikes(self, dice: Dice, most: int = 13) -> Tensor:
        """They look like fetal beats, but keep no rhythm."""
        heights = dice.normal(self.n_leads, most) * (torch.arange(most, device=dice.device) < dice.log_uniform(1, most))
        index = dice.index(dice.rng.integers(self.length, size=(dice.count, 1, most))).expand_as(heights)
        spikes = heights.new_zeros(dice.count, self.n_leads, self.length).scatter_add(-1, index, heights)
        return F.avg_pool1d(spikes, 3, 1, 1)

    def _fetal_cycles(self) -> Tensor:
        dice, bank, n_recorded = self.dice, self.stock.fetuses, self.stock.n_recorded_fetuses
        is_recorded = dice.flags(self.shares.recorded * bool(n_recorded))
        entries = dice.rng.integers(np.where(is_recorded, 0, n_recorded), np.where(is_recorded, n_recorded, len(bank)))
        middle = bank.sizes[0, 2] // 2
        half = int(middle * FS / WORKING_FS / 1.25)
        offsets = torch.arange(-half, half + 1, device=dice.device)
        positions = middle + offsets * WORKING_FS / FS * dice.log_uniform(0.8, 1.25)
        cycles = bank.cut(dice, entries, [0], positions, self.n_leads)[0] * (5 - 5 * offsets.abs() / half).clamp(max=1)
        # Tissue and amplifiers reshape the complex.
        kernels = dice.chance(0.5) * dice.uniform(0.1, 0.5) * dice.normal(1, 7)
        return cycles + (F.pad(cycles, (3, 3)).unfold(-1, 7, 1) * kernels.unsqueeze(-2)).sum(-1)

    def _trains(self, names: np.ndarray, maternal: np.ndarray) -> rhythms.TrueBeats:
        dice, rng = self.dice, self.dice.rng
        bpm = rng.uniform(*rhythms.SINUS_BPM, dice.count)
        is_steady = (names == "sinus") & dice.flags(0.03)  # steadiness is not the network's to judge
        follows = (names == "slow") & (np.isfinite(maternal).sum(-1) > 3) & dice.flags(0.25)
        if follows.any():  # at her rate, or at half of it
            hers = 60 / np.nanmedian(np.diff(maternal[follows]), -1)
            bpm[follows] = (np.where(hers > 125, hers / 2, hers) * rng.normal(1, 0.04, len(hers))).clip(40, 125)
        members = np.where(is_steady, "clockwork", np.where(follows, "sinus", names))
        return rhythms.trains_of(members, rng, self.length / FS, bpm)

    def _fetus(self, noise: Tensor, maternal_peak: Tensor, maternal: np.ndarray) -> tuple[Tensor, np.ndarray]:
        """Its waveform, and its beats [scene, slot]."""
        dice, length = self.dice, self.length
        names = rhythms.drawn_rhythms(dice.rng, dice.count, self.shares.arrhythmia, self.leave_out)
        trains, cycles = self._trains(names, maternal), self._fetal_cycles()
        waveform = shapes.placed(cycles, dice.times(trains.where(~trains.is_ventricular).beats), FS, length)
        if some := dice.among(has_second := trains.is_ventricular.sum(-1) > 0):
            beats = some.times(trains.where(trains.is_ventricular).beats[has_second])
            waveform[some.rows] += shapes.placed(shapes.ventricular(cycles[some.rows], some), beats, FS, length)
        if some := dice.among(np.isin(names, ["slow", "fast", "dropped", "irregular"]) & dice.flags(0.4)):
            waveform[some.rows] += shapes.atrial_waves(cycles[some.rows], some, FS, length)
        waveform = shapes.turning(waveform, dice, 0.25) * (0.12 * dice.slow(self.n_leads, 8, length)).exp()

        snr_db = dice.uniform(*self.snr_db) + SNR_DB_PER_DOUBLING * math.log2(self.n_leads) + 15 * dice.chance(0.1)
        snr_db = snr_db + ARRHYTHMIA_GAIN_DB * dice.each(names != "sinus")
        # As if at 140 bpm, so that a beat's size does not depend on the rate.
        usual_rms = sharp_rms(cycles) * math.sqrt(cycles.shape[-1] / FS * 140 / 60)
        gain = 10 ** (snr_db / 20) / over_leads((usual_rms / sharp_rms(noise)).square()).sqrt()
        largest = maternal_peak * dice.log_uniform(0.6, 2.5) / mean_peak(cycles)
        return waveform * torch.minimum(gain, largest), trains.beats

    def _with_machines(self, signals: Tensor, fetus: Tensor) -> Tensor:
        if not (some := self.dice.some(self.shares.machine)):
            return signals
        kinds = machines.drawn_kinds(some.rng, some.count, self.leave_out)
        drawn = machines.drawn_machines(some.rng, self.length / FS, kinds)
        pulses = machines.interference(drawn, some, self.n_leads, WORKING_FS, 2 * self.length)
        pulses = bandpass(pulses, WORKING_FS, DETECTION_BAND_HZ[0], ANTI_ALIAS_HZ)[..., ::2]
        gain = some.log_uniform(*machines.SIZES) * mean_peak(fetus[some.rows]) / mean_peak(pulses)
        return signals.index_add(0, some.rows, pulses * gain)

    def _as_recorded(self, layers: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """`layers` get the faults of a montage and a recorder, in place. Also [scene, 1, time]: 0 where a packet was
        lost."""
        dice, n_leads, share = self.dice, self.n_leads, self.shares.fault / 3
        leads, present = layers[0], layers.new_ones(dice.count, 1, self.length)
        if n_leads > 1 and (some := dice.some(0.15)):
            identity = torch.eye(n_leads, device=dice.device)
            nearly_equal = some.normal(1, n_leads) + some.log_uniform(0.03, 0.5) * identity
            layers[:, some.rows] = nearly_equal @ layers[:, some.rows]
        if n_leads > 1 and (some := dice.some(0.12)):
            off = faults.lead_off(some, n_leads, self.length)
            hiss = noise[some.rows].flip(-1) * over_leads(sharp_rms(leads[some.rows])) * some.log_uniform(0.01, 1)
            layers[:, some.rows] *= 1 - off
            leads[some.rows] += hiss * off.amax(-1, keepdim=True)
        if some := dice.some(share):
            leads[some.rows] = faults.in_coarse_steps(leads[some.rows], some)
        if some := dice.some(share):
            own = layers[:2, some.rows]
            layers[:2, some.rows] = own - (own[0] - faults.clipped(own[0], some)) * (own != 0)
        if some := dice.some(share):  # preprocessing bridges a lost packet, and its filters leave about nothing there
            present[some.rows] = some.tensor(~faults.lost_packets(some, FS, self.length)).unsqueeze(1)
            layers *= present
        return layers, present
