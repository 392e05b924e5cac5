"""T/QRS and ST events against a known truth: `python -m benchmarks.t_wave [events]`. Needs FECGML_DATA."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

import fecgml
from fecgml.analysis import average_beats, measure, morphology, st_events, st_trend
from fecgml.data import load_dataset
from fecgml.experiments.scenes.cases import with_t_wave
from fecgml.experiments.scenes.parts import taken_apart
from fecgml.experiments.stress import first_minute
from fecgml.extractors import build_extractor

# Each lasts 25 minutes, and should give the event of its name.
SCENES = {
    "steady": {},
    "episodic_rise": {"st_change": "rise", "st_start_s": 600, "st_end_s": 840, "st_size": 0.16},
    "baseline_rise": {"st_change": "rise", "st_start_s": 600, "st_size": 0.09},
    "biphasic": {"st_change": "biphasic", "st_start_s": 600, "st_end_s": 900, "st_size": 0.08},
}


def rebuilt(cases=((0.15, 0.1), (0.15, 0.16), (0.0, 0.16)), noise=0.1):
    """A row for each lead of each average. An interval should hold what the clean fetal signal measures.

    A case is a T/QRS and its time. The intervals' width was fitted on other draws of the noise and the beats.
    """
    dataset, default, rows = load_dataset("benchmark"), build_extractor(), []
    for number, name in enumerate([name for name in dataset.record_names() if not dataset.is_doubtful(name)]):
        parts = taken_apart(first_minute(dataset.load(name)), np.random.default_rng(100 + number))
        extractor = default.without_subject(dataset.subject_of(name))
        for case in cases:
            mixed, clean = (
                with_t_wave(own, np.random.default_rng(200 + number), *case, noise=share)
                for own, share in ((parts, noise), (replace(parts, mother=0 * parts.mother), 1e-4))
            )
            truth = measure(next(average_beats(clean.signals, clean.fs, clean.fetal_beats, 100))).t_qrs
            for each in morphology(fecgml.extract(mixed, extractor)):
                low, high = each.interval("t_qrs")
                by_lead = torch.stack([each.t_qrs.abs(), (low < truth) & (truth < high), (high - low) / 2], 1)
                rows += [(*case, *lead) for lead in by_lead.tolist()]
    return pd.DataFrame(rows, columns=["true", "peak_s", "t_qrs", "holds", "reach"])


def events(n_records=4):
    rows = []
    for expected, settings in SCENES.items():
        for seed in range(n_records):
            made = fecgml.simulate(seed=seed, duration_s=1500, n_chest=0, snr_db=6, t_qrs=(0.08, 0.2), **settings)
            trend = st_trend(morphology(fecgml.extract(made.recording())))
            rows.append((expected, trend.known_s, [each.event for each in st_events(trend)]))
    return pd.DataFrame(rows, columns=["expected", "known_s", "found"])


if __name__ == "__main__":
    print(rebuilt().dropna().groupby(["true", "peak_s"]).mean() if sys.argv[1:] != ["events"] else events())
