"""`train`: the units of a cross-validated sweep."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

from fecgml.data import Dataset, Recording
from fecgml.data.datasets import SimulatedDataset
from fecgml.errors import SettingError, one_line, require, require_choice
from fecgml.experiments.composing import Run, swept_keys
from fecgml.experiments.identity import Identity, Member, identities, member_of, seen_by
from fecgml.experiments.labellers import labeller_columns, labeller_notes
from fecgml.experiments.own_code import code_of
from fecgml.experiments.scoring import checkpoint_hash, data_hash
from fecgml.experiments.splits import Item, checked_folds
from fecgml.experiments.store import Series, Store, Unit, digest
from fecgml.experiments.tasks import Task
from fecgml.nn.checkpoints import checkpoint_path, load_checkpoint
from fecgml.progress import note_once
from fecgml.targets import instantiate

# These say where and whether a unit runs, or have a column of their own.
NOT_OF_THE_UNIT = ("output_dir", "launcher", "rerun", "folds", "units_per_job", "imports")
NOT_SETTINGS = (*NOT_OF_THE_UNIT, "experiment", "model", "data", "test_data")
SOURCES = ("data", "test_data")
PRECISIONS = ("32-true", "32", "64-true", "64", "bf16-mixed", "bf16", "16-mixed", "16")
START_S, STEP_S, COSTLY_STEP_S = 2.0, 0.02, 0.3  # only to decide which units share a job


def usable_accelerator(name: str) -> str:
    """Lightning would take Apple's GPU where there is no other."""
    if name in ("gpu", "auto") and not torch.cuda.is_available() and torch.backends.mps.is_available():
        note_once("Apple's GPU has no float64, which fecgml needs, so the CPU trains.")
        return "cpu"
    return name


def _check_trainer(run: Run) -> None:
    trainer = run.config["trainer"]
    is_bounded = trainer.get("max_steps", -1) > 0 or ("max_time" in trainer and trainer["schedule"] == "constant")
    require(
        trainer["max_epochs"] >= -is_bounded
        and min(trainer["workers"] or 0, trainer["scored_records"] or 0, run.config["seed"]) >= 0,
        "trainer.max_epochs, workers, scored_records and seed must be 0 or more. max_epochs=-1 needs max_steps.",
    )
    for key in ("steps_per_epoch", "validation_steps", "patience", "threads", "devices"):
        is_choice = key == "devices" and (trainer[key] in (-1, "auto") or isinstance(trainer[key], list))
        require(
            is_choice or (isinstance(trainer[key], int) and trainer[key] >= 1),
            f"trainer.{key} must be 1 or more, not {trainer[key]}.",
        )
    require(
        trainer.get("limit_train_batches") != 0,
        "trainer.limit_train_batches must be over 0. To train nothing, set trainer.max_epochs=0.",
    )
    require(
        trainer.get("num_nodes", 1) == 1, "a fit runs on one node, so trainer.num_nodes must be 1. Use trainer=ddp."
    )
    require(trainer["accelerator"] != "mps", "Apple's GPU (mps) has no float64, which fecgml needs. Use trainer=cpu.")
    require_choice("accelerator", trainer["accelerator"], ("cpu", "gpu", "cuda", "auto"))
    require(
        isinstance(trainer.get("deterministic", False), bool) or trainer["deterministic"] == "warn",
        f"trainer.deterministic must be true, false or warn, not {trainer.get('deterministic')}.",
    )
    require_choice("schedule", trainer["schedule"], ("constant", "cosine"))
    require_choice("precision", trainer["precision"], PRECISIONS)  # signals cannot be held in 16 bits


def _check_buildable(run: Run) -> None:
    from fecgml.experiments.trainers import check_trainer  # Lightning is slow to import

    config = run.config
    try:
        instantiate(config["model"])
        instantiate(config["optimizer"], [nn.Parameter(torch.zeros(1))])
    except (ValueError, TypeError) as error:
        raise SettingError(f"the model or its optimizer cannot be built: {one_line(error)}") from error
    here = {"accelerator": usable_accelerator(config["trainer"]["accelerator"])}
    elsewhere = {"accelerator": "cpu", "devices": 1}  # a login node may have no GPU
    check_trainer(config | {"trainer": config["trainer"] | (elsewhere if run.is_on_slurm else here)})


def _run_name(run: Run, swept: set[str]) -> str:
    """The model and what was swept, or else what was set of the model and its training."""
    own = [key for key in run.settings if key != "model" and key.startswith(("model", "optimizer", "task", "seed"))]
    keys = [key for key in run.settings if key != "model" and key in (swept or own)]
    return ",".join([run.choices["model"], *(f"{key}={run.settings[key]}" for key in keys)])


def _estimate_s(trainer: dict[str, Any], task: Task) -> float:
    steps = trainer["max_epochs"] * trainer["steps_per_epoch"] if trainer["max_epochs"] >= 0 else math.inf
    steps = min(steps, trainer["max_steps"]) if trainer.get("max_steps", -1) > 0 else min(steps, 1e6)
    return float(START_S + steps * (COSTLY_STEP_S if task.has_costly_batches else STEP_S))


class _Entry(NamedTuple):
    item: Item
    member: Member
    subject_from: str
    metric: str  # that the task would rank it by
    outcomes: dict[str, float]


