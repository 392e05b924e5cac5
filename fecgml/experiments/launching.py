"""Running the units that a store lacks: here, on Slurm, or through another of Hydra's launchers."""

import os
import sys
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.types import HydraContext, RunMode

from fecgml.errors import InputError, one_line, require
from fecgml.experiments.composing import Composer, Run
from fecgml.experiments.own_code import HOME, difference
from fecgml.experiments.store import Series, Store, Unit
from fecgml.experiments.worker import run_apart, run_units
from fecgml.progress import note, progress_listener
from fecgml.targets import target_names
from fecgml.termination import Terminated

POLL_S = 1.0
PACK_S = 600.0  # of estimated work in one job
MOST_UNITS_PER_JOB = 300  # their ids must fit on a command line


@dataclass(frozen=True)
class RunSummary:
    root: Path
    n_units: int
    n_reused: int
    n_unfinished: int  # failed, or never run
    checkpoints: list[Path]  # of models that were trained without a test set, to be used


def _note_stale(store: Store, series: Sequence[Series]) -> None:
    stale: dict[str, list[str]] = {}
    for each in series:
        before = store.code_of(each.key)
        if before and each.units and (change := difference(before, each.units[0].config.get("code", before))):
            stale.setdefault(change, []).append(each.name)
    for change, names in stale.items():
        note(f"{change}, so the stored results of {', '.join(dict.fromkeys(names))} are stale, and are made again.")


def _set_variables(values: Mapping[str, str | None]) -> None:
    for key, value in values.items():
        os.environ.pop(key, None) if value is None else os.environ.update({key: value})


