"""What the cells of a table mean: numbers, missing values and clock times, as people write them."""

import re

MISSING = frozenset({"", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "?", "."})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_GROUP_MARK = r"[ \xa0\u202f\u2009'’]"
_GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GROUP_MARK}\d{{3}})+([.,]\d+)?", re.ASCII)
_ERROR = re.compile(r"#[^\s#]{2,14}[!?]|#{3,}")
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+|\d days? )?(?:(\d{1,3}):)?(\d{1,3}):(\d{1,2}(?:[.,]\d*)?)"
    r" ?([ap]m)?(?:Z|[+-]\d\d:?\d\d)?(?: \d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})?",
    re.IGNORECASE | re.ASCII,
)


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
    """Seconds since midnight of [date] [h:]m:s[.f], or None. The date is not read: midnight is found by unwrapping."""
    match = _CLOCK.fullmatch(cell.strip("[]"))
    if match is None:
        return float(cell[:-4]) if re.fullmatch(r"\d+\.?\d* sec", cell, re.ASCII) else None  # MATLAB's durations
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def is_value(cell: str) -> bool:
    return is_number(cell) or clock_seconds(cell) is not None
