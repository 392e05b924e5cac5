"""The Lightning side of a fit: batches that depend only on the seed and the step, early stopping, and resuming."""

import logging
import math
import multiprocessing
import warnings
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from fecgml.cores import granted_cores
from fecgml.experiments.tasks import Batch, Task
from fecgml.progress import report_progress
from fecgml.storage import atomic_file
from fecgml.targets import instantiate

VALIDATION_STREAM = 2**31


class _Batches(Dataset[Batch]):
    def __init__(self, task: Task, examples: Any, stream: tuple[int, ...], count: int) -> None:
        self.task, self.examples, self.stream, self.count = task, examples, stream, count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        return self.task.batch(self.examples, np.random.default_rng([*self.stream, index]))


def _forks() -> bool:
    """A worker that is not forked would import torch and copy the stock at each epoch."""
    return (multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]) == "fork"


class _AtomicIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as scratch:
            torch.save(checkpoint, scratch)


class Learner(lightning.LightningModule):
    def __init__(
        self,
        model: nn.Module,
        task: Task,
        examples: tuple[Any, Any],
        config: dict[str, Any],
        resume_file: Path,
    ) -> None:
        super().__init__()
        self.model, self.task, self.examples, self.config, self.resume_file = (
            model,
            task,
            examples,
            config,
            resume_file,
        )
        self.settings = config["trainer"]
        self.losses: dict[str, list[Tensor]] = {"training": [], "validation": []}
        self.record: dict[str, Any] = {
            "best_loss": math.inf,
            "best_weights": None,
            "best_epoch": -1,
            "finished": False,
        }

    def setup(self, stage: str) -> None:
        _quieten()
        torch.set_num_threads(self.settings["threads"])

    def _loader(self, examples: Any, stream: int, count: int) -> DataLoader[Batch]:
        batches = _Batches(
            self.task,
            examples,
            (self.config["seed"], self.config["fold"], stream),
            count * self.trainer.world_size,
        )
        spare = granted_cores() // self.trainer.world_size - self.settings["threads"]
        wanted = int(spare > 0 and _forks()) if self.settings["workers"] is None else self.settings["workers"]
        workers = min(wanted, max(1, spare), count)
        return DataLoader(
            batches, batch_size=None, num_workers=workers, pin_memory=workers > 0 and self.device.type == "cuda"
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(
            self.examples[0],
            self.current_epoch,
            self.settings["steps_per_epoch"],
        )

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.examples[1], VALIDATION_STREAM, self.settings["validation_steps"])

    def configure_optimizers(self) -> Any:
        optimizer = instantiate(
            self.config["optimizer"], [weights for weights in self.parameters() if weights.requires_grad]
        )
        if self.settings["schedule"] == "constant":
            return optimizer
        total = self.settings["max_epochs"] * self.settings["steps_per_epoch"]
        warm_up = max(1, total // 30)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / warm_up, 0.5 + 0.5 * math.cos(math.pi * step / total))
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _loss(self, batch: Batch, name: str, step: int) -> Tensor:
        # Seeded here, so that dropout too repeats after a resume.
        seed = int(np.random.SeedSequence([self.config["seed"], self.global_rank, step]).generate_state(1)[0])
        # For every kind of device, torch.manual_seed takes longer than a small model's step.
        (torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed)(seed)
        loss = self.task.loss(self.model, tuple(batch))
        self.losses[name].append(loss.detach())
        return loss

    def _log_mean(self, name: str) -> None:
        """Once an epoch: Lightning's logging of each step also takes longer than a small model's step."""
        self.log(f"loss/{name}", torch.stack(self.losses[name]).float().mean(), sync_dist=True)
        self.losses[name].clear()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        return self._loss(batch, "training", self.global_step)

    def validation_step(self, batch: Batch, index: int) -> None:
        self._loss(batch, "validation", index)

    def on_validation_epoch_end(self) -> None:
        self._log_mean("validation")

    def on_train_epoch_end(self) -> None:
        self._log_mean("training")
        loss, epoch = float(self.trainer.callback_metrics["loss/validation"]), self.current_epoch
        if loss < self.record["best_loss"]:
            weights = {name: values.detach().cpu().clone() for name, values in self.model.state_dict().items()}
            self.record |= {"best_loss": loss, "best_weights": weights, "best_epoch": epoch}
        stale = epoch - self.record["best_epoch"] >= self.settings["patience"]
        self.record["finished"] = self.trainer.should_stop = stale or epoch + 1 == self.settings["max_epochs"]
        self.trainer.save_checkpoint(self.resume_file, weights_only=False)
        report_progress((epoch + 1) / self.settings["max_epochs"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["record"] = self.record

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.record = checkpoint["record"]


def _quieten() -> None:
    for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module=r"lightning\..*")


def fit(model: nn.Module, task: Task, examples: tuple[Any, Any], config: dict[str, Any], folder: Path) -> int:
    """Train, from the last finished epoch if there is one, and leave the best epoch's weights in `model`.

    Returns that epoch, from 1.
    """
    _quieten()
    settings, resume_file = config["trainer"], folder / "last.ckpt"

    def record() -> dict[str, Any]:
        return dict(torch.load(resume_file, "cpu", weights_only=True)["record"]) if resume_file.is_file() else {}

    if not record().get("finished"):
        # Lightning's plain `ddp` would start the whole sweep again in each process.
        wants_ddp = settings["strategy"] == "ddp" or (settings["strategy"] == "auto" and settings["devices"] > 1)
        trainer = lightning.Trainer(
            accelerator=settings["accelerator"],
            devices=settings["devices"],
            strategy="ddp_spawn" if wants_ddp else settings["strategy"],
            precision=settings["precision"],
            max_epochs=settings["max_epochs"],
            gradient_clip_val=settings["gradient_clip"],
            logger=TensorBoardLogger(folder, name="", version="tensorboard", default_hp_metric=False),
            # The launcher, not Lightning, deals with Slurm.
            plugins=[LightningEnvironment(), _AtomicIO()],
            reload_dataloaders_every_n_epochs=1,
            num_sanity_val_steps=0,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            default_root_dir=folder,
        )
        trainer.fit(
            Learner(model, task, examples, config, resume_file),
            ckpt_path=resume_file if resume_file.is_file() else None,
            weights_only=True,
        )
    final = record()
    if not final.get("finished"):
        raise KeyboardInterrupt
    if final["best_weights"] is None:
        raise FloatingPointError(
            "the validation loss was never finite. Lower optimizer.lr, or set trainer.gradient_clip."
        )
    model.load_state_dict(final["best_weights"])
    return int(final["best_epoch"]) + 1
