"""Reading WFDB annotation files: a stream of 16-bit words, each a code and the samples since the one before."""

import re
from pathlib import Path

import numpy as np

from fecgml.errors import InputError

BEAT_CODES = {*range(1, 14), 25, 30, 34, 35, 38, 41}
LAST_MARK, SKIP, TEXT = 49, 59, 63  # the codes between the last two set fields that are not needed here


def _parsed(content: bytes) -> tuple[list[int], float | None] | None:
    """None unless it is an annotation file from its first word to its last."""
    words = np.frombuffer(content[: len(content) // 2 * 2], "<u2").tolist()
    beats, fs, sample, place = [], None, 0, 0
    while place < len(words) and words[place]:
        code, value = divmod(words[place], 1024)
        place += 1
        if code == SKIP and place + 2 <= len(words):
            step = words[place] << 16 | words[place + 1]
            sample, place = sample + step - (step >> 31 << 32), place + 2
        elif code == TEXT:
            text, place = content[2 * place : 2 * place + (value & 255)], place + ((value & 255) + 1) // 2
            if not sample and (stated := re.match(rb"## time resolution: *(\d+\.?\d*)", text)):
                fs = float(stated[1]) or None
        elif code <= LAST_MARK:
            sample += value
            beats += [sample] * (code in BEAT_CODES)
        elif code <= SKIP:
            return None
    is_whole = place < len(words) and not any(words[place:]) and not len(content) % 2
    return (beats, fs) if is_whole and min(beats, default=0) >= 0 else None


def read_annotation(path: Path) -> tuple[np.ndarray, float | None]:
    """The beats of an annotation file in samples, and the rate if the file states one."""
    if (parsed := _parsed(path.read_bytes())) is None:
        raise InputError(f"{path} is truncated, or is not a WFDB annotation file. Copy it again.")
    return np.array(parsed[0], np.int64), parsed[1]
