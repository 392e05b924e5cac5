"""`read`: from a path to a Recording, whatever the format."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from fecgml.data.assembling import assembled
from fecgml.data.formats.mne_objects import is_from_mne, source_of_raw
from fecgml.data.formats.opening import open_source
from fecgml.data.formats.signatures import SUFFIXES, TABLE_SUFFIXES, format_of, locate
from fecgml.data.formats.source import Channel, FileContent
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.wfdb_annotations import read_annotation
from fecgml.data.leads import Role
from fecgml.data.recording import LeadChoice, Recording
from fecgml.errors import InputError, blaming, require

if TYPE_CHECKING:
    from mne.io import BaseRaw

__all__ = ["SUFFIXES", "TABLE_SUFFIXES", "locate", "read"]
ANNOTATORS = ("fqrs", "mqrs", "qrs", "atr")


def read(
    path: "str | Path | BaseRaw",
    fs: float | None = None,
    leads: LeadChoice = None,
    chest: LeadChoice = None,
    variable: str | None = None,
) -> Recording:
    """Read a recording, with the annotation files that lie beside it.

    Parameters
    ----------
    path
        A file in any format that fecgml knows, or an `mne.io.Raw`.
    fs
        The sampling rate in Hz, for a file that states none. One that contradicts the file is refused.
    leads, chest
        The abdominal and the chest leads, by name or by number from 1, where their names do not tell.
    variable
        Chooses among a file's arrays or blocks.
    """
    if is_from_mne(path):
        recording = assembled(source_of_raw(path), Path("raw"), leads, chest)[0]
        require(
            fs in (None, recording.fs) and variable is None, "fs and variable are for files. A Raw has its own rate."
        )
        return recording
    return read_fully(locate(path), Options(fs, variable), leads, chest)[0]


def read_fully(
    path: Path, options: Options, leads: LeadChoice, chest: LeadChoice
) -> tuple[Recording, FileContent, list[Channel]]:
    """The recording, what the file holds, and the role that each channel was given."""
    with blaming(path):
        if format_of(path) == "fhr":
            raise InputError(f"{path} is a heart-rate trace, not an ECG. Use `fecgml ctg`.")
        source = open_source(path, options)
        recording, channels = assembled(source, path, leads, chest)
    if options.fs is not None and abs(options.fs / recording.fs - 1) > 1e-2:
        raise InputError(
            f"{path} states a rate of {recording.fs:g} Hz, not {options.fs:g}. Leave out --fs, or mend the file."
        )
    return _with_labels(recording, path, source.frame_fs or recording.fs), source, channels


def _with_labels(recording: Recording, path: Path, frame_fs: float) -> Recording:
    annotations, notes = dict(recording.annotations), list(recording.notes)
    for annotator in ANNOTATORS:
        for file in (Path(f"{path}.{annotator}"), path.with_suffix(f".{annotator}")):
            if file.is_file():
                try:
                    with blaming(file):
                        samples, fs = read_annotation(file)
                    annotations[annotator] = torch.from_numpy(samples).double() / (fs or frame_fs)
                except InputError as error:  # extraction needs no labels
                    notes.append(str(error))
    # `.qrs` marks the fetus in some databases and the mother in others; only a scalp lead settles it.
    from_scalp = annotations.get("qrs") if Role.SCALP in recording.roles else None
    return replace(
        recording,
        annotations=annotations,
        fetal_beats=annotations.get("fqrs", from_scalp),
        maternal_beats=annotations.get("mqrs"),
        notes=tuple(notes),
        file=path.parent.resolve() / path.name,
    )
