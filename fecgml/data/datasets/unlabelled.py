"""Databases of abdominal ECG that have no fetal reference beats."""

from dataclasses import dataclass, replace
from pathlib import Path

from fecgml.data.datasets.base import PhysioNetDataset
from fecgml.data.recording import Recording


@dataclass(frozen=True, kw_only=True)
class NIFECGDB(PhysioNetDataset):
    """One mother, week after week (Sober and Marco 2007). Its annotations mark her beats."""

    name = "nifecgdb"
    database = "nifecgdb"
    suffix = ".edf"

    def subject_of(self, record: str) -> str:
        return f"{self.name}/mother"

    def read(self, record: str) -> Recording:
        recording = super().read(record)
        return replace(recording, maternal_beats=recording.annotations.get("qrs"))


@dataclass(frozen=True, kw_only=True)
class NIFEADB(PhysioNetDataset):
    """Fetal arrhythmias, and normal rhythms (Behar et al. 2019)."""

    name = "nifeadb"
    database = "nifeadb"


@dataclass(frozen=True, kw_only=True)
class NInFEA(PhysioNetDataset):
    """24 abdominal leads in weeks 21 to 27 (Sulas et al. 2021)."""

    name = "ninfea"
    database = "ninfea"
    subfolder = "wfdb_format_ecg_and_respiration"

    @property
    def folder(self) -> Path:
        published = super().folder
        return published.parent if not self.path and any(published.parent.glob("*.hea")) else published
