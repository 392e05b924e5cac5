"""One unit of `train`: fit on training subjects, store the model, and only then read the test subjects."""

import copy
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from torch import nn
from torch.utils.tensorboard import SummaryWriter

from fecgml.cores import torch_threads
from fecgml.data import Dataset, Recording
from fecgml.data.datasets.simulated import SimulatedDataset
from fecgml.errors import InputError, SettingError, one_line
from fecgml.experiments.determinism import host_fallback, torch_flags
from fecgml.experiments.identity import member_of
from fecgml.experiments.learner import Material, fit
from fecgml.experiments.ranking import score_of
from fecgml.experiments.reuse import reused
from fecgml.experiments.scoring import data_hash
from fecgml.experiments.store import FORMAT, Row, flattened
from fecgml.experiments.tasks import Task
from fecgml.experiments.train import usable_accelerator
from fecgml.experiments.trainers import build_loggers
from fecgml.nn import Checkpoint, load_checkpoint
from fecgml.progress import listening, report_activity
from fecgml.storage import write_json
from fecgml.targets import instantiate


def work(config: dict[str, Any], folder: Path) -> list[Row]:
    with torch_threads(config["trainer"]["threads"]), torch_flags(config["trainer"].get("deterministic")):
        return _fit_and_test(config, folder)


@reused
def _simulated(dataset: Dataset, record: str) -> Recording:
    return dataset.load(record)


def _load(dataset: Dataset, record: str) -> Recording:
    """The folds and settings of a sweep share a simulated record. A file is read again, since it may have changed."""
    return _simulated(dataset, record) if type(dataset) is SimulatedDataset else dataset.load(record)


@dataclass(frozen=True)
class _Scorer:
    """The task's own rows for a model that is not the final one."""

    task: Task
    config: dict[str, Any]
    examples: Any  # of the validation subjects, to set thresholds on
    recordings: list[Recording]
    calibration: dict[str, Any] | None

    def rows(self, model: nn.Module, recordings: list[Recording]) -> list[Row]:
        # Outside inference mode, since what is cached here may later meet a gradient.
        with torch.inference_mode(False), listening(lambda share: None), TemporaryDirectory() as folder:
            own, checkpoint = copy.deepcopy(model).cpu().eval(), Path(folder, "model.ckpt")
            if str(self.config["trainer"]["precision"]).startswith("64"):
                own.float()
            self.task.calibrate(own, self.examples)
            Checkpoint(
                self.config["model"], dict(own.state_dict()), self.task.extractor_config(), [], {}, self.calibration
            ).save(checkpoint)
            with host_fallback():
                return self.task.evaluate_briefly(_on_device(own, self.config), checkpoint, recordings)

    def __call__(self, model: nn.Module) -> float:
        return score_of(pd.DataFrame(self.rows(model, self.recordings)), self.config["inner_metric"])


def _on_device(model: nn.Module, config: dict[str, Any]) -> nn.Module:
    accelerator, devices = config["trainer"]["accelerator"], config["trainer"]["devices"]
    if accelerator in ("gpu", "cuda"):
        return model.cuda(devices[0]) if isinstance(devices, list) else model.cuda()
    return model


