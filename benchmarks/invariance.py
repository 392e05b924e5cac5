"""`default` on the sound real records after changes that should not matter."""

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

import fecgml
from fecgml.data import load_dataset
from fecgml.extractors import build_extractor
from fecgml.functional import bridge_gaps

CHANGES = {
    "leads shuffled and some negated": lambda x, rng: (rng.permutation(x) * rng.choice([-1, 1], (len(x), 1)), 1000),
    "each lead scaled by 0.001 to 1,000": lambda x, rng: (x * 10 ** rng.uniform(-3, 3, (len(x), 1)), 1000),
    "resampled to 500 Hz": lambda x, _: (resample_poly(x, 1, 2, -1, padtype="edge"), 500),
    "resampled to 250 Hz": lambda x, _: (resample_poly(x, 1, 4, -1, padtype="edge"), 250),
}


def scores():
    """The F1 of each record, in a column for each change."""
    recordings, f1 = [recording for recording in load_dataset("benchmark") if not recording.doubtful], {}
    for name, change in CHANGES.items():
        rng, f1[name] = np.random.default_rng(0), {}
        for recording in recordings:
            signals, fs = change(bridge_gaps(recording.abdominal).numpy(), rng)
            result = fecgml.extract(signals, build_extractor().without_subject(recording.subject), fs=fs)
            f1[name][recording.name] = fecgml.metrics.score_beats(recording.fetal_beats, result.beats).f1
    return pd.DataFrame(f1)


if __name__ == "__main__":
    print(scores().agg(["mean", "min", "idxmin"]).T)
