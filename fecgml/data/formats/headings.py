"""The lines above a table's numbers: its columns' names and units, and whatever else stands there."""

import re
from typing import NamedTuple

from fecgml.data.formats.cells import COMMENT, SPACES, clean, is_data, is_missing, is_number, split_line
from fecgml.data.leads import UNSTATED_UNITS, fold, microvolts_per, stated_role

SECONDS_PER = {
    name: seconds
    for seconds, names in (
        (60.0, "min minutes"),
        (1.0, "s sec secs second seconds"),
        (1e-3, "ms msec millis millisec millisecond milliseconds"),
        (1e-6, "us μs usec micros microsec microseconds"),
        (1e-9, "ns"),
    )
    for name in names.split()
}
_OTHER_UNITS = re.compile(r"bpm|1/min|samples?( interval)?|mmhg|%|a\.?u\.?|nu|adu|(hh:m)?m:ss(\.mmm)?")

_RATE = r"[fm]?h[rf]\d?|pulse?|.*heart.?rate"
# They end as times do, in FHR_US, beats/min and Abd_S.
_NO_TIME = re.compile(
    rf"(?i:({_RATE})[\W_]+us\W?|({_RATE}|beats) ?/ ?min)|(?i:f[oe]+tal)[\W_]+US\W?|(?i:abd(omen|ominal)?)\d*[_ ]S"
)


class Headings(NamedTuple):
    names: list[str]  # empty where the table has no header
    units: list[str]
    preamble: str  # the text above the header
    notes: tuple[str, ...] = ()


def is_unit(cell: str) -> bool:
    word = fold(cell).strip("()[] ")
    is_known = word in SECONDS_PER or _OTHER_UNITS.fullmatch(word) or microvolts_per(word) is not None
    return bool(is_known or re.fullmatch(r"\(.*\)|\[.*\]", cell))


def split_unit(heading: str) -> tuple[str, str]:
    """`Lead 1 (mV)`, `time [ms]`, `t/s` and `time_s` → name and unit."""
    if len(heading) > 2 and fold(heading) in SECONDS_PER:
        return heading, heading
    if _NO_TIME.fullmatch(heading):
        return heading, ""
    match = re.fullmatch(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", heading) or re.fullmatch(
        r"(.+?)(?: in |\s*[_/, ]\s*)([^\W\d_]+)", heading
    )
    return (match[1], match[2]) if match and is_unit(match[2]) else (heading, "")


def _holds_units(row: list[str], above: list[str]) -> bool:
    """Under a whole row of names, some of the units may be unknown."""
    cells = [cell for cell in row if not is_missing(cell)]
    if not (cells and len(above) >= len(row) and all(above[: len(row)])):
        return bool(cells) and all(map(is_unit, cells))
    n_units = sum(is_unit(cell) or fold(cell) in UNSTATED_UNITS for cell in cells)
    only_above_names_leads = sum(stated_role(cell) is not None for cell in above) > 1 and len(set(cells)) < len(cells)
    return 2 * n_units >= len(cells) or (only_above_names_leads and not any(map(stated_role, cells)))


def header(above: list[str], delimiter: str, width: int, filled: int = 0) -> Headings:
    """Names, units, and the text that is neither, from the lines above the numbers. Columns past `filled` are empty."""

    def cells_of(line: str) -> list[str]:
        line = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        cells = split_line(line, delimiter)
        if delimiter == SPACES and len(cells) != width:
            wide = [clean(cell) for cell in re.split(r"\s{2,}|\t", line.strip())]
            cells = wide if len(wide) == width else re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        return cells + [""] * (width - len(cells)) if filled and len(cells) >= filled else cells

    rows = [cells_of(line) for line in above]
    if len(rows) > 2 and width > 1 and len(rows[-1]) == len(rows[-3]) == width and not any(rows[-1][1:]):
        index_name = rows.pop()[0]  # pandas writes it under a header of two rows
        rows[-2][0], rows[-1][0] = index_name, ""
    names, units = [], [""] * width
    upper = rows[-2] if len(rows) > 1 and len(rows[-2]) == width else []
    if rows and len(rows[-1]) == width and _holds_units(rows[-1][: filled or width], upper):
        units = ["" if is_missing(cell) else cell.strip("()[] ") for cell in rows.pop()]
    is_remark = (
        bool(rows) and any(cell.endswith((":", "=")) for cell in rows[-1][:-1]) and any(map(is_number, rows[-1]))
    )
    if rows and not is_remark and len(rows[-1]) == width and 2 * sum(map(bool, rows[-1])) >= width:
        names, own_units = map(list, zip(*map(split_unit, rows.pop()), strict=True))
        units = [unit or own for unit, own in zip(units, own_units, strict=True)]
    return Headings(names, units, "\n".join(above[: len(rows)]))


def headings_of(above: list[str], data: list[list[str]], delimiter: str, width: int, filled: int) -> Headings:
    """As `header`, with a note if the last line above the numbers is a header that is lost."""
    found = header(above, delimiter, width, filled)
    last = next((split_line(line, delimiter) for line in reversed(above) if not COMMENT.match(line)), [])
    has_row_names = len(last) == width - 1 and not is_data(last) and [row[0] for row in data[:3]] == list("123")
    if not found.names and last and has_row_names:  # as R writes it
        found = header([*above[:-1], f"row{delimiter}{above[-1]}"], delimiter, width)
    if not found.names and len(last) > 1 and ((is_data(last) and len(last) != width) or any(map(stated_role, last))):
        note = f"the line {above[-1][:40]!r} does not fit the {width} columns, and was passed over"
        return found._replace(notes=(note,))
    return found
