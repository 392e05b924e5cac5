"""When a table's rows were sampled: by a stated rate, a sample counter, or a time column, whatever it is called."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fecgml.data.formats.tables import SECONDS_PER, Table
from fecgml.data.leads import fold, microvolts_per
from fecgml.errors import InputError
from fecgml.limits import MAX_FS, MIN_FS

TIME_NAME = r"^t$|time|onset|zeit|^cas|czas|temps|tiempo|tempo|tijd|^tid|время|时间|時間"
SAMPLE_NAME = r"sample|vzor|prob[ek]|echantillon|muestra"
COUNTER_NAME = rf"{SAMPLE_NAME}|counter|^n?seq|pack(et|age)|^(n|i|nr|no|#|idx|index|row|count|unnamed: 0)\.?$"
TRACE_RATES_HZ = (0.2, 10.0)
_STATED_RATE = re.compile(
    r"(?:\bfs\b|sampl\w*[ _-]*(?:rate|freq\w*)|abtast\w*)\D{0,12}?(\d+(?:[.,]\d+)?)\s*(khz)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Options:
    """What the user has said of a file, and what is to be read from it."""

    fs: float | None = None
    variable: str | None = None
    is_ecg: bool = True  # or a heart-rate trace


class Columns(NamedTuple):
    clock: int | None
    counted: np.ndarray | None  # by a sample counter: the samples from each row to the next
    period: float  # of that counter, in samples
    signals: list[int]


def stated_rate(text: str) -> float | None:
    if not (match := _STATED_RATE.search(text)):
        return None
    digits = match[1].replace(",", "") if re.fullmatch(r"\d\d?,000", match[1]) else match[1].replace(",", ".")
    return float(digits) * (1000 if match[2] else 1) or None


def _steps_evenly(column: np.ndarray, most_back: float) -> bool:
    """As time does, also where it was rounded or a few rows are missing. No lead only ever rises."""
    known = column[np.isfinite(column)]
    if len(known) < max(3, len(column) / 2) or known[-1] <= known[0]:
        return False
    steps = np.diff(known)
    return bool((steps < 0).mean() < most_back and (steps > 0).mean() > 0.004 and len(np.unique(known[:20_000])) > 2)


def _counted(column: np.ndarray, is_named: bool) -> tuple[np.ndarray, float] | None:
    """A counter's steps in samples, and its period if it wraps."""
    steps = np.diff(column)
    if len(steps) < 20 or not (np.isfinite(column).all() and (column == column.round()).all()):
        return None
    step = float(np.median(steps))
    period = float(np.ptp(column)) + step if (steps < 0).any() else math.inf
    if step not in ((1, 2) if is_named else (1,)) or period < (16 * step if not is_named else 4):
        return None
    counts = (steps % period if math.isfinite(period) else steps) / step
    return (np.maximum(1, counts.round()), period / step) if (counts == 1).mean() > (0.6 if is_named else 0.9) else None


def columns_of(table: Table, path: Path) -> Columns:
    n_rows = table.columns.shape[1]
    if n_rows < 2:
        raise InputError(f"{path} holds no table of numbers. Give a row for each sample and a column for each signal.")
    names, units = [fold(name) for name in table.names] or [""] * len(table.columns), list(map(fold, table.units))
    every = [index for index, unit in enumerate(units) if microvolts_per(unit) is None and unit != "bpm"]
    timed = [
        index
        for index in every
        if table.is_clock[index] or re.search(TIME_NAME, names[index]) or units[index] in SECONDS_PER
    ]
    named = [index for index in every if re.search(COUNTER_NAME, f"{names[index]} {units[index]}".strip())]

    def rises(index: int) -> bool:
        column = table.columns[index]
        if not _steps_evenly(column, 0.2 if index in timed else 0.002):  # time stamps may jitter backwards
            return False
        if index in timed:
            return True
        if timed and n_rows <= 100 and index not in named:
            return False  # beside a time column, a short ramp may be data
        return index == 0 or bool((np.diff(column) > 0).mean() > 0.9)

    def is_counter(index: int) -> bool:
        if table.is_clock[index] or units[index] in SECONDS_PER:
            return False
        return index in named or (np.nanmedian(np.diff(table.columns[index])) == 1 and index not in timed)

    rising = list(filter(rises, every))
    clocks = sorted((index for index in rising if not is_counter(index)), key=lambda index: index not in timed)
    counters = (
        _counted(table.columns[index], index in named)
        for index in every
        if not (table.is_clock[index] or units[index] in SECONDS_PER) and (index in named or index not in timed)
    )
    counted, period = next(filter(None, counters), (None, math.inf))
    signals = [index for index in range(len(names)) if index not in timed + rising]
    return Columns(next(iter(clocks), None), counted, period, signals)


