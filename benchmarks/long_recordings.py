"""Time, memory and F1 of `fecgml extract --report` by length: `python -m benchmarks.long_recordings [MINUTES...]`.

The recordings are ADFECGDB's five, end to end and repeated. Needs FECGML_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

from fecgml.data import load_dataset, read_beats
from fecgml.data.formats.wfdb_writing import write_wfdb
from fecgml.metrics import score_beats

PART_S = 300

if __name__ == "__main__":
    sources = list(load_dataset("adfecgdb"))
    for minutes in map(int, sys.argv[1:] or (5, 60)):
        parts = [sources[index % len(sources)] for index in range(-(-minutes * 60 // PART_S))]
        reference = torch.cat([part.fetal_beats + PART_S * index for index, part in enumerate(parts)])
        reference, signals = reference[reference < 60 * minutes], torch.cat([part.abdominal for part in parts], -1)
        with tempfile.TemporaryDirectory() as folder:
            write_wfdb(Path(folder), "long", signals[:, : minutes * 60_000], 1000, list("abcd"))
            started = time.perf_counter()
            command = [
                sys.executable,
                "-m",
                "fecgml",
                "extract",
                f"{folder}/long",
                "--out",
                f"{folder}/out",
                "--report",
            ]
            usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
            print(
                f"{minutes} min: {time.perf_counter() - started:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of "
                f"CPU, peak {usage.ru_maxrss / 2**20:.2f} GiB for {minutes * 60_000 * 16 / 2**30:.2f} GiB of signal, "
                f"F1 {score_beats(reference, read_beats(f'{folder}/out/long')).f1:.2f}, "
                f"report {Path(folder, 'out/long/report.html').stat().st_size / 1e6:.1f} MB",
                flush=True,
            )
