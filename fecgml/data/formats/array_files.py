"""Signals in MATLAB and NumPy files: named arrays, of which some are the channels and one may be the rate."""

import re
from pathlib import Path

import numpy as np

from fecgml.data.formats.devices import biopac, labchart, physiobank
from fecgml.data.formats.signatures import format_of
from fecgml.data.formats.source import FileContent
from fecgml.data.formats.table_files import source_of
from fecgml.data.formats.tables import Table
from fecgml.data.formats.time_axis import TIME_NAME, Options
from fecgml.data.formats.variables import Arrays, named, rate_in, read_variables, texts_of
from fecgml.data.leads import Role, fold, stated_role
from fecgml.errors import InputError
from fecgml.limits import MIN_DURATION_S, MIN_FS

NAMES_VARIABLE = r"(lead|ch|chan|channel|sig|signal)?_?(names?|labels?)|leads|channels|titles?(_block1)?"
UNIT_VARIABLE = r"(chan)?_?units?(_block1)?"
FEWEST_SAMPLES, FEWEST_IN_A_TRACE = MIN_FS * MIN_DURATION_S / 2, 60  # of an array that could be a channel


def _long_arrays(path: Path, arrays: Arrays, fewest: float) -> Arrays:
    """Each as [channel, time]."""
    numeric = {
        name: values
        for name, values in arrays.items()
        if values.dtype.kind in "fiu" and max(values.shape, default=0) >= fewest
    }
    if apart := [text for values in named(arrays, "data", "U") for text in texts_of(values) if text.endswith(".fdt")]:
        raise InputError(f"{path} keeps its samples in {apart[0]}. Save it from EEGLAB as one file, or as EDF.")
    cubes = [values for values in arrays.values() if values.dtype.kind in "fiu" and values.ndim > 2]
    if cubes and max(each.size for each in cubes) > max(
        (each.size for each in numeric.values() if each.ndim <= 2), default=0
    ):
        shape = " × ".join(map(str, cubes[0].shape))
        raise InputError(
            f"{path} holds an array of three axes or more ({shape}), as of windows or trials. Save one recording as "
            "leads by time."
        )
    return {
        name: np.atleast_2d(values if values.shape[-1] >= values.shape[0] else values.T)
        for name, values in numeric.items()
        if values.ndim <= 2
    }


def _chosen(path: Path, long: dict[str, np.ndarray], variable: str | None) -> dict[str, np.ndarray]:
    """Several variables are all leads only if each is one row, or their names say what they are."""
    if variable is not None:
        if variable not in long:
            raise InputError(f"{path} has no signal named {variable!r}. Choose from {', '.join(long)}.")
        return {variable: long[variable]}
    if not long:
        raise InputError(f"{path} holds no array of numbers that is long enough for a signal of 5 s. Check the file.")
    longest = max(values.shape[1] for values in long.values())
    full = {name: values for name, values in long.items() if values.shape[1] == longest}
    single = all(len(values) == 1 for values in full.values())
    have_roles = all(stated_role(name) in (Role.ABDOMINAL, Role.CHEST, Role.SCALP) for name in full)
    rivals = any(len(values) > 1 for name, values in long.items() if name not in full)
    if rivals or not (len(full) == 1 or single or have_roles):
        raise InputError(f"{path} holds several signals: {', '.join(long)}. Name the one to read with --variable.")
    return full


def _title_of(name: str, arrays: Arrays) -> str:
    """A structure for each channel may hold its title."""
    structure = name.rpartition(".")[0]
    found = named(
        {key: arrays[key] for key in arrays if structure and key.startswith(f"{structure}.")}, NAMES_VARIABLE, "US"
    )
    return texts_of(found[0])[0] if len(found) == 1 and found[0].size == 1 and f"{structure}.values" == name else name


def read_arrays(path: Path, options: Options) -> FileContent:
    (arrays, objects), kind, notes = read_variables(path), "NumPy" if format_of(path) == "numpy" else "MATLAB", []
    if labchart.is_export(arrays):
        return labchart.from_arrays(arrays, path, options)
    if "val" in arrays and path.with_suffix(".info").is_file():
        return physiobank.from_info(np.atleast_2d(arrays["val"]), path.with_suffix(".info"), options)
    if (stated := biopac.rate_of(arrays)) is None:
        stated = rate_in(arrays, path, options.fs)
    else:
        kind = "BIOPAC's MATLAB export"
    long = _long_arrays(path, arrays, FEWEST_SAMPLES if options.is_ecg else FEWEST_IN_A_TRACE)
    times = [
        long.pop(name)
        for name in list(long)
        if len(long[name]) == 1 and re.search(rf"{TIME_NAME}|^tm$", fold(name.rpartition(".")[2]))
    ]
    leads = _chosen(path, long, options.variable)
    names = [
        name if len(rows) == 1 else f"{name}_{row + 1}" for name, rows in leads.items() for row in range(len(rows))
    ]
    if len(leads) == 1:
        listed = named(arrays, NAMES_VARIABLE, "US")
        fitting = [texts_of(values) for values in listed if values.size == len(names)]
        if stated_role(next(iter(leads))) != Role.SCALP:
            names = fitting[0] if fitting else names if len(names) == 1 and not options.is_ecg else [""] * len(names)
        if listed and listed[0].size > 1 and not fitting:
            notes.append(f"the file lists {listed[0].size} names for {len(names)} channels, so they were not used")
    else:
        names = [_title_of(name, arrays) for name in names]
    if objects:
        notes.append(
            f"{', '.join(objects)} is stored as a MATLAB string or table, which cannot be read. If it names the leads, "
            "save it with cellstr, or choose them with --leads"
        )
    units = [texts_of(values) for values in named(arrays, UNIT_VARIABLE, "US") if values.size in (1, len(names))]
    if len(units) == len(names) and all(len(each) == 1 for each in units):
        units = [[each[0] for each in units]]
    rows = list(leads.values())
    clock = [values for values in times if values.shape[1] == rows[0].shape[1]][: 0 if stated else 1]
    columns = np.concatenate(clock + rows) if len(clock + rows) > 1 else rows[0]
    columns = columns if columns.dtype.kind == "f" else columns.astype(np.float32 if columns.itemsize < 4 else float)
    units_of_all = [""] * len(clock) + np.broadcast_to(units[0] if units else "", len(names)).tolist()
    table = Table(columns, ["time"] * len(clock) + names, units_of_all, [False] * len(columns), "", tuple(notes))
    return source_of(table, path, options, kind, stated)
