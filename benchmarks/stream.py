"""`Stream` against `extract` on the 52 records, on one core: `python -m benchmarks.stream [f1] [stress] [memory]`."""

import resource
import sys
import time
from functools import partial

import numpy as np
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
    print("F1: extract {:.2f}, stream {:.2f}".format(*np.mean(list(scores.values()), 0)))
    print("lowest:", sorted((round(own, 1), name) for name, (_, own) in scores.items())[:4])
    print(
        "delay: median {:.2f} s, 99% {:.2f} s, most {:.2f} s".format(*np.percentile(torch.cat(delays), (50, 99, 100)))
    )
    print(f"{signal_s / spent:.1f} times real time")


def stress():
    """Following against whole runs alone, on one case of each kind from every fourth record."""
    dataset, default = load_dataset("benchmark"), build_extractor()
    recordings = [each for each in dataset if not each.doubtful][::4]
    for kind in ("one_lead", "muscle_noise", "premature", "blocked", "ventricular", "stopped", "labour", "machine"):
        counts = np.zeros((2, 3), int)
        for number, recording in enumerate(recordings):
            cases = stressed(recording, kind, 0, partial(partner_of, dataset, recording.name))
            case, extractor = cases[number % len(cases)], default.without_subject(recording.subject)
            for row, settings in enumerate(({}, {"refresh_s": 0})):
                beats, _, confidence = streamed(case, extractor, **settings)
                score = score_beats(case.fetal_beats, beats[confidence >= 0.5])
                counts[row] += score.tp, score.fp, score.fn
        print(
            f"{kind}: right, false and missed trusted beats {counts[0]}, with whole runs alone {counts[1]}", flush=True
        )


def memory(hours=2):
    recording = load_dataset("adfecgdb").load("r01")
    stream = fecgml.Stream(recording.fs, 4)
    for turn in range(1, 12 * hours + 1):
        for chunk in recording.abdominal.split(round(CHUNK_S * recording.fs), -1):
            stream.push(chunk)
        if turn % 4 == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{stream.time_s / 60:.0f} min: peak {peak:.0f} MiB", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for part in sys.argv[1:] or ("f1", "stress", "memory"):
        {"f1": f1, "stress": stress, "memory": memory}[part]()
