"""fecgml compare and fecgml train"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import import_module

from omegaconf import OmegaConf

from fecgml.cli.settings import allow_local_classes
from fecgml.cli.terminal import progress_bar, show_table, tell
from fecgml.experiments.composing import Composer, Run
from fecgml.experiments.launching import Outcome, execute
from fecgml.experiments.store import Series, Store


def compare(arguments: Namespace) -> int:
    return _run("compare", arguments, lambda runs: _planner("compare")(runs, arguments.config_dir))


def train(arguments: Namespace) -> int:
    return _run("train", arguments, lambda runs: _planner("train")(runs))


def _planner(command: str) -> Callable[..., list[Series]]:
    """Imported late, so that a wrong override is reported without waiting for torch."""
    plan: Callable[..., list[Series]] = import_module(f"fecgml.experiments.{command}").plan
    return plan


def _run(command: str, arguments: Namespace, plan: Callable[[Sequence[Run]], list[Series]]) -> int:
    allow_local_classes()
    composer = Composer(command, arguments.config_dir)
    if arguments.cfg not in (None, "job", "all"):  # an override that followed the flag
        arguments.overrides.append(arguments.cfg)
    runs = composer.runs(arguments.overrides, arguments.multirun)
    if arguments.cfg:
        print("---\n".join(OmegaConf.to_yaml(run.config) for run in runs), end="")
        return 0
    with progress_bar(command):
        outcome = execute(composer, runs, plan(runs))
    _show(outcome)
    return 1 if outcome.n_unfinished else 0


def _show(outcome: Outcome) -> None:
    from fecgml.experiments.ranking import load_contests
    from fecgml.report.result_tables import ranking_table, stages_table

    if outcome.n_reused:
        tell("note", f"{outcome.n_reused} of {outcome.n_units} units were done already; rerun=true does them again.")
    contests, table, report = load_contests([outcome.root]), outcome.root / "results.csv", outcome.root / "report.html"
    for contest in contests:
        show_table(ranking_table(contest))
        if (grid := stages_table(contest)).rows:
            show_table(grid)
    for error in Store(outcome.root).errors():
        tell("error", error)
    if outcome.n_reused < outcome.n_units or not report.is_file() or report.stat().st_mtime < table.stat().st_mtime:
        from fecgml.report.results_page import results_page

        results_page(contests).write(outcome.root)
    print(f"results: {table}\nreport:  {report}")
    for checkpoint in outcome.checkpoints:
        print(f"model:   {checkpoint}")
