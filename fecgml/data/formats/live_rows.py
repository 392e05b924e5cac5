"""Rows of samples that arrive one after another, as on standard input. They are read as a file's are."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from fecgml.data.formats.clock_faults import REPEATED, repeated_rows, unused_time_notes, unwrapped, with_mended_clocks
from fecgml.data.formats.positions import BURSTY_SLACK, counts_by_clock, empty_before
from fecgml.data.formats.tables import Table, TableReader, unwrap_clock
from fecgml.data.formats.time_axis import (
    clock_scale,
    columns_of,
    counted_by,
    filled_times,
    mixed_cell,
    text_notes,
)
from fecgml.data.leads import microvolts_per
from fecgml.errors import InputError
from fecgml.limits import MAX_DURATION_S

INPUT = Path("the input")
UNREADABLE = "cannot be read, and count as missing"
BLOCK_S = 0.05
BACKWARDS_S = 0.05  # more than a computer's stamps jitter
PROBE_S = 5.0  # that show what the columns are, and then how the latest stamps come
CATCH_UP_S = 1.0  # that a clock which stamps in bursts gets, before its jump counts as a gap


class LiveRows:
    """Reads the headings and the first seconds at once. Rows that are missing or unreadable become missing samples.

    Attributes
    ----------
    names, units
        Of every column.
    signals
        The columns that are no clock, counter or text.
    probe
        The first seconds' rows, [column, row].
    """

    def __init__(self, lines: Iterable[str], fs: float, warn: Callable[[str], None]) -> None:
        self.fs, self.warn, self._counts = fs, warn, dict[str, int]()
        self._reader = TableReader(lines, INPUT, lambda line: self._tell(UNREADABLE, 1, line))
        table = self._reader.read(round(PROBE_S * fs))
        if table.columns.shape[1] < 2:
            if not (table.names or table.preamble or table.columns.size):
                raise InputError("the input is empty. Send a row for each sample, with a column for each lead.")
            cause = mixed_cell(table) or "holds no rows of numbers. Send plain text, with a column for each lead"
            raise InputError(f"the input {cause}.")
        self._first, self.probe = table, table.columns  # later rows join these as they came
        table = with_mended_clocks(table, INPUT, fs, is_ecg=True)
        self._columns, self.units = columns_of(table, INPUT), table.units
        self.names = [name or f"lead_{number}" for number, name in enumerate(table.names or [""] * len(table.units), 1)]
        self.signals = [index for index in self._columns.signals if index != self._columns.counter]
        self._scales = np.array([[microvolts_per(unit) or 1.0] for unit in self.units])
        self._seconds_each, self._is_exact = self._checked_clock(table)
        for note in (*table.notes, *text_notes(table), *unused_time_notes(table, self._columns)):
            warn(f"{note}.")

    def _tell(self, what: str, count: int, example: str = "") -> None:
        """At first, and then each time that there are ten times as many."""
        before = self._counts.get(what, 0)
        self._counts[what] = before + count
        if count and (not before or len(str(before + count)) > len(str(before))):
            self.warn(f"{before + count} rows so far {what}" + (f": {example[:60]!r}" if example else "."))

    def _checked_clock(self, table: Table) -> tuple[float, bool]:
        """The seconds in the clock's unit, and if it is exact. It must agree with the rate that was given."""
        if (clock := self._columns.clock) is None:
            return 0.0, False
        times, scale, notes = clock_scale(table, clock, INPUT, self.fs, is_ecg=True)
        counts, is_exact = counts_by_clock(times * scale, self._columns, self.fs)
        rate = 1 / np.polyfit(np.concatenate([[0], counts.cumsum()]), times * scale, 1)[0]
        message = f"{self.names[clock]} shows a rate of {rate:.4g} Hz, not {self.fs:g}. Check --fs"
        if abs(rate / self.fs - 1) > BURSTY_SLACK:
            if (n_bad := self._counts.get(UNREADABLE, 0)) > len(times) / 10:
                raise InputError(f"{n_bad} of the first rows cannot be read. Send plain numbers, such as -2.3.")
            raise InputError(f"{message}.")
        for note in notes + [message] * int(abs(rate / self.fs - 1) > (0.01 if is_exact else 0.03)):
            self.warn(f"{note}.")
        return scale, is_exact

    def _parts(self) -> Iterator[Table]:
        while True:
            table = self._reader.read(math.ceil(BLOCK_S * self.fs))
            if not self._reader.n_lines:
                return
            yield table

    def _missing_before(self, rows: np.ndarray, n_new: int, n_fresh: int) -> tuple[np.ndarray, int]:
        """For the last of the rows, by the counter and the clock; and how many rows must follow a gap to confirm it.

        Only the last `n_fresh` are warned of, since a row that waits comes here again.
        """
        columns, counts = self._columns, np.ones(rows.shape[1] - 1)
        if columns.counter is not None:
            counted, period = counted_by(rows[columns.counter], True) or (None, math.inf)
            columns, counts = columns._replace(counted=counted, period=period), counts if counted is None else counted
        patience = 0
        if columns.clock is not None:
            stamps = unwrapped(rows[columns.clock]).copy()
            if self._first.is_clock[columns.clock]:
                unwrap_clock(stamps)
            times = filled_times(stamps) * self._seconds_each
            if self._is_exact:
                self._tell(REPEATED, int(repeated_rows(rows[:, -n_fresh - 1 :], columns.clock).sum()))
            if (np.diff(times[-n_fresh - 1 :]) < (-0.5 / self.fs if self._is_exact else -BACKWARDS_S)).any():
                self._tell("have a time before that of the row above, and were taken as new samples", 1)
            if (np.diff(times[-n_new - 1 :]) > 1.4 / self.fs).any() and (np.diff(times) > 0).sum() > 2:
                counts, is_exact = counts_by_clock(times - times[0], columns, self.fs)
                patience = 5 if is_exact else round(CATCH_UP_S * self.fs)
        return np.concatenate([[0], counts - 1])[-n_new:].astype(int), patience

    def _witnessed(self, tables: Iterable[Table]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows, and the samples that are missing before each. Those from a gap on wait until it is sure."""
        rows, n_new = self.probe[:, :0], 0
        for table in chain(tables, [None]):
            if table is not None:
                kept = rows[:, -n_new - round(PROBE_S * self.fs) :]
                rows, n_new = np.concatenate([kept, table.columns], 1), n_new + table.columns.shape[1]
            if n_new:
                missing, patience = self._missing_before(rows, n_new, table.columns.shape[1] if table else 0)
                unsure = [row for row in np.flatnonzero(missing) if table is not None and row >= n_new - patience]
                n_sure = int(min(unsure, default=n_new))
                yield rows[:, -n_new:][:, :n_sure], missing[:n_sure]
                n_new -= n_sure

    def _unwitnessed(self, tables: Iterable[Table]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for table in tables:
            self._tell("are blank lines, and were passed over. If they are lost samples, send NaN", table.n_blank)
            yield table.columns, empty_before(table).astype(int)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Blocks [column, time] in µV."""
        is_witnessed = self._columns.clock is not None or self._columns.counter is not None
        for rows, missing in (self._witnessed if is_witnessed else self._unwitnessed)(
            chain([self._first], self._parts())
        ):
            if missing.sum() > MAX_DURATION_S * self.fs:
                raise InputError("the input's time jumps by over 24 h. Check its clock, or leave that column out.")
            self._tell("are missing or empty, and were taken as lost signal", int(missing.sum()))
            edges, size = [*np.flatnonzero(missing), rows.shape[1]], round(PROBE_S * self.fs)
            yield rows[:, : edges[0]] * self._scales
            for first, stop in pairwise(edges):
                for done in range(0, missing[first], size):
                    yield np.full((len(rows), min(size, missing[first] - done)), np.nan)
                yield rows[:, first:stop] * self._scales
