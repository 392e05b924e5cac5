"""Measurements that run on any version of fecgml: `probes.py FUNCTION [ARGUMENT...]` prints the result as JSON."""

import json
import sys
import tempfile
import time
from itertools import islice

import torch

import fecgml
from fecgml import functional as fn
from fecgml.data import load_dataset


def shortest(work, repeats):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def sound(name):
    return (recording for recording in load_dataset(name) if not recording.doubtful)


def kernels():
    """On noise, which is the trackers' slowest case."""
    noise = torch.randn(120, 1000, generator=torch.Generator().manual_seed(0))
    minute = noise.flatten()[:15_000]
    works = {
        "cubic Volterra, 120 segments of 1,000": lambda: fn.volterra(noise),
        "track_beats, a minute at 250 Hz": lambda: fn.track_beats(minute, 250.0),
        "track_beats, without probabilities": lambda: fn.track_beats(minute, 250.0, probabilities=False),
        "beat_posterior, a minute at 125 Hz": lambda: fn.beat_posterior(minute[None, :7500], 125.0, fn.Pace()),
    }
    return {name: shortest(work, 10) for name, work in works.items()}


def extractors():
    records = list(islice(sound("challenge2013"), 28))
    many = getattr(fecgml, "extract_many", lambda records: list(map(fecgml.extract, records)))
    many(records[:4])
    return {
        "default, 28 one-minute records": shortest(lambda: many(records), 2),
        "default, one such record": shortest(lambda: list(map(fecgml.extract, records[:8])), 2) / 8,
        "anfis, one such record": shortest(lambda: fecgml.extract(records[0], "anfis"), 3),
    }


def _cpu_s(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def _mean_times(works, minutes):
    """The works take turns on each record, and each keeps its best of three."""
    times = [[[_cpu_s(work, each) for work in works.values()] for _ in range(3)] for each in minutes]
    return dict(zip(works, torch.tensor(times).amin(1).mean(0).tolist(), strict=True))


def _minutes():
    torch.set_num_threads(1)
    return [recording.abdominal for recording in islice(sound("challenge2013"), 8)]


def export_times(method, file):
    """Without TorchScript's optimiser."""
    minutes, model, extractor = _minutes(), torch.jit.load(file), fecgml.extractors.build_extractor(method)
    works = {
        "extract, beats": lambda signals: fecgml.extract(signals, extractor, fs=1000).beats,
        "extract, with the waveform": lambda signals: fecgml.extract(signals, extractor, fs=1000).waveform,
        "forward": lambda signals: model(signals[None], 1000.0),
        "analyse": lambda signals: model.analyse(signals[None], 1000.0),
    }
    with torch.jit.optimized_execution(False):
        first = {f"{name}, first call": _cpu_s(work, minutes[0]) for name, work in works.items() if "," not in name}
        return _mean_times(works, minutes) | first


def optimised_export_times(file):
    minutes, model = _minutes(), torch.jit.load(file)

    def work(signals):
        model.analyse(signals[None], 1000.0)

    first = {f"analyse, optimised, call {number}": _cpu_s(work, minutes[0]) for number in (1, 2)}
    return first | _mean_times({"analyse, optimised": work}, minutes)


def stream():
    torch.set_num_threads(1)

    def push(recording):
        live = fecgml.Stream(recording.fs, len(recording.abdominal))
        for chunk in recording.abdominal.split(round(0.25 * recording.fs), -1):
            live.push(chunk)
        live.flush()

    minutes, labour = list(islice(sound("challenge2013"), 28)), list(islice(sound("adfecgdb"), 2))
    push(minutes[0])
    return {
        "Stream, 28 one-minute records": shortest(lambda: list(map(push, minutes)), 1),
        "Stream, two five-minute records": shortest(lambda: list(map(push, labour)), 1),
    }


def training(*overrides):
    """The seconds of a training step, and those of them in which the device waits for its batch."""
    from fecgml.cli.main import main
    from fecgml.experiments.learner import Learner

    starts, ends = [], []
    Learner.on_train_batch_start = lambda *_: starts.append(time.perf_counter())
    Learner.on_train_batch_end = lambda *_: ends.append(time.perf_counter())
    short = "trainer.max_epochs=1", "trainer.steps_per_epoch=61", "trainer.validation_steps=1", "task.n_simulated=60"
    with tempfile.TemporaryDirectory() as folder:
        main(["train", *overrides, *short, "folds=[0]", f"output_dir={folder}"])
    return (ends[-1] - ends[0]) / 60, (sum(starts[1:]) - sum(ends[:-1])) / 60


def beats(method):
    """Each sound record's F1 and beats, on subjects that the model never saw."""
    extractor, results = fecgml.extractors.build_extractor(method), {}
    for recording in sound("benchmark"):
        unseen = extractor.without_subject(recording.subject) if hasattr(extractor, "without_subject") else extractor
        found = fecgml.extract(recording, unseen).beats
        results[recording.name] = fecgml.metrics.score_beats(recording.fetal_beats, found).f1, found.tolist()
    return results


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
