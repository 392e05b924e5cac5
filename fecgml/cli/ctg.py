"""fecgml ctg"""

from argparse import Namespace
from functools import partial
from pathlib import Path

from fecgml.analysis.ctg import assess, load_scorer, score
from fecgml.cli.batch import absolute, for_each_file
from fecgml.cli.terminal import printable, tell
from fecgml.data.traces import locate_trace, read_trace
from fecgml.nn.fuzzy import joined_verdict
from fecgml.report.ctg_files import CTG_NOTICE, ctg_summary, write_ctg
from fecgml.report.tables import number


def run(arguments: Namespace) -> int:
    scorer, scores = load_scorer(arguments.scorer), []

    def work(source: Path, folder: Path) -> str:
        assessment = assess(read_trace(source, arguments.fs, arguments.fhr, arguments.uc, arguments.variable))
        for note in assessment.notes:
            tell("warning", f"{assessment.trace.name}: {note}")
        scored = score(assessment, scorer)
        write_ctg(folder, assessment, ctg_summary(assessment, scored, arguments.scorer, absolute(source)))
        if arguments.report:
            from fecgml.report.ctg_page import ctg_page  # matplotlib is slow to import

            ctg_page(assessment, scored).write(folder)
        verdict = f"no class ({assessment.reason})"
        if assessment.figo and scored:
            scores.append(scored)
            verdict = f"FIGO {assessment.figo.name} ({'; '.join(assessment.figo.criteria)}), score {scored.value:+.2f}"
        return (
            f"{printable(assessment.trace.name)}: {verdict}, baseline "
            f"{number(assessment.features['baseline_bpm'], 0)} bpm, "
            f"STV {number(assessment.features['stv_ms'], 1)} ms, usable {assessment.usable_share:.0%}"
        )

    status = for_each_file(
        arguments.files, arguments.out, locate_trace, lambda sources: (partial(work, each) for each in sources)
    )
    if arguments.join:
        verdict = "none"
        if scores:
            otherwise = "normal" if all(each.has_usual_baseline for each in scores) else "unknown"
            verdict = "pathological" if joined_verdict([each.value for each in scores], arguments.join) else otherwise
        print(f"{arguments.join} verdict of the {len(scores)} scored traces: {verdict}")
    tell("note", CTG_NOTICE)
    return status
