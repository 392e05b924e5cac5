"""A user's own recordings."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import torch

from fecgml.data.beat_files import read_labels
from fecgml.data.datasets.base import Dataset
from fecgml.data.extractions import EXTRACTION_FILES, Extracted, unknown_spans
from fecgml.data.formats.signatures import SUFFIXES, TABLE_SUFFIXES, is_silesia
from fecgml.data.formats.wfdb_headers import read_header
from fecgml.data.labels import ENDING, USER, is_label_file, read_label_file
from fecgml.data.reading import read
from fecgml.data.recording import Recording
from fecgml.errors import InputError, SettingError, require
from fecgml.progress import note_once
from fecgml.spans import merged

BEAT_FILE_ENDINGS = (ENDING, ".fqrs", ".fqrs.txt", ".beats.csv")
PAPERWORK = r"readme|licen[sc]e|records|sha256sums|annotators|notes"
SMALLEST_TABLE_BYTES = 2000  # of 5 s at 200 Hz


def _segments_of(file: Path) -> list[str]:
    with suppress(InputError, OSError):  # reading it will say what is wrong
        return [name for name, _ in read_header(file).segments] if file.suffix == ".hea" else []
    return []


@dataclass(frozen=True, kw_only=True)
class Folder(Dataset):
    """Every recording in a folder and below it, with the reference beats that lie beside each.

    A folder that `fecgml extract` wrote stands for its recording, with its beats as the reference.

    Parameters
    ----------
    path
        The folder.
    annotation
        The ending of the files, or the EDF+ text, that marks the fetal beats.
    subject_pattern
        A regular expression. Records in whose names it finds the same text are one subject.
    leads, chest, fs, variable
        As in `read`.
    recordings
        Where the recordings of `extract`'s folders lie, if they have moved.
    labelled_by
        Take only the records with such labels: `user`, or a method's name.
    """

    path: str = ""
    annotation: str | None = None
    subject_pattern: str | None = None
    leads: Sequence[str | int] | None = None
    chest: Sequence[str | int] | None = None
    fs: float | None = None
    variable: str | None = None
    recordings: str | None = None
    labelled_by: str | None = None

    def __post_init__(self) -> None:
        require(self.path, "data=folder needs a folder. Name it with data.path=DIR.")
        require(
            self.recordings is None or Path(self.recordings).expanduser().is_dir(),
            f"data.recordings={self.recordings} is no folder. Name the one that holds the recordings.",
        )
        try:
            re.compile(self.subject_pattern or "")
        except re.error as error:
            raise SettingError(f"data.subject_pattern is not a regular expression: {error}.") from error

    @property
    def name(self) -> str:
        return Path(self.path).expanduser().resolve().name

    @property
    def _root(self) -> Path:
        return Path(self.path).expanduser()

    @cached_property
    def _extractions(self) -> list[Extracted]:
        folders = {file.parent for file in self._root.rglob("summary.json") if Extracted.is_one(file.parent)}
        own = [each for each in sorted(folders) if each.parent not in folders and not each.name.startswith(".")]
        return list(map(Extracted, own))

    @cached_property
    def _files(self) -> dict[str, Path]:
        found = sorted(file for file in self._root.rglob("[!.]*") if self._is_recording(file))
        segments = {file.with_name(f"{name}.hea") for file in found for name in _segments_of(file)}
        found = [file for file in found if file not in segments]
        stems = Counter(file.with_suffix("") for file in found)
        return {
            (file if stems[file.with_suffix("")] > 1 else file.with_suffix("")).relative_to(self._root).as_posix(): file
            for file in found
        }

    @cached_property
    def _homes(self) -> dict[str, Path | Extracted]:
        """A recording is one record. A user's corrections come first, then its own labels, and a method's last."""
        homes: dict[str, Path | Extracted] = dict(self._files)
        names = {file.resolve(): name for name, file in self._files.items()}
        named: list[tuple[Extracted, str]] = []
        for each in sorted(self._extractions, key=lambda each: each.labelled_by == USER):
            for note in each.notes:
                note_once(note)
            if not each.has_beats:
                continue
            own = each.folder.resolve().relative_to(self._root.resolve()).as_posix().removeprefix(".") or self.name
            name = next((names[place] for place in each.places if place in names), None)
            name = name or next((known for other, known in named if each.is_of_same_signal(other)), None)
            if name is None:
                name = own if own not in homes else f"{own}/beats"
                names |= dict.fromkeys(each.places[:1] if each.places[0].is_file() else (), name)
            named.append((each, name))
            if each.labelled_by == USER or name not in homes or self._lacks_labels(homes[name]):
                homes[name] = each
        if not homes:
            raise InputError(f"{self._root} is no folder with recordings ({', '.join(SUFFIXES)}). Check data.path.")
        return dict(sorted(homes.items()) if self._extractions else homes)

    def _lacks_labels(self, home: Path | Extracted) -> bool:
        return isinstance(home, Path) and self._read_file(home).fetal_beats is None

    def available(self) -> list[str]:
        if self.labelled_by is None:
            return list(self._homes)
        labellers = {record: self.labellers_of(record)[0] for record in self._homes}
        require(
            self.labelled_by in labellers.values(),
            f"no record in {self.path} is labelled by {self.labelled_by}. Correct some, or leave out data.labelled_by.",
        )
        return [record for record, labeller in labellers.items() if labeller == self.labelled_by]

    def labellers_of(self, record: str) -> tuple[str, str]:
        if isinstance(home := self._homes[record], Extracted):
            return home.labelled_by, home.summary.get("began_as", "")
        if (beats := self._beat_file(home)) and is_label_file(beats):
            with suppress(InputError):  # reading the record will say what is wrong
                return USER, read_label_file(beats).began_as
        return "", ""

    def subject_of(self, record: str) -> str:
        if self.subject_pattern is None:
            return super().subject_of(record)
        match = re.search(self.subject_pattern, record)
        if match is None:
            raise SettingError(f"data.subject_pattern finds nothing in {record!r}. Make it match every record's name.")
        return match.group(match.lastindex or 0)  # no prefix: the user's ids hold across their folders

    def knows_subject(self, record: str) -> bool:
        return self.subject_pattern is not None

    def read(self, record: str) -> Recording:
        if isinstance(home := self._homes[record], Path):
            return self._read_file(home)
        folders = [Path(self.recordings).expanduser()] if self.recordings else []
        return home.recording(folders, self.leads, self.chest)

    def _beat_file(self, file: Path) -> Path | None:
        endings = [f".{self.annotation.lstrip('.')}"] if self.annotation else BEAT_FILE_ENDINGS
        files = (Path(f"{stem}{ending}") for ending in endings for stem in (file.with_suffix(""), file))
        return next(filter(Path.is_file, files), None)

    def _read_file(self, file: Path) -> Recording:
        recording = read(file, self.fs, self.leads, self.chest, self.variable)
        if self.annotation in recording.annotations:
            return replace(recording, fetal_beats=recording.annotations[self.annotation])
        if (beats := self._beat_file(file)) is None:
            return replace(recording, fetal_beats=None) if self.annotation else recording
        labels = read_labels(beats, recording.fs)
        if not labels.fit(recording.signals.numpy(), recording.duration_s):
            raise InputError(f"{beats} holds the beats of another signal than {file}. Put it beside its own recording.")
        times, is_certain = labels.certain_beats()
        unknown = unknown_spans(times, is_certain, recording.duration_s) if is_label_file(beats) else ()
        return replace(recording, fetal_beats=torch.from_numpy(times), unusable_s=merged(unknown + labels.unusable_s))

    def _is_recording(self, file: Path) -> bool:
        suffix, endings = file.suffix.lower(), (*BEAT_FILE_ENDINGS, *filter(None, [self.annotation]))
        # `simulate` stores the clean sources of each record in a folder of this name.
        if suffix not in SUFFIXES or file.parent.name == "sources" or file.name.endswith(endings):
            return False
        if Extracted.is_one(file.parent) and any(file.match(pattern) for pattern in (*EXTRACTION_FILES, "fhr_*.csv")):
            return False
        if suffix in TABLE_SUFFIXES:
            return file.stat().st_size >= SMALLEST_TABLE_BYTES and not re.match(PAPERWORK, file.name, re.IGNORECASE)
        if suffix == ".ecg":
            return is_silesia(file)
        return suffix != ".mat" or not file.with_suffix(".hea").is_file()
