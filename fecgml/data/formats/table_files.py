"""Signals in tables: a row for each sample and a column for each channel."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from fecgml.data.formats.clock_faults import refuse_interleaved, unused_time_notes, with_mended_clocks
from fecgml.data.formats.positions import positions_of
from fecgml.data.formats.signatures import format_of
from fecgml.data.formats.source import Channel, FileContent, channel_of
from fecgml.data.formats.tables import Table, lines_of
from fecgml.data.formats.time_axis import (
    TRACE_RATES_HZ,
    Options,
    check_rate,
    clock_times,
    columns_of,
    mixed_cell,
    no_rate,
    stated_rate,
    text_notes,
    usual_step,
)
from fecgml.data.leads import Role
from fecgml.errors import InputError
from fecgml.limits import MAX_DURATION_S, MAX_LEADS, MIN_FS, check_duration

TRACE_FS = 4.0
SAMPLE_LINES = 20_000  # from which a long table's rate is taken before the rest is parsed
LEAST_LONG_BYTES = 1 << 24


def _placed(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    whole = np.full(int(positions[-1]) + 1, np.nan, np.float32)
    with np.errstate(over="ignore"):
        whole[positions.astype(int)] = values
    return whole


def at_4_hz(times_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each moment takes the nearest row, unless rows are missing there."""
    grid = np.arange(0, times_s[-1] + 0.5 / TRACE_FS, 1 / TRACE_FS)
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, grid)
    reach_s = max(1 / TRACE_FS, np.median(np.diff(times_s))) if len(times_s) > 1 else 1
    return np.where(np.abs(times_s[nearest] - grid) < reach_s, values[nearest], np.nan)


def _spread(times: np.ndarray) -> np.ndarray:
    """Rows that share a rounded stamp follow each other at the usual step."""
    stamps, first, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) < 3 or (usual := np.median(counts)) <= 1:
        return times
    places = np.arange(len(times)) - np.repeat(first, counts)
    places[: counts[0]] += max(0, int(usual) - counts[0])  # the first stamp may have begun before the trace
    times = times + np.median(np.diff(stamps)) * places / np.repeat(np.maximum(counts, usual), counts)
    return np.maximum.accumulate(times - times[0])


def _without_cut_row(table: Table) -> Table:
    """A log may end within its last time stamp, which then seems to run backwards."""
    columns = table.columns
    if (
        len(columns) > 1
        and columns.shape[1] > 100
        and np.isnan(columns[1:, -1]).all()
        and columns[0, -1] < columns[0, -2] == columns[0].max()
    ):
        return replace(table, columns=columns[:, :-1], n_empty={})
    return table


def source_of(
    table: Table, path: Path, options: Options, kind: str, stated: float | None = None, roles: Mapping[int, Role] = {}
) -> FileContent:
    """`stated` is the rate that a device's header gives, and `roles` those that it tells, by column."""
    if not table.names and table.columns.shape[1] <= MAX_LEADS + 1 < len(table.columns):  # a row for each lead
        rows = table.columns.T
        rows = rows[:, 1:] if np.isnan(rows[:, :1]).all() else rows
        table = replace(table, columns=rows, units=[""] * len(rows), is_clock=[False] * len(rows), texts={}, n_empty={})
    table = _without_cut_row(table)
    if stated and options.fs and abs(options.fs / stated - 1) > 0.01:
        raise InputError(
            f"{path} states a rate of {stated:g} Hz, not {options.fs:g}. Leave out --fs, or mend the file."
        )
    rate = stated or options.fs or stated_rate(table.preamble)
    columns = columns_of(table := with_mended_clocks(table, path, rate, options.is_ecg), path)
    names = table.names or [""] * len(table.columns)
    if not (kept := columns.signals):
        cure = "Give a column for each lead, or for a trace the rate in bpm, and not intervals"
        raise InputError(f"{path} {mixed_cell(table) or f'holds times but no signal. {cure}'}.")
    table = replace(table, notes=(*table.notes, *text_notes(table), *unused_time_notes(table, columns)))
    if columns.clock is not None:
        times, _ = clock_times(table, columns.clock, path, rate, options.is_ecg)
        refuse_interleaved(table, columns, times, path, options.is_ecg)
    if not options.is_ecg and columns.clock is not None:  # a trace's rows need not be evenly spaced
        times, notes = clock_times(table, columns.clock, path, rate, is_ecg=False)
        times = _spread(times)
        check_duration(str(path), times[-1])
        if options.fs:
            check_rate(path, 1 / usual_step(times), options.fs, True)
        if 1 / usual_step(times) <= 10 * TRACE_RATES_HZ[1]:
            channels = [
                channel_of(
                    names[index] or f"column {index + 1}",
                    table.units[index],
                    TRACE_FS,
                    at_4_hz(times, table.columns[index]),
                )
                for index in kept
            ]
            return FileContent(
                kind,
                [replace(each, column=index) for each, index in zip(channels, kept, strict=True)],
                [*table.notes, *notes],
            )
    if not (options.is_ecg or rate or columns.clock is not None):
        raise no_rate(table, path, 4)
    positions, fs, notes = positions_of(table, columns, path, rate, bool(options.fs))
    check_duration(str(path), positions[-1] / fs)
    channels = [
        Channel(
            names[index],
            table.units[index],
            fs,
            int(positions[-1]) + 1,
            partial(_placed, table.columns[index], positions),
            roles.get(index),
            column=index,
        )
        for index in kept
    ]
    if len(positions) == positions[-1] + 1:
        channels = [_at_own_rate(each, table.columns[index]) for each, index in zip(channels, kept, strict=True)]
    return FileContent(kind, channels, [*table.notes, *notes])


def _at_own_rate(channel: Channel, values: np.ndarray) -> Channel:
    """Devices leave the cells of a slower channel empty between its samples."""
    steps = np.diff(np.flatnonzero(~np.isnan(values[:SAMPLE_LINES])))
    if len(steps) < 20 or np.isnan(values[0]) or steps[0] == 1 or (steps != steps[0]).any():
        return channel
    own = values[:: steps[0]]
    return replace(channel, fs=channel.fs / steps[0], length=len(own), load=partial(np.asarray, own))


def _n_lines(path: Path) -> int:
    with path.open("rb") as file:
        counts = [(block.count(b"\n"), block.count(b"\r")) for block in iter(partial(file.read, 1 << 22), b"")]
    return max(map(sum, zip(*counts, strict=True)))


def read_lines(path: Path, options: Options, parse: Callable[[Iterable[str]], FileContent]) -> FileContent:
    """What `parse` makes of the file's lines. One that is too long is refused by its first lines and their number."""
    is_long = path.stat().st_size > LEAST_LONG_BYTES and format_of(path) != "workbook"
    if is_long and (n_lines := _n_lines(path)) > MAX_DURATION_S * (MIN_FS if options.is_ecg else TRACE_RATES_HZ[0]):
        duration_s = 0.0
        with suppress(InputError):  # the whole file will say what is wrong with it
            first = parse(islice(lines_of(path), SAMPLE_LINES)).channels
            duration_s = max(each.length / each.fs for each in first) * n_lines / SAMPLE_LINES
        if duration_s > 1.02 * MAX_DURATION_S:
            check_duration(str(path), duration_s)
    return parse(lines_of(path))
