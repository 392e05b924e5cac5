"""ADFECGDB: the spectrum's cutoff table, and the averaged beats beside the scalp lead's. Saves scalp_check.png."""

import numpy as np
import torch
from matplotlib.figure import Figure

import fecgml
from fecgml.analysis import QRSSpectrum, average_beats, measure, morphology, qrs_spectrum
from fecgml.analysis.spectrum import CUTOFFS_HZ
from fecgml.data import Role, load_dataset
from fecgml.extractors import build_extractor
from fecgml.functional import bandpass

if __name__ == "__main__":
    figure, spectra = Figure(figsize=(12, 4.6), layout="constrained"), []
    print("record  QRS ms: abdomen scalp   QT ms: abdomen scalp   R after the scalp's, ms   T measurable")
    for recording, (upper, lower) in zip(load_dataset("adfecgdb"), figure.subplots(2, 5, sharex=True).T, strict=True):
        result = fecgml.extract(recording, build_extractor().without_subject(recording.subject))
        scalp = bandpass(recording.signals_of(Role.SCALP), recording.fs, 0.5, 150)
        sides = list(morphology(result)), list(map(measure, average_beats(scalp, recording.fs, recording.fetal_beats)))
        widths, qts = (
            [1000 * np.nanmedian([getattr(each, key) for each in side]) for side in sides]
            for key in ("qrs_width_s", "qt_s")
        )
        theirs, own = fecgml.metrics.match_beats(recording.fetal_beats, result.beats)
        lag = 1000 * (result.beats[own] - recording.fetal_beats[theirs])
        share = torch.cat([each.t_qrs for each in sides[0]]).isfinite().float().mean()
        print(
            f"{recording.name} {widths[0]:16.0f} {widths[1]:6.0f} {qts[0]:16.0f} {qts[1]:5.0f} {lag.median():12.1f} "
            f"± {lag.std():.1f} {share:17.0%}"
        )
        for axes, side, name in zip((upper, lower), sides, ("abdomen", "scalp"), strict=True):
            shown = side[len(side) // 2]
            axes.plot(1000 * shown.average.offsets_s, shown.beat.T, linewidth=0.8)
            axes.axvspan(1000 * shown.qrs_start_s, 1000 * shown.qrs_end_s, color="0.9")
            axes.set_title(f"{recording.name}, {name}", fontsize=9)
        spectra.append(qrs_spectrum(result.waveform, result.fs, result.beats).mean())
    figure.supxlabel("ms from R")
    figure.supylabel("µV")
    figure.savefig("scalp_check.png", dpi=90)

    parts = (torch.cat([getattr(each, part) for each in spectra]) for part in ("fetal", "welch", "noise"))
    mean = QRSSpectrum(spectra[0].frequencies_hz, *parts).mean()
    for name, values in (
        ("cutoff, Hz", CUTOFFS_HZ),
        ("kept share", mean.kept_share()[0]),
        ("SNR gain", mean.snr_gain()[0]),
    ):
        print(f"{name:11}", *(f"{value:6.3g}" for value in values))
    print(f"recommended cutoff: {mean.recommended_cutoff_hz():g} Hz")
