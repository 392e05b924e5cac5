"""Several datasets as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fecgml.data.datasets.base import Dataset
from fecgml.data.recording import Recording
from fecgml.errors import require
from fecgml.targets import instantiate, named_config


@dataclass(frozen=True, kw_only=True)
class Combined(Dataset):
    """The records of several datasets, whose names are the `parts`."""

    parts: Sequence[str] = ()

    @property
    def name(self) -> str:
        return "+".join(self.parts)

    @cached_property
    def _homes(self) -> dict[str, Dataset]:
        datasets: list[Dataset] = [instantiate(named_config("data", part)) for part in self.parts]
        pairs = [(record, dataset) for dataset in datasets for record in dataset.record_names()]
        require(
            pairs and len(dict(pairs)) == len(pairs),
            "data.parts must name datasets whose records have different names.",
        )
        return dict(pairs)

    def available(self) -> list[str]:
        return list(self._homes)

    def subject_of(self, record: str) -> str:
        return self._homes[record].subject_of(record)

    def knows_subject(self, record: str) -> bool:
        return self._homes[record].knows_subject(record)

    def is_doubtful(self, record: str) -> bool:
        return self._homes[record].is_doubtful(record)

    def labellers_of(self, record: str) -> tuple[str, str]:
        return self._homes[record].labellers_of(record)

    def read(self, record: str) -> Recording:
        return self._homes[record].read(record)
