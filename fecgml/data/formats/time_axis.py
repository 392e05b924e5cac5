"""When a table's rows were sampled: by a stated rate, a sample counter, or a time column, whatever it is called."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fecgml.data.formats.headings import SECONDS_PER
from fecgml.data.formats.tables import Table
from fecgml.data.leads import fold, microvolts_per
from fecgml.errors import InputError
from fecgml.limits import MAX_FS, MIN_FS

TIME_NAME = r"^t$|time|onset|zeit|^cas|czas|temps|tiempo|tempo|tijd|^tid|время|时间|時間"
SAMPLE_NAME = r"sample|vzor|prob[ek]|echantillon|muestra"
COUNTER_NAME = rf"{SAMPLE_NAME}|counter|^n?seq|pack(et|age)|^(n|i|nr|no|#|idx|index|row|count|unnamed: 0)\.?$"
FEWEST_TICKS = 8  # of a coarse clock, to tell the rate by
TRACE_RATES_HZ = (0.2, 10.0)
BACKWARDS_CURE = (
    "If the clock restarted, split the file there. Remove rows that came twice, and give each lead a column of its "
    "own. Sort the rows only if they are merely out of order"
)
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
    counter: int | None = None


def stated_rate(text: str) -> float | None:
    if not (match := _STATED_RATE.search(text)):
        return None
    digits = match[1].replace(",", "") if re.fullmatch(r"\d\d?,000", match[1]) else match[1].replace(",", ".")
    return float(digits) * (1000 if match[2] else 1) or None


def _steps_evenly(column: np.ndarray, is_timed: bool) -> bool:
    """As time does, also where it was rounded or a few rows are missing. No lead only ever rises."""
    known = column[np.isfinite(column)]
    if len(known) < max(3, 0 if is_timed else len(column) / 2) or known[-1] <= known[0]:
        return False
    steps, most_back = np.diff(known), 0.2 if is_timed else 0.002  # time stamps may jitter backwards
    ticks = (steps > 0).mean() > 0.004 and len(np.unique(known[:20_000])) > 2
    return bool((steps < 0).mean() < most_back and (ticks or (is_timed and (steps > 0).sum() >= FEWEST_TICKS)))


def counted_by(column: np.ndarray, is_named: bool) -> tuple[np.ndarray, float] | None:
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


def mixed_cell(table: Table) -> str | None:
    """What to say of a table that lacks numbers, if they stand among text."""
    lines = table.preamble.splitlines()
    rows = lines[-1:] if len(lines) > 5 and not table.columns.size and all(map(_has_digit, lines[-5:])) else []
    if (cell := next(filter(_has_digit, [*table.texts.values(), *rows]), None)) is None:
        return None
    return f"has its numbers among text, as in {cell[:40]!r}. Put each in a cell of its own, with no label or unit"


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def text_notes(table: Table) -> list[str]:
    """On the columns of text that may hide a signal or a time."""
    names = [name or f"column {number}" for number, name in enumerate(table.names or [""] * len(table.columns), 1)]
    return [
        f"left out {names[index]}: it holds text, such as {cell[:40]!r}"
        for index, cell in table.texts.items()
        if _has_digit(cell)
    ]


def timed_columns(table: Table) -> list[int]:
    """Those that hold times by their name, their unit or their form."""
    names, units = [fold(name) for name in table.names] or [""] * len(table.columns), list(map(fold, table.units))
    return [
        index
        for index, unit in enumerate(units)
        if microvolts_per(unit) is None and unit != "bpm"
        if table.is_clock[index] or re.search(TIME_NAME, names[index]) or unit in SECONDS_PER
    ]


def columns_of(table: Table, path: Path) -> Columns:
    n_rows = table.columns.shape[1]
    if n_rows < 2 and (mixed := mixed_cell(table)):
        raise InputError(f"{path} {mixed}.")
    if n_rows < 2:
        raise InputError(f"{path} holds no table of numbers. Give a row for each sample and a column for each signal.")
    names, units = [fold(name) for name in table.names] or [""] * len(table.columns), list(map(fold, table.units))
    every = [index for index, unit in enumerate(units) if microvolts_per(unit) is None and unit != "bpm"]
    timed = timed_columns(table)
    named = [index for index in every if re.search(COUNTER_NAME, f"{names[index]} {units[index]}".strip())]

    def rises(index: int) -> bool:
        column = table.columns[index]
        if not _steps_evenly(column, index in timed):
            return False
        if index in timed:
            return True
        if timed and n_rows <= 100 and index not in named:
            return False  # beside a time column, a short ramp may be data
        return index == 0 or bool((np.diff(column) > 0).mean() > 0.9)

    def is_counter(index: int) -> bool:
        if table.is_clock[index] or units[index] in SECONDS_PER:
            return False
        return index in named or (
            index not in timed and np.median(np.diff(table.columns[index][np.isfinite(table.columns[index])])) == 1
        )

    rising = list(filter(rises, every))
    clocks = sorted((index for index in rising if not is_counter(index)), key=lambda index: index not in timed)
    counters = (
        (*found, index)
        for index in every
        if not (table.is_clock[index] or units[index] in SECONDS_PER) and (index in named or index not in timed)
        if (found := counted_by(table.columns[index], index in named))
    )
    counted, period, counter = next(counters, (None, math.inf, None))
    signals = [
        index
        for index, name in enumerate(names)
        if index not in timed + rising
        and (not np.isnan(table.columns[index]).all() or (name and index not in table.texts))
    ]
    return Columns(next(iter(clocks), None), counted, period, signals, counter)


def _rounded_steps(steps: np.ndarray, usual: float, stated_s: float | None) -> np.ndarray:
    """The steps that are one tick off the usual one, because the clock's last digit is coarse."""
    tick, none = 10 ** math.floor(math.log10(1.01 * usual)), np.zeros(len(steps), bool)
    if (np.abs((steps[:20_000] / tick + 0.5) % 1 - 0.5) > 0.02).mean() > 0.001:
        return none
    shorter, longer = (np.abs(steps - usual - side * tick) < 0.02 * tick for side in (-1, 1))
    if shorter.sum() >= longer.sum():
        return shorter if 3 <= shorter.sum() < 0.55 * len(steps) else none
    if usual > 1.5 * tick:
        return longer
    # Such a step may also be a missing row. Only rounding makes them come evenly, and at no stated rate.
    apart = np.diff(np.flatnonzero(longer))
    is_even = len(apart) > 3 and np.median(np.abs(apart - np.median(apart))) <= max(1, 0.05 * np.median(apart))
    return longer if is_even and not (stated_s and abs(stated_s / usual - 1) < 1e-4) else none


