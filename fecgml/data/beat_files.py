"""Lists of beats: WFDB annotations, tables, arrays, or the labels that come with a recording."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fecgml.beat_lists import LONGEST_USUAL_INTERVAL_S, SHORTEST_USUAL_INTERVAL_S, is_mask, why_no_beats
from fecgml.data.formats.headings import SECONDS_PER, split_unit
from fecgml.data.formats.signatures import SUFFIXES, format_of, locate
from fecgml.data.formats.tables import Table, read_table
from fecgml.data.formats.time_axis import SAMPLE_NAME, TIME_NAME, mixed_cell
from fecgml.data.formats.variables import rate_in, read_variables
from fecgml.data.formats.wfdb_annotations import read_annotation
from fecgml.data.formats.wfdb_headers import read_header
from fecgml.data.labels import KEPT_FILE, Labels, is_label_file, read_label_file
from fecgml.data.leads import fold
from fecgml.errors import InputError, blaming

if TYPE_CHECKING:
    from torch import Tensor

LIST_FORMATS = ("table", "workbook", "matlab", "numpy", None)
# In order of preference, among a file's variables.
BEAT_VARIABLES = (r"fqrs|f[oe]+t", r"^(?!.*(mqrs|mat|moth)).*(qrs|beat|peak|ann|loc)")
OTHER_THAN_TIMES = r"\b(rr|nn|ibi|rri)\b|interval|duration|period|bpm|\b[fm]?hr\b"


def read_beats(path: str | Path, fs: float | None = None, variable: str | None = None) -> "Tensor":
    """Read a list of beats, as rising times [beat] in seconds.

    Parameters
    ----------
    path
        A WFDB annotation file, a table, an array, a labelled recording, a folder from `extract`, or what a report
        saved.
    fs
        The sampling rate in Hz, for a file that counts in samples and has no record beside it.
    variable
        Chooses among the arrays of a MATLAB or NumPy file.
    """
    import torch

    return torch.from_numpy(read_beat_times(path, fs, variable))


def read_labels(path: str | Path, fs: float | None = None, variable: str | None = None) -> Labels:
    """`read_beats`, with the unusable stretches and all else that a report saved. `Extraction.with_labels` takes it.

    Parameters
    ----------
    path, fs, variable
        As in `read_beats`.
    """
    if is_label_file(path := Path(path).expanduser()):
        return read_label_file(path)
    beats = read_beat_times(path, fs, variable)
    if (kept := path / KEPT_FILE).is_file():
        labels = read_label_file(kept)
        if len(own := labels.usable_s) == len(beats) and np.allclose(own, beats, 0, 1e-3):  # else it was overwritten
            return labels
    return Labels(beats)


def read_beat_times(path: str | Path, fs: float | None = None, variable: str | None = None) -> np.ndarray:
    """`read_beats` for `fecgml score`, which imports torch only if it has to read a recording."""
    path = Path(path).expanduser()
    if is_label_file(path):
        return read_label_file(path).usable_s
    path = locate(path / "beats.csv" if (path / "beats.csv").is_file() else path)
    with blaming(path):
        if (kind := format_of(path)) not in LIST_FORMATS:
            from fecgml.data.reading import read

            if (beats := read(path).fetal_beats) is None:
                raise InputError(f"{path} has no fetal beats beside it. Name the annotation file itself.")
            return beats.numpy()
        if kind is None:
            values, stated = read_annotation(path)
            stated, seconds_each = stated or _header_rate(path.with_suffix(".hea")), None
        else:
            table, stated = (
                _array_table(path, fs, variable) if kind in ("matlab", "numpy") else (read_table(path), None)
            )
            values, seconds_each = _beat_column(table, path)
    if seconds_each is None and len(values):
        seconds_each = 1 / (stated or fs or _rate_beside(path))
    times = np.sort(values * (seconds_each or 1.0))
    if len(np.unique(times)) > 2 and (usual := np.median(np.diff(np.unique(times)))) < SHORTEST_USUAL_INTERVAL_S:
        raise InputError(
            f"{path} has values {1000 * usual:.3g} ms apart, which cannot be beats. Give their times, and not "
            "intervals or a signal; check the unit and --fs."
        )
    if len(times) > 8 and (least := np.diff(times).min()) > LONGEST_USUAL_INTERVAL_S:
        raise InputError(
            f"{path} has no two values under {least:.3g} s apart, which cannot be beats. Check the unit and --fs."
        )
    return times


def _header_rate(header: Path) -> float | None:
    with suppress(InputError, OSError):
        return read_header(header).fs
    return None


def _rate_beside(path: Path) -> float:
    stems = path.with_suffix(""), path.with_suffix("").with_suffix("")
    for record in (Path(f"{stem}{suffix}") for stem in stems for suffix in (*SUFFIXES, "")):
        if record != path and record.is_file():
            if record.suffix == ".hea" and (fs := _header_rate(record)):
                return fs
            from fecgml.data.reading import read

            with suppress(InputError):
                return read(record).fs
    raise InputError(f"{path} counts in samples, and its sampling rate is unknown. Pass it with --fs, e.g. --fs 1000.")


def _array_table(path: Path, fs: float | None, variable: str | None) -> tuple[Table, float | None]:
    """The file's list of beats as a column, and the rate that it states."""
    arrays = read_variables(path)[0]
    lists = {
        name: values.astype(float) for name, values in arrays.items() if values.dtype.kind in "fiu" and values.ndim == 1
    }
    rising = [name for name, values in lists.items() if (np.diff(values) > 0).all()]
    by_name = ([name for name in rising if re.search(pattern, fold(name))] for pattern in BEAT_VARIABLES)
    choices = [variable] if variable in lists and len(lists) > 1 else next(filter(None, by_name), rising)
    if len(choices) != 1 or (variable and len(lists) > 1 and variable not in lists):
        raise InputError(
            f"{path} holds several lists: {', '.join(lists)}. Name the beats with --variable."
            if len(lists) > 1 and rising
            else f"{path} holds no rising list of beats. Save their times in seconds, or their samples, as one array."
        )
    name, unit = split_unit(str(choices[0]))
    if (stated := rate_in(arrays, path, fs)) and fs and abs(fs / stated - 1) > 0.01:
        raise InputError(f"{path} states a rate of {stated:g} Hz, not {fs:g}. Leave out --fs, or mend the file.")
    return Table(
        lists[str(choices[0])][None], [name if lists[str(choices[0])].size else "time"], [unit], [False], ""
    ), stated


