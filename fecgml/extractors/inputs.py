"""What `extract` takes for a recording."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml.data import Dataset, Recording, Role, read
from fecgml.data.formats.mne_objects import is_from_mne
from fecgml.errors import InputError, require
from fecgml.limits import MAX_LEADS

RecordingLike = Recording | str | os.PathLike[str] | Tensor | ArrayLike


def _as_leads(signals: Tensor | ArrayLike) -> Tensor:
    try:
        leads = torch.atleast_2d(signals if isinstance(signals, Tensor) else torch.from_numpy(np.array(signals)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a {type(signals).__name__} of this content is no recording. Pass a Recording, a path, or numbers "
            "[lead, time]; for a list of those, use extract_many."
        ) from error
    return leads.mT if leads.shape[-2] > MAX_LEADS and leads.shape[-2] > leads.shape[-1] else leads


def _of_array(signals: Tensor | ArrayLike, fs: float | None, chest: Tensor | ArrayLike | None) -> Recording:
    leads = _as_leads(signals)
    if fs is None:
        raise InputError("an array has no sampling rate. Pass it with fs, e.g. extract(signals, fs=1000).")
    roles = (Role.ABDOMINAL,) * len(leads)
    if chest is not None:
        chest_leads = _as_leads(chest).to(leads.device)
        if chest_leads.shape[-1] != leads.shape[-1]:
            raise InputError(
                f"chest has {chest_leads.shape[-1]} samples and signals {leads.shape[-1]}. Cut them alike."
            )
        leads, roles = torch.cat([leads, chest_leads]), roles + (Role.CHEST,) * len(chest_leads)
    return Recording(leads, fs, roles=roles, name="the array")


def recording_of(source: RecordingLike, fs: float | None = None, chest: Tensor | ArrayLike | None = None) -> Recording:
    if is_from_mne(source):
        require(chest is None, "chest is for arrays; for a Raw use fecgml.read(raw, chest=...).")
        return read(source, fs)
    if isinstance(source, str | os.PathLike):
        require(chest is None, "chest is for arrays; for a file use fecgml.read(path, chest=...).")
        return read(os.fspath(source), fs)
    if not isinstance(source, Recording):
        return _of_array(source, fs, chest)
    require(fs in (None, source.fs) and chest is None, "fs and chest are for arrays; for a Recording use with_roles().")
    return source


def _apart(source: RecordingLike) -> RecordingLike:
    """A generator may fill one buffer again while its last content still waits in a batch."""
    if isinstance(source, Recording):
        return replace(source, signals=source.signals.clone())
    return source.clone() if isinstance(source, Tensor) else source


def loaders_of(sources: Iterable[RecordingLike], fs: float | None) -> Iterator[Callable[[], Recording]]:
    """A call that loads each, so that a record that cannot be read fails alone."""
    is_one = (
        isinstance(sources, str | os.PathLike | Recording) or is_from_mne(sources) or getattr(sources, "ndim", 3) < 3
    )
    require(not is_one, "extract_many takes a list of recordings, or a dataset. For one recording, use extract.")
    if isinstance(sources, Dataset):
        return (partial(sources.load, name) for name in sources.record_names())
    if not isinstance(sources, Sequence | Tensor):
        sources = map(_apart, sources)
    return (
        partial(recording_of, source, None if isinstance(source, Recording) or is_from_mne(source) else fs)
        for source in sources
    )
