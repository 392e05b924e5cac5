"""Fetuses claimed where there is none: `python -m benchmarks.false_fetus [METHOD...]`. Needs FECGML_DATA."""

import sys

import numpy as np
import pandas as pd
import torch

import fecgml
from fecgml.data import load_dataset
from fecgml.data.simulator.noise import recorded_noise
from fecgml.experiments.scenes.stock import training_adults
from fecgml.extractors import build_extractor
from fecgml.locations import data_folder


def without_a_fetus():
    """Kind, signals and rate. No network was trained on these patients, or on these stretches of noise."""
    rng, adults = np.random.default_rng(0), load_dataset("ptb_xl")
    trained_on = set(map(adults.subject_of, training_adults().record_names()))
    for record in adults:
        if record.subject not in trained_on:
            for _ in range(2):
                yield "PTB-XL, 4 leads, 10 s", record.signals[rng.permutation(12)[:4]], record.fs
    for header in sorted((data_folder() / "mitdb").glob("*.hea")):
        record = fecgml.read(header)
        for minute in record.signals.split(round(60 * record.fs), -1)[:30]:
            yield "MIT-BIH, 1 min", minute, record.fs
    for n_leads in (1, 4):
        for duration_s in (5, 10, 10, 30, 60):
            shape = (n_leads, 500 * duration_s)
            yield "noise", torch.from_numpy(rng.normal(size=shape)), 500
            for kind in ("muscle", "electrode", "baseline"):
                yield "noise", recorded_noise(rng, "nstdb", kind, 500, shape, held_out=True), 500


def claims(method):
    extractor, rows = build_extractor(method), []
    for kind, signals, fs in without_a_fetus():
        result = fecgml.extract(signals, extractor, fs=fs)
        rows.append((kind, str(result.status), bool(result.median_fhr_bpm)))
    return pd.DataFrame(rows, columns=["kind", "status", "has_rate"])


if __name__ == "__main__":
    for method in sys.argv[1:] or ["default"]:
        print(method, claims(method).value_counts(sort=False), sep="\n")
