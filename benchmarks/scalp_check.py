"""ADFECGDB: the spectrum's cutoff table, and the averaged beats beside the scalp lead's."""

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

import fecgml
from fecgml.analysis import QRSSpectrum, average_beats, measure, morphology, qrs_spectrum
from fecgml.data import Role, load_dataset
from fecgml.extractors import build_extractor
from fecgml.functional import bandpass


def beside_the_scalp():
    """The measures of each record, the plot, and the mean spectrum."""
    figure, spectra, rows = Figure(figsize=(12, 4.6), layout="constrained"), [], {}
    for recording, (upper, lower) in zip(load_dataset("adfecgdb"), figure.subplots(2, 5, sharex=True).T, strict=True):
        result = fecgml.extract(recording, build_extractor().without_subject(recording.subject))
        scalp = bandpass(recording.signals_of(Role.SCALP), recording.fs, 0.5, 150)
        sides = {
            "abdomen": list(morphology(result)),
            "scalp": list(map(measure, average_beats(scalp, recording.fs, recording.fetal_beats))),
        }
        theirs, own = fecgml.metrics.match_beats(recording.fetal_beats, result.beats)
        lag = 1000 * (result.beats[own] - recording.fetal_beats[theirs])
        rows[recording.name] = {
            f"{title}, {name}": 1000 * np.nanmedian([getattr(each, key) for each in side])
            for title, key in (("QRS width", "qrs_width_s"), ("QT", "qt_s"))
            for name, side in sides.items()
        } | {
            "R after the reference beat": float(lag.median()),
            "its σ": float(lag.std()),
            "T measurable, %": 100
            * float(torch.cat([each.t_qrs for each in sides["abdomen"]]).isfinite().float().mean()),
        }
        for axes, (name, side) in zip((upper, lower), sides.items(), strict=True):
            shown = side[len(side) // 2]
            axes.plot(1000 * shown.average.offsets_s, shown.beat.T, linewidth=0.8)
            axes.axvspan(1000 * shown.qrs_start_s, 1000 * shown.qrs_end_s, color="0.9")
            axes.set_title(f"{recording.name}, {name}", fontsize=9)
        spectra.append(qrs_spectrum(result.waveform, result.fs, result.beats).mean())
    figure.supxlabel("ms from R")
    figure.supylabel("µV")
    parts = (torch.cat([getattr(each, part) for each in spectra]) for part in ("fetal", "welch", "noise"))
    return pd.DataFrame(rows).T, figure, QRSSpectrum(spectra[0].frequencies_hz, *parts).mean()


if __name__ == "__main__":
    print(beside_the_scalp()[0].round(1).to_string())
