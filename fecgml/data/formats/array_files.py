"""MATLAB and NumPy files: named arrays, of which some are the leads and one may be the rate."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fecgml.data.formats.table_files import recording_of
from fecgml.data.formats.tables import Table
from fecgml.data.formats.time_axis import TIME_NAME
from fecgml.data.leads import Role, fold, stated_role
from fecgml.data.recording import Recording
from fecgml.errors import InputError
from fecgml.limits import MAX_DURATION_S, MAX_FS, MAX_LEADS, MIN_DURATION_S, MIN_FS

RATE_VARIABLE = r"(fs|sr|srate|sfreq|fsample|freq|frequency|rate|sampl(e|ing)_?(rate|freq|frequency))(_?hz)?"
NAMES_VARIABLE = r"(lead|ch|chan|channel|sig|signal)?_?(names|labels?)|leads|channels"
UNIT_VARIABLE = r"units?"
FEWEST_SAMPLES = MIN_FS * MIN_DURATION_S / 2  # of an array that could be a lead


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    sizes = sorted(size for size in shape if size != 1)
    if sizes and (
        sizes[-1] > MAX_FS * MAX_DURATION_S or (math.prod(sizes[:-1]) > MAX_LEADS + 1 and math.prod(sizes) > 1e7)
    ):
        raise InputError(
            f"{path} holds an array of {' × '.join(map(str, shape))}; the limit is {MAX_LEADS} leads and 24 h. Save "
            "the "
            "leads alone."
        )


def _numpy_array(path: Path, file: IO[bytes], size: int) -> np.ndarray:
    """The header is checked against the file before any memory is taken."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which could run code. Save plain arrays with numpy.savez.")
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise InputError(f"{path} is truncated: it holds less than the {shape} values that it claims. Copy it again.")
    _check_shape(path, shape)
    file.seek(0)
    array: np.ndarray = np.lib.format.read_array(file, allow_pickle=False)
    return array


def _numpy_variables(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return {"lead": _numpy_array(path, file, path.stat().st_size)}
    with zipfile.ZipFile(path) as archive:
        return {
            Path(member.filename).stem: _numpy_array(path, archive.open(member), member.file_size)
            for member in archive.infolist()
        }


def _matlab_variables(path: Path) -> dict[str, Any]:
    import h5py  # these are slow to import, and seldom needed
    from pymatreader import read_mat
    from scipy.io import whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            file.visititems(lambda _, item: _check_shape(path, getattr(item, "shape", None) or ()))
    else:
        for _, shape, _ in whosmat(path):
            _check_shape(path, shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects, which are passed over
        return dict(read_mat(path))


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _flattened({field: value[field] for field in value.dtype.names})
        elif not name.startswith("__"):
            try:
                yield prefix + name, np.squeeze(value)
            except ValueError:  # a ragged cell array
                continue


def _chosen(path: Path, long: dict[str, np.ndarray], variable: str | None) -> dict[str, np.ndarray]:
    """Several variables are all leads only if each is one row, or their names say what they are."""
    if variable is not None:
        if variable not in long:
            raise InputError(f"{path} has no signal named {variable!r}. Choose from {', '.join(long)}.")
        return {variable: long[variable]}
    if not long:
        raise InputError(f"{path} holds no array of numbers that is long enough for 5 s of ECG. Check the file.")
    longest = max(values.shape[1] for values in long.values())
    full = {name: values for name, values in long.items() if values.shape[1] == longest}
    single = all(len(values) == 1 for values in full.values())
    named = all(stated_role(name) in (Role.ABDOMINAL, Role.CHEST, Role.SCALP) for name in full)
    rivals = any(len(values) > 1 for name, values in long.items() if name not in full)
    if rivals or not (len(full) == 1 or single or named):
        raise InputError(f"{path} holds several signals: {', '.join(long)}. Name the one to read with --variable.")
    return full


def read_arrays(path: Path, fs: float | None, variable: str | None = None) -> Recording:
    arrays = dict(_flattened(_matlab_variables(path) if path.suffix.lower() == ".mat" else _numpy_variables(path)))

    def named(pattern: str, kinds: str) -> list[np.ndarray]:
        return [
            values
            for name, values in arrays.items()
            if re.fullmatch(pattern, fold(name.rpartition(".")[2])) and values.dtype.kind in kinds
        ]

    rates = {float(values) for values in named(RATE_VARIABLE, "fiu") if values.size == 1}
    if fs and rates and not any(abs(fs / rate - 1) <= 1e-3 for rate in rates):
        raise InputError(f"{path} states a rate of {min(rates):g} Hz, not {fs:g}. Leave out --fs, or mend the file.")
    if not fs and len(rates) > 1:
        raise InputError(f"{path} states several rates: {sorted(rates)}. Pass the right one with --fs.")
    long = {
        name: np.atleast_2d(values if values.shape[-1] >= values.shape[0] else values.T)
        for name, values in arrays.items()
        if values.dtype.kind in "fiu" and values.ndim in (1, 2) and max(values.shape) >= FEWEST_SAMPLES
    }
    times = {
        name: long.pop(name)
        for name in list(long)
        if len(long[name]) == 1 and re.search(rf"{TIME_NAME}|^tm$", fold(name.rpartition(".")[2]))
    }
    leads = _chosen(path, long, variable)
    names = [
        name if len(rows) == 1 else f"{name}_{row + 1}" for name, rows in leads.items() for row in range(len(rows))
    ]
    if len(leads) == 1 and stated_role(next(iter(leads))) != Role.SCALP:
        listed = [values for values in named(NAMES_VARIABLE, "US") if values.size == len(names)]
        names = [name.strip() for name in listed[0].astype(str).flat] if listed else [""] * len(names)
    stated = [values.astype(str) for values in named(UNIT_VARIABLE, "US") if values.size in (1, len(names))]
    units = np.broadcast_to(stated[0] if stated else "", len(names)).tolist()
    rows = list(leads.values())
    clock = [values for values in times.values() if values.shape[1] == rows[0].shape[1]][: 0 if rates else 1]
    columns = np.concatenate(clock + rows) if len(clock + rows) > 1 else rows[0]
    table = Table(columns, ["time"] * len(clock) + names, [""] * len(clock) + units, [False] * len(columns), "")
    return recording_of(table, path, fs or next(iter(rates), None))
