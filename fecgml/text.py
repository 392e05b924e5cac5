"""Decoding text files as people and spreadsheets save them."""

import codecs
import io
import re
from pathlib import Path

from charset_normalizer import from_bytes

from fecgml.errors import InputError

PROBE_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL, _PLAIN = re.compile(r"[\x00-\x07\x0e-\x19\x1c-\x1f]"), re.compile(r"[\w\s]", re.ASCII)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030"]


def encoding_of(start: bytes) -> str | None:
    """The encoding of a file that starts with these bytes, or None if it is not text.

    Binary samples may begin like a byte-order mark, or lack a zero byte. They still do not decode to lines of text.
    """
    if (encoding := _likely_encoding(start)) is None:
        return None
    text = start.decode(encoding, "replace")
    has_few_controls = len(_CONTROL.findall(text)) <= 1 + 0.01 * len(text)
    has_lines = len(text) < 200 or len(_PLAIN.findall(text)) > 0.1 * len(text)
    return encoding if has_few_controls and has_lines else None


def _likely_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            if start[offset::2].count(0) > 0.45 * len(start) and start[1 - offset :: 2].count(0) < 0.01 * len(start):
                return encoding
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only misspell a name.
        words = b"\n".join(line for line in start.splitlines() if not line.isascii())
        if not any(
            byte > 127 and after > 127 and third > 127
            for byte, after, third in zip(words, words[1:], words[2:], strict=False)
        ):
            return "cp1250" if set(words) & set(b"\x8a\x8d\x9a\x9d\x9e\xb3\xb9\xf8") else "cp1252"
        best = from_bytes(words, cp_isolation=CODE_PAGES).best()
        return best.encoding if best else "cp1252"
    return "utf-8"


def is_text(path: Path) -> bool:
    with path.open("rb") as file:
        return encoding_of(file.read(PROBE_BYTES)) is not None


def open_text(path: Path) -> io.TextIOWrapper:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(PROBE_BYTES))
    if encoding is None:
        raise InputError(f"{path} is not a text file. Check its name.")
    return path.open(encoding=encoding, errors="replace")
