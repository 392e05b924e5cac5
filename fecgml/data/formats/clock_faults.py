"""Time columns that cannot be taken at their word: they wrap, lack a field, run backwards, or hold several series."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fecgml.data.formats.tables import Table
from fecgml.data.formats.time_axis import COUNTER_NAME, Columns, timed_columns
from fecgml.data.leads import fold
from fecgml.errors import InputError

MINUTES_A_DAY = 1440
ROWS_A_MINUTE = (15, 30, 60, 120, 240)  # at the rates that monitors export
INTERVAL_NAME = r"\b(rr|nn|ibi|rri|dt)\b|interval|duration|period|delta|latency"
REPEATED = "repeat the row above, with its time, and were taken as new samples. Remove them, or later beats are late"


def usual_run(column: np.ndarray) -> float:
    """How many rows share a value. The first and the last run may be cut short."""
    changes = np.flatnonzero(np.diff(column[np.isfinite(column)]))
    return float(np.median(np.diff(changes))) if len(changes) > 1 else math.inf


def unwrapped(column: np.ndarray) -> np.ndarray:
    """A logger's clock of 16 bits or more, past its overflow. Any other column stays as it is."""
    steps = np.diff(column)
    if not (0 < (steps < 0).mean() < 0.01 and np.isfinite(column).all() and (column == column.round()).all()):
        return column
    period = 2.0 ** math.ceil(math.log2(np.ptp(column) + 1))
    overflows = period >= 2**16 and (steps[steps < 0] < -0.75 * period).all() and (steps > 0).mean() > 0.05
    return np.unwrap(column, period=period) if overflows else column


def _counts_minutes(column: np.ndarray, stated: float | None) -> bool:
    """10:39 is hours and minutes if the rows that share it fill a minute."""
    known = column[np.isfinite(column)]
    usual = np.array([60 * stated] if stated else ROWS_A_MINUTE)
    return bool(
        known.max() < MINUTES_A_DAY and (known % 1 == 0).all() and (abs(usual_run(known) / usual - 1) < 0.1).any()
    )


def with_mended_clocks(table: Table, path: Path, stated: float | None, is_ecg: bool) -> Table:
    if table.columns.shape[1] < 3:
        return table
    columns, notes, timed = table.columns, list(table.notes), timed_columns(table)
    for index in dict.fromkeys([0, *timed]):
        column, is_known = unwrapped(own := columns[index]), np.isfinite(columns[index])
        if table.is_clock[index] and not is_ecg and _counts_minutes(column, stated):
            column = column.copy()
            column[is_known] = 60 * np.unwrap(column[is_known], period=MINUTES_A_DAY)
            notes.append("its time stamps were taken as hours and minutes")
        if column is not own:
            columns = np.concatenate([columns[:index], column[None], columns[index + 1 :]])
    steps = [np.diff(columns[index][np.isfinite(columns[index])]) for index in timed]
    if steps and all((each < 0).sum() > max(5, 20 * (each > 0).sum()) for each in steps):
        raise InputError(f"{path} has its newest row first. Sort the rows by their time.")
    return replace(table, columns=columns, notes=tuple(notes))


def refuse_interleaved(table: Table, columns: Columns, times_s: np.ndarray, path: Path, is_ecg: bool) -> None:
    """Where rows share a stamp and each is more like its fellow of the next stamp than like the row below it."""
    run = usual_run(times_s)
    # Under the mains, a lead is like itself a period later.
    if not 2 <= run <= 64 or (is_ecg and len(np.unique(times_s)) < 100 * times_s[-1]):
        return
    signals = [each for each in table.columns[columns.signals, :20_000] if np.isfinite(each).mean() > 0.9]
    spreads = [[np.nanmean(np.abs(each[lag:] - each[:-lag])) for lag in (int(run), 1)] for each in signals]
    if (varying := [far < 0.7 * near for far, near in spreads if near > 0]) and all(varying):
        raise InputError(
            f"{path} has {run:g} rows for each time, which are of different signals. Give each signal a column of its "
            "own, as pandas's pivot does."
        )


def _wanders(column: np.ndarray) -> bool:
    steps = np.diff(column[:20_000])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(min(rises, falls) > max(10, (rises + falls) / 4))


def repeated_rows(rows: np.ndarray, clock: int) -> np.ndarray:
    """For each step of [column, row], if the row came twice. Only an exact clock tells that from a flat signal."""
    repeats = np.isfinite(rows[clock, 1:])
    for column in rows:
        repeats &= (column[1:] == column[:-1]) | (np.isnan(column[1:]) & np.isnan(column[:-1]))
    return repeats


def unused_time_notes(table: Table, columns: Columns) -> list[str]:
    """On the columns that should show missing rows, and cannot; and on signals whose headings read as times."""
    if not table.names:
        return []
    if columns.clock is not None or columns.counted is not None:
        return [
            f"left out {table.names[index]}: its heading reads as a time. If it is a signal, rename it"
            for index in timed_columns(table)
            if index != columns.clock and not table.is_clock[index] and _wanders(table.columns[index])
            if not re.search(INTERVAL_NAME, fold(table.names[index]).replace("_", " "))
        ]
    counters = [index for index, name in enumerate(table.names) if re.search(COUNTER_NAME, fold(name))]
    changing = (
        index for index in (*timed_columns(table), *counters) if (np.abs(np.diff(table.columns[index])) > 0).any()
    )
    return [
        f"{table.names[index] or 'the time'} was not used as a clock: it is too coarse, or does not rise steadily. So "
        "the rate is unchecked, and missing rows go unseen"
        for index in changing
    ][:1]
