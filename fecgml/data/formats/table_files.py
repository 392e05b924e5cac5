"""Recordings in tables: a row for each sample and a column for each lead."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fecgml.data.formats.tables import Table, read_table
from fecgml.data.formats.time_axis import time_axis, usual_step
from fecgml.data.recording import Recording, from_channels
from fecgml.errors import InputError
from fecgml.limits import MAX_FS, MAX_LEADS, MIN_FS, check_limits


def _positions(times_s: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's sample number, with room for rows that are missing, and the rate."""
    steps, step_s = np.diff(times_s), usual_step(times_s)
    if (np.abs(steps / np.median(steps[steps > 0]) - 1) < 0.1).mean() > 0.9:  # exact enough to show one missing row
        counts = np.maximum(1, np.round(steps / np.median(steps)))
        uncertainty_s = float(np.abs(steps - np.median(steps))[counts == 1].max())
    else:
        counts = np.where(steps > 2.5 * np.median(steps[steps > 0]), np.round(steps / step_s), 1)
        uncertainty_s = float(np.median(steps[steps > 0]))
    fs = counts.sum() / times_s[-1]
    is_whole = abs(round(fs) / fs - 1) <= max(1e-6, uncertainty_s / times_s[-1])
    return np.concatenate([[0], counts.cumsum()]), float(round(fs) if is_whole else fs)


def recording_of(table: Table, path: Path, fs: float | None) -> Recording:
    if table.columns.shape[1] <= MAX_LEADS + 1 < len(table.columns):  # a row for each lead
        rows = table.columns.T
        rows = rows[:, 1:] if np.isnan(rows[:, 0]).all() else rows
        table = replace(table, columns=rows, names=[], units=[""] * len(rows), is_clock=[False] * len(rows))
    times_s, kept = time_axis(table, path, fs, (MIN_FS, MAX_FS), example_fs=1000)
    names = table.names or [""] * len(table.columns)
    kept = [index for index in kept if names[index] or not np.isnan(table.columns[index]).all()]
    if not kept:
        raise InputError(f"{path} holds times but no signal. Give a column for each lead.")
    positions, rate = _positions(times_s)
    check_limits(str(path), len(kept), rate, int(positions[-1]) + 1)
    samples = np.full((len(kept), int(positions[-1]) + 1), np.nan, np.float32)
    for row, index in zip(samples, kept, strict=True):
        row[positions.astype(int)] = table.columns[index]
    missing = samples.shape[1] - len(positions)
    notes = [f"{missing} rows are missing by the time column, and were taken as lost signal"] if missing else []
    if (
        not fs
        and rate == 1000
        and any(
            column[1] - column[0] == 1 and not unit and index not in kept
            for index, (column, unit) in enumerate(zip(table.columns, table.units, strict=True))
        )
    ):
        notes.append(
            "the time column has no unit and steps by 1; if that is samples and not ms, pass the rate with --fs"
        )
    return from_channels(
        path.stem, samples, rate, [names[index] for index in kept], [table.units[index] for index in kept], notes
    )


def read_table_recording(path: Path, fs: float | None) -> Recording:
    return recording_of(read_table(path), path, fs)
