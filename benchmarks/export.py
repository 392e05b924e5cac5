"""A whole export's time on one core, beside `extract`'s: `python -m benchmarks.export [METHOD]`. Needs FECGML_DATA."""

import sys
import tempfile

import pandas as pd

from benchmarks.release import probe, python


def times_ms(method="default"):
    """Of the processor, for a minute of four leads. Each probe is a fresh process, so that first calls are first."""
    with tempfile.TemporaryDirectory() as folder:
        python(False, "-m", "fecgml", "export", method, "--whole", "--out", file := f"{folder}/whole.pt")
        return 1000 * pd.Series(
            probe(False, "export_times", method, file) | probe(False, "optimised_export_times", file)
        )


if __name__ == "__main__":
    print(times_ms(*sys.argv[1:]).round())