def plain_steps(steps: np.ndarray, stated_s: float | None = None) -> np.ndarray | None:
    """The steps with no row missing in them. None unless the clock would show one missing row."""
    if not (steps > 0).any() or not np.isfinite(usual := np.median(steps[steps > 0])):
        return None
    plain: np.ndarray = (np.abs(steps / usual - 1) < 0.1) | _rounded_steps(steps, usual, stated_s)
    jumps, is_early = steps[steps > 2.5 * usual], ~plain & (steps < usual)
    has_bursts = is_early.mean() > 0.005 and is_early.sum() > 2
    has_bursts |= len(jumps) >= 5 and jumps.sum() > 0.5 * steps.sum()
    return plain if plain.mean() > 0.9 and not has_bursts else None


def usual_step(times: np.ndarray) -> float:
    """The step from row to row, by a mean that neither rounding, bursts nor missing rows sway."""
    steps, span = np.diff(times), max(1, min(1000, (len(times) - 1) // 8))
    if (plain := plain_steps(steps)) is not None:
        return float(steps[plain].mean())
    if len(ticks := np.flatnonzero(steps > 0)) > 2 and (apart := np.diff(ticks)).mean() > span / 4:
        return float(np.median(steps[ticks]) / np.median(apart))  # a clock that is coarser than that span
    overall = float(np.median(times[span:] - times[:-span])) / span
    return (
        overall
        if overall > 0 or not (steps > 0).any()
        else float(steps[steps <= 2.5 * np.median(steps[steps > 0])].mean())
    )


def filled_times(stamps: np.ndarray) -> np.ndarray:
    """A time for each row, also where only some have a stamp, such as the first of each packet."""
    rows, every = np.flatnonzero(np.isfinite(stamps)), np.arange(len(stamps))
    if len(rows) == len(stamps) or len(rows) < 2:
        return stamps
    steps = np.diff(stamps[rows]) / np.diff(rows)
    usual, last = np.median(steps), np.maximum(0, np.searchsorted(rows, every, "right") - 1)
    # By an exact clock, a packet that comes late follows a lost one. By any other, its rows share the delay.
    own = np.append(steps, usual)[last] if (np.abs(steps - usual) > 0.01 * usual).mean() > 0.2 else usual
    times: np.ndarray = stamps[rows[last]] + (every - rows[last]) * own
    return times


def clock_scale(
    table: Table, index: int, path: Path, stated: float | None, is_ecg: bool
) -> tuple[np.ndarray, float, list[str]]:
    """Each row's time from the first, the seconds in its unit, and notes. With no unit, it gives a usual rate."""
    times = filled_times(table.columns[index].astype(float))
    is_excel_date = 20_000 < times[0] < times[-1] < min(80_000, times[0] + 1.1)
    times, unit, notes = times - times[0], fold(table.units[index]), []
    step, (slowest, fastest) = usual_step(times), (MIN_FS, MAX_FS) if is_ecg else TRACE_RATES_HZ
    if not step > 0:
        raise InputError(f"{path} has a time column that does not rise steadily. {BACKWARDS_CURE}.")
    scale, only_counts = (
        1.0 if table.is_clock[index] else SECONDS_PER.get(unit),
        step == 1 and not table.is_clock[index],
    )
    if only_counts and stated:
        if scale and abs(scale * stated - 1) > 0.01:
            notes.append(
                f"the time column steps by 1, so it was taken to count samples at {stated:g} Hz, and not {unit}"
            )
        return times, 1 / stated, notes
    if only_counts and not (slowest <= 1 / scale <= fastest if scale else is_ecg):
        raise InputError(
            f"the time column of {path} steps by 1, which may be {'seconds' if scale in (None, 1) else unit} or "
            f"samples. Pass the rate with --fs: {'e.g. --fs 1000' if is_ecg else '--fs 1 for seconds, or e.g. --fs 4'}."
        )
    if only_counts and not (scale and is_ecg):
        notes.append(
            f"the time column steps by 1, taken as {unit or 'ms'}. If it counts samples, pass the rate with --fs"
        )

    def misfit(scale: float) -> float:
        rate = 1 / (step * scale)
        return abs(math.log(rate / stated)) if stated else max(0, math.log(slowest / rate), math.log(rate / fastest))

    if scale is None:
        scale = min(
            [1.0, 1e-3, 1e-6, 1e-9] + [60.0] * bool(stated or not is_ecg) + [86400.0] * bool(is_excel_date), key=misfit
        )
        notes += ["the time column has no unit, and was taken as minutes"] * (scale == 60)
    return times, scale, notes


def clock_times(
    table: Table, index: int, path: Path, stated: float | None, is_ecg: bool
) -> tuple[np.ndarray, list[str]]:
    """Each row's time in seconds from the first, and notes."""
    times, scale, notes = clock_scale(table, index, path, stated, is_ecg)
    steps = np.diff(times * scale)
    if (back := steps < (0 if not is_ecg or plain_steps(steps) is not None else -1.0)).any():
        raise InputError(f"{path}: time runs backwards after row {back.argmax() + 1}. {BACKWARDS_CURE}.")
    return times * scale, notes


def no_rate(table: Table, path: Path, example_fs: int) -> InputError:
    is_timed = timed_columns(table)
    cause = "a time column that is too coarse or does not rise steadily" if is_timed else "no time column"
    for index, cell in table.texts.items():
        if table.names and re.search(TIME_NAME, fold(table.names[index])):
            cause = f"a time column that cannot be read, as in {cell[:40]!r}"
    return InputError(
        f"{path} has {cause}, so its sampling rate is unknown. Pass it with --fs, e.g. --fs {example_fs}."
    )


def check_rate(path: Path, measured: float, stated: float, is_users: bool, slack: float = 0.01) -> None:
    if abs(stated / measured - 1) > slack:
        cure = "Leave out --fs" if is_users else "Mend the rate that it states"
        raise InputError(
            f"the time column of {path} gives {measured:.6g} Hz, not {stated:g}. {cure}, or remove that column."
        )
