"""T/QRS and ST events against a known truth: `python -m benchmarks.t_wave [rebuilt] [events]`. Needs FECGML_DATA."""

import sys
from dataclasses import replace

import numpy as np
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


def rebuilt():
    """The 52 records with a tenth of their noise. An interval should hold what the clean fetal signal measures."""
    dataset, default, rows = load_dataset("benchmark"), build_extractor(), {}
    for name in (name for name in dataset.record_names() if not dataset.is_doubtful(name)):
        parts = taken_apart(first_minute(dataset.load(name)), np.random.default_rng(0))
        extractor = default.without_subject(dataset.subject_of(name))
        for case in ((0.15, 0.1), (0.15, 0.16), (0.0, 0.16)):
            mixed, clean = (
                with_t_wave(own, np.random.default_rng(1), *case, noise=noise)
                for own, noise in ((parts, 0.1), (replace(parts, mother=0 * parts.mother), 1e-4))
            )
            truth = measure(next(average_beats(clean.signals, clean.fs, clean.fetal_beats, 100))).t_qrs
            for each in morphology(fecgml.extract(mixed, extractor)):
                low, high = each.interval("t_qrs")
                rows.setdefault(case, []).append(torch.stack([each.t_qrs.abs(), (low < truth) & (truth < high)]))
    for (t_qrs, peak_s), own in rows.items():
        ratio, holds = torch.cat(own, 1)
        measured = ratio.isfinite()
        line = f"T/QRS {t_qrs} at {1000 * peak_s:.0f} ms: {measured.float().mean():.1%} of {len(ratio)} measured"
        print(
            line
            + (f", median {ratio.nanmedian():.4f}, {holds[measured].mean():.0%} of intervals hold" if t_qrs else "")
        )


def events(n_records=4):
    for expected, settings in SCENES.items():
        for seed in range(n_records):
            made = fecgml.simulate(seed=seed, duration_s=1500, n_chest=0, snr_db=6, t_qrs=(0.08, 0.2), **settings)
            trend = st_trend(morphology(fecgml.extract(made.recording())))
            found = [f"{each.event} {each.start_s:.0f}-{each.end_s:.0f} s {each.size:.2f}" for each in st_events(trend)]
            print(f"{expected}, seed {seed}: known for {trend.known_s:.0f} s; {found}", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rebuilt", "events"):
        {"rebuilt": rebuilt, "events": events}[part]()
