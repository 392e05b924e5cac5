"""A user's own heart-rate traces, with a table of whose they are and how each birth ended."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from fecgml.data.datasets.base import Dataset
from fecgml.data.formats.cells import COMMENT, is_missing, is_number, split_line
from fecgml.data.formats.tables import lines_of
from fecgml.data.leads import Role
from fecgml.data.recording import Recording
from fecgml.data.traces import RATE_FS, read_trace
from fecgml.errors import InputError, blaming, require
from fecgml.progress import note_once

TABLE = "patients.csv"
OUTCOME_RANGES = {"ph": (6.3, 7.8), "apgar_5": (0, 10), "apgar_10": (0, 10), "poor": (0, 1)}
ORDER = "order"  # among one patient's traces; it is kept with the outcomes
_NAMES = {name.replace("_", ""): name for name in ("trace", "patient", ORDER, *OUTCOME_RANGES)}
# A quoted cell, such as a remark, may hold line breaks.
_ROW = re.compile(r'(?:(?<![^,;\t\n])"(?:[^"]|"")*"(?![^,;\t\n])|.)+')


class _Entry(NamedTuple):
    patient: str
    outcomes: dict[str, float]
    order: float


def _columns(line: str, delimiter: str) -> list[str]:
    return [_NAMES.get("".join(filter(str.isalnum, cell.lower())), "") for cell in split_line(line, delimiter)]


def _on_one_line(row: re.Match[str]) -> str:
    """Blank lines follow it, so that later lines keep their numbers."""
    return row[0].replace("\n", " ") + "\n" * row[0].count("\n")


def _patient(cell: str) -> str:
    """Two spellings of one patient would put her on both sides of a split."""
    shown = (letter for letter in unicodedata.normalize("NFKC", cell) if unicodedata.category(letter) != "Cf")
    return " ".join("".join(shown).casefold().split())


def _rows(table: Path) -> Iterator[tuple[int, dict[str, str]]]:
    text = _ROW.sub(_on_one_line, "\n".join(line.rstrip("\r\n") for line in lines_of(table)))
    lines: Iterator[tuple[int, str]] = enumerate(text.split("\n"), 1)
    lines = (pair for pair in lines if pair[1].strip(" \t,;\x1a") and not COMMENT.match(pair[1]))
    headers = ((each, _columns(line, each)) for _, line in lines for each in "\t;,")
    delimiter, names = next((pair for pair in headers if {"trace", "patient"} <= set(pair[1])), ("", []))
    if not set(names) & set(OUTCOME_RANGES) or len(known := list(filter(None, names))) > len(set(known)):
        raise InputError(
            f"{table} needs a header with the columns trace and patient, and any of {', '.join(OUTCOME_RANGES)}, each "
            "once. Rename its columns."
        )
    for number, line in lines:
        cells = split_line(line, delimiter)
        if any(cells[len(names) :]):
            raise InputError(f"line {number} of {table} has more cells than its header. Write 7.1, and not 7,1.")
        yield number, {name: cell for name, cell in zip(names, cells, strict=False) if name and not is_missing(cell)}


def _number(row: dict[str, str], name: str, where: str) -> float:
    low, high = OUTCOME_RANGES.get(name, (-np.inf, np.inf))
    value = float(row[name].replace(",", ".")) if is_number(row[name]) else np.nan
    is_whole = name not in ("ph", ORDER)
    if not low <= value <= high or (is_whole and value % 1):
        wanted = "a number" if name == ORDER else f"a {'whole ' * is_whole}number from {low} to {high}"
        raise InputError(f"{where} has the {name} {row[name]!r}, which must be {wanted}. Mend it.")
    return value


@dataclass(frozen=True, kw_only=True)
class Traces(Dataset):
    """The traces that a table lists. A record's signals are the fetal rate, the contractions and the mother's rate.

    Parameters
    ----------
    path
        The folder.
    table
        A row for each trace, with the columns `trace`, `patient`, and any of `ph`, `apgar_5`, `apgar_10` and `poor`.
        A patient's traces stand in order of time, or have numbers in a column `order`. By default `patients.csv` in
        the folder.
    fs, fhr, uc, mhr
        As in `read_trace`.
    """

    path: str = ""
    table: str | None = None
    fs: float | None = None
    fhr: str | None = None
    uc: str | None = None
    mhr: str | None = None

    def __post_init__(self) -> None:
        require(self.path, "data=traces needs a folder. Name it with data.path=DIR.")

    @property
    def name(self) -> str:
        return Path(self.path).expanduser().resolve().name

    @cached_property
    def _entries(self) -> dict[str, _Entry]:
        table = Path(self.table or Path(self.path, TABLE)).expanduser()
        if not table.is_file():
            raise InputError(f"{table} does not exist. Name the table of patients and outcomes with data.table=FILE.")
        entries, outcomes = dict[str, _Entry](), dict[str, dict[str, float]]()
        with blaming(table):
            rows = list(_rows(table))
        has_order = any(ORDER in row for _, row in rows)
        for number, row in rows:
            where = f"line {number} of {table}"
            if missing := [name for name in ("trace", "patient", *[ORDER] * has_order) if name not in row]:
                raise InputError(f"{where} has no {missing[0]}. Fill it in.")
            if row["trace"] in entries:
                raise InputError(f"{where} lists {row['trace']} again. Give each trace one row.")
            own = outcomes.setdefault(patient := _patient(row["patient"]), {})
            for name in row.keys() & OUTCOME_RANGES:
                if own.setdefault(name, value := _number(row, name, where)) != value:
                    raise InputError(f"{where} gives {row['patient']} a second {name}. A patient has one outcome.")
            entries[row["trace"]] = _Entry(patient, own, _number(row, ORDER, where) if has_order else number)
        if not entries:
            raise InputError(f"{table} lists no trace. Give each a row.")
        return entries

    def available(self) -> list[str]:
        return list(self._entries)

    def subject_of(self, record: str) -> str:
        return self._entries[record].patient

    def read(self, record: str) -> Recording:
        trace = read_trace(Path(self.path).expanduser() / record, self.fs, self.fhr, self.uc, mhr=self.mhr)
        for note in filter(None, (trace.columns_text, *trace.notes)):
            note_once(f"in {self.name}, {note}.")
        channels = trace.fhr_bpm, trace.contractions, trace.mhr_bpm
        signals = np.stack([trace.fhr_bpm * np.nan if each is None else each for each in channels])
        return Recording(
            torch.from_numpy(signals).float(),
            RATE_FS,
            ("FHR", "UC", "MHR"),
            (Role.OTHER,) * len(channels),
            outcomes=self._entries[record].outcomes | {ORDER: self._entries[record].order},
        )
