"""`train`: the units of a cross-validated sweep."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from fecgml.data import Dataset, Recording
from fecgml.errors import SettingError, one_line, require, require_choice
from fecgml.experiments.composing import Run
from fecgml.experiments.scoring import checkpoint_hash, data_hash
from fecgml.experiments.splits import Fold, Item, checked_folds
from fecgml.experiments.store import Series, Store, Unit, digest
from fecgml.experiments.tasks import Task
from fecgml.nn.checkpoints import checkpoint_path, load_checkpoint
from fecgml.targets import instantiate

# These say where and whether a unit runs, or have a column of their own.
NOT_SETTINGS = ("output_dir", "launcher", "rerun", "folds", "experiment", "model", "data", "test_data")
SOURCES = ("data", "test_data")


def _check_trainer(config: dict[str, Any]) -> None:
    trainer = config["trainer"]
    require(
        trainer["max_epochs"] >= 0 and (trainer["workers"] or 0) >= 0 and config["seed"] >= 0,
        "trainer.max_epochs, trainer.workers and seed must be 0 or more.",
    )
    for key in ("steps_per_epoch", "validation_steps", "patience", "devices", "threads"):
        require(trainer[key] >= 1, f"trainer.{key} must be 1 or more, not {trainer[key]}.")
    require_choice("schedule", trainer["schedule"], ("constant", "cosine"))


def _check_buildable(config: dict[str, Any]) -> None:
    try:
        instantiate(config["model"])
        instantiate(config["optimizer"], [nn.Parameter(torch.zeros(1))])
    except (ValueError, TypeError) as error:
        raise SettingError(f"the model or its optimizer cannot be built: {one_line(error)}") from error


class _Catalogue:
    """Reads each dataset once for a whole sweep."""

    def __init__(self) -> None:
        self._recordings: dict[str, list[tuple[Recording, str]]] = {}

    def items(self, config: dict[str, Any], source: str, task: Task) -> tuple[list[Item], set[str]]:
        """A dataset's records for splitting, and the metrics that the task would rank them by."""
        if config[source] is None:
            return [], set()
        key = json.dumps(config[source])
        if key not in self._recordings:
            self._recordings[key] = [
                (_labels_only(recording), data_hash(recording)) for recording in instantiate(config[source])
            ]
        known = self._recordings[key]
        items = [
            Item(source, each.name, each.subject, summed, each.doubtful, task.label_of(each)) for each, summed in known
        ]
        return items, {task.metric_for(each) for each, _ in known}


def _labels_only(recording: Recording) -> Recording:
    waveform = recording.fetal_waveform
    return replace(
        recording,
        signals=recording.signals[:, :0].clone(),
        fetal_waveform=None if waveform is None else waveform[:, :0].clone(),
    )


def _start_of(config: dict[str, Any], folds: Sequence[Fold]) -> dict[str, Any]:
    if config["start_from"] is None:
        return {}
    start, own = load_checkpoint(config["start_from"]), instantiate(config["model"]).state_dict()
    require(
        all(name in own and own[name].shape == weights.shape for name, weights in start.weights.items()),
        f"start_from={config['start_from']} holds a model of another shape. Pre-train this one, or set "
        "start_from=null.",
    )
    seen = set(start.training_subjects)
    shared = sorted(seen & {item.subject for fold in folds for item in fold.test})
    require(
        not shared,
        f"start_from was trained on {', '.join(shared[:5])}, who would be tested. Start from a model that never saw "
        "them.",
    )
    return {
        "start_from": str(checkpoint_path(config["start_from"]).absolute()),
        "start_hash": checkpoint_hash(config["start_from"]),
    }


def plan(runs: Sequence[Run]) -> list[Series]:
    """One series for each run, with a unit for each fold. Every setting and split is checked before any work."""
    catalogue, series = _Catalogue(), []
    for run in runs:
        config = run.config
        _check_trainer(config)
        task: Task = instantiate(config["task"])
        if config["trainer"]["workers"] is None and not task.has_costly_batches:
            config["trainer"]["workers"] = 0
        (items, metrics), (test_items, test_metrics) = (catalogue.items(config, source, task) for source in SOURCES)
        folds = checked_folds(instantiate(config["split"]), items, test_items)
        for wanted in config["folds"] or ():
            require(
                0 <= wanted < len(folds),
                f"there is no fold {wanted}; this split has folds 0 to {len(folds) - 1}.",
            )
        datasets: list[Dataset] = [instantiate(config[source]) for source in SOURCES if config[source]]
        name, tested = run.choices["model"], datasets[-1].name
        metric = min(test_metrics or metrics)
        shared = {
            key: value for key, value in config.items() if key not in ("output_dir", "rerun", "folds")
        } | _start_of(config, folds)
        tested_on = [[item.data_hash for item in fold.validation + fold.test] for fold in folds]
        split_id = digest([tested_on, task.difficulty()])
        units = [
            Unit(
                f"{name}-fold{number}",
                {"command": "train", "fold": number, "metric": metric, "inner_metric": min(metrics), **shared}
                | {part: [[item.source, item.record] for item in members] for part, members in vars(fold).items()},
                digest([[item.data_hash, item.label] for item in fold.fit + fold.validation + fold.test]),
                [
                    {
                        "dataset": tested,
                        "record": item.record,
                        "subject": item.subject,
                        "fold": number,
                        "doubtful": item.doubtful,
                        "split": split_id,
                    }
                    for item in fold.test
                ],
            )
            for number, fold in enumerate(folds)
        ]
        if any(Store(config["output_dir"]).status_of(unit.id) != "done" for unit in units):
            _check_buildable(config)  # torch's first optimizer takes seconds to import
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
        series.append(Series("model", name, settings, tested, metric, task.higher_is_better, condition, units=units))
    return series
