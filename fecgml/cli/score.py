"""fecgml score"""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from fecgml.cli.terminal import tell
from fecgml.data.beat_files import read_beat_times, read_labels
from fecgml.metrics import score_beats, smoothed_rates
from fecgml.metrics.beats import Beats, are_scored
from fecgml.report.tables import number
from fecgml.storage import json_text


def _write_report(folder: Path, name: str, reference: Beats, detected: Beats) -> dict[str, float]:
    from fecgml.report.agreement_plots import add_agreement  # matplotlib is slow to import
    from fecgml.report.page import Page

    page, rates = Page(f"Agreement of {name}"), smoothed_rates(reference, detected)
    bias, limits = rates.bland_altman()
    page.facts([("bias", f"{number(bias)} bpm"), ("1.96 σ", f"{number(limits)} bpm")])
    add_agreement(page, "agreement", {name: rates})
    tell("note", f"wrote {page.write(folder, 'agreement.html')}")
    return {"smoothed_bias_bpm": bias, "smoothed_limits_bpm": limits}


def _warn_of_odd_lists(arguments: Namespace, reference: np.ndarray, detected: np.ndarray) -> None:
    """Where a poor score would be the lists' fault, and not the detector's."""
    for path, beats in ((arguments.reference, reference), (arguments.detected, detected)):
        if not len(beats):
            tell("warning", f"{path} lists no beats.")
        elif n_repeats := len(beats) - len(np.unique(beats)):
            tell("warning", f"{path} lists {n_repeats} beats again, and each is scored again. List a beat once.")
    if min(len(reference), len(detected)) > 1 and (
        reference.max() < detected.min() or detected.max() < reference.min()
    ):
        spans = " and ".join(f"{each.min():.1f} to {each.max():.1f} s" for each in (reference, detected))
        tell("warning", f"the lists share no time: they span {spans}. Count both from the start of the recording.")


def run(arguments: Namespace) -> int:
    labels = read_labels(arguments.reference, arguments.fs, arguments.variable)
    reference, detected = labels.beats_s, read_beat_times(arguments.detected, arguments.fs, arguments.variable)
    _warn_of_odd_lists(arguments, reference, detected)
    if labels.unusable_s:
        tell("note", f"{sum(end - start for start, end in labels.unusable_s):.1f} s are unusable, and not scored.")
        is_true, is_found = are_scored(reference, detected, labels.unusable_s, arguments.tolerance)
        reference, detected = reference[is_true], detected[is_found]
    score = score_beats(reference, detected, arguments.tolerance)
    about: dict[str, Any] = {"tolerance_s": arguments.tolerance}
    if arguments.report:
        about |= _write_report(arguments.report, arguments.detected.name, reference, detected)
    if arguments.json:
        print(json_text(score.as_dict() | about), end="")
    else:
        print(f"TP {score.tp}  FP {score.fp}  FN {score.fn}")
        print(
            f"SE {number(score.se)}  PPV {number(score.ppv)}  ACC {number(score.acc)}  F1 {number(score.f1)}  (per "
            "cent)"
        )
        print(f"timing error {number(score.timing_error_ms, 1)} ms (mean absolute)")
    return 0
