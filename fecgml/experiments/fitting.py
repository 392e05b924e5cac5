"""One unit of `train`: fit on training subjects, store the model, and only then read the test subjects."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from cachetools import LRUCache, cached
from torch import nn
from torch.utils.tensorboard import SummaryWriter

from fecgml.cores import torch_threads
from fecgml.data import Dataset, Recording
from fecgml.data.datasets.simulated import SimulatedDataset
from fecgml.experiments.learner import fit
from fecgml.experiments.ranking import score_of
from fecgml.experiments.store import Row, flattened
from fecgml.experiments.tasks import Task
from fecgml.nn import Checkpoint, load_checkpoint
from fecgml.targets import instantiate

KEPT_BYTES = 1 << 28


def work(config: dict[str, Any], folder: Path) -> list[Row]:
    with torch_threads(config["trainer"]["threads"]):
        return _fit_and_test(config, folder)


@cached(
    LRUCache(KEPT_BYTES, lambda recording: 3 * recording.signals.nbytes),
    key=lambda dataset, record: (repr(dataset), record),
)
def _simulated(dataset: Dataset, record: str) -> Recording:
    return dataset.load(record)


def _load(dataset: Dataset, record: str) -> Recording:
    """The folds and settings of a sweep share a simulated record. A file is read again, since it may have changed."""
    return _simulated(dataset, record) if type(dataset) is SimulatedDataset else dataset.load(record)


def _fit_and_test(config: dict[str, Any], folder: Path) -> list[Row]:
    datasets: dict[str, Dataset] = {
        source: instantiate(config[source]) for source in ("data", "test_data") if config[source]
    }

    def load(part: str) -> list[Recording]:
        return [_load(datasets[source], record) for source, record in config[part]]

    task: Task = instantiate(config["task"])
    torch.manual_seed(config["seed"])
    model: nn.Module = instantiate(config["model"])
    training, validation = load("fit"), load("validation")
    subjects = task.subjects_in(training + validation)
    examples = task.prepare(training), task.prepare(validation)
    if config["start_from"]:
        start = load_checkpoint(config["start_from"])
        model.load_state_dict(start.weights, strict=False)  # the model may have parts that are new
        subjects |= set(start.training_subjects)
    else:
        task.start(model, examples[0])
    trainable = config["trainer"]["max_epochs"] > 0 and any(weights.requires_grad for weights in model.parameters())
    best_epoch = fit(model, task, examples, config, folder) if trainable else 0
    task.calibrate(model.cpu().eval(), examples[1])

    checkpoint = folder / "model.ckpt"
    settings = {key: config[key] for key in ("data", "task", "optimizer", "split", "trainer", "seed", "fold")}
    Checkpoint(config["model"], dict(model.state_dict()), task.extractor_config(), sorted(subjects), settings).save(
        checkpoint
    )

    if config["trainer"]["accelerator"] in ("gpu", "cuda"):
        model.cuda()
    inner_score = score_of(pd.DataFrame(task.evaluate(model, checkpoint, validation)), config["inner_metric"])
    rows = task.evaluate(model, checkpoint, load("test"))
    with SummaryWriter(str(folder / "tensorboard")) as board:
        scores = {f"validation/{config['inner_metric']}": inner_score}
        if rows:
            scores[f"test/{config['metric']}"] = score_of(pd.DataFrame(rows), config["metric"])
        board.add_hparams(_hyperparameters({"model": config["model"], **settings}), scores, run_name=".")
        for name, figure in task.figures(model, checkpoint, validation[0]).items():
            board.add_figure(name, figure, close=False)
    return [row | {"inner_score": inner_score, "best_epoch": best_epoch} for row in rows]


def _hyperparameters(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value if isinstance(value, int | float | str) else json.dumps(value)
        for key, value in flattened(settings).items()
    }
