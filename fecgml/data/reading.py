"""`read`: from a path to a Recording, whatever the format."""

from dataclasses import replace
from pathlib import Path

import torch

from fecgml.data.formats.array_files import read_arrays
from fecgml.data.formats.edf_files import read_edf
from fecgml.data.formats.table_files import read_table_recording
from fecgml.data.formats.wfdb_annotations import read_annotation
from fecgml.data.formats.wfdb_files import read_wfdb
from fecgml.data.leads import Role
from fecgml.data.recording import LeadChoice, Recording
from fecgml.errors import InputError, blaming
from fecgml.limits import check_limits
from fecgml.text import is_text

SELF_DESCRIBING = {".hea": read_wfdb, ".edf": read_edf, ".bdf": read_edf}
ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
SUFFIXES = (*SELF_DESCRIBING, *ARRAY_SUFFIXES, *TABLE_SUFFIXES)
ANNOTATORS = ("fqrs", "mqrs", "qrs", "atr")


def locate(path: str | Path) -> Path:
    """The file to open. A WFDB record may be named by its header, its data file or its stem."""
    path = Path(path).expanduser()
    if path.is_file() and path.suffix.lower() in SUFFIXES and path.suffix.lower() != ".mat":
        return path
    is_signal_file = path.suffix.lower() in (".dat", ".mat")
    for header in (Path(f"{path}.hea"), *([path.with_suffix(".hea")] if is_signal_file else [])):
        if header.is_file():
            return header
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the files in it, e.g. {path / '*.edf'}.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() == ".mat" or (path.is_file() and is_text(path)):
        return path
    raise InputError(
        f"{path} is not in a format that fecgml reads. Use EDF, BDF, a table (CSV, text or xlsx), MATLAB, NumPy, or "
        "WFDB with its .hea header beside it."
    )


def read(
    path: str | Path,
    fs: float | None = None,
    leads: LeadChoice = None,
    chest: LeadChoice = None,
    variable: str | None = None,
) -> Recording:
    """Read a recording, with the annotation files that lie beside it.

    `leads` and `chest` name the abdominal and chest leads where their names do not tell. `fs` is for files that
    state no rate; one that contradicts the file is refused. `variable` chooses among a MATLAB or NumPy file's arrays.
    """
    path = locate(path)
    with blaming(path):
        if (suffix := path.suffix.lower()) in SELF_DESCRIBING:
            recording = SELF_DESCRIBING[suffix](path)
        else:
            recording = read_arrays(path, fs, variable) if suffix in ARRAY_SUFFIXES else read_table_recording(path, fs)
    if fs is not None and abs(fs / recording.fs - 1) > 1e-2:
        raise InputError(f"{path} states a rate of {recording.fs:g} Hz, not {fs:g}. Leave out --fs, or mend the file.")
    check_limits(str(path), len(recording.signals), recording.fs, recording.signals.shape[-1])
    return _with_labels(recording, path).with_roles(leads, chest)


def _with_labels(recording: Recording, path: Path) -> Recording:
    annotations, notes = dict(recording.annotations), list(recording.notes)
    for annotator in ANNOTATORS:
        for file in (Path(f"{path}.{annotator}"), path.with_suffix(f".{annotator}")):
            if file.is_file():
                try:
                    with blaming(file):
                        samples, fs = read_annotation(file)
                    annotations[annotator] = torch.from_numpy(samples).double() / (fs or recording.fs)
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
    )
