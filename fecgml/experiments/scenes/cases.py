"""Whole recordings with a known truth, rebuilt from `Parts` with the families of scenes."""

from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.data import Recording, load_dataset
from fecgml.data.simulator.rhythm import RATE_FS, rate_times
from fecgml.errors import InputError
from fecgml.experiments.scenes import faults, machines, rhythms, shapes
from fecgml.experiments.scenes.dice import Dice, log_uniform
from fecgml.experiments.scenes.parts import FS, HALF, Parts, placed_at
from fecgml.experiments.scenes.rhythms import TrueBeats
from fecgml.experiments.waveform_scores import T_PEAK_S, VENTRICULAR
from fecgml.limits import BRADYCARDIA_BPM

SWAY = 0.01


def dice_of(rng: np.random.Generator) -> Dice:
    return Dice(rng, 1, torch.device("cpu"))


def inside(train: TrueBeats, duration_s: float) -> Tensor:
    return torch.from_numpy(train.within(duration_s - 0.02).beats)


def fetus_of(parts: Parts, train: TrueBeats, rng: np.random.Generator) -> Tensor:
    """[lead, time]"""
    dice, cycles = dice_of(rng), F.pad(parts.complex, (HALF, HALF)).unsqueeze(0)
    kinds = (cycles, ~train.is_ventricular), (shapes.ventricular(cycles, dice), train.is_ventricular)
    usual, second = (
        shapes.placed(shape, dice.times(train.beats[None, own]), FS, parts.noise.shape[-1])[0] for shape, own in kinds
    )
    return usual + second


def with_train(parts: Parts, train: TrueBeats, rng: np.random.Generator) -> Recording:
    case = parts.with_fetus(fetus_of(parts, train, rng), inside(train, parts.duration_s))
    ventricular = inside(train.where(train.is_ventricular), parts.duration_s)
    return replace(case, annotations={VENTRICULAR: ventricular})


def with_maternal_rate(
    parts: Parts, bpm: float | np.ndarray, rng: np.random.Generator, is_paced: bool = False
) -> Parts:
    """`bpm` may have a value for each of `rate_times`."""
    duration_s = parts.duration_s
    train = rhythms.at_rate(rng, duration_s, bpm, 0.0) if is_paced else rhythms.sinus(rng, duration_s, bpm)
    return parts.with_mother_at(inside(train, duration_s), float(np.mean(bpm)))


def maternal_bpm(parts: Parts) -> float:
    return 60 / float(parts.maternal_beats.diff().median())


def with_machine(parts: Parts, machine: machines.Machine, rng: np.random.Generator) -> Parts:
    """It becomes a part of the noise."""
    pulses = machines.interference(machine.as_batch(), dice_of(rng), len(parts.noise), FS, parts.noise.shape[-1])[0]
    return replace(parts, noise=parts.noise + pulses * parts.complex.abs().max() * log_uniform(rng, *machines.SIZES))


def with_lost_packets(recording: Recording, filling: str, rng: np.random.Generator) -> Recording:
    """A beat in a lost packet leaves the reference."""
    beats, length = recording.fetal_beats, recording.signals.shape[-1]
    assert beats is not None
    lost = torch.from_numpy(faults.lost_packets(dice_of(rng), recording.fs, length))
    signals = faults.with_packets_lost(recording.signals.unsqueeze(0), lost.unsqueeze(0), filling)[0]
    return replace(recording, signals=signals, fetal_beats=beats[~lost[0, (beats * recording.fs).long()]])


def among_leads(parts: Parts, n_leads: int, rng: np.random.Generator) -> Parts:
    """The new leads hold mixtures of the mother and noise of their own, but no fetus. All are shuffled."""
    n_own, length = parts.noise.shape
    count, order = n_leads - n_own, rng.permutation(n_leads)
    mother = dice_of(rng).normal(count, n_own)[0] @ parts.mother / n_own**0.5
    noise = torch.stack([parts.noise[row % n_own].roll(int(rng.integers(length))) for row in range(count)])
    noise, mother = torch.cat([parts.noise, noise])[order], torch.cat([parts.mother, mother])[order]
    return replace(
        parts, whole=noise, noise=noise, mother=mother, complex=F.pad(parts.complex, (0, 0, 0, count))[order]
    )


