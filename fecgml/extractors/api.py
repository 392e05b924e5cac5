"""`extract`: the one call from a recording to its fetal beats."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml.data.leads import Role
from fecgml.data.recording import Recording
from fecgml.errors import InputError, SettingError, one_line, require
from fecgml.extractors.base import Extraction, Extractor, Status
from fecgml.limits import MAX_LEADS, check_limits
from fecgml.nn.checkpoints import load_checkpoint, require_classes
from fecgml.targets import config_of, instantiate, merged, named_config

FASTEST_USUAL_MOTHER_BPM = 115


def extractor_config(name: str, config_dirs: Sequence[Path] = (), /, **settings: Any) -> dict[str, Any]:
    """The config of a name, a YAML file or a checkpoint, with `settings` laid over it."""
    if name.endswith(".ckpt"):
        stored = load_checkpoint(name).extractor
        if stored is None:
            raise SettingError(f"the model in {name} is no extractor. Load it with fecgml.nn.load_checkpoint.")
        require_classes(
            stored, ("fecgml.extractors.",), Extractor, "Name that class and the checkpoint in a YAML config."
        )
        return stored | {"checkpoint": str(Path(name).absolute()), "model_class": None} | settings
    return merged(named_config("extractor", name, config_dirs), settings)


def build_extractor(name: str = "default", **settings: Any) -> Extractor:
    """An extractor by its name in `fecgml list`, or from a YAML config or a checkpoint."""
    extractor: Extractor = instantiate(extractor_config(name, **settings))
    return extractor


def checked_device(name: str | torch.device) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError) as error:
        raise SettingError(
            f"the device {str(name)!r} cannot be used here ({one_line(error)[:80]}). Use cpu."
        ) from error


def _as_leads(signals: Tensor | ArrayLike) -> Tensor:
    leads = torch.atleast_2d(signals if isinstance(signals, Tensor) else torch.from_numpy(np.array(signals)))
    return leads.mT if leads.shape[-2] > MAX_LEADS and leads.shape[-2] > leads.shape[-1] else leads


def _as_recording(signals: Tensor | ArrayLike, fs: float | None, chest: Tensor | ArrayLike | None) -> Recording:
    if fs is None:
        raise InputError("an array has no sampling rate. Pass it with fs, e.g. extract(signals, fs=1000).")
    leads = _as_leads(signals)
    roles = (Role.ABDOMINAL,) * len(leads)
    if chest is not None:
        chest_leads = _as_leads(chest).to(leads.device)
        if chest_leads.shape[-1] != leads.shape[-1]:
            raise InputError(
                f"chest has {chest_leads.shape[-1]} samples and signals {leads.shape[-1]}. Cut them alike."
            )
        leads, roles = torch.cat([leads, chest_leads]), roles + (Role.CHEST,) * len(chest_leads)
    return Recording(leads, fs, roles=roles, name="the array")


def extract(
    recording: Recording | Tensor | ArrayLike,
    method: str | Extractor = "default",
    *,
    fs: float | None = None,
    chest: Tensor | ArrayLike | None = None,
    device: str | torch.device | None = None,
    **settings: Any,
) -> Extraction:
    """Fetal beats and waveform from a Recording, or from abdominal leads [lead, time] in µV with their `fs`.

    `method` is a name from `fecgml list`, a YAML config or an extractor; `settings` override a named method's own.
    """
    require(isinstance(method, str) or not settings, "settings go to a method's name; an extractor has its own.")
    extractor = build_extractor(method, **settings) if isinstance(method, str) else method
    if isinstance(recording, Recording):
        require(
            fs in (None, recording.fs) and chest is None,
            "fs and chest are for arrays; for a Recording use with_roles().",
        )
    else:
        recording = _as_recording(recording, fs, chest)
    if Role.ABDOMINAL not in recording.roles:
        raise InputError(
            f"{recording.name} has no abdominal lead among {', '.join(recording.lead_names)}. Name them with --leads."
        )
    check_limits(recording.name, len(recording.signals), recording.fs, recording.signals.shape[-1])

    where = recording.signals.device if device is None else checked_device(device)
    chest_leads = recording.chest
    result = extractor(
        recording.abdominal.to(where), recording.fs, None if chest_leads is None else chest_leads.to(where)
    )

    names = recording.names_of(Role.ABDOMINAL)
    notes = [*recording.notes, *result.notes]
    if result.unused_leads:
        notes.append(
            f"dropped {', '.join(names[row] for row in result.unused_leads)}: flat, missing or a copy of another lead"
        )
    if result.status == Status.NO_FETAL_HEART and (result.median_mhr_bpm or 0) > FASTEST_USUAL_MOTHER_BPM:
        notes.append("the only heart found was taken as the mother's, though it is fast enough to be a fetus's")
    return replace(
        result,
        method=method if isinstance(method, str) else type(method).__name__,
        settings=config_of(extractor),
        lead_names=tuple(names),
        chest_names=tuple(recording.names_of(Role.CHEST)),
        notes=tuple(notes),
    )
