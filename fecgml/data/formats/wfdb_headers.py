"""WFDB headers. Only what the samples need is parsed, so that an odd date or name cannot stop them from being read."""

import math
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from fecgml.errors import InputError
from fecgml.text import open_text

DEFAULT_GAIN, DEFAULT_FS = 200.0, 250.0
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_SIGNAL = re.compile(
    rf"(?P<file>.+?)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>{_NUMBER})\))?(?:/(?P<unit>\S*))?(?P<numbers>(?:\s+{_NUMBER}){{0,5}}))?"
    r"(?:\s+(?P<name>.*))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float  # 0 if it is not calibrated
    baseline: float
    unit: str
    first_value: int
    checksum: int | None
    name: str


@dataclass(frozen=True)
class Header:
    fs: float | None  # frames in a second
    n_frames: int  # 0 if it is not stated
    signals: list[Signal]
    segments: list[tuple[str, int]]  # each one's name and frames


def _float(text: str | None) -> float:
    return float((text or "0").replace(",", "."))


def _signal(path: Path, line: str) -> Signal:
    match = _SIGNAL.fullmatch(line)
    # A gain that did not parse would pass for a name, and the signal would get the default gain.
    if match is None or (match["gain"] is None and re.match(r"[\d.+-]", match["name"] or "")):
        raise InputError(f"{path} has the line {line[:60]!r}, which describes no signal. Mend it, or copy it again.")
    numbers = list(map(_float, (match["numbers"] or "").split()))
    if not all(map(math.isfinite, (*numbers, _float(match["gain"]), _float(match["baseline"])))):
        raise InputError(f"{path} has a number that is too large in {line[:60]!r}. Mend it, or copy it again.")
    zero = numbers[1] if len(numbers) > 1 else 0
    return Signal(
        match["file"],
        int(match["format"]),
        max(1, int(match["per_frame"] or 1)),
        int(match["skew"] or 0),
        int(match["offset"] or 0),
        _float(match["gain"]),
        _float(match["baseline"]) if match["baseline"] else zero,
        match["unit"] or "",
        int(numbers[2] if len(numbers) > 2 else zero),
        int(numbers[3]) if len(numbers) > 3 else None,
        match["name"] or "",
    )


def read_header(path: Path) -> Header:
    try:
        with open_text(path) as file:
            lines = [line for line in (each.strip(" \t\r\n\x1a") for each in file) if line and line[0] != "#"]
    except InputError:
        lines = []
    record = re.fullmatch(
        rf".+?(/\d+)?\s+(\d+)(?:\s+({_NUMBER})(?:/\S*)?(?:\s+(\d+)(?:\.0*)?(?:\s.*)?|\s+[^\d\s].*)?)?",
        lines[0] if lines else "",
        re.ASCII,
    )
    if record is None:
        raise InputError(f"{path} is empty, or is no WFDB header. Copy it again, or save it as UTF-8.")
    count, kind = (int(record[1][1:]), "segments") if record[1] else (int(record[2]), "signals")
    if (record[1] and not count) or len(lines) <= count:
        raise InputError(f"{path} announces {count} {kind} but describes {len(lines) - 1}. Copy it again.")
    fs = rate if 0 < (rate := _float(record[3])) < math.inf else None
    if not record[1]:
        return Header(fs, int(record[4] or 0), [_signal(path, line) for line in lines[1 : count + 1]], [])
    segments = [re.fullmatch(r"(.+?)\s+(\d+)", line, re.ASCII) for line in lines[1 : count + 1]]
    if not all(segments):
        raise InputError(f"{path} lists a segment without its length. Mend it, or copy it again.")
    return Header(fs, int(record[4] or 0), [], [(each[1], int(each[2])) for each in segments if each])


def _spellings(name: str) -> set[str]:
    """A name as another system, code page or case may have stored it."""
    readings = {name, os.fsencode(name).decode("utf-8", "replace"), os.fsencode(name).decode("cp1252", "replace")}
    return {unicodedata.normalize("NFC", each).casefold() for each in readings}


def file_beside(header: Path, name: str) -> Path:
    if "\0" not in name and len(name) < 250:
        if (header.parent / name).is_file():
            return header.parent / name
        # A record that was copied out of its database still names the folder that it lay in.
        for file in sorted(header.parent.iterdir()):
            if _spellings(re.split(r"[/\\]", name)[-1]) & _spellings(file.name) and file.is_file():
                return file
    raise InputError(f"{header} needs its file {name[:80]}, which is missing. Put it beside the header.")
