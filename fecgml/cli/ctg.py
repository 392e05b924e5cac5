"""fecgml ctg"""

import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from torch import nn

from fecgml.analysis.ctg import Assessment, Score, assess, course_of, load_scorer, score
from fecgml.analysis.ctg.baseline import load_segmenter
from fecgml.analysis.ctg.false_signals import load_detector
from fecgml.cli.batch import absolute, for_each_file
from fecgml.cli.terminal import printable, tell
from fecgml.cores import torch_threads
from fecgml.data.traces import locate_trace, read_trace
from fecgml.errors import require
from fecgml.nn.checkpoints import checkpoint_path
from fecgml.nn.fuzzy import joined_verdict
from fecgml.report.ctg_files import CTG_NOTICE, ctg_summary, risk_text, worth_text, write_ctg
from fecgml.report.tables import number


def _name_of(scored: Score) -> str:
    return "fuzzy score" if scored.shares else "score"


def _verdict(assessment: Assessment, scored: Score | None, risk: Score | None) -> str:
    if not (assessment.figo and scored and risk):
        return f"no class ({assessment.reason})"
    chance = "unknown" if risk.probability is None else risk_text(risk.probability)
    criteria = "; ".join(assessment.figo.criteria)
    return f"FIGO {assessment.figo.name} ({criteria}), {_name_of(scored)} {scored.value:+.2f}, risk {chance}"


def _network(flag: str, value: str, names: tuple[str, str], load: Callable[[str], nn.Module]) -> nn.Module | str:
    if value in names:
        return value
    is_checkpoint = Path(value).suffix or checkpoint_path(value).is_file()
    require(is_checkpoint, f"{flag} takes {', '.join(names)} or the path of a model.ckpt, not {value!r}.")
    return load(value)


def run(arguments: Namespace) -> int:
    until_s = None if arguments.until is None else 60 * arguments.until
    require(until_s is None or 0 < until_s < math.inf, f"--until must be a minute over 0, not {arguments.until}.")
    baseline = _network("--baseline", arguments.baseline, ("learnt", "median"), load_segmenter)
    detector = _network("--false-signals", arguments.false_signals, ("learnt", "none"), load_detector)
    scorers, scores, worths = (load_scorer(arguments.scorer), load_scorer("ctg_risk")), [], dict[str, str]()

    def write(source: Path, folder: Path) -> str:
        trace = read_trace(source, arguments.fs, arguments.fhr, arguments.uc, arguments.variable, arguments.mhr)
        if trace.columns:
            tell("note", f"{trace.name}: {trace.columns_text}")
        assessment = assess(trace, baseline=baseline, until_s=until_s, false_signals=detector)
        course = course_of(assessment)
        scored, risk = (score(assessment, each) for each in scorers)
        for note in assessment.notes:
            tell("warning", f"{assessment.trace.name}: {note}")
        write_ctg(folder, assessment, ctg_summary(assessment, scored, arguments.scorer, absolute(source), risk), course)
        if arguments.report:
            from fecgml.report.ctg_page import ctg_page  # matplotlib is slow to import

            ctg_page(assessment, scored, risk, course).write(folder)
        if scored and risk:
            scores.append(scored)
            worths.update({_name_of(scored): worth_text(scored), "risk": worth_text(risk)})
        return (
            f"{printable(assessment.trace.name)}: {_verdict(assessment, scored, risk)}, baseline "
            f"{number(assessment.features['baseline_bpm'], 0)} bpm, "
            f"STV {number(assessment.features['stv_ms'], 1)} ms, usable {assessment.usable_share:.0%}"
        )

    with torch_threads(1):  # the networks are too small to gain from more
        status = for_each_file(
            arguments.files, arguments.out, locate_trace, lambda sources: (partial(write, each) for each in sources)
        )
    for name, worth in worths.items():
        tell("note", f"the {name}: {worth}.")
    if arguments.join:
        verdict = "none"
        if scores:
            otherwise = (
                "normal" if all(each.has_usual_baseline and each.may_be_normal for each in scores) else "unknown"
            )
            verdict = "pathological" if joined_verdict([each.value for each in scores], arguments.join) else otherwise
        print(f"{arguments.join} verdict of the {len(scores)} scored traces: {verdict}")
    tell("note", CTG_NOTICE)
    return status