def usual_step(times: np.ndarray) -> float:
    """The step from row to row, by a mean that neither rounding, bursts nor missing rows sway."""
    steps = np.diff(times)
    span = max(1, min(1000, len(steps) // 8))
    overall = float(np.median(times[span:] - times[:-span])) / span
    plain = float(steps[steps <= 2.5 * np.median(steps[steps > 0])].mean())
    return plain if is_exact(steps) or not overall > 0 else overall


def is_exact(steps: np.ndarray) -> bool:
    """Whether the clock would show one missing row."""
    usual = np.median(steps[steps > 0])
    jumps = steps[steps > 2.5 * usual]
    has_bursts = (steps == 0).mean() > 0.005 or (len(jumps) >= 5 and jumps.sum() > 0.5 * steps.sum())
    return bool((np.abs(steps / usual - 1) < 0.1).mean() > 0.9 and not has_bursts)


def clock_times(
    table: Table, index: int, path: Path, stated: float | None, is_ecg: bool
) -> tuple[np.ndarray, list[str]]:
    """Each row's time in seconds from the first. A column without a unit has the one that gives a usual rate."""
    known = np.isfinite(times := table.columns[index].astype(float))
    if not known.all():
        from scipy.interpolate import make_interp_spline  # slow to import

        times = np.where(
            known, times, make_interp_spline(np.flatnonzero(known), times[known], 1)(np.arange(len(times)))
        )
    is_excel_date = 20_000 < times[0] < times[-1] < min(80_000, times[0] + 1.1)
    times, unit, notes = times - times[0], fold(table.units[index]), []
    step, (slowest, fastest) = usual_step(times), (MIN_FS, MAX_FS) if is_ecg else TRACE_RATES_HZ
    if not step > 0:
        raise InputError(f"{path} has a time column that does not rise steadily. Sort the rows, or split the file.")
    if table.is_clock[index] or unit in SECONDS_PER:
        scale = SECONDS_PER.get(unit, 1.0)
    elif step == 1 and stated:  # it may count samples after all
        scale = 1 / stated
    elif step == 1 and not is_ecg:
        raise InputError(
            f"the time column of {path} steps by 1, which may be seconds or samples. Pass the rate with --fs: --fs 1 "
            "for seconds, or e.g. --fs 4."
        )
    else:

        def misfit(scale: float) -> float:
            rate = 1 / (step * scale)
            return (
                abs(math.log(rate / stated)) if stated else max(0, math.log(slowest / rate), math.log(rate / fastest))
            )

        scale = min(
            [1.0, 1e-3, 1e-6, 1e-9] + [60.0] * bool(stated or not is_ecg) + [86400.0] * bool(is_excel_date), key=misfit
        )
        if step == 1:
            notes.append(
                "the time column has no unit and steps by 1; if that is samples and not ms, pass the rate with --fs"
            )
        elif scale == 60:
            notes.append("the time column has no unit, and was taken as minutes")
    steps = np.diff(times * scale)
    if (back := steps < (0 if is_exact(steps) or not is_ecg else -1.0)).any():
        raise InputError(
            f"{path}: time runs backwards after row {back.argmax() + 1}. Sort the rows, or split the file."
        )
    return times * scale, notes


def no_rate(table: Table, path: Path, example_fs: int) -> InputError:
    is_timed = any(table.is_clock) or any(re.search(TIME_NAME, fold(name)) for name in table.names)
    cause = "a time column that does not rise steadily" if is_timed else "no time column"
    return InputError(
        f"{path} has {cause}, so its sampling rate is unknown. Pass it with --fs, e.g. --fs {example_fs}."
    )


def check_rate(path: Path, measured: float, stated: float, is_users: bool, slack: float = 0.01) -> None:
    if abs(stated / measured - 1) > slack:
        cure = "Leave out --fs" if is_users else "Mend the rate that it states"
        raise InputError(
            f"the time column of {path} gives {measured:.6g} Hz, not {stated:g}. {cure}, or remove that column."
        )
