"""When a table's rows were sampled: from a time column, whatever it is called, or from a stated rate."""

import re
from pathlib import Path

import numpy as np

from fecgml.data.formats.tables import SECONDS_PER, Table
from fecgml.data.leads import fold, microvolts_per
from fecgml.errors import InputError

TIME_NAME = r"^t$|time|onset|zeit|^cas|czas|temps|tiempo|tempo|tijd|^tid|время|时间|時間"
SAMPLE_NAME = r"sample|vzor|prob[ek]|echantillon|muestra"
COUNTER_NAME = rf"{SAMPLE_NAME}|^(n|i|nr|no|#|idx|index|row|counter|unnamed: 0)\.?$"
_STATED_RATE = re.compile(
    r"(?:\bfs\b|sampl\w*[ _-]*(?:rate|freq\w*)|abtast\w*)\D{0,12}?(\d+(?:[.,]\d+)?)\s*(khz)?", re.IGNORECASE
)


def _steps_evenly(column: np.ndarray) -> bool:
    """As time does, also where it was rounded or a few rows are missing. No lead only ever rises."""
    known = column[np.isfinite(column)]
    if len(known) < max(3, len(column) / 2) or known[-1] <= known[0]:
        return False
    steps = np.diff(known)
    return bool((steps < 0).mean() < 0.002 and (steps > 0).mean() > 0.04 and len(np.unique(known[:2000])) > 2)


def _rate_above(table: Table) -> float | None:
    match = _STATED_RATE.search(table.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def usual_step(times: np.ndarray) -> float:
    """The step from row to row, by a mean that neither rounding nor missing rows sway."""
    steps = np.diff(times)
    return float(steps[steps <= 2.5 * np.median(steps[steps > 0])].mean())


def time_axis(
    table: Table, path: Path, fs: float | None, rates_hz: tuple[float, float], example_fs: int
) -> tuple[np.ndarray, list[int]]:
    """Each row's time in seconds from the first, and the columns that hold signals.

    A time column without a unit is in s, ms or µs, whichever gives a rate within `rates_hz`.
    """
    n_rows = table.columns.shape[1]
    if n_rows < 2:
        raise InputError(f"{path} holds no table of numbers. Give a row for each sample and a column for each signal.")
    names, units = [fold(name) for name in table.names] or [""] * len(table.columns), list(map(fold, table.units))
    timed = [
        index
        for index, name in enumerate(names)
        if table.is_clock[index] or re.search(TIME_NAME, name) or units[index] in SECONDS_PER
    ]

    def rises(index: int) -> bool:
        column = table.columns[index]
        if microvolts_per(units[index]) is not None or units[index] == "bpm" or not _steps_evenly(column):
            return False
        if index in timed:
            return True
        if timed and n_rows <= 100 and not re.search(COUNTER_NAME, names[index]):
            return False  # beside a time column, a short ramp may be data
        return index == 0 or bool((np.diff(column) > 0).mean() > 0.9)

    rising = list(filter(rises, range(len(names))))
    signals = [index for index in range(len(names)) if index not in timed + rising]
    stated = fs or _rate_above(table)

    def is_counter(index: int) -> bool:

        if table.is_clock[index] or units[index] in SECONDS_PER:
            return False
        by_ones = np.nanmedian(np.diff(table.columns[index])) == 1
        return bool(
            re.search(COUNTER_NAME, f"{names[index]} {units[index]}".strip()) or (by_ones and index not in timed)
        )

    clocks = [index for index in rising if not is_counter(index)]
    if not clocks:
        if stated:
            return np.arange(n_rows) / stated, signals
        cause = "a time column that does not rise steadily" if timed else "no time column"
        raise InputError(
            f"{path} has {cause}, so its sampling rate is unknown. Pass it with --fs, e.g. --fs {example_fs}."
        )
    index = next((each for each in clocks if each in timed), clocks[0])
    known = np.isfinite(times := table.columns[index])
    if not known.all():
        from scipy.interpolate import make_interp_spline  # slow to import

        times = np.where(known, times, make_interp_spline(np.flatnonzero(known), times[known], 1)(np.arange(n_rows)))
    times = times - times[0]
    if (back := np.diff(times) < 0).any():
        raise InputError(
            f"{path}: time runs backwards after row {back.argmax() + 1}. Sort the rows, or split the file."
        )
    step = usual_step(times)
    if table.is_clock[index] or units[index] in SECONDS_PER:
        scales = [SECONDS_PER.get(units[index], 1.0)]
    elif stated and step == 1:  # it may count samples after all
        scales = [1 / stated]
    else:
        scales = [each for each in (1.0, 1e-3, 1e-6) if 0.999 * rates_hz[0] <= 1 / (step * each) <= 1.001 * rates_hz[1]]
    scale = next(iter(scales), 1.0)
    if fs and abs(fs * step * scale - 1) > 0.01:
        raise InputError(
            f"the time column of {path} gives {1 / (step * scale):.6g} Hz, not {fs:g}. Leave out --fs, or remove "
            "that column."
        )
    return times * scale, signals
