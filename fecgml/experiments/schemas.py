"""Typed schemas of the Hydra configs. A group that names a `_target_` is checked against that class instead."""

from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING


@dataclass
class CommonSchema:
    output_dir: str = MISSING
    data: Any = MISSING
    seed: int = 0
    rerun: bool = False  # do the units again although they are done


@dataclass
class CompareSchema(CommonSchema):
    extractors: Any = MISSING
    extractor: dict[str, Any] = field(default_factory=dict)  # settings by name: extractor.rls.order=32
    canceller: Any = None  # the stages of the extractor `pipeline`
    detector: Any = None
    maternal_detector: Any = None
    selection: str = "blind"
    stress: str = "none"
    tolerance_s: float = 0.05
    device: str = "cpu"


@dataclass
class TrainerSchema:
    max_epochs: int = 10
    steps_per_epoch: int = 20  # of each process
    validation_steps: int = 4
    patience: int = 5  # epochs without a better validation loss
    schedule: str = "constant"  # or cosine
    gradient_clip: float | None = None
    accelerator: str = "cpu"
    devices: int = 1
    strategy: str = "auto"
    precision: str = "32-true"
    threads: int = 1  # fixed, because the order of a sum, and so its last digits, depend on it
    workers: int | None = None  # processes that make batches; by default one, if they are costly and a core is spare


@dataclass
class TrainSchema(CommonSchema):
    test_data: Any = None
    task: Any = MISSING
    model: Any = MISSING
    optimizer: Any = MISSING
    split: Any = MISSING
    trainer: TrainerSchema = field(default_factory=TrainerSchema)
    start_from: str | None = None  # a checkpoint whose weights training starts with
    folds: list[int] | None = None  # run only these


def register_schemas() -> None:
    ConfigStore.instance().store("compare_schema", CompareSchema)
    ConfigStore.instance().store("train_schema", TrainSchema)
