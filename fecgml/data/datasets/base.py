"""What every dataset offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self, overload

import numpy as np
import torch

from fecgml.data.datasets.windows import LabelledWindows
from fecgml.data.formats.source import FileContent
from fecgml.data.leads import Role
from fecgml.data.reading import read
from fecgml.data.recording import Recording
from fecgml.errors import InputError, require, require_choice, unknown_name
from fecgml.locations import data_folder

UNFINISHED_MARK = ".unfinished"


def as_recording(trace: FileContent) -> Recording:
    """A heart-rate trace's channels as they are."""
    names = tuple(each.name for each in trace.channels)
    signals = torch.from_numpy(np.stack([each.load() for each in trace.channels]).astype(np.float32))
    return Recording(signals, trace.channels[0].fs, names, (Role.OTHER,) * len(names))


@dataclass(frozen=True, kw_only=True)
class Dataset(ABC):
    """Named recordings, to iterate over or to index. A subject's id is the same in every dataset that holds her.

    Parameters
    ----------
    records
        A subset, by name.
    """

    records: Sequence[str] | None = None

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def available(self) -> list[str]: ...

    @abstractmethod
    def read(self, record: str) -> Recording: ...

    def subject_of(self, record: str) -> str:
        return f"{self.name}/{record}"

    def knows_subject(self, record: str) -> bool:
        """If not, the record is grouped with those whose mothers look alike."""
        return type(self).subject_of is not Dataset.subject_of

    def is_doubtful(self, record: str) -> bool:
        """Whether the record's reference beats are known to be unreliable."""
        return False

    def labellers_of(self, record: str) -> tuple[str, str]:
        """Who made its reference beats: `user`, a method's name, or nothing for a database's own. And the method
        whose beats the user corrected, if that is known."""
        return "", ""

    def record_names(self) -> list[str]:
        available = self.available()
        if self.records is None:
            return available
        wanted = [str(record) for record in ([self.records] if isinstance(self.records, str) else self.records)]
        require(wanted, "data.records is empty. Name some records, or leave it out.")
        for record in wanted:
            if record not in available:
                raise unknown_name(f"{self.name} record", record, available)
        return list(dict.fromkeys(wanted))

    def load(self, record: str) -> Recording:
        return replace(
            self.read(record),
            name=record,
            dataset=self.name,
            subject=self.subject_of(record),
            doubtful=self.is_doubtful(record),
        )

    def __iter__(self) -> Iterator[Recording]:
        return map(self.load, self.record_names())

    def __len__(self) -> int:
        return len(self.record_names())

    @overload
    def __getitem__(self, key: int | str) -> Recording: ...

    @overload
    def __getitem__(self, key: slice) -> Self: ...

    def __getitem__(self, key: int | str | slice) -> Recording | Self:
        """A recording by its number or its name, or a slice as a smaller dataset."""
        names = self.record_names()
        if isinstance(key, str):
            require_choice(f"{self.name} record", key, names)
            return self.load(key)
        return replace(self, records=names[key]) if isinstance(key, slice) else self.load(names[key])

    def windows(
        self, length_s: float = 8.0, hop_s: float | None = None, fs: float = 250.0, n_leads: int | None = None
    ) -> LabelledWindows:
        """Windows of the abdominal leads with their fetal beats, for a `torch.utils.data.DataLoader`.

        Parameters are those of `LabelledWindows`.
        """
        return LabelledWindows(self, length_s, hop_s, fs, n_leads)


@dataclass(frozen=True, kw_only=True)
class PhysioNetDataset(Dataset):
    """A public database, in its publisher's layout under the data folder."""

    path: str | None = None  # the folder that holds the records, if it is elsewhere

    database: ClassVar[str]
    version: ClassVar[str] = "1.0.0"
    subfolder: ClassVar[str] = ""
    suffix: ClassVar[str] = ".hea"

    @property
    def folder(self) -> Path:
        return Path(self.path).expanduser() if self.path else data_folder() / self.database / self.subfolder

    def knows_subject(self, record: str) -> bool:
        return True

    def check_present(self, found: object) -> None:
        if (data_folder() / self.database / UNFINISHED_MARK).exists() and not self.path:
            raise InputError(f"{self.name} is only partly downloaded. Finish it with: fecgml download {self.name}")
        if not found:
            raise InputError(
                f"{self.name} is not in {self.folder}. Point FECGML_DATA at the folder that holds it, or fetch it "
                f"with: fecgml download {self.name}"
            )

    def available(self) -> list[str]:
        records = sorted(file.stem for file in self.folder.glob(f"[!.]*{self.suffix}"))
        self.check_present(records)
        return records

    def read(self, record: str) -> Recording:
        return read(self.folder / f"{record}{self.suffix}")