@contextmanager
def _misfit_named(model: nn.Module, task: Task) -> Iterator[None]:
    try:
        yield
    except (InputError, SettingError):
        raise
    except (TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
        wanted = " ".join((type(task).__doc__ or "").partition("\n\n")[0].split())
        raise SettingError(
            f"the model {type(model).__name__} does not fit the task {type(task).__name__}: {one_line(error)}. In this "
            f"task, {wanted} Change the model, or choose the experiment that it was made for."
        ) from error


def _fit_and_test(config: dict[str, Any], folder: Path) -> list[Row]:
    datasets: dict[str, Dataset] = {
        source: instantiate(config[source]) for source in ("data", "test_data") if config[source]
    }

    def load(part: str) -> list[Recording]:
        return [_load(datasets[source], record) for source, record in config[part]]

    config = config | {
        "trainer": config["trainer"] | {"accelerator": usable_accelerator(config["trainer"]["accelerator"])}
    }
    task: Task = instantiate(config["task"])
    torch.manual_seed(config["seed"])
    model: nn.Module = instantiate(config["model"])
    training, validation = load("fit"), load("validation")
    subjects = task.subjects_in(training + validation)
    members = [
        member_of(datasets[source], each, data_hash(each), folder.parent.parent)
        for (source, _), each in zip(config["fit"] + config["validation"], training + validation, strict=True)
        if each.subject in subjects
    ]
    fingerprints, calibration = [each.stored() for each in members if each.fingerprint is not None], None
    report_activity("preparing the training examples")
    with listening(lambda share: None):
        examples = task.prepare(training), task.prepare(validation)
    if config["start_from"]:
        start = load_checkpoint(config["start_from"])
        model.load_state_dict(start.weights, strict=False)  # the model may have parts that are new
        subjects |= set(start.training_subjects)
        fingerprints, calibration = fingerprints + start.fingerprints, start.calibration
    # The weights of a model that was handed over in Python may never have met data.
    is_fitted = bool(config["start_from"]) and not start.config.get("is_unfitted")
    is_trained = config["trainer"]["max_epochs"] and any(weights.requires_grad for weights in model.parameters())
    with _misfit_named(model, task):
        if not is_fitted:
            task.start(model, examples[0])
        if is_trained:
            with torch.random.fork_rng([]):
                task.loss(copy.deepcopy(model), task.batch(examples[0], np.random.default_rng(0)))
    untrained = copy.deepcopy(model) if is_fitted else None

    logs = build_loggers(config, folder)
    record: dict[str, Any] = {"best_epoch": -1, "history": []}
    scorer = _Scorer(task, config, examples[1], validation[: config["trainer"].get("scored_records")], calibration)
    if is_trained:
        record = fit(model, task, Material(*examples, scorer if scorer.recordings else None), config, folder, logs)
    task.calibrate(model.cpu().eval(), examples[1])

    checkpoint = folder / "model.ckpt"
    settings = {key: config[key] for key in ("data", "task", "optimizer", "split", "trainer", "seed", "fold")}
    weights, extractor = dict(model.state_dict()), task.extractor_config()
    Checkpoint(config["model"], weights, extractor, sorted(subjects), settings, calibration, fingerprints).save(
        checkpoint
    )

    report_activity("scoring the model")
    model, metric, inner_metric = _on_device(model, config), config["metric"], config["inner_metric"]
    with listening(lambda share: None), host_fallback():
        inner_score = record.get("best_score") if len(scorer.recordings) == len(validation) else None
        if inner_score is None or math.isnan(inner_score):
            inner_score = score_of(pd.DataFrame(task.evaluate_briefly(model, checkpoint, validation)), inner_metric)
        test = load("test")
        rows = task.evaluate(model, checkpoint, test)
    about = {
        "metric": inner_metric,
        "score": inner_score,
        "n_records": len(validation),
        "best_epoch": record["best_epoch"] + 1,
    }
    if untrained is not None and not test:
        about["score_before"] = score_of(pd.DataFrame(scorer.rows(untrained, validation)), inner_metric)
    elif untrained is not None and metric in rows[0]:
        rows = [
            row | {"score_before": old[metric]} for row, old in zip(rows, scorer.rows(untrained, test), strict=True)
        ]
    write_json(folder / "fit.json", {"format": FORMAT, **about, "history": record["history"]})

    scores = {f"validation/{inner_metric}": inner_score} | (
        {f"test/{metric}": score_of(pd.DataFrame(rows), metric)} if rows else {}
    )
    logged = flattened({"model": config["model"], **settings}) | config.get("chosen", {})
    with host_fallback():
        _log_outcome(logs, logged, scores, partial(task.figures, model, checkpoint, validation[0]))
    return [row | {"inner_score": inner_score, "best_epoch": about["best_epoch"]} for row in rows]


def _log_outcome(
    logs: list[Logger], settings: Mapping[str, Any], scores: dict[str, float], figures: Callable[[], dict[str, Any]]
) -> None:
    plain = {
        key: value if isinstance(value, int | float | str) else json.dumps(value) for key, value in settings.items()
    }
    for logger in logs:
        if isinstance(logger, TensorBoardLogger):
            with SummaryWriter(logger.log_dir) as board:
                board.add_hparams(plain, scores, run_name=".")
                for name, figure in figures().items():
                    board.add_figure(name, figure, close=False)
        else:
            logger.log_hyperparams(plain)
            logger.log_metrics(scores)
            logger.finalize("success")
