"""Zgallai's bispectral variance and outer triangle on ADFECGDB: `python -m benchmarks.higher_order`."""

import pandas as pd
import torch

import fecgml
from fecgml import functional as fn
from fecgml.data import Role, load_dataset
from fecgml.pipeline.beats import distance_to_nearest

FS, HALF = 500.0, 62


def windows(signals, fs, beats):
    signals = fn.highpass(fn.resample(signals, fs, FS), FS, 4.0)
    return fn.cut_cycles(signals, beats * FS, HALF, HALF) * torch.kaiser_window(2 * HALF + 1, False, 4.0)


def checks():
    """A column for each record."""
    columns = {}
    for recording in load_dataset("adfecgdb"):
        result, beats, fs = fecgml.extract(recording, "template"), recording.fetal_beats, recording.fs
        scalp = windows(recording.signals_of(Role.SCALP), fs, beats)
        own = columns[recording.name] = {
            f"bispectral variance of the best lead, {name}, Hz²": fn.bispectral_variance(
                windows(each, fs, beats), scalp, FS
            ).min()
            for name, each in (("raw", recording.abdominal), ("with the mother cancelled", result.waveform))
        }
        hers, apart = (
            windows(recording.abdominal, fs, result.maternal_beats),
            distance_to_nearest(result.maternal_beats, beats),
        )
        for level_db in (30, 60):
            for name, chosen in (("with", apart <= 0.035), ("without", apart >= 0.2)):
                share = fn.outer_triangle_share(hers[:, chosen].unsqueeze(-2), -level_db).mean()
                own[f"outer triangle over −{level_db} dB, %: her complexes {name} a fetal beat"] = 100 * share
    return pd.DataFrame(columns).map(float)


if __name__ == "__main__":
    print(checks().round(1).to_string())