class Catalogue:
    """Reads each dataset once for a whole sweep."""

    def __init__(self, store: Path) -> None:
        self._store, self._entries = store, dict[str, list[tuple[Recording, str, Member]]]()
        self._identities: dict[str, list[Identity]] = {}

    def _entries_of(self, data: dict[str, Any], is_alone: bool) -> list[tuple[Recording, str, Member]]:
        if (key := json.dumps([data, is_alone])) not in self._entries:
            dataset, self._entries[key] = instantiate(data), []
            for each in dataset:
                summed = data_hash(each)
                is_plain = is_alone and type(dataset) is SimulatedDataset  # it can hold no copy
                member = (
                    Member(each.name, each.subject, True) if is_plain else member_of(dataset, each, summed, self._store)
                )
                self._entries[key].append((_labels_only(each), summed, member))
        return self._entries[key]

    def items(self, config: dict[str, Any], task: Task) -> list[_Entry]:
        """The records of `data` and of `test_data`."""
        is_alone = config["test_data"] is None and config["start_from"] is None
        entries = [
            (source, *each)
            for source in SOURCES
            if config[source]
            for each in self._entries_of(config[source], is_alone)
        ]
        if (key := json.dumps([is_alone, *(config[source] for source in SOURCES)])) not in self._identities:
            self._identities[key] = identities([member for *_, member in entries])
        return [
            _Entry(
                Item(source, each.name, who.subject, summed, each.doubtful, task.label_of(each), who.group),
                member,
                who.subject_from,
                task.metric_for(each),
                each.outcomes,
            )
            for (source, each, summed, member), who in zip(entries, self._identities[key], strict=True)
        ]


def _labels_only(recording: Recording) -> Recording:
    waveform = recording.fetal_waveform
    return replace(
        recording,
        signals=recording.signals[:, :0].clone(),
        fetal_waveform=None if waveform is None else waveform[:, :0].clone(),
    )


def _start_of(config: dict[str, Any], tested: Sequence[Member]) -> dict[str, Any]:
    if config["start_from"] is None:
        return {}
    start, own = load_checkpoint(config["start_from"]), instantiate(config["model"]).state_dict()
    require(
        all(name in own and own[name].shape == weights.shape for name, weights in start.weights.items()),
        f"start_from={config['start_from']} holds a model of another shape. Pre-train this one, or set "
        "start_from=null.",
    )
    shared = sorted({each.subject for each, is_seen in zip(tested, seen_by(tested, start), strict=True) if is_seen})
    require(
        not shared,
        f"start_from was trained on {', '.join(shared[:5])}, who would be tested. Start from a model that never saw "
        "them, such as pretrained.",
    )
    return {
        "start_from": str(checkpoint_path(config["start_from"]).absolute()),
        "start_hash": checkpoint_hash(config["start_from"]),
    }


def plan(runs: Sequence[Run], catalogue: Catalogue | None = None, swept: set[str] | None = None) -> list[Series]:
    """One series for each run, with a unit for each fold. Every setting and split is checked before any work."""
    catalogue, series = catalogue or Catalogue(Store(runs[0].config["output_dir"]).root), []
    swept = swept or swept_keys(runs)
    for run in runs:
        config = run.config
        _check_trainer(run)
        task: Task = instantiate(config["task"])
        if config["trainer"]["workers"] is None and not task.has_costly_batches:
            config["trainer"]["workers"] = 0
        entries = {each.item: each for each in catalogue.items(config, task)}
        items, test_items = ([item for item in entries if item.source == source] for source in SOURCES)
        metrics, test_metrics = ({entries[item].metric for item in part} for part in (items, test_items))
        folds = checked_folds(instantiate(config["split"]), items, test_items)
        for wanted in config["folds"] or ():
            require(
                0 <= wanted < len(folds),
                f"there is no fold {wanted}; this split has folds 0 to {len(folds) - 1}.",
            )
        datasets: list[Dataset] = [instantiate(config[source]) for source in SOURCES if config[source]]
        for text in labeller_notes([datasets[0].labellers_of(item.record) for item in items]):
            note_once(text)
        name, tested = run.choices["model"], datasets[-1].name
        metric = min(test_metrics or metrics)
        shared = {key: value for key, value in config.items() if key not in NOT_OF_THE_UNIT}
        shared |= {"code": code_of(config)} | _start_of(
            config, [entries[item].member for fold in folds for item in fold.test]
        )
        tested_on = [[item.data_hash for item in fold.validation + fold.test] for fold in folds]
        split_id = digest([tested_on, task.difficulty()])
        units = [
            Unit(
                f"{name}-fold{number}",
                {"command": "train", "fold": number, "metric": metric, "inner_metric": min(metrics), **shared}
                | {part: [[item.source, item.record] for item in members] for part, members in vars(fold).items()},
                digest(
                    [
                        [item.data_hash, item.label, *sorted(entries[item].outcomes.items())]
                        for item in fold.fit + fold.validation + fold.test
                    ]
                ),
                [
                    {
                        "dataset": tested,
                        "record": item.record,
                        "subject": item.subject,
                        "subject_from": entries[item].subject_from,
                        "fold": number,
                        "doubtful": item.doubtful,
                        "split": split_id,
                    }
                    | labeller_columns(datasets[-1], item.record)
                    for item in fold.test
                ],
                _run_name(run, swept),
                _estimate_s(config["trainer"], task),
                {key: value for key, value in run.settings.items() if key in swept} | {"model": name},
            )
            for number, fold in enumerate(folds)
        ]
        if any(Store(config["output_dir"]).status_of(unit.id) != "done" for unit in units):
            _check_buildable(run)  # torch's first optimizer takes seconds to import
        settings = {key: value for key, value in run.settings.items() if key not in NOT_SETTINGS}
        condition = ", ".join(
            filter(
                None,
                [
                    run.choices.get("experiment"),
                    task.condition(),
                    f"trained on {datasets[0].name}" if test_items else None,
                ],
            )
        )
        data = run.described("test_data" if test_items else "data")
        series.append(
            Series("model", name, settings, tested, metric, task.higher_is_better, condition, "blind", units, data)
        )
    return series
