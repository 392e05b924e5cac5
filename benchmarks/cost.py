"""What a minute of four leads costs one core, with its waveform: `python -m benchmarks.cost METHOD...`."""

import sys
from functools import partial
from itertools import islice

import torch

import fecgml
from benchmarks.probes import shortest, sound
from fecgml.extractors import build_extractor


def milliseconds(methods):
    """The mean over every sixth record of set A, of the better of two runs."""
    minutes, threads, costs = list(islice(sound("challenge2013"), 0, None, 6)), torch.get_num_threads(), {}
    torch.set_num_threads(1)
    for method in methods:
        extractor = build_extractor(method)
        times = [shortest(partial(_waveform, each, extractor), 2) for each in minutes]
        costs[method] = 1000 * sum(times) / len(times)
    torch.set_num_threads(threads)
    return costs


def _waveform(recording, extractor):
    return fecgml.extract(recording, extractor).waveform


if __name__ == "__main__":
    print(milliseconds(sys.argv[1:] or ["default"]))
