"""What a lead's name and unit say about it."""

import re
import unicodedata
from collections.abc import Sequence
from enum import StrEnum


class Role(StrEnum):
    """What a lead is: `abdominal`, `chest`, `scalp` (never an input) or `other`."""

    ABDOMINAL = "abdominal"
    CHEST = "chest"
    SCALP = "scalp"
    OTHER = "other"


MICROVOLTS_PER = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
# Units that say nothing: the channel may still be a voltage.
UNSTATED_UNITS = {
    "",
    "nu",
    "au",
    "a.u.",
    "adu",
    "adc",
    "counts",
    "count",
    "raw",
    "bit",
    "bits",
    "*",
    "lsb",
    "none",
    "no_units",
    "unknown",
    "-",
    "?",
}

# Searched in this order, in names without case or accents.
_ROLE_PATTERNS = {
    Role.SCALP: r"direct|direkt|scalp|skalp|\bfse\b",
    Role.OTHER: r"resp|\brsp|matrsp|toco|\buc\b|\behg|\bemg|\b[fm]?hr\b|spo2|pleth|\btemp\b|temperat|\bacc|"
    r"\bdc\b|\bsaw\b|sync|trig|mark|event|status|annot|counter|gyro|magnet|batter|valid|digital|\bdio?\b|\bn?seq|"
    r"index|packet|package|timestamp|not used|unused|rssi|stim|button|imped|\bppg|\bpcg|\beda\b|\bgsr\b|pressure|"
    r"\brr\b|\bibi\b|bpm|\b[fm]?qrs\b|peak|\bbeats?\b|label|\bclass|qualit|\bgt\b|truth|\btrue\b|target",
    Role.ABDOMINAL: r"abd|\bae[ck]g|belly|bauch|bris|bric|brzu|ventre|vientre|addom|buik|живот|абд|腹",
    Role.CHEST: r"\btho|thora|tora[xc]|chest|brust|hrud|klatk|poitrine|pecho|borst|\bme[ck]g|груд|胸",
}
# These are leads only where there are no others: a port that may be spare, or what may be the answer.
_LAST_RESORT = r"analog|\baux|other|\bfe[ck]g|f[oe]+t(al|us)|clean|noise"
_NO_VOLTAGE = r".*(hg|h2o|%|ohm|deg|°|bpm|hz|/|pa\b|bar\b).*|[mk]?(g|s|l|a|n|m)|sec|min|[cf]|rad|db|dps"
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


def _may_be_a_voltage(name: str, unit: str) -> bool:
    """A unit that is garbled, or a device's own, does not rule out what is named as a lead."""
    if (
        microvolts_per(unit) is not None
        or fold(unit) in UNSTATED_UNITS
        or re.fullmatch(r"[^\x20-\x7e]{1,3}v|\W{1,3}v|a.{1,2}v", fold(unit))
    ):
        return True
    is_lead = stated_role(name) not in (None, Role.OTHER) or re.search(_PLAIN_ECG, _words(name))
    return bool(is_lead) and not re.fullmatch(_NO_VOLTAGE, fold(unit))


def guess_roles(names: Sequence[str], units: Sequence[str], known: Sequence[Role | None] = ()) -> tuple[Role, ...]:
    """A lead whose name says nothing is abdominal, unless other leads are named so."""
    stated = [
        role or (stated_role(name) if _may_be_a_voltage(name, unit) else Role.OTHER)
        for name, unit, role in zip(names, units, known or [None] * len(names), strict=True)
    ]
    doubtful = [
        role in (None, Role.ABDOMINAL) and bool(re.search(_LAST_RESORT if role is None else "clean", _words(name)))
        for role, name in zip(stated, names, strict=True)
    ]
    is_hers = [
        role is None and bool(re.search(_PLAIN_ECG, _words(name))) for role, name in zip(stated, names, strict=True)
    ]
    if any(
        role in (None, Role.ABDOMINAL) and not any(flags)
        for role, *flags in zip(stated, doubtful, is_hers, strict=True)
    ):
        stated = [Role.OTHER if is_doubtful else role for role, is_doubtful in zip(stated, doubtful, strict=True)]
    if Role.ABDOMINAL not in stated:
        return tuple(role or Role.ABDOMINAL for role in stated)
    return tuple(
        role or (Role.CHEST if re.search(_PLAIN_ECG, _words(name)) else Role.OTHER)
        for role, name in zip(stated, names, strict=True)
    )
