"""From a file's channels to a recording: which of them are leads, and those at one rate and in µV."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from fecgml.data.formats.source import Channel, FileContent
from fecgml.data.formats.time_axis import TRACE_RATES_HZ
from fecgml.data.leads import Role, fold, guess_roles, microvolts_per, stated_role
from fecgml.data.recording import LeadChoice, Recording
from fecgml.data.trace_columns import RATE_NAME
from fecgml.errors import InputError
from fecgml.functional import bridge_gaps, resample
from fecgml.limits import MAX_LEADS, check_limits

IN_USE = (Role.ABDOMINAL, Role.CHEST)
STRETCHES, STRETCH_S = 40, 2.0  # on which a channel is judged


def _is_lively(values: np.ndarray, fs: float) -> bool | None:
    """Whether some stretch moves as an ECG does, and not as a counter, a pin or a slow sensor. None if it is flat."""
    span, is_flat = round(STRETCH_S * fs), True
    for start in np.linspace(0, max(0, len(values) - span), min(STRETCHES, 1 + len(values) // span)).astype(int):
        stretch = values[start : start + span]
        steps = np.diff(stretch[np.isfinite(stretch)].astype(float))
        if len(steps) > span / 4 and steps.any():
            is_flat, moves = False, steps[steps != 0]
            turns = min((moves > 0).mean(), (moves < 0).mean())
            if len(moves) > 0.22 * min(span, 2000) and turns > 0.1 and len(np.unique(stretch)) > 4:
                return True
    return None if is_flat and not 0 < np.isfinite(values).mean() < 0.25 else False


def _at_rate(channel: Channel, fs: float, length: int) -> np.ndarray:
    values = channel.load()
    if channel.fs != fs:
        own = torch.from_numpy(np.array(values, np.float32))
        lost = np.isnan(values)[np.minimum(len(values) - 1, np.arange(length) * channel.fs / fs).astype(int)]
        values = resample(bridge_gaps(own), channel.fs, fs).numpy()[:length]
        values = np.where(lost, np.nan, np.pad(values, (0, length - len(values)), mode="edge"))
    return np.pad(values[:length].astype(np.float32), (0, max(0, length - len(values))), constant_values=np.nan)


def listed_channels(source: FileContent) -> tuple[list[Channel], list[str]]:
    """The channels that --leads counts, each with a name and a role; and notes on the others."""
    named = [
        replace(each, name=each.name.strip() or f"lead_{number}") for number, each in enumerate(source.channels, 1)
    ]
    notes = [f"left out {each.name}: it {each.fault}" for each in named if each.fault]
    sound = [each for each in named if not each.fault]
    roles = guess_roles(*([getattr(each, key) for each in sound] for key in ("name", "unit", "role")))
    sound = [replace(each, role=role) for each, role in zip(sound, roles, strict=True)]
    fs = max((each.fs for each in [each for each in sound if each.role != Role.OTHER] or sound), default=0.0)
    # The others come last, so that a number means the same channel with and without them.
    return sorted(sound, key=lambda each: each.role == Role.OTHER and each.fs != fs), notes


def _loaded(channels: list[Channel], roles: list[Role], path: Path) -> tuple[dict[int, np.ndarray], np.ndarray, float]:
    """The channels that are kept, by their numbers; the array [lead, time] in µV that holds them; and its rate."""
    ecg = [row for row, role in enumerate(roles) if role != Role.OTHER] or list(range(len(roles)))
    fs = max(channels[row].fs for row in [row for row in ecg if roles[row] in IN_USE] or ecg)
    kept = [row for row, each in enumerate(channels) if row in ecg or each.fs == fs]
    kept = kept if len(kept) <= MAX_LEADS else [row for row in ecg if roles[row] != Role.SCALP]
    length = max(round(channels[row].length * fs / channels[row].fs) for row in ecg)
    has_only_rates = set(roles) == {Role.OTHER} and any(re.search(RATE_NAME, fold(each.name)) for each in channels)
    if has_only_rates or fs <= TRACE_RATES_HZ[1]:
        cause = "holds heart rates" if has_only_rates else f"is sampled at {fs:g} Hz"
        raise InputError(f"{path} {cause}, and is no ECG. For a heart-rate trace, use `fecgml ctg`.")
    check_limits(str(path), len(kept), fs, length)
    signals = np.empty((len(kept), length), np.float32)
    for values, row in zip(signals, kept, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            values[:] = _at_rate(channels[row], fs, length)
            values *= microvolts_per(channels[row].unit) or 1.0
        values[np.isinf(values)] = np.nan
    return dict(zip(kept, signals, strict=True)), signals, fs


def unlike_an_ecg(kept: dict[int, np.ndarray], names: tuple[str, ...], roles: list[Role], fs: float) -> list[int]:
    """Of the leads that were guessed to be abdominal, those that do not move like the others."""
    unnamed = [row for row in kept if roles[row] == Role.ABDOMINAL and not stated_role(names[row])]
    lively = {row: _is_lively(kept[row], fs) for row in unnamed if len(unnamed) > 1}
    return [row for row, each in lively.items() if each is False and any(lively.values())]


def _left_out_notes(names: list[str], reason: str) -> list[str]:
    return [f"left out {', '.join(names)}: {reason}. To use one, name it in --leads"] if names else []


def _unit_notes(leads: list[Channel]) -> Iterator[str]:
    unscaled = [each for each in leads if microvolts_per(each.unit) is None]
    for unit in dict.fromkeys(each.unit for each in unscaled):
        who = ", ".join(each.name for each in unscaled if each.unit == unit)
        yield f"{f'the unit {unit!r} is no known voltage' if unit else 'no unit is stated'} for {who}; µV was assumed"


def assembled(source: FileContent, path: Path, leads: LeadChoice, chest: LeadChoice) -> tuple[Recording, list[Channel]]:
    """The recording, and every channel with the role that it was given."""
    channels, notes = listed_channels(source)
    if not channels:
        raise InputError(f"{path} has no channel that can be read: {'; '.join(notes[:3])}. Export it again.")
    names, guessed = tuple(each.name for each in channels), tuple(each.role or Role.OTHER for each in channels)
    roles = list(Recording(torch.zeros(len(names), 0), 1, names, guessed, path.stem).with_roles(leads, chest).roles)
    kept, signals, fs = _loaded(channels, roles, path)
    notes += [
        f"{names[row]} was resampled from {channels[row].fs:g} to {fs:g} Hz" for row in kept if channels[row].fs != fs
    ]
    if leads is None:
        by_name = [name for name, *both in zip(names, guessed, roles, strict=True) if set(both) == {Role.OTHER}]
        by_signal = unlike_an_ecg(kept, names, roles, fs)
        roles = [Role.OTHER if row in by_signal else role for row, role in enumerate(roles)]
        notes += _left_out_notes(by_name, "not ECG leads by their names or units")
        notes += _left_out_notes(
            [names[row] for row in by_signal], "the signal is that of a counter, a switch or a slow sensor"
        )
    notes += _unit_notes([channels[row] for row in kept if roles[row] != Role.OTHER])

    annotations = {text: torch.tensor(times, dtype=torch.float64) for text, times in source.annotations.items()}
    own_names, own_roles = tuple(names[row] for row in kept), tuple(roles[row] for row in kept)
    recording = Recording(
        torch.from_numpy(signals), fs, own_names, own_roles, path.stem, (*source.notes, *notes), annotations
    )
    return recording, [replace(each, role=role) for each, role in zip(channels, roles, strict=True)]
