"""Which of a trace's channels are the fetal rate, the mother's and the contractions. Where two could be, it asks."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fecgml.data.formats.source import Channel
from fecgml.data.leads import UNSTATED_UNITS, fold
from fecgml.errors import InputError

FETUS, MOTHER, CONTRACTIONS = "fetal rate", "maternal rate", "contractions"
FETAL_NAME = r"fhr|f[oe]+t(al|us)|baby|\bus\b|ultras|doppler|\bfse\b|\bdecg\b|fhf|\bstf\b|\brcf\b|\bfcf\b"
RATE_NAME = rf"{FETAL_NAME}|\bhr\b|heart|bpm|puls|herz|tep|чсс"  # of either heart
MATERNAL_NAME = r"mhr|\bmhf\b|\w*(matern|mother|mutter)\w*|\b(mat|m[ou]m)\b"
CONTRACTION_NAME = r"\buc\b|\bua\b|to[ck]o|contra|kontra|wehen|uter|\biup\b"
SURE_NAME = r"\b[fm]?hr\b|bpm|rate\b|\bdecg\b"  # a rate, even under a format's default unit
NO_RATE_NAME = (
    r"qual|confid|\be[ck]g\b|\b[fma]e[ck]g\b|\babd|\beda\b|\bgsr\b|\bsc[lr]\b|skin|conduct|ohm|siemens|volt|\b[mμu]?v\b|"
    r"spo|satur|\btemp|press|\b(n?i?|[sd])bp\b|\bmap\b|\bph\b|\bage\b|systol|diastol|mmhg|resp|batter|weight"
)
USUAL_BPM = (50, 240)
POSSIBLE_BPM = (38, 340)  # only under a heading that says so: intervals in ms have such values too
FASTEST_TRACE_HZ = 100.0
STEEPEST_BPM_PER_S = 200.0  # between nearly all samples. A waveform moves faster.


class Wanted(NamedTuple):
    """The columns that the user named."""

    fhr: str | None = None
    uc: str | None = None
    mhr: str | None = None


class UnclearTrace(InputError):
    """The file is a heart-rate trace, but can be read in several ways."""


def _chosen(path: Path, channels: list[Channel], wanted: str) -> Channel:
    for each in channels:
        if fold(wanted) == fold(each.name):
            return each
    for each in channels:
        if wanted == str((each.column or 0) + 1):
            return each
    raise InputError(
        f"{path} has no column {wanted!r}. Choose from {', '.join(each.name for each in channels)}, or count from 1."
    )


def _says(channel: Channel, pattern: str) -> bool:
    unit = channel.unit if pattern != FETAL_NAME else ""
    return re.search(pattern, re.sub(r"[\W\d_]+", " ", fold(f"{channel.name} {unit}"))) is not None


def _median(channel: Channel) -> float:
    values = channel.load()
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan


def _is_a_rate(channel: Channel, span_bpm: tuple[int, int] = USUAL_BPM) -> bool:
    return not (_median(channel) < span_bpm[0] or _median(channel) > span_bpm[1])


def _measures_another_thing(channel: Channel) -> bool:
    """By its name or its unit, or because it moves as a waveform does."""
    if _says(channel, "qual|confid"):
        return True
    if _says(channel, SURE_NAME):
        return False
    has_other_unit = fold(channel.unit) not in UNSTATED_UNITS and not re.search(r"min|[bs]pm", fold(channel.unit))
    if _says(channel, NO_RATE_NAME) or (has_other_unit and not _says(channel, r"\bus\b|\bfse\b")):
        return True
    values = channel.load()
    steps = np.abs(np.diff(values[values > 0]))
    return len(steps) > 20 and bool(np.percentile(steps, 95) * channel.fs > STEEPEST_BPM_PER_S and channel.fs > 10)


def _fetal_candidates(channels: list[Channel]) -> list[Channel]:
    """Beside a column that is named as the fetus's, a pulse is the mother's, and a nameless column is no rival."""
    named = [each for each in channels if _says(each, RATE_NAME)]
    if any(_says(each, FETAL_NAME) for each in named):
        rates = [each for each in named if _says(each, FETAL_NAME) or not _says(each, "puls")]
    else:
        rates = [each for each in channels if each in named or _is_a_rate(each)]
    if len(rates) > 1:  # a monitor's second sensor may be idle, and a setting is constant
        rates = [each for each in rates if not np.isnan(_median(each))] or rates
        rates = [each for each in rates if each in named or np.nanstd(each.load()) > 0] or rates
    return rates


def _fetal_rate(path: Path, channels: list[Channel], others: list[Channel], fhr: str | None) -> Channel:
    names = ", ".join(each.name for each in channels)
    if not fhr and all(each.fs > FASTEST_TRACE_HZ and not _says(each, SURE_NAME) for each in others or channels):
        raise InputError(f"{path} is an ECG, not a heart-rate trace. Run `fecgml extract` on it first.")
    possible = [each for each in others if not _measures_another_thing(each)]
    rates = [_chosen(path, channels, fhr)] if fhr else _fetal_candidates(possible)
    if len(rates) > 1:
        raise UnclearTrace(
            f"{path} has {len(rates)} columns that could be the fetal heart rate: "
            f"{', '.join(each.name for each in rates)}. Name it with --fhr, e.g. --fhr {(rates[0].column or 0) + 1}."
        )
    if rates and _is_a_rate(rates[0], POSSIBLE_BPM if _says(rates[0], "bpm|fhr") else USUAL_BPM):
        return rates[0]
    for each in rates or possible:
        if USUAL_BPM[0] <= _median(each) / 100 <= USUAL_BPM[1]:
            raise UnclearTrace(
                f"{each.name} of {path} has values near {_median(each):.0f}, which look like a rate in bpm times 100. "
                "Scale it to bpm; with rdsamp, add -p."
            )
    if rates:
        raise InputError(f"{rates[0].name} of {path} is no heart rate in bpm. Name the right column with --fhr.")
    unlike = [each.name for each in others if each not in possible and _is_a_rate(each)]
    raise InputError(
        f"{path} has no columns that could be the fetal heart rate, among {names}. "
        + f"By name, unit or signal, {', '.join(unlike)} is no heart rate; if it is one, name it with --fhr. "
        * bool(unlike)
        + "Give a rate in bpm, or the times of the beats."
    )


def _is_named_as_her_rate(channel: Channel) -> bool:
    """Much else of hers is recorded too, with like values."""
    is_named = _says(channel, rf"{RATE_NAME}|mh[rf]|rate|\bhf\b|freq|^ ?({MATERNAL_NAME}) ?$")
    return is_named and not _measures_another_thing(channel)


def roles_of(path: Path, channels: list[Channel], wanted: Wanted) -> tuple[dict[str, Channel], list[str]]:
    """The channel of each role that the trace has, and notes on what was guessed or left out."""
    uc, mhr = (_chosen(path, channels, name) if name else None for name in (wanted.uc, wanted.mhr))
    hers = [each for each in channels if _says(each, MATERNAL_NAME)]
    pressures = [each for each in channels if each not in hers and _says(each, CONTRACTION_NAME)]
    others = [each for each in channels if each not in (*hers, *pressures, uc, mhr)]
    pressures = [each for each in pressures if not _says(each, r"\bph\b")]  # UA is also the umbilical artery
    fetal = _fetal_rate(path, channels, others, wanted.fhr)
    hers += [each for each in others if _says(each, "puls") and not _says(each, FETAL_NAME)]
    rates = (each for each in hers if each not in (fetal, uc) and _is_named_as_her_rate(each))
    found = {
        FETUS: fetal,
        CONTRACTIONS: uc or next((each for each in pressures if each not in (fetal, mhr)), None),
        MOTHER: mhr or next((each for each in rates if _is_a_rate(each, POSSIBLE_BPM)), None),
    }
    roles = {role: each for role, each in found.items() if each is not None}
    if len({each.column for each in roles.values()}) < len(roles):
        raise UnclearTrace(f"one column of {path} is named for two roles. Give --fhr, --mhr and --uc a column each.")
    if mhr and not _is_a_rate(mhr, POSSIBLE_BPM):
        raise UnclearTrace(f"{mhr.name} of {path} is no heart rate in bpm. Name the right column with --mhr.")

    notes = []
    if not (wanted.fhr or _says(fetal, FETAL_NAME)):
        notes.append(
            f"{fetal.name} was taken for the fetal rate, though its name does not say so. Check that, or use --fhr"
        )
    spare = [each for each in channels if each not in roles.values() and each.fs <= FASTEST_TRACE_HZ]
    if spare and CONTRACTIONS not in roles:
        names = ", ".join(each.name for each in spare)
        notes.append(f"left out {names}. If that is the contractions, name it with --uc; if her rate, with --mhr")
    elif spare := [
        each for each in spare if _median(each) > 0 and _is_a_rate(each) and not _measures_another_thing(each)
    ]:
        notes.append(f"left out {', '.join(each.name for each in spare)}. If that is a heart rate, see --fhr and --mhr")
    return roles, notes
