"""fecgml score"""

from argparse import Namespace

from fecgml.cli.terminal import tell
from fecgml.data.beat_files import read_beat_times
from fecgml.metrics import score_beats
from fecgml.report.tables import number
from fecgml.storage import json_text


def run(arguments: Namespace) -> int:
    reference, detected = (
        read_beat_times(path, arguments.fs, arguments.variable) for path in (arguments.reference, arguments.detected)
    )
    for path, beats in ((arguments.reference, reference), (arguments.detected, detected)):
        if not len(beats):
            tell("warning", f"{path} lists no beats.")
    score = score_beats(reference, detected, arguments.tolerance)
    if arguments.json:
        print(json_text(score.as_dict() | {"tolerance_s": arguments.tolerance}), end="")
    else:
        print(f"TP {score.tp}  FP {score.fp}  FN {score.fn}")
        print(
            f"SE {number(score.se)}  PPV {number(score.ppv)}  ACC {number(score.acc)}  F1 {number(score.f1)}  (per "
            "cent)"
        )
        print(f"timing error {number(score.timing_error_ms, 1)} ms (mean absolute)")
    return 0
