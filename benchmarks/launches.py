"""What extractors would ask of a GPU, counted on the stand-in: `python -m benchmarks.launches [METHOD...]`."""

import sys
from itertools import islice

import fecgml
from benchmarks.probes import sound
from tests.devices import standin
from tests.devices.one_record import counts_of, ten_seconds


def one_record(method):
    counts = counts_of(standin, ten_seconds(), method)[0]
    searching = f", {counts.search_waits} of them in the search" if counts.search_waits else ""
    return f"{counts.launches} launches and {counts.waits} waits{searching}"


def batch(method, size):
    records = list(islice(sound("challenge2013"), size))
    with standin.gpu() as seen:
        fecgml.extract_many(records, method, "sim", errors="raise")
    return f"{seen.launches.total() / size:.0f} launches and {seen.syncs.total() / size:.1f} waits a minute"


if __name__ == "__main__":
    for method in sys.argv[1:] or ["default", "rls"]:
        print(f"{method}, one record of 10 s: {one_record(method)}", flush=True)
        for size in (32, 64):
            print(f"{method}, {size} records: {batch(method, size)}", flush=True)
