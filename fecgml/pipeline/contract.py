"""Checks of what a stage returns, so that a mistake in a user's own is named where it is made."""

import torch
from torch import nn

from fecgml.errors import SettingError
from fecgml.pipeline.beats import LEAST_SLOTS, Beats
from fecgml.pipeline.leads import Leads


def check_leads(residual: object, leads: Leads, stage: nn.Module) -> None:
    name, (batch, _, length) = type(stage).__name__, leads.signals.shape
    if not isinstance(residual, Leads):
        raise SettingError(f"{name} returned a {type(residual).__name__}. Return with_signals(leads, residual).")
    if residual.signals.shape[::2] != (batch, length) or residual.signals.dtype != leads.signals.dtype:
        raise SettingError(
            f"{name} returned signals {list(residual.signals.shape)} of {residual.signals.dtype}. Keep the shape "
            f"{list(leads.signals.shape)} and the type {leads.signals.dtype}."
        )


def check_beats(beats: object, leads: Leads, stage: nn.Module) -> None:
    name = type(stage).__name__
    if not isinstance(beats, Beats):
        raise SettingError(f"{name} returned a {type(beats).__name__}. Return beats_at(times).")
    times = beats.times
    if times.dtype != torch.float64 or times.shape[:-1] != leads.signals.shape[:1] or times.shape[-1] < LEAST_SLOTS:
        raise SettingError(f"{name} returned times {list(times.shape)} of {times.dtype}. Return beats_at(times).")
