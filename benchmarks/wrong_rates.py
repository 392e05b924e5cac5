"""Wrong rates that are called ok, in simulated odd rhythms: `python -m benchmarks.wrong_rates [METHOD...]`."""

import sys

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


if __name__ == "__main__":
    recordings = [odd_rhythm(index) for index in range(300)]
    for method in sys.argv[1:] or ["default"]:
        extractor = build_extractor(method)
        results = {index: fecgml.extract(each, extractor) for index, each in enumerate(recordings)}
        called_ok = [index for index, result in results.items() if result.status == "ok"]
        wrong = [index for index in called_ok if is_wrong(recordings[index], results[index])]
        print(f"{method}: {len(called_ok)} of {len(recordings)} ok; off by over 10%: {wrong}", flush=True)
