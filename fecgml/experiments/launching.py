"""Running the units that a store lacks: here, or through one of Hydra's launchers."""

import threading
import uuid
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from sys import stderr
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode

from fecgml.errors import InputError, one_line, require
from fecgml.experiments.composing import Composer, Run
from fecgml.experiments.store import Series, Store
from fecgml.experiments.worker import run_unit_apart, run_units
from fecgml.progress import progress_listener

POLL_S = 1.0


@dataclass(frozen=True)
class Outcome:
    root: Path
    n_units: int
    n_reused: int
    n_unfinished: int  # failed, or never run
    checkpoints: list[Path]  # of models that were trained without a test set, to be used


def execute(composer: Composer, runs: Sequence[Run], series: Sequence[Series]) -> Outcome:
    """Register the series, do what is missing, and write results.csv, also after an interrupt."""
    first = runs[0]
    require(len({run.config["output_dir"] for run in runs}) == 1, "a sweep has one output_dir. Give it once.")
    store = Store(first.config["output_dir"])
    for each in series:
        store.register(each)
    folds = first.config.get("folds")
    units = list(
        dict.fromkeys(
            unit.id for each in series for unit in each.units if folds is None or unit.config["fold"] in folds
        )
    )
    missing = [unit for unit in units if first.config["rerun"] or store.status_of(unit) != "done"]
    for unit in missing:
        store.forget(unit, checkpoints=first.config["rerun"])
    try:
        if first.choices["hydra/launcher"] == "basic":
            run_units(store, missing)
        elif missing:
            _launch(composer, first, store, missing)
    finally:
        store.write_table()
    final = (store.folder_of(unit.id) / "model.ckpt" for each in series for unit in each.units if not unit.rows)
    checkpoints = [path for path in final if path.is_file()]
    return Outcome(
        store.root,
        len(units),
        len(units) - len(missing),
        sum(store.status_of(unit) != "done" for unit in units),
        checkpoints,
    )


def _cpus_for(unit: dict[str, Any]) -> int:
    """A core for each thread and each worker, on each device."""
    if (trainer := unit.get("trainer")) is None:
        return 1
    workers = 1 if trainer["workers"] is None else trainer["workers"]
    return int((trainer["threads"] + workers) * trainer["devices"])


def _launch(composer: Composer, run: Run, store: Store, units: Sequence[str]) -> None:
    report, finished = progress_listener(), threading.Event()

    def watch() -> None:
        while not finished.wait(POLL_S):
            report(sum(store.status_of(unit) != "pending" for unit in units) / len(units))

    with composer.hydra():
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        # As an override, because each job composes its config again, and would log to ./multirun.
        logs = QuotedString(str(store.root / "jobs" / uuid.uuid4().hex[:8]), Quote.single).with_quotes()
        overrides = [*composer.search_path(), *run.overrides, f"hydra.sweep.dir={logs}"]
        config = hydra.compose_config(composer.config_name, overrides, RunMode.MULTIRUN)
        if config.hydra.launcher.get("cpus_per_task", 1) is None:
            config.hydra.launcher.cpus_per_task = max(_cpus_for(store.config_of(unit)) for unit in units)
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(hydra.config_loader, Callbacks()),
            task_function=partial(run_unit_apart, str(store.root)),
            config=config,
        )
        # A job reads its frozen config from the store, so editing configs does not change what is queued.
        own = [override for override in run.overrides if not override.lstrip("+~").startswith("hydra")]
        threading.Thread(target=watch, daemon=True).start()
        try:
            with redirect_stdout(stderr):
                launcher.launch([[*own, f"++unit='{unit}'"] for unit in units], initial_job_idx=0)
        except Exception as error:
            raise InputError(
                f"the launcher stopped ({one_line(error)[:300]}). Its logs are in {config.hydra.sweep.dir}. Check the "
                "hydra.launcher settings; running the command again does only what is missing."
            ) from error
        finally:
            finished.set()
