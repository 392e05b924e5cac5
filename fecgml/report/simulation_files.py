"""The files that `fecgml simulate` writes for a record."""

from pathlib import Path

from fecgml.data.formats.wfdb_writing import write_annotation, write_wfdb
from fecgml.data.simulator import Simulated
from fecgml.storage import staged_files, write_json
from fecgml.version import __version__

FORMAT = 1


def write_simulated(folder: Path, simulated: Simulated, index: int = 0) -> None:
    name, fs = simulated.names[index], simulated.fs
    with staged_files(folder / "sources") as staged:
        for source in ("fetal", "maternal", "noise"):
            write_wfdb(staged, f"{name}_{source}", getattr(simulated, source)[index], fs, simulated.lead_names)
    with staged_files(folder) as staged:
        write_wfdb(staged, name, simulated.recording(index).signals, fs, simulated.lead_names)
        write_annotation(staged / f"{name}.fqrs", simulated.fetal_beats[index], fs)
        write_annotation(staged / f"{name}.mqrs", simulated.maternal_beats[index], fs)
        if simulated.second_fetal_beats:
            write_annotation(staged / f"{name}.twin", simulated.second_fetal_beats[index], fs)
        truth = {"t_qrs_by_lead": simulated.t_qrs[index].tolist(), "drawn": simulated.drawn[index]}
        write_json(staged / f"{name}.json", {"format": FORMAT, "version": __version__, **truth})
