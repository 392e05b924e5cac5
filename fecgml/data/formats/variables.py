"""The named arrays of a MATLAB or NumPy file, in an order that does not change."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from fecgml.data.formats.signatures import format_of
from fecgml.data.leads import fold
from fecgml.errors import InputError
from fecgml.limits import MAX_DURATION_S, MAX_FS, MIN_FS

Arrays = dict[str, np.ndarray]
RATE_VARIABLE = r"(fs|sr|srate|sfreq|fsample|freq|frequency|rate|sampl(e|ing)_?(rate|freq|frequency))(_?hz)?"
MOST_CHANNELS = 512


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    sizes = sorted(size for size in shape if size != 1)
    if sizes and (
        sizes[-1] > MAX_FS * MAX_DURATION_S or (math.prod(sizes[:-1]) > MOST_CHANNELS and math.prod(sizes) > 1e7)
    ):
        raise InputError(
            f"{path} holds an array of {' × '.join(map(str, shape))}, past the limit of 24 h, or of {MOST_CHANNELS} "
            "channels. Save the leads alone."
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
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            return {"lead": _numpy_array(path, file, path.stat().st_size)}
    with zipfile.ZipFile(path) as archive:
        return {
            Path(member.filename).stem: _numpy_array(path, archive.open(member), member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }


def _in_order(value: Any) -> Any:
    """HDF5 keeps no order, so names go as a person would count them: ch2 before ch10."""
    if not isinstance(value, dict):
        return value
    names = sorted(value, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))
    return {name: _in_order(value[name]) for name in names}


def _matlab_variables(path: Path) -> tuple[dict[str, Any], list[str]]:
    import h5py  # these are slow to import, and seldom needed
    from pymatreader import read_mat
    from scipy.io import whosmat

    objects = []

    def check(name: str, item: Any) -> None:
        _check_shape(path, getattr(item, "shape", None) or ())
        if item.attrs.get("MATLAB_class") in (b"string", b"table", b"timetable", b"categorical") and name[0] != "#":
            objects.append(name.replace("/", "."))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB's objects, which are passed over
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                file.visititems(check)
            return _in_order(dict(read_mat(path))), objects
        with suppress(TypeError):  # on a MATLAB object, which has no shape
            for _, shape, _ in whosmat(str(path), appendmat=False):
                _check_shape(path, shape)
        variables = dict(read_mat(path))
    return variables, ["a variable"] * ("__function_workspace__" in variables)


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


def read_variables(path: Path) -> tuple[Arrays, list[str]]:
    """The arrays, squeezed, with the fields of structures as `name.field`; and the names of MATLAB's objects."""
    variables, objects = (_numpy_variables(path), []) if format_of(path) == "numpy" else _matlab_variables(path)
    return {name: values for name, values in _flattened(variables) if name not in objects}, objects


def named(arrays: Arrays, pattern: str, kinds: str) -> list[np.ndarray]:
    return [
        values
        for name, values in arrays.items()
        if re.fullmatch(pattern, fold(name.rpartition(".")[2])) and values.dtype.kind in kinds
    ]


def rate_in(arrays: Arrays, path: Path, fs: float | None) -> float | None:
    """The one that the file states. `fs` chooses among several."""
    rates = {
        float(values.flat[0])
        for values in named(arrays, RATE_VARIABLE, "fiu")
        if values.size and (values == values.flat[0]).all()
    }
    steps_s = {float(values) for values in named(arrays, "interval|dt", "f") if values.size == 1}
    rates = {rate for rate in rates if 0 < rate < math.inf} or {
        round(1 / step, 6) for step in steps_s if 1 / MAX_FS <= step <= 1 / MIN_FS
    }
    if not fs and len(rates) > 1:
        raise InputError(f"{path} states several rates: {sorted(rates)}. Pass the right one with --fs.")
    return min(rates, key=lambda rate: abs(rate - (fs or 0)), default=None)


def texts_of(values: np.ndarray) -> list[str]:
    return [each.strip() for each in np.atleast_1d(values).astype(str).flat]
