"""`Stream` against `extract` on the 52 records, on one core: `python -m benchmarks.stream [f1] [stress] [memory]`."""

import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import fecgml
from fecgml.data import load_dataset
from fecgml.experiments.stress import partner_of, stressed
from fecgml.extractors import build_extractor
from fecgml.metrics import score_beats

CHUNK_S = 0.25


def streamed(recording, extractor, **settings):
    """The beats, how long after its time each was given, and their confidences."""
    stream, updates, delays = fecgml.Stream(recording.fs, len(recording.abdominal), extractor, **settings), [], []
    for chunk in (*recording.abdominal.split(round(CHUNK_S * recording.fs), -1), None):
        updates.append(stream.flush() if chunk is None else stream.push(chunk))
        delays.append(stream.time_s - updates[-1].beats)
    return (
        torch.cat([each.beats for each in updates]),
        torch.cat(delays),
        torch.cat([each.confidence for each in updates]),
    )


def f1():
    dataset, default, scores, delays, spent, signal_s = load_dataset("benchmark"), build_extractor(), {}, [], 0, 0
    for recording in (each for each in dataset if not each.doubtful):
        extractor = default.without_subject(recording.subject)
        whole, started = fecgml.extract(recording, extractor).beats, time.perf_counter()
        beats, delay, _ = streamed(recording, extractor)
        spent, signal_s = spent + time.perf_counter() - started, signal_s + recording.duration_s
        scores[recording.name] = [score_beats(recording.fetal_beats, each).f1 for each in (whole, beats)]
        delays.append(delay[beats > 15])
    delays_s = np.percentile(torch.cat(delays), (50, 99, 100))
    return pd.DataFrame(scores, ["extract", "stream"]).T, delays_s, signal_s / spent


def stress():
    """Following against whole runs alone, on one case of each kind from every fourth record."""
    dataset, default = load_dataset("benchmark"), build_extractor()
    recordings = [each for each in dataset if not each.doubtful][::4]
    rows = {}
    for kind in ("one_lead", "muscle_noise", "premature", "blocked", "ventricular", "stopped", "labour", "machine"):
        counts = np.zeros((2, 3), int)
        for number, recording in enumerate(recordings):
            cases = stressed(recording, kind, 0, partial(partner_of, dataset, recording.name))
            case, extractor = cases[number % len(cases)], default.without_subject(recording.subject)
            for row, settings in enumerate(({}, {"refresh_s": 0})):
                beats, _, confidence = streamed(case, extractor, **settings)
                score = score_beats(case.fetal_beats, beats[confidence >= 0.5])
                counts[row] += score.tp, score.fp, score.fn
        rows[kind] = counts.ravel()
    columns = [f"{kind}{way}" for way in ("", ", whole runs") for kind in ("right", "false", "missed")]
    return pd.DataFrame(rows, columns).T


def memory(hours=2):
    """The resident MiB after each 20 minutes. Needs Linux."""
    recording, sizes = load_dataset("adfecgdb").load("r01"), {}
    stream = fecgml.Stream(recording.fs, 4)
    for turn in range(1, 12 * hours + 1):
        for chunk in recording.abdominal.split(round(CHUNK_S * recording.fs), -1):
            stream.push(chunk)
        if turn % 4 == 0:
            sizes[round(stream.time_s / 60)] = (
                int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20
            )
    return sizes


if __name__ == "__main__":
    torch.set_num_threads(1)
    for part in sys.argv[1:] or ("f1", "stress", "memory"):
        print({"f1": f1, "stress": stress, "memory": memory}[part]())
