"""Tables of numbers in text files, in workbooks and on a stream, with whatever stands above them."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from fecgml.data.formats.cells import (
    COMMENT,
    SPACES,
    clock_seconds,
    is_data,
    is_error,
    is_missing,
    is_number,
    is_value,
    split_line,
)
from fecgml.data.formats.headings import header, headings_of, is_unit
from fecgml.data.formats.signatures import format_of
from fecgml.data.leads import fold, stated_role
from fecgml.errors import InputError
from fecgml.text import open_text

PROBE_LINES = 400
LINES_PER_BLOCK = 50_000
LARGEST_VALUE = 1e25  # beyond it, a number is an instrument's mark for no value
# In order of preference where several fit.
DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SPACE, _NO_VALUES = " \r\n\x1a\xa0", re.compile(r"""(?:[\s,;|"\x1a\ufeff]|-?nan|n/?a|null|none)*+""", re.IGNORECASE)
Line = tuple[int, str]  # with its number in the file


@dataclass(frozen=True)
class Table:
    columns: np.ndarray  # [column, row], NaN where a value is missing; clock times are in seconds
    names: list[str]  # empty where the table has no header
    units: list[str]
    is_clock: list[bool]
    preamble: str  # the text above the header
    notes: tuple[str, ...] = ()
    texts: dict[int, str] = field(default_factory=dict)  # the columns that hold words, each with one of its cells
    words: frozenset[str] = frozenset()  # those of their first rows
    n_empty: dict[int, int] = field(default_factory=dict)  # the rows with no value at all, by the row that follows them
    n_blank: int = 0  # the lines between rows that stand for no row


def _commas_are_decimal(lines: list[str]) -> bool:
    """Lines such as `12,5` are one number or two. Their digits tell, where they can."""
    pairs = [re.fullmatch(r"\s*(-?\d+)(?:,(\d+))?\s*", line) for line in lines if is_data(split_line(line, ","))]
    headed = any(len(row := split_line(line, ",")) == 2 and not is_data(row) for line in lines)
    if headed or not pairs or not all(pairs):
        return False
    wholes, fractions = zip(*((pair[1], pair[2] or "") for pair in pairs if pair), strict=True)
    if (
        "-0" in wholes
        or "" in fractions
        or any(re.match(r"0\d", digits) for digits in fractions)
        or max(map(len, fractions)) == 1
    ):
        return True
    joined = [float(f"{whole}.{fraction}") for whole, fraction in zip(wholes, fractions, strict=True)]
    return bool((np.diff(joined) > 0).all() and (np.diff(list(map(int, wholes))) == 0).any())  # times, under 1 apart


def _choose_delimiter(lines: list[str]) -> str:
    """The one under which most cells are values; between equals, the one that splits the lines most evenly."""

    def fit(delimiter: str) -> tuple[float, float, bool]:
        rows = [split_line(line, delimiter) for line in lines]
        data = [row for row in rows if is_data(row)]
        if not data:
            return 0.0, 0.0, False
        width = Counter(map(len, data)).most_common(1)[0][0]
        title_lines = [len(row) for row in data].index(width)  # such as `Ward 3`
        return len(data) - title_lines, sum(len(row) == width for row in rows), width > 1

    best = max(DELIMITERS, key=fit)
    return ";" if best == "," and _commas_are_decimal(lines) else best


def _thousands_in(column: list[str]) -> str | None:
    """A cell such as 1,098 is no fraction among whole numbers in the hundreds."""
    marked = [cell for cell in column if is_number(cell) and re.search(r"[.,]", cell)]
    whole = [abs(int(cell)) for cell in column if re.fullmatch(r"-?\d{1,9}", cell, re.ASCII)]
    if not (marked and whole and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)):
        return None
    least = min(abs(float(cell.replace(",", "."))) for cell in marked)
    return marked[0] if 100 * least < max(whole) < 1000 else None


def _width(rows: list[list[str]], data: list[list[str]], delimiter: str) -> int:
    """The usual one, or more where a last column is only partly filled and the other rows end early."""
    usual = Counter(map(len, data)).most_common(1)[0][0]
    first = next(index for index, row in enumerate(rows) if row is data[0])
    heads = [row for row in rows[max(0, first - 2) : first] if len(row) > usual and all(row[usual - 1 : usual + 1])]
    wider = Counter(len(row) for row in data if any(row[usual:]))
    is_named = [len(row) in wider or any(stated_role(cell) or is_unit(cell) for cell in row[:usual]) for row in heads]
    if delimiter != SPACES and any(is_named):
        return len(heads[is_named.index(True)])
    return len(data[0]) if delimiter != SPACES and wider[len(data[0])] > 1 else usual


