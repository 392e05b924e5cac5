"""The signals that stages exchange."""

from typing import NamedTuple

import torch
from torch import Tensor

from fecgml.pipeline.rows import pick, put, take


class Leads(NamedTuple):
    """A batch of windows with the same numbers of leads and samples. Signals are [batch, lead, time] in µV.

    Attributes
    ----------
    signals
        The abdominal leads, in the band for finding beats; after a canceller, what it left.
    chest
        The chest leads in the same band; [batch, 0, time] if there are none.
    recorded
        `signals` before any canceller.
    wide, wide_chest
        Both with the low frequencies that carry the ST segment, and unclipped.
    valid
        False where a lead had no signal.
    fs
        The working rate in Hz.
    duration_s, start_s
        [batch]: each window's length before it was padded with zeros, and its place in the recording.
    time_scale
        [batch]: the true seconds in a second at `fs`, since an odd input rate resamples only nearly to it.
    rows
        [batch, lead]: which of the recording's abdominal leads these are, from 0.
    features
        What an encoder made of the windows, each [batch, ...].
    choices
        What a canceller that searches settled on in each window, as JSON.
    """

    signals: Tensor
    chest: Tensor
    recorded: Tensor
    wide: Tensor
    wide_chest: Tensor
    valid: Tensor
    fs: float
    duration_s: Tensor
    start_s: Tensor
    time_scale: Tensor
    rows: Tensor
    features: list[Tensor] | None = None
    choices: list[str] | None = None


def tensors_of(leads: Leads) -> list[Tensor]:
    signals = [leads.signals, leads.chest, leads.recorded, leads.wide, leads.wide_chest, leads.valid]
    return signals + [leads.duration_s, leads.start_s, leads.time_scale, leads.rows]


def leads_from(
    tensors: list[Tensor], fs: float, features: list[Tensor] | None = None, choices: list[str] | None = None
) -> Leads:
    """The reverse of `tensors_of`. TorchScript has no `_replace`, so the functions below go through these two."""
    signals, chest, recorded, wide, wide_chest, valid, duration_s, start_s, time_scale, rows = tensors
    return Leads(
        signals, chest, recorded, wide, wide_chest, valid, fs, duration_s, start_s, time_scale, rows, features, choices
    )


def with_signals(leads: Leads, signals: Tensor) -> Leads:
    """The same `leads` with other `signals` [batch, lead, time]: what a canceller returns."""
    return leads_from([signals] + tensors_of(leads)[1:], leads.fs, leads.features, leads.choices)


def widened(leads: Leads) -> Leads:
    """The uncancelled windows in the waveform's band."""
    tensors = [leads.wide, leads.wide_chest, leads.wide] + tensors_of(leads)[3:]
    return leads_from(tensors, leads.fs, leads.features, leads.choices)


def mirrored_into_padding(signals: Tensor, fs: float, duration_s: Tensor) -> Tensor:
    """For filters and networks, which would ring or lose their level at the edge of silence."""
    last = (duration_s * fs - 1e-6).floor().long().view(-1, 1, 1)
    if int(last.min()) >= signals.shape[-1] - 1:
        return signals
    samples = torch.arange(signals.shape[-1], device=signals.device)
    return signals.gather(-1, torch.minimum(samples, 2 * last - samples).clamp(min=0).expand_as(signals))


def take_choices(choices: list[str] | None, windows: Tensor) -> list[str] | None:
    if choices is None:
        return None
    index: list[int] = windows.tolist()
    return [choices[window] for window in index]


def take_windows(leads: Leads, windows: Tensor) -> Leads:
    features, choices = leads.features, take_choices(leads.choices, windows)
    if features is not None:
        features = [take(each, windows) for each in features]
    return leads_from([take(each, windows) for each in tensors_of(leads)], leads.fs, features, choices)


def put_choices(choices: list[str] | None, windows: Tensor, part: list[str] | None) -> list[str] | None:
    if choices is None or part is None:
        return None
    index: list[int] = windows.tolist()
    return [part[index.index(window)] if window in index else own for window, own in enumerate(choices)]


def put_windows(leads: Leads, windows: Tensor, part: Leads) -> Leads:
    """`leads` with all that they hold of those windows replaced."""
    features, new = leads.features, part.features
    if features is not None and new is not None:
        features = [put(each, windows, new[index]) for index, each in enumerate(features)]
    others = tensors_of(part)
    tensors = [put(each, windows, others[index]) for index, each in enumerate(tensors_of(leads))]
    return leads_from(tensors, leads.fs, features, put_choices(leads.choices, windows, part.choices))


def take_leads(leads: Leads, rows: Tensor, chest_rows: Tensor) -> Leads:
    """Each window's own choice [batch, lead] of abdominal and of chest leads."""
    if rows.shape[1] == leads.signals.shape[1] and chest_rows.shape[1] == leads.chest.shape[1]:
        return leads
    signals = pick(leads.signals, rows)
    tensors = [signals, pick(leads.chest, chest_rows), signals, pick(leads.wide, rows)]
    tensors += [pick(leads.wide_chest, chest_rows), pick(leads.valid, rows)]
    return leads_from(tensors + [leads.duration_s, leads.start_s, leads.time_scale, rows], leads.fs)
