"""Recordings for calibration, in which every part is drawn from its family, independently of the others."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fecgml.data import Recording, simulate
from fecgml.data.simulator.noise import band_power, recorded_noise
from fecgml.errors import InputError
from fecgml.experiments.scenes import cases, faults, machines, rhythms, shapes
from fecgml.experiments.scenes.dice import log_uniform
from fecgml.experiments.scenes.parts import FS, HALF, Parts, median_cycle, taken_apart
from fecgml.experiments.scenes.stock import training_adults
from fecgml.functional import bandpass, highpass

PARTS_SEED = 77  # apart from the seeds of the simulated datasets, and of the training stock
DURATIONS_S = (5, 10, 10, 13, 20, 20, 20, 30, 30, 60)
LEAD_COUNTS = (1, 1, 1, 2, 3, 4, 4, 4)
NO_MOTHER_SHARE, NO_FETUS_SHARE, ARRHYTHMIA_SHARE = 0.14, 0.18, 0.55
STEADY_RHYTHMS = ("slow", "slow", "fast", "run", "ventricular_run", "ventricular_run")
FAINT_CLARITIES = (2.8, 10.0)


class Mix(NamedTuple):
    """The shares of the scenes that get a part from which a model has most to learn."""

    machine: float = 0.0
    steady: float = 0.0  # a heart that may keep time nearly as well as a machine
    noisy: float = 0.0  # noise that comes and goes
    faint: float = 0.0  # a fetus near the noise
    leave_out: tuple[str, ...] = ()  # rhythms and machines that are never drawn


class Scene(NamedTuple):
    recording: Recording  # with the beats of both hearts
    machine: machines.Machine | None
    fetal_size: float  # against the mother's


def _with_adult(parts: Parts, record: Recording, rng: np.random.Generator) -> Parts:
    leads, beats = record.signals[rng.permutation(len(record.signals))[: len(parts.noise)]], parts.fetal_beats
    adult = taken_apart(Recording(leads, record.fs, fetal_beats=beats[beats < record.duration_s]), rng)
    adult = cases.with_maternal_rate(adult.lasting(parts.duration_s), cases.maternal_bpm(adult), rng)
    return replace(parts, mother=adult.mother, maternal_beats=adult.maternal_beats)


def parts_without_subjects(rng: np.random.Generator, count: int) -> Iterator[Parts]:
    """Simulated fetuses and noise. Every other mother is a real adult, from the half of PTB-XL that is trained on."""
    adults = training_adults()
    for index in range(count):
        noise: Any = {"noise_from": "nstdb"} if index % 3 else {}
        scene = simulate(1, PARTS_SEED, first=index, fs=FS, duration_s=60, n_chest=0, mains=0, **noise)
        beats, hers = scene.fetal_beats[0], scene.maternal_beats[0]
        fetal_complex = median_cycle(scene.fetal[0], beats, HALF, HALF)
        parts = Parts(
            scene.recording(), scene.signals[0], scene.noise[0], scene.maternal[0], hers, fetal_complex, beats
        )
        if index % 2:
            record = adults.load(adults.record_names()[index // 2 % len(adults.record_names())])
            with suppress(InputError):  # her heart was not found in these leads, so the simulated one stays
                parts = _with_adult(parts, record, rng)
        # In the sizes of real recordings, which the simulator's defaults do not span.
        peak, fetal_peak = parts.mother.abs().max(), parts.complex.abs().max()
        gain = log_uniform(rng, 40, 600) / peak
        parts = replace(parts, mother=gain * parts.mother, complex=parts.complex * log_uniform(rng, 9, 60) / fetal_peak)
        yield replace(parts, noise=parts.noise * parts.clarity() / log_uniform(rng, 8, 24))


def _with_any_mother(parts: Parts, duration_s: float, rng: np.random.Generator) -> Parts:
    kind = rng.choice(["own", "usual", "fast", "any", "paced", "breathing"], p=[0.27, 0.2, 0.28, 0.08, 0.1, 0.07])
    if kind == "own" and parts.duration_s >= duration_s:
        return parts.lasting(duration_s)
    bpm = rng.uniform(*{"fast": (100, 150), "any": (45, 200)}.get(kind, (55, 110)))
    train = rhythms.at_rate(rng, duration_s, bpm, 0.0) if kind in ("paced", "breathing") else None
    if kind == "breathing" and train is not None:  # her rate repeats with each breath
        phase = 2 * np.pi * np.arange(len(train.beats)) / rng.integers(3, 6)
        train = rhythms.conducted(train.beats + 0.02 * np.sin(phase) + rng.normal(0, 0.002, len(phase)))
    if train is None:
        train = rhythms.train_of(
            rng.choice(["sinus", "premature", "irregular"], p=[0.9, 0.06, 0.04]), rng, duration_s, bpm
        )
    whole = parts.lasting(max(duration_s, parts.duration_s))
    return whole.with_mother_at(cases.inside(train, duration_s), bpm, log_uniform(rng, 0.9, 1.2)).lasting(duration_s)


def _any_leads(parts: Parts, rng: np.random.Generator) -> Parts:
    n_own, n_leads = len(parts.noise), int(rng.choice(LEAD_COUNTS))
    mixing = torch.eye(n_own)[rng.permutation(n_own)[:n_leads]]
    if rng.random() < 0.3:
        mixing = cases.dice_of(rng).normal(len(mixing), n_own)[0] / n_own**0.5
    return parts.of_leads(mixing * log_uniform(rng, 0.6, 1.7))


def _any_train(parts: Parts, rng: np.random.Generator, mix: Mix) -> rhythms.TrueBeats:
    if rng.random() < mix.steady:
        name = rng.choice([each for each in STEADY_RHYTHMS if each not in mix.leave_out])
        return rhythms.train_of(name, rng, parts.duration_s)
    if rng.random() < 0.08:  # at her rate, or at twice or half of it
        bpm = cases.maternal_bpm(parts) * rng.choice([0.5, 1, 2, 2]) * rng.normal(1, 0.02)
        return rhythms.sinus(rng, parts.duration_s, float(np.clip(bpm, 45, 220)))
    return rhythms.train_of(rhythms.drawn_rhythms(rng, 1, ARRHYTHMIA_SHARE, mix.leave_out)[0], rng, parts.duration_s)


def _any_machine(duration_s: float, rng: np.random.Generator, leave_out: tuple[str, ...]) -> machines.Machine:
    """Some keep time less well: their pulses fall on whole samples, or their clock is poor."""
    machine = machines.drawn_machine(rng, duration_s, machines.drawn_kind(rng, leave_out))
    pulses, kind = machine.pulses, rng.choice(["exact", "rounded", "poor"], p=[0.55, 0.25, 0.2])
    if kind == "rounded":
        pulses = np.round(pulses * (fs := rng.choice([500, 1000]))) / fs
    if kind == "poor":
        pulses = pulses + rng.normal(0, log_uniform(rng, 0.0001, 0.0008), len(pulses))
        pulses = pulses + np.cumsum(rng.normal(0, log_uniform(rng, 0.00002, 0.0002), len(pulses)))
    return machine._replace(pulses=pulses)


def _in_bursts(parts: Parts, rng: np.random.Generator) -> Parts:
    """Recorded noise hides the fetus at times, which must not pass for a heart that has stopped."""
    kind = rng.choice(["muscle", "electrode"], p=[0.8, 0.2])
    noise = recorded_noise(rng, "nstdb", kind, FS, (len(parts.noise), parts.noise.shape[-1])).float()
    if rng.random() < 0.5:
        noise = (
            noise
            * (
                rng.uniform(0.3, 1.2) * cases.dice_of(rng).slow(1, 2 + int(parts.duration_s / 2), noise.shape[-1])[0]
            ).exp()
        )
    gain = (band_power(parts.noise, FS) / band_power(noise, FS)).sqrt().unsqueeze(-1) * log_uniform(rng, 0.7, 5)
    return replace(parts, noise=parts.noise + gain * noise)


def _with_small_waves(parts: Parts, train: rhythms.TrueBeats, rng: np.random.Generator) -> Parts:
    """In the long intervals of a slow heart, its T waves and blocked P waves must not pass for beats."""
    beats, noise = cases.inside(train, parts.duration_s), parts.noise
    if len(beats) > 1 and rng.random() < 0.3:
        peak_s = rng.uniform(0.24, 0.34) * float(beats.diff().median().clamp(max=1.2)) ** 0.5
        noise = noise + cases.t_waves(parts, beats, rng.uniform(-0.2, 0.35), peak_s, rng.uniform(0.018, 0.04))
    if len(beats) > 1 and beats.diff().median() > 0.6 and rng.random() < 0.3:
        noise = noise + shapes.atrial_waves(parts.complex[None], cases.dice_of(rng), FS, noise.shape[-1])[0]
    return replace(parts, noise=noise)


def _as_recorded(recording: Recording, rng: np.random.Generator) -> Recording:
    signals, dice = recording.signals, cases.dice_of(rng)
    if rng.random() < 0.25:  # amplifiers differ in their band
        signals = bandpass(signals, FS, log_uniform(rng, 1, 12), rng.uniform(35, 110))
    for fault in (faults.clipped, faults.in_coarse_steps):
        if rng.random() < 0.03:
            signals = fault(highpass(signals, FS, 1.0).unsqueeze(0), dice)[0]
    recording = replace(recording, signals=signals)
    return (
        cases.with_lost_packets(recording, rng.choice(faults.PACKET_FILLINGS), rng) if dice.flags(0.05) else recording
    )


def _peak(signals: Tensor) -> float:
    return float(signals.abs().max())


def drawn_scene(parts: Parts, rng: np.random.Generator, mix: Mix) -> Scene:
    parts = _any_leads(_with_any_mother(parts, float(rng.choice(DURATIONS_S)), rng), rng)
    dice = cases.dice_of(rng)
    absent = rng.random()
    gain = log_uniform(rng, 2, 12) if rng.random() < 0.13 and absent > NO_MOTHER_SHARE else log_uniform(rng, 0.45, 1.7)
    parts = replace(parts, complex=gain * shapes.stretched(parts.complex[None], dice.log_uniform(0.85, 1.25))[0])
    if rng.random() < mix.faint:
        gain = log_uniform(rng, *FAINT_CLARITIES) / parts.clarity()
        parts = replace(parts, complex=min(gain, 2.0) * parts.complex)
    elif rng.random() < mix.noisy / (1 - mix.faint):
        parts = _in_bursts(parts, rng)
    size = _peak(parts.complex) / _peak(parts.mother)
    machine = _any_machine(parts.duration_s, rng, mix.leave_out) if rng.random() < mix.machine else None
    parts = parts if machine is None else cases.with_machine(parts, machine, rng)
    train = _any_train(parts, rng, mix)
    if absent < NO_MOTHER_SHARE:
        parts = replace(parts, mother=0 * parts.mother, maternal_beats=parts.maternal_beats[:0])
    if absent > 1 - NO_FETUS_SHARE:
        train = train.where(np.zeros(len(train.beats), bool))
    parts = _with_small_waves(parts, train, rng)
    recording = replace(cases.with_train(parts, train, rng), maternal_beats=parts.maternal_beats)
    return Scene(_as_recorded(recording, rng), machine, size)