def _first_of_body(rows: list[list[str]], data: list[list[str]], width: int) -> int:
    """A row with a spoilt cell counts too, so that it is refused and not taken for a header."""
    usual = Counter(map(len, data)).most_common(1)[0][0]
    for index, row in enumerate(rows):
        numbering = len(row) > 2 and any(row[1:] == [str(n + base) for n in range(len(row) - 1)] for base in (0, 1))
        is_heading = (numbering or row == ["", "0"]) and row is data[0]
        is_headed = index > 0 and len(rows[index - 1]) == len(row) and all(rows[index - 1])
        is_spoilt = (
            is_headed
            and any(map(is_number, row))
            and all(
                re.search(r"\d", cell) for cell, usual_cell in zip(row, data[-1], strict=False) if is_value(usual_cell)
            )
        )
        if len(row) >= usual and not any(row[width:]) and (is_data(row) or is_spoilt) and not is_heading:
            return index
    return rows.index(data[0])


class TableReader:
    """Learns a table's layout from its first lines, and then reads its rows, all at once or in parts.

    With `on_bad_row`, a row that cannot be read counts as an empty one, and is not refused.
    """

    def __init__(self, lines: Iterable[str], path: Path, on_bad_row: Callable[[str], None] | None = None) -> None:
        self.path, self.on_bad_row, numbered = path, on_bad_row, enumerate(lines, 1)
        seen, probe = list[Line](), list[Line]()
        while len(probe) < PROBE_LINES and (item := next(numbered, None)):
            seen.append(item)
            probe += [] if _NO_VALUES.fullmatch(item[1]) else [(item[0], item[1].rstrip("\r\n"))]
        start = [line for _, line in probe]
        self.delimiter = _choose_delimiter(start)
        rows = [[] if COMMENT.match(line) else split_line(line, self.delimiter) for line in start]
        data = [row for row in rows if is_data(row)]
        if data:
            self._learn_columns(data, _width(rows, data, self.delimiter))
            first = _first_of_body(rows, data, self.width)
            self.headings = headings_of(start[:first], data, self.delimiter, self.width, self.filled)
        else:
            self.headings, first = header(start, ",", len(split_line(start[-1], ",")) if start else 0), len(start)
            self._learn_columns([], len(self.headings.names))
            numbered = enumerate(())
        # Empty rows under a title only set the table off, and so do blank lines above its first row.
        top = probe[first][0] if first < len(probe) else len(seen) + 1
        is_titled = first > 0 and not self.headings.names
        leading = [] if is_titled else seen[probe[first - 1][0] if first else 0 : top - 1]
        self._n_empty, self._n_blank = sum(bool(line.strip(_SPACE)) for _, line in leading), 0
        self._lines, apart = chain(seen[top - 1 :], numbered), np.diff([number for number, _ in probe[first:]])
        self._spacing = int(apart.min()) - 1 if len(apart) > 2 else 0  # blank lines that follow every row

    def _learn_columns(self, rows: list[list[str]], width: int) -> None:
        columns = [
            [row[index] for row in rows if index < len(row) and not is_missing(row[index])] for index in range(width)
        ]
        self.width, self.filled = width, max((index + 1 for index, column in enumerate(columns) if column), default=0)
        self.texts = {
            index: next(cell for cell in column if not is_value(cell))
            for index, column in enumerate(columns)
            if 2 * sum(is_value(cell) or is_error(cell) for cell in column) < len(column)
        }
        self._unfilled = {index for index, column in enumerate(columns) if not column}  # comments may come later
        self.words = frozenset(fold(cell) for index in self.texts for cell in columns[index])
        for column in columns:
            if grouped := _thousands_in(column):
                raise InputError(
                    f"{self.path} seems to have thousands separators, as in {grouped!r}. Save it without them."
                )
        self.is_clock = [
            index not in self.texts and any(clock_seconds(cell) is not None for cell in column)
            for index, column in enumerate(columns)
        ]
        numbers = [cell for column in columns for cell in column if is_number(cell)]
        commas = [cell for cell in numbers if "," in cell]
        if commas and any("." in cell for cell in numbers):
            raise InputError(
                f"{self.path} mixes decimal points and commas, as in {commas[0]!r}. Save it with one kind, and without "
                "thousands separators."
            )

    def read(self, n_lines: int | None = None) -> Table:
        """The rows of the next lines, or of all that are left. Empty rows at their end count towards the next part."""
        lines, blocks, n_empty = islice(self._lines, n_lines), [np.zeros((self.width, 0))], dict[int, int]()
        self.n_lines = n_rows = n_blank = 0
        for block in iter(lambda: list(islice(lines, LINES_PER_BLOCK)), []):
            self.n_lines += len(block)
            if (values := self._plain(block)) is None or self._n_empty or self._n_blank:
                values, empty, blank = self._with_holes(block)
                n_empty, n_blank = n_empty | {n_rows + row: count for row, count in empty.items()}, n_blank + blank
            blocks.append(values.T)
            n_rows += len(values)
        columns = np.concatenate(blocks, 1)
        for column in columns:
            column[np.abs(column) > LARGEST_VALUE] = np.nan
        for column in compress(columns, self.is_clock):
            unwrap_clock(column)
        names, units, preamble, notes = self.headings
        return Table(columns, names, units, self.is_clock, preamble, notes, self.texts, self.words, n_empty, n_blank)

    def _plain(self, block: list[Line]) -> np.ndarray | None:
        """At C speed, if every line is a whole row of numbers."""
        lines = [line if self.delimiter == "," else line.replace(",", ".") for _, line in block]
        if self.texts or not all(map(str.strip, lines)):
            return None
        try:
            values = np.loadtxt(
                lines, delimiter=None if self.delimiter == SPACES else self.delimiter, comments=None, ndmin=2
            )
        except ValueError:
            return None
        self._unfilled -= set(range(values.shape[1]))
        return values if values.shape == (len(block), self.width) else None

    def _with_holes(self, block: list[Line]) -> tuple[np.ndarray, dict[int, int], int]:
        """The values, and `n_empty` and `n_blank` as a `Table` has them. In one column, blank is empty."""
        full = [item for item in block if item[1].strip(_SPACE + '\t,;|"') and not COMMENT.match(item[1])]
        plain = self._plain(full) if full else None
        by_number = {item[0]: self._row(*item) if plain is None else plain[place] for place, item in enumerate(full)}
        rows, n_empty, n_blank = list[list[float]](), {}, 0
        for number, line in block:
            if (row := by_number.get(number)) is None:
                self._n_blank += not line.strip(_SPACE)
                self._n_empty += bool(line.strip(_SPACE)) and not COMMENT.match(line)
                continue
            spare = max(0, self._n_blank - self._spacing)
            if count := self._n_empty + spare * (self.width == 1):
                n_empty[len(rows)] = count
            self._n_empty, self._n_blank, n_blank = 0, 0, n_blank + spare * (self.width > 1)
            rows.append(row)
        return np.array(rows, float).reshape(len(rows), self.width), n_empty, n_blank

    def _row(self, number: int, line: str) -> list[float] | None:
        cells, row, fault = split_line(line.rstrip("\r\n"), self.delimiter), [np.nan] * self.width, ""
        # Spreadsheets leave out or add empty cells at the end of a row; between spaces there are no empty cells.
        if any(cells[self.width :]) or (self.delimiter == SPACES and len(cells) < self.width):
            fault = f"{len(cells)} values, where other lines have {self.width}. Mend or remove that line"
        for index, cell in enumerate(cells[: self.width]):
            if fault or index in self.texts or is_missing(cell):
                continue
            if is_number(cell):
                row[index] = float(cell.replace(",", "."))
                self._unfilled.discard(index)
            elif index in self._unfilled and not is_error(cell):
                self.texts[index] = cell
            elif self.is_clock[index] and (seconds := clock_seconds(cell)) is not None:
                row[index] = seconds
            else:
                fault = f"{cell[:40]!r} is not a number. Mend it, or leave the cell empty"
        if not fault:
            return row
        if self.on_bad_row is None:
            raise InputError(f"{self.path}, line {number}: {fault}.")
        self.on_bad_row(line.strip())
        return None


