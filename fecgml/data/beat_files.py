"""Lists of beats: WFDB annotations, tables, or the labels that come with a recording."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fecgml.data.formats.tables import SECONDS_PER, Table, read_table
from fecgml.data.formats.time_axis import SAMPLE_NAME, TIME_NAME
from fecgml.data.formats.wfdb_annotations import read_annotation
from fecgml.data.leads import fold
from fecgml.errors import InputError, blaming
from fecgml.text import is_text

if TYPE_CHECKING:
    from torch import Tensor

RECORDING_SUFFIXES = (".hea", ".dat", ".edf", ".bdf")
# No heart beats this seldom, so larger steps are not seconds.
LONGEST_USUAL_INTERVAL_S = 10.0


def read_beats(path: str | Path, fs: float | None = None) -> "Tensor":
    """Beat times in seconds, rising. `fs` is for files that count in samples and have no record beside them."""
    import torch

    return torch.from_numpy(read_beat_times(path, fs))


def read_beat_times(path: str | Path, fs: float | None = None) -> np.ndarray:
    """`read_beats` for `fecgml score`, which imports torch only if it has to read a recording."""
    path = Path(path).expanduser()
    if (path / "beats.csv").is_file():
        path = path / "beats.csv"
    if not path.is_file() or path.suffix.lower() in RECORDING_SUFFIXES:
        from fecgml.data.reading import read

        beats = read(path).fetal_beats
        if beats is None:
            raise InputError(f"{path} has no fetal beats beside it. Name the annotation file itself.")
        return beats.numpy()
    with blaming(path):
        if path.suffix.lower() == ".xlsx" or is_text(path):
            values, seconds_each = _beat_column(read_table(path), path)
        else:
            values, stated_fs = read_annotation(path)
            seconds_each = 1 / stated_fs if stated_fs else None
    if seconds_each is None and len(values):
        seconds_each = 1 / (fs or _rate_beside(path))
    return np.sort(values * (seconds_each or 1.0))


def _rate_beside(path: Path) -> float:
    from fecgml.data.reading import read

    for record in (path.with_suffix(""), path.with_suffix("").with_suffix(""), path.with_suffix(".edf")):
        try:
            return read(record).fs
        except InputError:
            continue
    raise InputError(f"{path} counts in samples, and its sampling rate is unknown. Pass it with --fs, e.g. --fs 1000.")


def _beat_column(table: Table, path: Path) -> tuple[np.ndarray, float | None]:
    """The beats, and the seconds in their unit, or None if that is a sample."""
    names = [fold(name) for name in table.names] or [""] * len(table.columns)
    units = [fold(unit) for unit in table.units]
    filled = [index for index, column in enumerate(table.columns) if not np.isnan(column).all()]
    timed = [index for index, name in enumerate(names) if re.search(TIME_NAME, name) or table.is_clock[index]]
    counted = [index for index, name in enumerate(names) if re.search(SAMPLE_NAME, f"{name} {units[index]}")]
    if not filled:
        if table.preamble or (table.names and not timed + counted):
            raise InputError(f"{path} holds no beat times. Give one beat a line, in seconds or samples.")
        return np.zeros(0), 1.0
    if table.columns.shape[1] == 1 and len(filled) > 3 and not table.names:
        columns, chosen = table.columns.T, 0  # all beats on one line
    else:
        rising = [
            index
            for index in filled
            if (steps := np.diff(table.columns[index])).size and (steps > 0).all() and (steps != 1).any()
        ]
        named = [index for index in timed + counted if index in filled]
        candidates = named or (filled if len(filled) == 1 else rising)
        if not named and len(candidates) != 1:
            raise InputError(
                f"{path} has several columns, and none is named as the beats' times. Name one time_s or sample."
            )
        columns, chosen = table.columns, candidates[0]
    values = columns[chosen]
    if np.isnan(values).any():
        raise InputError(f"{path}: beat {np.isnan(values).argmax() + 1} has no time. Fill it in, or remove its row.")
    if (values < 0).any():
        raise InputError(
            f"{path} has a beat at {values.min():g}, before the start. Count from the start of the recording."
        )
    if table.is_clock[chosen] or units[chosen] in SECONDS_PER:
        return values, SECONDS_PER.get(units[chosen], 1.0)
    whole = bool((values == values.round()).all())
    step = np.median(np.diff(np.sort(values))) if len(values) > 1 else values[0]
    if chosen in counted or (whole and chosen not in timed and step > LONGEST_USUAL_INTERVAL_S):
        return values, None
    if len(values) > 1 and step > LONGEST_USUAL_INTERVAL_S:
        raise InputError(
            f"{path} has beats {step:g} apart, which cannot be seconds. Head the column time_ms or sample."
        )
    return values, 1.0
