"""What a lead's name and unit say about it."""

import re
import unicodedata
from collections.abc import Sequence
from enum import StrEnum


class Role(StrEnum):
    ABDOMINAL = "abdominal"
    CHEST = "chest"
    SCALP = "scalp"
    OTHER = "other"


MICROVOLTS_PER = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
# Units that say nothing: the channel may still be a voltage.
UNSTATED_UNITS = {"", "nu", "au", "a.u.", "adu", "adc", "counts", "lsb", "none", "unknown", "-", "?"}

# Searched in this order, in names without case or accents.
_ROLE_PATTERNS = {
    Role.SCALP: r"direct|direkt|scalp|skalp|\bfse\b",
    Role.OTHER: r"resp|\brsp|matrsp|toco|\buc\b|\behg|\bemg|\b[fm]?hr\b|spo2|pleth|\btemp\b|temperat|\bacc|"
    r"\bdc\b|\bsaw\b|sync|trig|mark|event|status|annot|counter",
    Role.ABDOMINAL: r"abd|\bae[ck]g|belly|bauch|bris|bric|brzu|ventre|vientre|addom|buik|живот|абд|腹",
    Role.CHEST: r"\btho|thora|tora[xc]|chest|brust|hrud|klatk|poitrine|pecho|borst|\bme[ck]g|груд|胸",
}
_PLAIN_ECG = r"\be[ck]g\b|matern|mother"


def fold(text: str) -> str:
    """Lower case, without accents or outer space."""
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def microvolts_per(unit: str) -> float | None:
    """The factor to µV, or None if `unit` is not a voltage."""
    short = fold(unit).replace("μ", "u")
    for word, letter in (
        ("micro", "u"),
        ("mikro", "u"),
        ("milli", "m"),
        ("nano", "n"),
        ("volts", "v"),
        ("volt", "v"),
    ):
        short = short.replace(word, letter)
    return MICROVOLTS_PER.get(short)


def _words(name: str) -> str:
    return re.sub(r"[\W\d_]+", " ", fold(name))


def stated_role(name: str) -> Role | None:
    return next((role for role, pattern in _ROLE_PATTERNS.items() if re.search(pattern, _words(name))), None)


def guess_roles(names: Sequence[str], units: Sequence[str]) -> tuple[Role, ...]:
    """A lead whose name says nothing is abdominal, unless other leads are named so."""
    stated = [
        Role.OTHER if microvolts_per(unit) is None and fold(unit) not in UNSTATED_UNITS else stated_role(name)
        for name, unit in zip(names, units, strict=True)
    ]
    if Role.ABDOMINAL not in stated:
        return tuple(role or Role.ABDOMINAL for role in stated)
    return tuple(
        role or (Role.CHEST if re.search(_PLAIN_ECG, _words(name)) else Role.OTHER)
        for role, name in zip(stated, names, strict=True)
    )