def labour_trace(rng: np.random.Generator, duration_s: float) -> np.ndarray:
    """A stretch of a real labour in CTU-UHB, with no signal lost, that falls from a normal rate to under 100 bpm."""
    labours, length = load_dataset("ctu_uhb"), len(rate_times(duration_s))
    for record in rng.permutation(labours.record_names()):
        rate = labours.load(str(record)).signals[0].double().numpy()
        stretches = np.lib.stride_tricks.sliding_window_view(rate, length)[:: round(10 * RATE_FS)]
        is_sound = (stretches.min(-1) > 50) & (np.abs(np.diff(stretches)).max(-1) < 25)
        falls = (stretches[:, : length // 8].min(-1) > 115) & ((stretches < BRADYCARDIA_BPM).mean(-1) > 0.15)
        if len(chosen := np.flatnonzero(is_sound & falls)):
            return stretches[rng.choice(chosen)]
    raise InputError("stress=labour needs the traces of CTU-UHB. Fetch them all with: fecgml download ctu_uhb")


def in_labour(parts: Parts, fhr_bpm: np.ndarray, rng: np.random.Generator) -> Recording:
    """The fetus follows a trace with a value for each of `rate_times`. As its rate falls, the mother's rises."""
    effort = np.convolve(np.pad(fhr_bpm.max() - fhr_bpm, 60, "edge"), np.hanning(121), "valid")
    effort = (effort - effort.min()) / np.ptp(effort)
    resting_bpm = min(maternal_bpm(parts), 95.0)
    parts = with_maternal_rate(parts, resting_bpm + rng.uniform(20, 40) * effort, rng)
    return with_train(parts, rhythms.at_rate(rng, parts.duration_s, fhr_bpm, 0.004), rng)


def beats_of(intervals_s: list[float], duration_s: float, rng: np.random.Generator) -> Tensor:
    """The intervals over and over, each with a little sway."""
    count = int(duration_s / min(intervals_s)) + 1
    times = rng.uniform(0.1, 0.4) + np.cumsum(np.r_[0, np.resize(intervals_s, count) * rng.normal(1, SWAY, count)])
    return torch.from_numpy(times[times < duration_s - 0.05])


def with_rhythm(parts: Parts, intervals_s: list[float], rng: np.random.Generator, mother: bool = True) -> Recording:
    beats = beats_of(intervals_s, parts.duration_s, rng)
    return replace(parts, mother=parts.mother * mother).with_fetus(parts.fetus(beats), beats)


def mother_alone(parts: Parts, rng: np.random.Generator, bpm: float | None = None) -> Recording:
    if bpm is not None:
        parts = parts.with_mother_at(beats_of([60 / bpm], parts.duration_s, rng), bpm)
    return parts.recording(parts.noise + parts.mother, parts.fetal_beats[:0])


def with_twin(parts: Parts, other: Parts) -> Recording:
    """The whole recording, and another's complex at that one's beats, of the same size."""
    rows = torch.arange(len(parts.complex)) % len(other.complex)
    twin = replace(parts, complex=other.complex[rows] * parts.complex.norm() / other.complex[rows].norm())
    beats = other.fetal_beats[other.fetal_beats < parts.duration_s]
    return parts.recording(parts.whole + twin.fetus(beats), parts.fetal_beats, beats)


def t_waves(parts: Parts, beats: Tensor, t_qrs: float, peak_s: float, width_s: float) -> Tensor:
    """[lead, time]: after each of the `beats`, a Gaussian of `t_qrs` times the fetal QRS in every lead."""
    offsets_s = torch.arange(-HALF, round(max(0.3, peak_s + 3 * width_s) * FS)) / FS
    low, high = parts.complex.aminmax(dim=-1, keepdim=True)
    t_wave = t_qrs * (high - low) * (high + low).sign() * (-0.5 * ((offsets_s - peak_s) / width_s).square()).exp()
    return placed_at(t_wave, beats, HALF, parts.whole.shape[-1])


def with_t_wave(
    parts: Parts, rng: np.random.Generator, t_qrs: float, peak_s: float, width_s: float = 0.022, noise: float = 0.1
) -> Recording:
    """A steady fetus with `t_waves`, under a share of the noise."""
    beats = beats_of([0.42], parts.duration_s, rng)
    fetus = parts.fetus(beats) + t_waves(parts, beats, t_qrs, peak_s, width_s)
    return replace(parts, noise=noise * parts.noise).with_fetus(fetus, beats)


def with_shape(parts: Parts, beats: Tensor, t_qrs: float, width: float) -> Recording:
    """The fetal complex is wider by the factor `width`, and has a T wave."""
    wider = shapes.stretched(F.pad(parts.complex, (HALF, HALF)).unsqueeze(0), torch.tensor(width))[0]
    fetus = placed_at(wider, beats, 2 * HALF, parts.noise.shape[-1])
    return parts.with_fetus(fetus + t_waves(parts, beats, t_qrs, T_PEAK_S, 0.022), beats)


def clearest_lead(parts: Parts) -> Parts:
    return max((parts.of_leads(row) for row in torch.eye(len(parts.noise)).split(1)), key=Parts.clarity)
