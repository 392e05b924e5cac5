"""MNE-Python's `Raw` objects. MNE is never imported here: whoever has such an object has imported it."""

import re
import sys
from functools import partial
from typing import Any

import numpy as np

from fecgml.data.formats.source import Channel, FileContent
from fecgml.data.leads import Role
from fecgml.errors import InputError

VOLT = 107  # FIFF's code
# The types that a lead may have been given; MNE reads every channel of an EDF file as `eeg`.
LEAD_TYPES = ("ecg", "eeg", "bio", "misc", "emg")


def is_from_mne(value: object) -> bool:
    return "mne" in sys.modules and any(kind.__module__.partition(".")[0] == "mne" for kind in type(value).__mro__)


def _bad_spans(raw: Any) -> list[tuple[slice, tuple[str, ...]]]:
    """The samples of each, and the channels that it is about: all, if it names none."""
    spans = []
    for each in raw.annotations:
        if each["description"].lower().startswith("bad"):
            first, stop = (
                max(0, round((each["onset"] + after - raw.first_time) * raw.info["sfreq"]))
                for after in (0, each["duration"])
            )
            spans.append((slice(first, stop), each.get("ch_names", ())))
    return spans


def _values(raw: Any, row: int, bad_spans: list[tuple[slice, tuple[str, ...]]]) -> np.ndarray:
    values: np.ndarray = raw.get_data([row], verbose="error")[0].copy()
    for samples, names in bad_spans:
        if not names or raw.ch_names[row] in names:
            values[samples] = np.nan
    return values


def source_of_raw(raw: Any) -> FileContent:
    """Channels that are marked bad are left out, and spans that are annotated as bad are lost signal."""
    if not isinstance(raw, sys.modules["mne"].io.BaseRaw):
        raise InputError(f"MNE's {type(raw).__name__} is no continuous recording. Pass a Raw.")
    bad_spans, annotations = _bad_spans(raw), raw.annotations
    channels = [
        Channel(
            each["ch_name"],
            "V" if each["unit"] == VOLT else "",
            float(raw.info["sfreq"]),
            int(raw.n_times),
            partial(_values, raw, row, bad_spans),
            None if kind in LEAD_TYPES else Role.OTHER,
            "is marked bad" * (each["ch_name"] in raw.info["bads"]),
        )
        for row, (each, kind) in enumerate(zip(raw.info["chs"], raw.get_channel_types(), strict=True))
    ]
    notes = [f"{len(bad_spans)} spans that are annotated as bad were taken as lost signal"] * bool(bad_spans)
    is_seam = [re.match(r"new segment|(edge )?boundary", text.lower()) is not None for text in annotations.description]
    if len(seams_s := annotations.onset[np.array(is_seam, bool) & (annotations.onset > raw.first_time + 0.01)]):
        notes.append(f"it is joined from parts, first at {seams_s[0] - raw.first_time:g} s. Times leave the pauses out")
    times = {
        str(text): annotations.onset[annotations.description == text] - raw.first_time
        for text in dict.fromkeys(annotations.description)
    }
    return FileContent("MNE", channels, notes, times)
