"""What the cells of a table mean: numbers, missing values and clock times, as people write them."""

import csv
import re

SPACES = " "  # as a delimiter, any run of them
MISSING = frozenset({"", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "?", "."})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_GROUP_MARK = r"[ \xa0\u202f\u2009'’]"
_GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GROUP_MARK}\d{{3}})+([.,]\d+)?", re.ASCII)
_ERROR = re.compile(r"#[^\s#]{2,14}[!?]|#{3,}")
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+|\d days? )?(?:(\d{1,3}):)?(\d{1,3}):(\d{1,2}(?:[.,]\d*)?)"
    r" ?([ap]m)?(?:Z|([+-])(\d\d):?(\d\d))?(?: \d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})?",
    re.IGNORECASE | re.ASCII,
)
_DURATION = re.compile(r"(\d+[.,]?\d*) ?(sec|s|ms)", re.ASCII)
_SERIAL_STAMP = re.compile(r"\A(\s*\d\d:\d\d:\d\d[.\d]*) -> ")  # Arduino's serial monitor puts it before each line
# A spreadsheet's error values, such as #REF!, are no comments.
COMMENT = re.compile(r"\s*(#(?![^\s#a-z]{2,14}[!?]|N/A|NV\b|##+[,;\t])|%|//)")


def clean(cell: str) -> str:
    cell = cell.replace("−", "-").strip().strip("'\"\ufeff\u200b\x1a").strip()
    return re.sub(_GROUP_MARK, "", cell) if _GROUPED.fullmatch(cell) else cell


def is_error(cell: str) -> bool:
    """A spreadsheet's, such as #DIV/0!, in any language."""
    return _ERROR.fullmatch(cell) is not None and not is_missing(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def clock_seconds(cell: str) -> float | None:
    """Seconds since midnight of [date] [h:]m:s[.f], those of `1.5 s`, or None. Midnight is found by unwrapping."""
    match = _CLOCK.fullmatch(cell.strip("[]"))
    if match is None:
        amount = _DURATION.fullmatch(cell)
        return float(amount[1].replace(",", ".")) / (1000 if amount[2] == "ms" else 1) if amount else None
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    minutes = 60 * hours + int(match[2])
    if match[5]:  # in UTC, which does not jump when summer time begins
        minutes = (minutes - int(f"{match[5]}1") * (60 * int(match[6]) + int(match[7]))) % 1440
    return 60 * minutes + float(match[3].replace(",", "."))


def is_value(cell: str) -> bool:
    return is_number(cell) or clock_seconds(cell) is not None


def split_line(line: str, delimiter: str) -> list[str]:
    if (stamp := _SERIAL_STAMP.match(line)) and (delimiter in (rest := line[stamp.end() :]) or "," not in rest):
        line = f"{stamp[1]}{delimiter}{rest}"
    if delimiter == SPACES:
        return [clean(cell) for cell in re.findall(r"\"[^\"]*\"|'[^']*'|(?:\S|(?<=\d)[\xa0\u202f](?=\d{3}\b))+", line)]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
    )
    return [clean(cell) for cell in cells]


def is_data(cells: list[str]) -> bool:
    values = sum(is_value(cell) or is_error(cell) for cell in cells)
    return values > 0 and values >= sum(not is_missing(cell) for cell in cells) - values
