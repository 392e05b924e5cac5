"""A whole export's time on one core, beside `extract`'s, now and in the release. Needs FECGML_DATA.

`python -m benchmarks.export [METHOD]`
"""

import sys
import tempfile

import pandas as pd

from benchmarks.release import probe, python


def best_of(runs):
    return {name: min(run[name] for run in runs) for name in runs[0]}


def times_ms(method="default"):
    """Of the processor, for a minute of four leads."""
    with tempfile.TemporaryDirectory() as folder:
        files = {released: f"{folder}/{released}.pt" for released in (False, True)}
        for released, file in files.items():
            python(released, "-m", "fecgml", "export", method, "--whole", "--out", file)
        # The machine's speed drifts, so the versions take turns, and each keeps its best.
        runs = [probe(released, "export_times", method, files[released]) for released in (False, True) * 2]
        optimised = probe(False, "optimised_export_times", files[False])
    own = best_of(runs[::2]) | optimised
    return 1000 * pd.DataFrame({"now": own, "the release": best_of(runs[1::2])}, list(own))


if __name__ == "__main__":
    print(times_ms(*sys.argv[1:]).round())
