"""What 32 records would ask of a GPU, counted on the stand-in: `python -m benchmarks.launches [METHOD...]`."""

import sys
from itertools import islice

import fecgml
from benchmarks.probes import sound
from tests.devices import standin

if __name__ == "__main__":
    records = list(islice(sound("challenge2013"), 32))
    for method in sys.argv[1:] or ["default", "rls"]:
        with standin.gpu() as seen:
            fecgml.extract_many(records, method, "sim", errors="raise")
        print(
            f"{method}: {seen.launches.total() / 32:.0f} launches and {seen.syncs.total() / 32:.1f} waits a minute",
            flush=True,
        )
