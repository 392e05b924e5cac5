"""Time, memory and F1 of `fecgml extract --report` by length: `python -m benchmarks.long_recordings [MINUTES...]`.

The recordings are ADFECGDB's five, end to end and repeated. Needs Linux and FECGML_DATA.
"""

import sys
import tempfile
import time
from pathlib import Path

import torch

from benchmarks.release import python
from fecgml.data import load_dataset, read_beats
from fecgml.data.formats.wfdb_writing import write_wfdb
from fecgml.metrics import score_beats

PART_S = 300
MEASURED = """
import sys
from fecgml.cli.main import main
assert main(sys.argv[1:]) == 0
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def cost(minutes):
    sources = list(load_dataset("adfecgdb"))
    parts = [sources[index % len(sources)] for index in range(-(-minutes * 60 // PART_S))]
    reference = torch.cat([part.fetal_beats + PART_S * index for index, part in enumerate(parts)])
    reference, signals = reference[reference < 60 * minutes], torch.cat([part.abdominal for part in parts], -1)
    with tempfile.TemporaryDirectory() as folder:
        write_wfdb(Path(folder), "long", signals[:, : minutes * 60_000], 1000, list("abcd"))
        started = time.perf_counter()
        # The command reports its own peak: a child's usage would count this process's memory too.
        words = "extract", f"{folder}/long", "--out", f"{folder}/out", "--report"
        peak_kib = int(python(False, "-c", MEASURED, *words).split()[-2])
        return {
            "seconds": time.perf_counter() - started,
            "peak memory, GiB": peak_kib / 2**20,
            "the signal itself, GiB": minutes * 60_000 * 16 / 2**30,
            "F1": score_beats(reference, read_beats(f"{folder}/out/long")).f1,
            "report, MB": Path(folder, "out/long/report.html").stat().st_size / 1e6,
        }


if __name__ == "__main__":
    for minutes in map(int, sys.argv[1:] or (5, 60)):
        print(f"{minutes} min:", {name: round(value, 2) for name, value in cost(minutes).items()}, flush=True)
