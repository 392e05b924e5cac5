"""BIOPAC's AcqKnowledge: its text and MATLAB exports, and its own .acq files."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fecgml.data.formats.cells import clean, is_number
from fecgml.data.formats.headings import SECONDS_PER
from fecgml.data.formats.source import FileContent, channel_of
from fecgml.data.formats.table_files import read_lines, source_of
from fecgml.data.formats.tables import Table, parse_table
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.variables import Arrays, texts_of
from fecgml.data.leads import fold
from fecgml.errors import InputError

_INTERVAL = re.compile(r"(\d*[.,]?\d+(?:e[+-]?\d+)?) *(\w*sec\w*)/sample", re.IGNORECASE)


def _rate(interval: float, unit: str) -> float | None:
    seconds = interval * SECONDS_PER.get(fold(unit), 0.0)
    return round(1 / seconds, 6) if seconds > 0 else None


def _cell(line: str) -> str:
    return clean(line.rstrip("\t;, \r\n"))


def read_text(path: Path, options: Options) -> FileContent:
    """The interval, the number of channels, and a line for each one's name and unit; then headings and counts."""

    def parse(lines: Iterable[str]) -> FileContent:
        rest, passed, interval = iter(lines), 0, None
        for passed, line in enumerate(rest, 1):  # noqa: B007
            if interval := _INTERVAL.search(line):
                break
        stated = re.search(r"\d{1,4}", next(rest, ""))
        about = [_cell(line) for line in islice(rest, 2 * int(stated[0]))] if stated else []
        if not (interval and stated and about and len(about) == 2 * int(stated[0])):
            raise InputError(f"{path} starts as BIOPAC's text does, but its header is incomplete. Export it again.")
        names, units, body = about[::2], about[1::2], list(islice(rest, 3))
        widths = {len(names), len(names) + 1}
        for place, line in enumerate(body):
            cells = [clean(cell) for cell in re.split(r"[\t;,]", line)]
            if any(cell and not is_number(cell) for cell in cells) and "samples" not in line:
                widths = {len(names) + (fold(cells[0]) in SECONDS_PER or "time" in fold(cells[0]))}
                is_counts = place + 1 < len(body) and _is_counts(body[place + 1], len(names))
                body[: place + 1 + is_counts] = [""] * (place + 1 + is_counts)
                break
        table = parse_table(chain([""] * (passed + 1 + len(about)), body, rest), path)
        filled = max((index + 1 for index, column in enumerate(table.columns) if not np.isnan(column).all()), default=0)
        if filled not in widths:
            raise InputError(
                f"{path} names {len(names)} channels, which its {filled} filled columns do not fit. Export it again."
            )
        # Its time column is rounded, and says no more than the interval.
        named = Table(table.columns[filled - len(names) : filled], names, units, [False] * len(names), "")
        return source_of(named, path, options, "BIOPAC text", _rate(float(interval[1].replace(",", ".")), interval[2]))

    return read_lines(path, options, parse)


def _is_counts(line: str, n_channels: int) -> bool:
    """The row under the headings holds each channel's number of samples."""
    cells = [
        cell for cell in (clean(each).removesuffix("samples").strip() for each in re.split(r"[\t;,]", line)) if cell
    ]
    return len(cells) == n_channels and all(map(str.isdecimal, cells)) and max(map(len, cells)) >= 3


def rate_of(arrays: Arrays) -> float | None:
    """Of a MATLAB export, whose other variables are named as the general reader expects."""
    if not {"isi", "isi_units"} <= set(arrays) or arrays["isi"].size != 1:
        return None
    return _rate(float(arrays["isi"]), texts_of(arrays["isi_units"])[0])


def read_acq(path: Path, options: Options) -> FileContent:
    import bioread  # seldom needed

    logging.getLogger("bioread").setLevel(logging.CRITICAL)
    headers = bioread.read_headers(str(path))
    if headers is None or not headers.channels:
        raise InputError(f"{path} is damaged, or is no AcqKnowledge file. Copy it again, or export it as text.")
    claimed = sum(each.data_length for each in headers.channels)
    if min(each.point_count for each in headers.channels) < 0 or claimed > path.stat().st_size * (
        1000 if headers.is_compressed else 1
    ):
        raise InputError(f"{path} is truncated: it holds fewer samples than its header claims. Copy it again.")
    file, marks = bioread.read(str(path)), defaultdict(list)
    for marker in file.event_markers or ():
        marks[marker.text].append(marker.sample_index / file.samples_per_second)
    channels = [
        channel_of(each.name, each.units, round(each.samples_per_second, 6), each.data) for each in file.channels
    ]
    return FileContent("BIOPAC's .acq", channels, [], {text: np.array(times) for text, times in marks.items()})
