"""A folder that `fecgml extract` wrote, as the labels of the recording that it came from."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fecgml.data.formats.signatures import SUFFIXES
from fecgml.data.labels import ENOUGH_SEEN, KEPT_FILE, USER, Labels, share_a_lead
from fecgml.data.reading import read
from fecgml.data.recording import LeadChoice, Recording
from fecgml.errors import InputError, blaming
from fecgml.limits import GAP_STEP_S, LONGEST_FETAL_RR_S, TRUSTED_CONFIDENCE
from fecgml.spans import Spans, merged

FORMAT = 1
SECOND_FETUS = "fetus_2"
_TABLES = (
    "beats",
    "maternal_beats",
    "fhr",
    "rhythm",
    "quality",
    "morphology",
    "st_events",
    "average_beat",
    "spectrum",
    "cutoffs",
)
EXTRACTION_FILES = ("summary.json", "*.fqrs", "fecg.hea", "fecg.dat", *(f"{name}.csv" for name in _TABLES))


def summary_in(folder: Path) -> dict[str, Any]:
    if not (file := folder / "summary.json").is_file():
        raise InputError(
            f"{folder} holds no summary.json. Name a folder that `save` or `fecgml extract` made for one file."
        )
    with blaming(file):
        summary: dict[str, Any] = json.loads(file.read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {summary['format']}, from a newer fecgml. Upgrade fecgml to read it."
            )
        if summary["method"] == "ctg":
            raise InputError(f"{folder} holds the results of `fecgml ctg`. Read its trace with fecgml.read_trace.")
    return summary


def columns_in(file: Path, *names: str) -> list[Tensor]:
    import pandas as pd  # slow to import

    with blaming(file):
        table = pd.read_csv(file, dtype=str)  # pandas's own parsing of numbers may be a digit off
        if missing := [name for name in names if name not in table]:
            raise InputError(
                f"{file} has no column {missing[0]}. If it was edited, pass it to `fecgml extract --beats`."
            )
        return [torch.tensor(table[name].to_numpy(float)) for name in names]


def beats_in(folder: Path, summary: dict[str, Any]) -> tuple[Tensor, Tensor]:
    """The fetal beats and their confidences."""
    beats, confidence = columns_in(file := folder / "beats.csv", "time_s", "confidence")
    if len(beats) != summary.get("n_beats") or not ((beats.diff() > 0).all() and confidence.isfinite().all()):
        raise InputError(f"{file} was edited, and no longer fits the other files. Pass it to `fecgml extract --beats`.")
    return beats, confidence


def unknown_spans(beats: np.ndarray, confidence: np.ndarray, duration_s: float) -> Spans:
    """Between two trusted beats, where a beat is doubted or none came for longer than a heart rests."""
    times, is_trusted = np.r_[0, beats, duration_s], np.r_[True, confidence >= TRUSTED_CONFIDENCE, True]
    trusted = np.flatnonzero(is_trusted)
    is_unknown = (np.diff(trusted) > 1) | (np.diff(times[trusted]) > LONGEST_FETAL_RR_S)
    margins = np.r_[0, np.full(len(trusted) - 2, GAP_STEP_S), 0]
    starts, ends = (times[trusted] + margins)[:-1][is_unknown], (times[trusted] - margins)[1:][is_unknown]
    return merged(span for span in zip(starts, ends, strict=True) if span[0] < span[1])


@dataclass(frozen=True)
class Extracted:
    folder: Path

    @staticmethod
    def is_one(folder: Path) -> bool:
        return all((folder / name).is_file() for name in ("summary.json", "beats.csv", "fecg.hea"))

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summary_in(self.folder)

    @property
    def _fetuses(self) -> list["Extracted"]:
        return [self] + [Extracted(self.folder / SECOND_FETUS)] * self.is_one(self.folder / SECOND_FETUS)

    @property
    def labelled_by(self) -> str:
        """Twins are the user's only if both are."""
        return (
            USER if all(each.summary["selection"] == "corrected" for each in self._fetuses) else self.summary["method"]
        )

    @property
    def has_beats(self) -> bool:
        return bool(self.summary["coverage"] > 0)

    def is_of_same_signal(self, other: "Extracted") -> bool:
        first, second = self.summary, other.summary
        is_as_long = first["duration_s"] == second["duration_s"]
        return is_as_long and share_a_lead(first.get("signature", []), second.get("signature", []))

    @property
    def notes(self) -> Iterator[str]:
        if not self.has_beats:
            yield f"{self.folder} has no trusted beats, so it gives no labels."
        elif self.labelled_by != USER and (self.folder / KEPT_FILE).is_file():
            yield f"{self.folder} holds corrections that its last run did not use. Extract it again with --beats."
        elif (share := self.summary.get("seen_share")) is not None and share < ENOUGH_SEEN:
            yield f"only {share:.0%} of {self.folder} was looked at. Its other beats are still model-labelled."

    @property
    def places(self) -> list[Path]:
        """Where the recording was, and where it is if it moved with the folder."""
        moved = [self.folder / self.summary["source_from_here"]] if self.summary.get("source_from_here") else []
        return [each.resolve() for each in (Path(self.summary["source"]), *moved)]

    def recording(self, folders: list[Path], leads: LeadChoice = None, chest: LeadChoice = None) -> Recording:
        """Read as `extract` read it. If it has moved, the `folders` are searched for a file with its signal."""
        summary, source = self.summary, Path(self.summary["source"])
        described = Labels(np.zeros(0), duration_s=summary["duration_s"], signature=summary.get("signature", []))
        leads, chest = leads or summary["leads"] or None, summary["chest_leads"] if chest is None else chest
        problem = None
        for file in self._candidates(folders, bool(described.signature)):
            try:
                recording = read(file, summary["fs"], leads, chest, summary.get("variable"))
            except InputError as error:
                problem = problem or (error if file.stem == source.stem else None)
                continue
            if described.fit(recording.signals.numpy(), recording.duration_s):
                return self._labelled(recording)
            if file.stem == source.stem:
                problem = problem or InputError(
                    f"{file} no longer holds the signal that {self.folder} was extracted from. Name the folder of the "
                    "original with data.recordings=DIR, or extract it again."
                )
        raise problem or InputError(
            f"the recording of {self.folder} has moved: it was {source}. Name the folder that now holds it with "
            "data.recordings=DIR."
        )

    def _candidates(self, folders: list[Path], has_signature: bool) -> Iterator[Path]:
        yield from (each for each in dict.fromkeys(self.places) if each.is_file())
        stem, suffixes = (source := Path(self.summary["source"])).stem, {*SUFFIXES, source.suffix.lower()} - {""}
        files = sorted(file for each in folders for file in each.rglob("[!.]*") if file.suffix.lower() in suffixes)
        yield from (file for file in files if file.stem == stem)
        yield from (file for file in files if file.stem != stem and has_signature)

    def _labelled(self, recording: Recording) -> Recording:
        trains = [beats_in(each.folder, each.summary) for each in self._fetuses]
        unusable = [span for each in self._fetuses for span in each.summary.get("unusable_s", ())]
        if len(trains) > 1 and not len(trains[1][0]):  # a twin was asked for, and there is none
            trains.pop()
        for beats, confidence in trains:
            unusable += unknown_spans(beats.numpy(), confidence.numpy(), recording.duration_s)
        twin = trains[1][0] if len(trains) > 1 else None
        return replace(recording, fetal_beats=trains[0][0], second_fetal_beats=twin, unusable_s=merged(unusable))
