"""The sample number of each row of a recording's table, with room for the rows that are missing."""

import math
from pathlib import Path

import numpy as np

from fecgml.data.formats.tables import Table
from fecgml.data.formats.time_axis import Columns, check_rate, clock_times, is_exact, no_rate, usual_step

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


def positions_of(
    table: Table, columns: Columns, path: Path, stated: float | None, is_users: bool
) -> tuple[np.ndarray, float, list[str]]:
    """The positions, the rate, and notes. `stated` is the rate of --fs (`is_users`) or of the file's header."""
    counts, notes = np.ones(table.columns.shape[1] - 1) if columns.counted is None else columns.counted, list[str]()
    witness = "the sample counter" if (counts > 1).any() else "the time column"
    if columns.clock is None:
        if not stated:
            raise no_rate(table, path, 1000)
        fs = stated
    else:
        times, notes = clock_times(table, columns.clock, path, stated, is_ecg=True)
        steps, step_s = np.diff(times), usual_step(times)
        uncertainty_s = float(np.median(steps[steps > 0]))
        fits_the_rows = stated and abs(times[-1] * stated - counts.sum()) < 1.5
        if is_exact(steps) and not fits_the_rows:
            counts, witness = np.maximum(1, np.round(steps / np.median(steps))), "the time column"
            uncertainty_s, is_bursty = float(np.abs(steps - np.median(steps))[counts == 1].max()), False
        else:
            missing = _pauses(
                times, counts, 1 / stated if stated and abs(stated * step_s - 1) < BURSTY_SLACK else step_s
            )
            if columns.counted is not None:  # it sees all but whole turns of its own
                missing = (
                    np.round(missing / columns.period) * columns.period
                    if math.isfinite(columns.period)
                    else 0 * missing
                )
            counts = counts + missing
            is_bursty = np.ptp(times - times[-1] / counts.sum() * np.concatenate([[0], counts.cumsum()])) > 2 * max(
                step_s, uncertainty_s
            ) or (uncertainty_s > 5 * step_s)
        fs = counts.sum() / times[-1]
        if stated:
            check_rate(path, fs, stated, is_users, BURSTY_SLACK if is_bursty else 0.01 + uncertainty_s / times[-1])
            if is_bursty and abs(fs / stated - 1) > 0.01:
                notes.append(f"the time stamps come in bursts and give {fs:.4g} Hz; the stated {stated:g} Hz was kept")
            fs = stated
        elif is_bursty:
            fs = 1 / np.polyfit(np.concatenate([[0], counts.cumsum()]), times, 1)[0]
            fs = round(fs) if abs(round(fs) / fs - 1) < 5e-4 else fs
            notes.append(
                f"the time stamps come in bursts, so {fs:.5g} Hz is an estimate. Pass the exact rate with --fs"
            )
        elif abs(round(fs) / fs - 1) <= max(1e-6, uncertainty_s / times[-1]):
            fs = round(fs)
    if n_missing := int((counts - 1).sum()):
        notes.append(f"{n_missing} rows are missing by {witness}, and were taken as lost signal")
    return np.concatenate([[0], counts.cumsum()]), float(fs), notes
