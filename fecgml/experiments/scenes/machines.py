"""The family of machines: a short shape that repeats by a clock, from a direction of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fecgml.experiments.scenes.dice import Dice, log_uniforms
from fecgml.experiments.scenes.shapes import placed
from fecgml.experiments.scenes.slots import counting, packed
from fecgml.functional import resample

SHAPE_FS, HALF_S = 2000.0, 0.25
SIZES = (0.5, 20.0)  # against the fetal complex


def _box(times_s: np.ndarray, width_s: np.ndarray) -> np.ndarray:
    return ((times_s >= 0) & (times_s < width_s)).astype(float)


def _spike(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    """Many stimulators take the charge back with a second phase."""
    each = len(times_s), 1
    width_s, slower = log_uniforms(rng, 0.0005, 0.008, each), rng.uniform(1, 4, each)
    return _box(times_s, width_s) - rng.integers(2, size=each) * _box(times_s - width_s, slower * width_s) / slower


def _burst(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    each = len(times_s), 1
    apart_s = 1 / log_uniforms(rng, 35, 220, each)
    length_s = np.minimum(0.2, rng.integers(2, 12, each) * apart_s)
    return _box(times_s + length_s / 2, length_s) * _spike(rng, (times_s + length_s / 2) % apart_s)


def _ring(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    each = len(times_s), 1
    decay = np.exp(-np.abs(times_s) / log_uniforms(rng, 0.006, 0.05, each))
    return (times_s >= 0) * decay * np.sin(2 * np.pi * log_uniforms(rng, 15, 110, each) * times_s)


def _step(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    each = len(times_s), 1
    box = _box(times_s, log_uniforms(rng, 0.015, 0.24, each))
    return box * np.exp(-np.abs(times_s) / log_uniforms(rng, 0.02, 1.0, each))


def _gate(rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    width_s = log_uniforms(rng, 0.01, 0.15, (len(times_s), 1))
    return _box(times_s + width_s / 2, width_s)


# Each draws shapes for `times_s` [scene, offset].
# The last two switch a carrier of their own on and off, as a radio or a motor does, so no two pulses are alike.
MACHINES: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "spike": _spike,
    "burst": _burst,
    "ring": _ring,
    "step": _step,
    "crackle": _gate,
    "tone": _gate,
}
NOISE_HZ = 0.0  # stands for a carrier of white noise


class Machines(NamedTuple):
    """The fields of `Machine`, with a row for each scene. NaN stands for no pulse, or no carrier."""

    shape: np.ndarray
    pulses: np.ndarray
    rate_hz: np.ndarray
    carrier_hz: np.ndarray


class Machine(NamedTuple):
    shape: np.ndarray  # at SHAPE_FS, centred on a pulse
    pulses: np.ndarray  # in seconds
    rate_hz: float
    carrier_hz: float | None = None  # by which the pulses are multiplied

    def as_batch(self) -> Machines:
        return Machines(*(np.array([each], float) for each in self))


def drawn_machines(
    rng: np.random.Generator, duration_s: float, kinds: np.ndarray, rate_hz: float | None = None
) -> Machines:
    """Most pulse as fast as a heart, since those mislead. Some run for only a part of the time."""
    each = len(kinds), 1
    if rate_hz:
        rates_hz = np.full(each, rate_hz)
    else:
        is_like_heart = rng.random(each) < 0.75
        rates_hz = log_uniforms(rng, np.where(is_like_heart, 0.7, 0.35), np.where(is_like_heart, 5.0, 25.0), each)
    pulses = counting(-rng.random(each), duration_s * rates_hz + 1) / rates_hz
    is_on, pauses = ~np.isnan(pulses), rng.random(len(kinds)) < 0.2
    start_s, length_s = duration_s * rng.uniform((-0.3, 0.6), (0.5, 0.9), (pauses.sum(), 2)).T[..., None]
    is_on[pauses] = (pulses[pauses] > start_s) & (pulses[pauses] < start_s + length_s)
    half = round(HALF_S * SHAPE_FS)
    times_s = np.arange(-half, half + 1) / SHAPE_FS + np.zeros(each)
    shapes = np.empty_like(times_s)
    for kind in np.unique(kinds):
        shapes[kinds == kind] = MACHINES[kind](rng, times_s[kinds == kind])
    carriers_hz, is_tone = np.where(kinds == "crackle", NOISE_HZ, np.nan), kinds == "tone"
    carriers_hz[is_tone] = log_uniforms(rng, 20, 110, (is_tone.sum(),))
    return Machines(shapes, packed(pulses, is_on), rates_hz[:, 0], carriers_hz)


def drawn_machine(rng: np.random.Generator, duration_s: float, kind: str, rate_hz: float | None = None) -> Machine:
    shape, pulses, rate, carrier = (each[0] for each in drawn_machines(rng, duration_s, np.array([kind]), rate_hz))
    return Machine(shape, pulses, float(rate), None if np.isnan(carrier) else float(carrier))


def drawn_kinds(rng: np.random.Generator, count: int, leave_out: tuple[str, ...] = ()) -> np.ndarray:
    return rng.choice([kind for kind in MACHINES if kind not in leave_out], count)


def drawn_kind(rng: np.random.Generator, leave_out: tuple[str, ...] = ()) -> str:
    return str(drawn_kinds(rng, 1, leave_out)[0])


def _carriers(carriers_hz: np.ndarray, dice: Dice, fs: float, length: int) -> Tensor:
    """[scene, 1, time]"""
    cycles = dice.each(np.nan_to_num(carriers_hz)) / fs
    carriers = (2 * torch.pi * cycles * torch.arange(length, device=dice.device)).cos()
    if noisy := dice.among(carriers_hz == NOISE_HZ):
        carriers[noisy.rows] = noisy.normal(1, length)
    return carriers


def interference(machines: Machines, dice: Dice, n_leads: int, fs: float, length: int) -> Tensor:
    """[scene, lead, time], with a height of 1 in the lead that it reaches most."""
    shapes = resample(dice.tensor(machines.shape), SHAPE_FS, fs).unsqueeze(1)
    pulses = placed(shapes, dice.times(machines.pulses), fs, length)
    signals = dice.normal(n_leads, 1) * pulses * _carriers(machines.carrier_hz, dice, fs, length)
    return signals / torch.amax(signals.abs(), (1, 2), keepdim=True).clamp(min=1e-12)