def _warn_if_edited_apart(table: Table, chosen: int, other: int, path: Path) -> None:
    """Where a list has both times and samples, a user may have corrected the one that is not read."""
    times, samples = table.columns[[chosen, other]]
    if not (known := (times > 0) & (samples > 0)).any():
        return
    differs = np.abs(times * np.median(samples[known] / times[known]) - samples) > 2
    if 0 < differs.mean() < 0.5:
        warnings.warn(
            f"{path}: {table.names[chosen]} and {table.names[other]} disagree, first at beat {differs.argmax() + 1}. "
            f"Only {table.names[chosen]} is read.",
            stacklevel=2,
        )


def _beat_column(table: Table, path: Path) -> tuple[np.ndarray, float | None]:
    """The beats, and the seconds in their unit, or None if that is a sample."""
    names = [fold(name) for name in table.names] or [""] * len(table.columns)
    units = [fold(unit) for unit in table.units]
    filled = [index for index, column in enumerate(table.columns) if not np.isnan(column).all()]
    timed = [index for index, name in enumerate(names) if re.search(TIME_NAME, name) or table.is_clock[index]]
    counted = [index for index, name in enumerate(names) if re.search(SAMPLE_NAME, f"{name} {units[index]}")]
    if not filled:
        if mixed := mixed_cell(table):
            raise InputError(f"{path} {mixed}.")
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
        for other in set(counted) - {chosen}:
            _warn_if_edited_apart(table, chosen, other, path)
    if any(re.fullmatch(r"f|f[oe]+t\w*|fqrs", each) for each in table.words) and any(
        re.fullmatch(r"m|mat\w*|moth\w*|mqrs", each) for each in table.words
    ):
        raise InputError(f"{path} lists the beats of both hearts. Save the fetal ones as a file of their own.")
    values = columns[chosen]
    if len(values) > 8 and np.ptp(np.diff(values)) < 1e-6 * abs(values[1] - values[0]):  # a clock, or a count
        step, others = values[1] - values[0], [index for index in filled if index != chosen and len(columns) > 1]
        if masks := [columns[index] for index in others if is_mask(columns[index]) and 0 < columns[index].mean() < 0.2]:
            values = values[np.diff(masks[0], prepend=0) > 0]
        elif rates := [
            index
            for index in others
            if re.search(OTHER_THAN_TIMES, names[index].replace("_", " "))
            and not np.isclose(np.nanmedian(columns[index]), [60 / step, step, 1000 * step], 0.01).any()
        ]:
            raise InputError(f"{path} lists {table.names[rates[0]]} at even times. Give the beats' times, and no rate.")
        elif step == 1 and chosen not in timed:
            raise InputError(f"{path} only numbers the beats. Give their times, under the heading time_s.")
    if is_mask(values) and not (values[1:] * values[:-1]).any():
        return np.flatnonzero(values).astype(float), None
    if reason := why_no_beats(values[~np.isnan(values)]):
        raise InputError(f"{path} {reason}.")
    if re.search(OTHER_THAN_TIMES, names[chosen].replace("_", " ")) and chosen not in timed + counted:
        raise InputError(f"{path} lists {table.names[chosen]}. Give the beats' times, and not intervals or a rate.")
    if not table.names and len(values) > 1 and values[0] == 0:  # pandas heads a list so, and no whole beat lies there
        values = values[1:]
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
