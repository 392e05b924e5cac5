"""How noisy the real recordings are, beside the simulated ones on which waveforms are scored.

Both are measured alike: the mean fetal cycle of `default`'s waveform against what is left of that waveform.
"""

import pandas as pd
import torch

import fecgml
from fecgml.data import load_dataset
from fecgml.functional import bandpass
from fecgml.pipeline.cycles import cycle_model

BANDS_HZ = {"0.5-3 Hz": (0.5, 3.0), "3-12 Hz": (3.0, 12.0), "12-100 Hz": (12.0, 100.0)}


def levels_db(recording):
    """In each band, the noise's RMS against the fetal complex from peak to peak, in the median lead."""
    waveform = fecgml.extract(recording.abdominal[:, : round(60 * recording.fs)], fs=recording.fs).waveform
    fetal = cycle_model(waveform[None], recording.fs, recording.fetal_beats[None, recording.fetal_beats < 60], rank=0)[
        0
    ]
    height = fetal.amax(-1) - fetal.amin(-1)
    noise = torch.stack([bandpass(waveform - fetal, recording.fs, *band).std(-1) for band in BANDS_HZ.values()])
    return (20 * (noise / height).log10()).nanquantile(0.5, -1).numpy()


def levels(name):
    """A row for each record of a dataset."""
    return pd.DataFrame([levels_db(each) for each in load_dataset(name) if not each.doubtful], columns=list(BANDS_HZ))


if __name__ == "__main__":
    for name in ("benchmark", "like_real"):
        print(name, levels(name).quantile([0.25, 0.5, 0.75]).round(1), sep="\n")
