"""The formats that are read through MNE-Python, if that is installed."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from fecgml.data.formats.array_files import read_arrays
from fecgml.data.formats.mne_objects import source_of_raw
from fecgml.data.formats.signatures import format_of
from fecgml.data.formats.source import FileContent
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.variables import read_variables
from fecgml.errors import InputError, one_line

NAMES = {"brainvision": "BrainVision", "fif": "FIF", "gdf": "GDF", "eeglab": "EEGLAB"}


def read_through_mne(path: Path, options: Options) -> FileContent:
    kind = str(format_of(path))
    if kind == "eeglab" and (options.variable or find_spec("mne") is None):
        # It is a MATLAB file, which may hold its samples itself.
        own = [
            name
            for name, values in read_variables(path)[0].items()
            if name in ("data", "EEG.data") and values.dtype.kind in "fi"
        ]
        if variable := options.variable or next(iter(own), None):
            source = read_arrays(path, replace(options, variable=variable))
            source.notes.append("this EEGLAB file was read as plain MATLAB. MNE would give its names and units")
            return source
    if find_spec("mne") is None:
        raise InputError(f"{path} is {NAMES[kind]}, which fecgml reads through MNE. Install that: pip install mne.")
    import mne

    try:
        raw = getattr(mne.io, f"read_raw_{kind}")(path, verbose="error")
    except Exception as error:
        raise InputError(
            f"MNE cannot read {path} as {NAMES[kind]} ({one_line(error)}). Check that it is whole, has its usual "
            "ending, and has its other files beside it."
        ) from error
    return replace(source_of_raw(raw), format=f"{NAMES[kind]}, through MNE")
