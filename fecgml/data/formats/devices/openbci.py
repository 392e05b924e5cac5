"""The text files of OpenBCI's GUI: a sample index, the EXG channels in µV, other sensors, and the computer's time."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fecgml.data.formats.source import FileContent
from fecgml.data.formats.table_files import read_lines, source_of
from fecgml.data.formats.tables import Table, parse_table
from fecgml.data.formats.time_axis import Options, stated_rate
from fecgml.data.leads import Role
from fecgml.errors import InputError

HEADER_LINES = 20
BOARD_CHANNELS = (16, 8, 4)
# By their columns: Ganglion, the same by WiFi, Cyton, and with Daisy. By WiFi, a rate may be doubled many times.
BRAINFLOW_BOARDS = {15: (4, 200.0), 25: (4, 200.0), 24: (8, 250.0), 32: (16, 125.0)}
LEAST_UNIX_TIME = 1e9


def read_text(path: Path, options: Options) -> FileContent:
    def parse(lines: Iterable[str]) -> FileContent:
        rest = iter(lines)
        start = list(islice(rest, HEADER_LINES))
        remarks = "".join(line for line in start if re.match(r"\W*%", line))
        # Some versions write a row of zeros where the headings belong.
        start = ["" if re.match(r"\W*%|[0.,;\s]*$", line) else line for line in start]
        table = parse_table(chain(start, rest), path)
        if table.columns.shape[1] < 2:
            raise InputError(f"{path} has OpenBCI's header, but no samples. Copy it again.")
        stated = re.search(r"Number of channels\W*(\d+)", remarks, re.IGNORECASE)
        count = int(stated[1]) if stated else sum("exg" in name.lower() for name in table.names)
        return from_table(table, path, options, "OpenBCI text", count, stated_rate(remarks))

    return read_lines(path, options, parse)


def brainflow_board(table: Table) -> tuple[int, float] | None:
    """BrainFlow writes no header. Its boards are known by their columns, of which the last but one is the time."""
    if table.names or len(table.columns) not in BRAINFLOW_BOARDS or table.columns.shape[1] < 2:
        return None
    index, stamps = table.columns[0], table.columns[-2]
    if not (np.isin(index, range(256)).all() and (stamps > LEAST_UNIX_TIME).all()):
        return None
    (count, slowest), span = BRAINFLOW_BOARDS[len(table.columns)], max(1, len(stamps) // 3)
    step_s = np.median(stamps[span:] - stamps[:-span]) / span
    return count, slowest * 2 ** max(0, round(-math.log2(step_s * slowest)) if step_s > 0 else 0)


def from_table(table: Table, path: Path, options: Options, kind: str, count: int, fs: float | None) -> FileContent:
    """`count` is the number of EXG channels, or 0 if it is not stated."""
    is_time = [
        clock or np.fmin.reduce(column) > LEAST_UNIX_TIME
        for clock, column in zip(table.is_clock, table.columns, strict=True)
    ]
    n_numeric, notes = is_time.index(True) if any(is_time) else len(is_time), table.notes
    if not count:
        count = next((each for each in BOARD_CHANNELS if each < n_numeric), 0)
        notes += (f"the number of channels is not stated; {count} were assumed",)
    if not 0 < count < n_numeric:
        raise InputError(f"{path} has too few columns for its {count or 'EXG'} channels. Copy it again.")
    own = ["Sample Index", *(f"EXG Channel {row}" for row in range(count))]
    own += ["Timestamp" if is_time[index] else f"Other {index - count}" for index in range(count + 1, len(is_time))]
    roles = {index: Role.OTHER for index in range(len(own)) if not 0 < index <= count}
    first = int((table.columns[1 : count + 1] != 0).any(0).argmax())  # the board starts with a sample of zeros
    units = ["" if index in roles else "µV" for index in range(len(own))]
    table = replace(
        table,
        columns=table.columns[:, first if first <= 2 else 0 :],
        names=table.names or own,
        units=units,
        notes=notes,
        n_empty={},
    )
    return source_of(table, path, options, kind, fs, roles)