def unwrap_clock(seconds: np.ndarray) -> None:
    """In place, so that it runs on past midnight, or past the hour if it shows none."""
    known = ~np.isnan(seconds)
    seconds[known] = np.unwrap(seconds[known], period=86400.0 if (seconds >= 3600).any() else 3600.0)


def parse_table(lines: Iterable[str], path: Path) -> Table:
    """Columns of text are read as missing, and comments are passed over."""
    return TableReader(lines, path).read()


def _workbook_lines(path: Path) -> Iterator[str]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    book = load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)  # whatever it is named
    try:
        sheets = [
            sheet
            for sheet in book.worksheets
            if any(
                isinstance(cell, int | float)
                for row in sheet.iter_rows(max_row=PROBE_LINES, values_only=True)
                for cell in row
            )
        ]
        if len(sheets) > 1:
            raise InputError(
                f"{path} has numbers on {len(sheets)} sheets ({', '.join(sheet.title for sheet in sheets)}). Save "
                "the one to read as a file of its own."
            )
        for row in (sheets or book.worksheets)[0].iter_rows(values_only=True):
            yield "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row)
    finally:
        book.close()


def lines_of(path: Path) -> Iterator[str]:
    if format_of(path) == "workbook":
        yield from _workbook_lines(path)
    else:
        with open_text(path) as file:
            yield from file


def read_table(path: Path) -> Table:
    return parse_table(lines_of(path), path)
