"""fecgml results"""

import re
from argparse import Namespace
from collections import Counter

from fecgml.cli.terminal import show_table, tell
from fecgml.experiments.contests import load_contests
from fecgml.experiments.ranking import load_fits
from fecgml.experiments.store import Store
from fecgml.report.outcome_tables import features_table, joinings_table
from fecgml.report.result_tables import (
    choices_table,
    final_models_table,
    ranking_table,
    stages_table,
    tests_table,
    worst_table,
)
from fecgml.report.results_page import results_page
from fecgml.storage import write_text

SUFFIXES = {"csv": "csv", "markdown": "md", "latex": "tex"}


def run(arguments: Namespace) -> int:
    contests = load_contests(arguments.folders, arguments.metric)
    out, stems = arguments.out or arguments.folders[0], Counter[str]()
    for contest in contests:
        for kind, table in {
            "ranking": ranking_table(contest),
            "stages": stages_table(contest),
            "choices": choices_table(contest),
            "joinings": joinings_table(contest),
            "features": features_table(contest),
            "tests": tests_table(contest),
            "worst": worst_table(contest),
        }.items():
            if not table.rows:
                continue
            forms = {"csv": table.csv(), "markdown": table.markdown(), "latex": table.latex(contest.data)}
            if arguments.format == "text":
                show_table(table)
            elif arguments.format != "csv" or kind == "ranking":  # one CSV holds one kind of table
                print(forms[arguments.format])
            words = [kind, arguments.metric, contest.name * (len(contests) > 1)]
            stem = re.sub(r"\W+", "_", " ".join(filter(None, words)))
            stems[stem] += 1  # simulations with different settings have one name
            stem += f"_{stems[stem]}" * (stems[stem] > 1)
            for form, suffix in SUFFIXES.items():
                write_text(out / "tables" / f"{stem}.{suffix}", forms[form])
    fits = load_fits(arguments.folders)
    if (final := final_models_table(fits)).rows:
        show_table(final) if arguments.format == "text" else print(getattr(final, arguments.format)())
    for folder in arguments.folders:
        for error in Store(folder).errors():
            tell("warning", error)
    if arguments.out is None:
        Store(out).write_table()  # jobs may have finished since the command that launched them
    tell("report", str(results_page(contests, fits).write(out)))
    return 0
