"""fecgml compare and fecgml train"""

from argparse import Namespace

from omegaconf import OmegaConf

from fecgml.cli.settings import allow_local_classes
from fecgml.cli.terminal import progress_bar, show_table, tell
from fecgml.experiments.composing import Composer
from fecgml.experiments.launching import RunSummary
from fecgml.experiments.running import run_command
from fecgml.experiments.store import Store


def compare(arguments: Namespace) -> int:
    return _run("compare", arguments)


def train(arguments: Namespace) -> int:
    return _run("train", arguments)


def _run(command: str, arguments: Namespace) -> int:
    allow_local_classes()
    composer = Composer(command, arguments.config_dir)
    if arguments.cfg not in (None, "job", "all"):  # an override that followed the flag
        arguments.overrides.append(arguments.cfg)
    if arguments.cfg:
        first, space = composer.space(arguments.overrides, arguments.multirun)
        runs = [first] if first.choices["hydra/sweeper"] == "optuna" else composer.grid(first, space)
        print("---\n".join(OmegaConf.to_yaml(run.config) for run in runs), end="")
        return 0
    with progress_bar(command):
        outcome = run_command(composer, arguments.overrides, arguments.multirun)
    _show(outcome)
    return 1 if outcome.n_unfinished else 0


def _show(outcome: RunSummary) -> None:
    from fecgml.experiments.contests import load_contests
    from fecgml.experiments.ranking import load_fits
    from fecgml.report.outcome_tables import joinings_table
    from fecgml.report.result_tables import choices_table, final_models_table, ranking_table, stages_table

    if outcome.n_reused:
        tell("note", f"{outcome.n_reused} of {outcome.n_units} units were done already; rerun=true does them again.")
    contests, table, report = load_contests([outcome.root]), outcome.root / "results.csv", outcome.root / "report.html"
    fits = load_fits([outcome.root])
    kinds = ranking_table, stages_table, choices_table, joinings_table
    tables = [table_of(contest) for contest in contests for table_of in kinds]
    for each in (*tables, final_models_table(fits)):
        if each.rows:
            show_table(each)
    for error in Store(outcome.root).errors():
        if outcome.n_unfinished:
            tell("error", error)
        else:
            tell("note", f"of an earlier command, {error}")
    has_new_units = outcome.n_reused < outcome.n_units
    if has_new_units and (outcome.root / "tables").is_dir():
        tell("note", f"{outcome.root / 'tables'} is now out of date. `fecgml results` writes it again.")
    if has_new_units or not report.is_file() or report.stat().st_mtime < table.stat().st_mtime:
        from fecgml.report.results_page import results_page

        results_page(contests, fits).write(outcome.root)
    print(f"results: {table}\nreport:  {report}")
    for checkpoint in outcome.checkpoints:
        print(f"model:   {checkpoint}")