@contextmanager
def _environment(values: Mapping[str, str | None]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    _set_variables(values)
    try:
        yield
    finally:
        _set_variables(before)


def execute(composer: Composer, runs: Sequence[Run], series: Sequence[Series]) -> RunSummary:
    """Register the series, do what is missing, and write results.csv, also after an interrupt."""
    first = runs[0]
    for key in ("output_dir", "folds", "rerun", "units_per_job"):
        require(
            all(run.config.get(key) == first.config.get(key) for run in runs), f"{key} cannot be swept. Give it once."
        )
    require(
        all(run.hydra == first.hydra for run in runs), "the launcher and its settings cannot be swept. Give them once."
    )
    require((first.config["units_per_job"] or 1) >= 1, "units_per_job must be 1 or more.")
    store, folds = Store(first.config["output_dir"]), first.config.get("folds")
    if first.is_on_slurm:
        from fecgml.experiments.slurm import check_settings

        check_settings(first.hydra["launcher"])
    _note_stale(store, series)
    for each in series:
        store.register(each)
    units = {unit.id: unit for each in series for unit in each.units if folds is None or unit.config["fold"] in folds}
    missing = [unit for key, unit in units.items() if first.config["rerun"] or store.status_of(key) != "done"]
    missing.sort(
        key=lambda unit: unit.config.get("fold", 0)
    )  # a fold's settings share its features while they are kept
    for unit in missing:
        store.forget(unit.id, checkpoints=first.config["rerun"])
    try:
        with _environment(first.hydra.get("env_set", {})):
            if first.choices["hydra/launcher"] == "basic":
                run_units(store, [unit.id for unit in missing])
            elif missing:
                _launch(composer, first, store, missing)
    finally:
        store.write_table()
    final = (store.folder_of(key) / "model.ckpt" for key, unit in units.items() if not unit.rows)
    n_unfinished = sum(store.status_of(key) != "done" for key in units)
    return RunSummary(
        store.root, len(units), len(units) - len(missing), n_unfinished, list(filter(Path.is_file, final))
    )


def needs_of(unit: dict[str, Any]) -> tuple[int, int]:
    """Cores and GPUs: a core for each thread and each worker, on each device."""
    if (trainer := unit.get("trainer")) is None:
        return 1, int(unit["device"].startswith("cuda"))
    workers, devices = 1 if trainer["workers"] is None else trainer["workers"], trainer["devices"]
    count = len(devices) if isinstance(devices, list) else max(1, devices) if isinstance(devices, int) else 1
    return (trainer["threads"] + workers) * count, count * (trainer["accelerator"] != "cpu")


def packed(units: Sequence[Unit], units_per_job: int | None, fewest_jobs: int = 1) -> list[list[str]]:
    """Short units share a job, so that none waits in a queue, or for torch to load, longer than it runs."""
    most_s = min(PACK_S, sum(unit.estimate_s for unit in units) / fewest_jobs)
    packs: list[list[str]] = []
    filled_s = 0.0
    for unit in units:
        has_room = packs and len(packs[-1]) < min(units_per_job or MOST_UNITS_PER_JOB, MOST_UNITS_PER_JOB)
        if not (has_room and (units_per_job or filled_s + unit.estimate_s / 2 < most_s)):
            packs.append([])
            filled_s = 0.0
        packs[-1].append(unit.id)
        filled_s += unit.estimate_s
    return packs


def _launch(composer: Composer, run: Run, store: Store, units: Sequence[Unit]) -> None:
    """A job reads its frozen config from the store, so editing configs does not change what is queued."""
    require(
        not any(name.startswith(("__main__", HOME)) for unit in units for name in target_names(unit.config)),
        "a launcher's jobs cannot import a class from a notebook or a script, or take an instance. Move the class "
        "into a module, and name it.",
    )
    report, logs, size = progress_listener(), store.root / "jobs" / uuid.uuid4().hex[:8], run.config["units_per_job"]
    left = [unit.id for unit in units]

    def show_progress() -> None:
        left[:] = [unit for unit in left if store.status_of(unit) == "pending"]
        report(1 - len(left) / len(units))

    if run.is_on_slurm:
        from fecgml.experiments import slurm

        alike: dict[slurm.Needs, list[Unit]] = {}
        for unit in units:
            alike.setdefault(slurm.Needs(*needs_of(unit.config)), []).append(unit)
        packs = {needs: packed(own, size) for needs, own in alike.items()}
        with _environment(slurm.environment_for(run.hydra["launcher"])):
            slurm.wait_for(store, slurm.submit(store, packs, run.hydra["launcher"], logs), logs, show_progress)
        return

    def watch() -> None:
        while not finished.wait(POLL_S):
            show_progress()

    n_jobs, finished = run.hydra["launcher"].get("n_jobs", -1), threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        _through_hydra(composer, run, store, packed(units, size, n_jobs if n_jobs > 0 else os.cpu_count() or 1), logs)
    finally:
        finished.set()


def _hydra_job(root: str, config: Any) -> None:
    with suppress(Terminated):  # its units stay pending
        run_apart(root, list(config.units))


def _through_hydra(composer: Composer, run: Run, store: Store, packs: list[list[str]], logs: Path) -> None:
    with composer.hydra():
        loader = GlobalHydra.instance().config_loader()
        # As an override, because each job composes its config again, and would log to ./multirun.
        folder = QuotedString(str(logs), Quote.single).with_quotes()
        overrides = [*composer.search_path(), *run.overrides, f"hydra.sweep.dir={folder}"]
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(loader, Callback()),  # type: ignore[arg-type]
            task_function=partial(_hydra_job, str(store.root)),
            config=loader.load_configuration(composer.config_name, overrides, RunMode.MULTIRUN),
        )
        own = [override for override in run.overrides if not override.lstrip("+~").startswith("hydra")]
        try:
            with redirect_stdout(sys.stderr):
                launcher.launch([[*own, f"++units={pack}"] for pack in packs], initial_job_idx=0)
        except Exception as error:
            raise InputError(
                f"the launcher stopped ({one_line(error)[:300]}). Its logs are in {logs}. Check the hydra.launcher "
                "settings; running the command again does only what is missing."
            ) from error
