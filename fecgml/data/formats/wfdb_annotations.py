"""Reading WFDB annotation files: a stream of 16-bit words, each a code and the samples since the one before."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fecgml.errors import InputError

BEAT_CODES = {*range(1, 14), 25, 30, 31, 34, 35, 38, 41}
FIRST_CUSTOM, NOTE = 42, 22
LAST_MARK, SKIP, TEXT = 49, 59, 63  # the codes between the last two set fields that are not needed here
BEAT_WORDS, MATERNAL_WORDS = r"beat|qrs|\br\W?(peak|wave)", r"mat|moth|mqrs"


class _Content(NamedTuple):
    marks: list[tuple[int, int]]  # each one's code and sample
    fs: float | None
    labels: dict[int, str]  # the descriptions of the file's own codes
    has_end: bool


def _parsed(content: bytes) -> _Content | None:
    """None unless every word is one of an annotation file."""
    words = np.frombuffer(content[: len(content) // 2 * 2], "<u2").tolist()
    marks, fs, labels, sample, place = [], None, {}, 0, 0
    while place < len(words) and words[place]:
        code, value = divmod(words[place], 1024)
        place += 1
        if code == SKIP:
            step = words[place] << 16 | words[place + 1] if place + 2 <= len(words) else 0
            sample, place = sample + step - (step >> 31 << 32), place + 2
        elif code == TEXT:
            text, place = content[2 * place : 2 * place + (value & 255)], place + ((value & 255) + 1) // 2
            if not sample and (stated := re.match(rb"## time resolution: *(\d+\.?\d*)", text)):
                fs = float(stated[1]) or None
            elif not sample and (defined := re.match(rb"(\d\d?) \S+ (.*)", text)):
                labels[int(defined[1])] = defined[2].decode("latin-1").strip("\0 ")
        elif code <= LAST_MARK:
            sample += value
            marks += [(code, sample)] * (code not in (0, NOTE))
        elif code < SKIP:
            return None
    if any(words[place:]) or any(sample < 0 for _, sample in marks):
        return None
    return _Content(marks, fs, labels, place < len(words) and not len(content) % 2)


def _beat_codes(content: _Content, path: Path) -> set[int]:
    """WFDB's own, and those that the file describes as beats."""
    counts = Counter(code for code, _ in content.marks)
    described = {code for code in counts if re.search(BEAT_WORDS, content.labels.get(code, ""), re.IGNORECASE)}
    codes = described | (BEAT_CODES & set(counts))
    hers = {code for code in described if re.search(MATERNAL_WORDS, content.labels[code], re.IGNORECASE)}
    if hers and hers != codes:
        raise InputError(f"{path} lists the beats of both hearts. Save the fetal ones as a file of their own.")
    unknown = [code for code in counts if code not in codes and (code >= FIRST_CUSTOM or not codes)]
    if unknown:
        names = ", ".join(repr(content.labels[code]) if code in content.labels else f"code {code}" for code in unknown)
        marks = f"{sum(counts[code] for code in unknown)} marks with a label that is no standard beat ({names[:80]})"
        if not codes and counts.total() > 2:
            raise InputError(
                f"{path} has only {marks}. If they are beats, label them N, or save their times as a table."
            )
        warnings.warn(f"{path} has {marks}. They were left out.", stacklevel=2)
    return codes


def read_annotation(path: Path) -> tuple[np.ndarray, float | None]:
    """The beats of an annotation file in samples, and the rate if the file states one."""
    if (content := _parsed(path.read_bytes())) is None:
        raise InputError(
            f"{path} is in a format that fecgml does not read. Give beats as a WFDB annotation file, a table (CSV, "
            "text or xlsx), or a MATLAB or NumPy array."
        )
    if not content.has_end:
        raise InputError(f"{path} is truncated, or is not a WFDB annotation file. Copy it again.")
    codes = _beat_codes(content, path)
    return np.array([sample for code, sample in content.marks if code in codes], np.int64), content.fs
