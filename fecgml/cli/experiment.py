"""fecgml compare and fecgml train"""

from argparse import Namespace
from collections.abc import Callable, Sequence

from omegaconf import OmegaConf

from fecgml.cli.settings import allow_local_classes
from fecgml.cli.terminal import progress_bar, show_table, tell
from fecgml.experiments.composing import Composer, Run
from fecgml.experiments.launching import execute
from fecgml.experiments.ranking import load_contests
from fecgml.experiments.store import Series, Store
from fecgml.report.result_tables import ranking_table, stages_table
from fecgml.report.results_page import results_page


def compare(arguments: Namespace) -> int:
    from fecgml.experiments.compare import plan

    return _run("compare", arguments, lambda runs: plan(runs, arguments.config_dir))


def train(arguments: Namespace) -> int:
    from fecgml.experiments.train import plan

    return _run("train", arguments, plan)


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
    if outcome.n_reused:
        tell(
            "note",
            f"{outcome.n_reused} of {outcome.n_units} units were done already; rerun=true does them again.",
        )
    contests = load_contests([outcome.root])
    for contest in contests:
        show_table(ranking_table(contest))
        if (grid := stages_table(contest)).rows:
            show_table(grid)
    for error in Store(outcome.root).errors():
        tell("error", error)
    print(f"results: {outcome.root / 'results.csv'}")
    print(f"report:  {results_page(contests).write(outcome.root)}")
    for checkpoint in outcome.checkpoints:
        print(f"model:   {checkpoint}")
    return 1 if outcome.n_unfinished else 0
