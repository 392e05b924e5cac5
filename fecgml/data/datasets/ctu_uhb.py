"""CTU-UHB (Chudáček et al. 2014): 552 CTGs of labour, with the newborn's outcome."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from fecgml.data.datasets.base import PhysioNetDataset, as_recording
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.wfdb_files import read_wfdb
from fecgml.data.recording import Recording
from fecgml.errors import blaming

OUTCOMES = {"pH": "ph", "BDecf": "base_deficit", "Apgar1": "apgar_1", "Apgar5": "apgar_5"}


@lru_cache(maxsize=600)  # every fold of a sweep reads them all, and they are small
def _record(header: Path, changed: int) -> Recording:
    with blaming(header):
        stated = dict(re.findall(r"^#(\w+) +(-?[\d.]+)\s*$", header.read_text(errors="replace"), re.MULTILINE))
        outcomes = {name: float(stated[key]) for key, name in OUTCOMES.items() if key in stated}
        return replace(as_recording(read_wfdb(header, Options(is_ecg=False))), outcomes=outcomes)


@dataclass(frozen=True, kw_only=True)
class CTUUHB(PhysioNetDataset):
    """The two signals of a record are the heart rate and the contractions, at 4 Hz."""

    name = "ctu_uhb"
    database = "ctu-uhb-ctgdb"

    def read(self, record: str) -> Recording:
        header = self.folder / f"{record}.hea"
        return _record(header, header.stat().st_mtime_ns)
