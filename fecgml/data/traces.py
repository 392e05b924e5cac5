"""Heart-rate traces: a CTG file, or the fhr.csv that `extract` writes."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fecgml.data.formats.tables import read_table
from fecgml.data.formats.time_axis import time_axis
from fecgml.data.formats.wfdb_files import read_header, read_wfdb
from fecgml.data.leads import fold
from fecgml.data.reading import locate
from fecgml.errors import InputError, blaming
from fecgml.limits import MAX_DURATION_S

RATE_FS = 4.0
RATE_NAME = r"fhr|f[oe]+tal|\bhr\b|heart|bpm|puls|herz|fhf|\bstf\b|\brcf\b|\bfcf\b|tep|чсс"
MATERNAL_NAME = r"mhr|matern|mother|mutter"
CONTRACTION_NAME = r"\buc\b|\bua\b|to[ck]o|contra|kontra|wehen|uter|\biup\b"
USUAL_BPM = (50, 240)
POSSIBLE_BPM = (38, 340)  # only under a heading that says so: intervals in ms have such values too


@dataclass(frozen=True, eq=False)
class Trace:
    """At 4 Hz. The rate is NaN where the signal was lost."""

    fhr_bpm: np.ndarray
    contractions: np.ndarray | None = None
    name: str = "trace"

    @staticmethod
    def of(fhr_bpm: np.ndarray, contractions: np.ndarray | None = None, name: str = "trace") -> "Trace":
        """From a monitor's channels, in which 0 stands for no signal."""
        rate = np.asarray(fhr_bpm, float)
        return Trace(
            np.where(rate > 0, rate, np.nan), None if contractions is None else np.asarray(contractions, float), name
        )


def _column(path: Path, names: list[str], wanted: str) -> int:
    if fold(wanted) in map(fold, names):
        return [fold(name) for name in names].index(fold(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{path} has no column {wanted!r}. Choose from {', '.join(names)}, or count from 1.")


def _channels(
    path: Path,
    columns: np.ndarray,
    names: list[str],
    units: list[str],
    free: list[int],
    fhr: str | None,
    uc: str | None,
) -> tuple[int, int | None]:
    words = [re.sub(r"[\W\d_]+", " ", fold(f"{name} {unit}")) for name, unit in zip(names, units, strict=True)]
    free = [index for index in free if not re.search(MATERNAL_NAME, words[index])]
    named_uc = [index for index in free if re.search(CONTRACTION_NAME, words[index])]

    def is_a_rate(index: int, span_bpm: tuple[int, int] = USUAL_BPM) -> bool:
        known = columns[index][columns[index] > 0]
        return not len(known) or span_bpm[0] <= np.median(known) <= span_bpm[1]

    others = [index for index in free if index not in named_uc]
    rates = [index for index in others if re.search(RATE_NAME, words[index])] or list(filter(is_a_rate, others))
    rates = [_column(path, names, fhr)] if fhr else rates
    if len(rates) != 1:
        raise InputError(
            f"{path} has {len(rates) or 'no'} columns that could be the fetal heart rate, among {', '.join(names)}. "
            "Name it with --fhr, e.g. --fhr 2."
        )
    if not is_a_rate(rates[0], POSSIBLE_BPM if re.search(r"bpm|fhr", words[rates[0]]) else USUAL_BPM):
        raise InputError(f"{names[rates[0]]} of {path} is no heart rate in bpm. Name the right column with --fhr.")
    return rates[0], _column(path, names, uc) if uc else next(iter(named_uc), None)


def _at_4_hz(times_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each moment takes the nearest row, unless rows are missing there."""
    grid = np.arange(0, times_s[-1] + 0.5 / RATE_FS, 1 / RATE_FS)
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, grid)
    reach_s = max(1 / RATE_FS, np.median(np.diff(times_s))) if len(times_s) > 1 else 1
    return np.where(np.abs(times_s[nearest] - grid) < reach_s, values[nearest], np.nan)


def locate_trace(path: str | Path) -> Path:
    return Path(path) / "fhr.csv" if (Path(path) / "fhr.csv").is_file() else locate(path)


def read_trace(path: str | Path, fs: float | None = None, fhr: str | None = None, uc: str | None = None) -> Trace:
    """From WFDB or a table. `fhr` and `uc` name the columns where their headings do not tell."""
    path = locate_trace(path)
    with blaming(path):
        if path.suffix.lower() == ".hea":
            header = read_header(path)
            if header.fs > 100:
                raise InputError(f"{path} is an ECG, not a heart-rate trace. Run `fecgml extract` on it first.")
            record = read_wfdb(path, is_ecg=False)
            columns, names, units = record.signals.double().numpy(), list(record.lead_names), header.units
            times_s, free = np.arange(columns.shape[1]) / record.fs, list(range(len(columns)))
        elif path.suffix.lower() in (".edf", ".bdf", ".mat", ".npy", ".npz"):
            raise InputError(f"{path} is not WFDB or a table. For an ECG, run `fecgml extract` on it first.")
        else:
            table = read_table(path)
            columns, units = table.columns, table.units
            names = table.names or [f"column {number}" for number in range(1, len(columns) + 1)]
            times_s, free = time_axis(table, path, fs, rates_hz=(0.2, 100.0), example_fs=4)
    if times_s[-1] > MAX_DURATION_S:
        raise InputError(f"{path} lasts {times_s[-1] / 3600:.4g} h; the limit is 24 h. Split it into shorter files.")
    rate, contractions = _channels(path, columns, names, units, free, fhr, uc)
    return Trace.of(
        _at_4_hz(times_s, columns[rate]),
        None if contractions is None else _at_4_hz(times_s, columns[contractions]),
        path.parent.name if path.name == "fhr.csv" else path.stem,
    )
