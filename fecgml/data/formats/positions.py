"""The sample number of each row of a recording's table, with room for the rows that are missing."""

import math
from pathlib import Path

import numpy as np

from fecgml.data.formats.clock_faults import REPEATED, repeated_rows
from fecgml.data.formats.tables import Table
from fecgml.data.formats.time_axis import Columns, check_rate, clock_times, no_rate, plain_steps, usual_step

BURSTY_SLACK = 0.1  # by which a computer's time stamps may disagree with a stated rate


def _pauses(times: np.ndarray, counts: np.ndarray, step_s: float) -> np.ndarray:
    """For each step, the samples that a rounded or bursty clock shows to be missing: it jumps, and stays ahead."""
    steps, lag = np.diff(times), times - step_s * np.concatenate([[0], counts.cumsum()])
    span = max(1, min(max(50, round(1 / step_s)), len(steps) // 5))
    largest = float(np.median(steps[: len(steps) // span * span].reshape(-1, span).max(1)))
    after_repeats = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]  # a clock may lose digits as it grows
    largest = max(largest, float(np.median(after_repeats))) if len(after_repeats) >= 3 else largest
    missing, jumps = np.zeros(len(steps)), np.flatnonzero(steps > max(1.5 * largest, 2.5 * np.median(steps[steps > 0])))
    for place, row in enumerate(jumps):
        first = max(row - span, jumps[place - 1] + 1 if place else 0)
        last = min(row + span, jumps[place + 1] if place + 1 < len(jumps) else len(lag))
        ahead = lag[row + 1 : last + 1].min() - lag[first : row + 1].min()
        missing[row] = round(ahead / step_s) if ahead > largest else 0
    return missing


def _skipped(steps: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """For each step, the samples that an exact clock shows to be missing. A stamp that is only late makes none."""
    missing, step_s, odd = np.zeros(len(steps)), steps[plain].mean(), np.flatnonzero(~plain)
    for run in np.split(odd, np.flatnonzero(np.diff(odd) > 1) + 1) if len(odd) else ():
        if steps[run].min() > step_s:
            missing[run] = np.round(steps[run] / step_s) - 1
        else:
            missing[run[steps[run].argmax()]] = max(0, round(steps[run].sum() / step_s) - len(run))
    return missing


def counts_by_clock(times: np.ndarray, columns: Columns, stated: float | None) -> tuple[np.ndarray, bool]:
    """The samples from each row to the next, by their times in seconds and any counter; and if the clock is exact."""
    steps = np.diff(times)
    if (plain := plain_steps(steps, stated and 1 / stated)) is not None:
        return 1 + _skipped(steps, plain), True
    counts, step_s = np.ones(len(steps)) if columns.counted is None else columns.counted, usual_step(times)
    missing = _pauses(times, counts, 1 / stated if stated and abs(stated * step_s - 1) < BURSTY_SLACK else step_s)
    if columns.counted is not None:  # it sees all but whole turns of its own
        missing = np.round(missing / columns.period) * columns.period if math.isfinite(columns.period) else 0 * missing
    return counts + missing, False


def _rate_of(
    times: np.ndarray, positions: np.ndarray, is_exact: bool, path: Path, stated: float | None, is_users: bool
) -> tuple[float, list[str]]:
    steps, every = np.diff(times), 1 + len(times) // 1_000_000
    tick_s, fs = float(np.median(steps[steps > 0])), 1 / np.polyfit(positions[::every], times[::every], 1)[0]
    scatter_s = float(np.ptp(times - positions / fs))
    is_bursty = not is_exact and (scatter_s > 2 * max(1 / fs, tick_s) or tick_s > 5 / fs)
    uncertainty = (min(scatter_s, tick_s) if is_exact else tick_s) / times[-1]
    if stated:
        check_rate(path, fs, stated, is_users, BURSTY_SLACK if is_bursty else 0.01 + uncertainty)
        differs = is_bursty and abs(fs / stated - 1) > 0.01
        return stated, [
            f"the time stamps come in bursts and give {fs:.4g} Hz; the stated {stated:g} Hz was kept"
        ] * int(differs)
    fs = round(fs) if fs >= 1 and abs(round(fs) / fs - 1) <= (5e-4 if is_bursty else max(1e-6, uncertainty)) else fs
    note = f"the time stamps come in bursts, so {fs:.5g} Hz is an estimate. Pass the exact rate with --fs"
    return fs, [note] * int(is_bursty)


def _from_zero(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], counts.cumsum()])


def empty_before(table: Table) -> np.ndarray:
    """For each row, the empty ones just above it."""
    counts = np.zeros(table.columns.shape[1])
    counts[list(table.n_empty)] = list(table.n_empty.values())
    return counts


def positions_of(
    table: Table, columns: Columns, path: Path, stated: float | None, is_users: bool
) -> tuple[np.ndarray, float, list[str]]:
    """The positions, the rate, and notes. `stated` is the rate of --fs (`is_users`) or of the file's header."""
    fs, notes, cause = stated, list[str](), "are missing by the sample counter"
    if columns.clock is not None:
        times, notes = clock_times(table, columns.clock, path, stated, is_ecg=True)
        counts, is_exact = counts_by_clock(times, columns, stated)
        if is_exact or columns.counted is None or (columns.counted == 1).all():
            cause = "are missing by the time column"
        positions = _from_zero(counts)
        fs, more = _rate_of(times, positions, is_exact, path, stated, is_users)
        notes += more
        if is_exact and (n_repeated := repeated_rows(table.columns, columns.clock).sum()):
            notes.append(f"{n_repeated} rows {REPEATED}")
    elif columns.counted is not None:
        positions = _from_zero(columns.counted)
    else:
        positions, cause = np.arange(table.columns.shape[1]) + empty_before(table).cumsum(), "are empty"
        if table.n_blank:
            notes.append(f"{table.n_blank} blank lines were passed over. If they are lost samples, fill them with NaN")
    if not fs:
        raise no_rate(table, path, 1000)
    if n_missing := int(positions[-1]) + 1 - len(positions):
        notes.append(f"{n_missing} rows {cause}, and were taken as lost signal")
    return positions, float(fs), notes
