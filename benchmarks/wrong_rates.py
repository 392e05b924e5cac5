"""Wrong rates that are called ok, in simulated odd rhythms: `python -m benchmarks.wrong_rates [METHOD...]`."""

import sys

import pandas as pd

import fecgml
from fecgml.extractors import build_extractor


def odd_rhythm(index):
    """A fetus of any rate and size, beside a mother who is mostly fast."""
    return fecgml.simulate(
        seed=1000 + index,
        duration_s=20,
        n_chest=0,
        n_abdominal=(4, 1, 2)[index % 3],
        maternal_hr_bpm=(60, 140) if index % 2 else (115, 140),
        fetal_hr_bpm=(60, 220),
        snr_db=(-8, 12),
        fetal_to_maternal_db=(-25, -3),
    ).recording()


def is_wrong(recording, result):
    return abs(result.median_fhr_bpm * float(recording.fetal_beats.diff().median()) / 60 - 1) > 0.1


def _bpm(beats):
    return 60 / float(beats.diff().median())


def rates(method, count=300):
    extractor, rows = build_extractor(method), []
    for recording in map(odd_rhythm, range(count)):
        is_ok = (result := fecgml.extract(recording, extractor)).status == "ok"
        truth = len(recording.abdominal), _bpm(recording.fetal_beats), _bpm(recording.maternal_beats)
        rows.append((*truth, result.median_fhr_bpm, is_ok, is_ok and is_wrong(recording, result)))
    return pd.DataFrame(rows, columns=["leads", "fetus", "mother", "given", "is_ok", "is_wrong"])


if __name__ == "__main__":
    for method in sys.argv[1:] or ["default"]:
        rows = rates(method)
        print(f"{method}: {rows.is_ok.sum()} of {len(rows)} ok. Off by over 10%:", rows[rows.is_wrong], sep="\n")
