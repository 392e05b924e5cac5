"""What extractors would ask of a GPU, counted on the stand-in: `python -m benchmarks.launches [METHOD...]`."""

import sys
from itertools import cycle, islice

import pandas as pd

import fecgml
from benchmarks.probes import sound
from tests.devices.one_record import counts_of, ten_seconds


def counts(methods, sizes=()):
    """For one record of 10 s, and for each minute of the batches of those `sizes`."""
    from tests.devices import standin  # it registers a device for the whole process

    rows = {}
    for method in methods:
        rows[method, "one of 10 s"] = counts_of(standin, ten_seconds(), method)[0]
        for size in sizes:
            records = list(islice(cycle(sound("challenge2013")), size))
            with standin.gpu() as seen:
                fecgml.extract_many(records, method, "sim", errors="raise")
            rows[method, f"each minute of {size}"] = seen.launches.total() / size, seen.syncs.total() / size, 0
    return pd.DataFrame(rows, ["launches", "waits", "waits in the search"]).T


if __name__ == "__main__":
    print(counts(sys.argv[1:] or ["default", "rls"], (32, 64)).round(1))
