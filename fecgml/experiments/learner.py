"""The Lightning side of a fit: batches that depend only on the seed and the step, early stopping, and resuming."""

import math
import multiprocessing
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import Tensor, nn
from torch.multiprocessing import ProcessExitedException
from torch.utils.data import DataLoader, Dataset

from fecgml.cores import granted_cores
from fecgml.experiments.determinism import host_fallback
from fecgml.experiments.tasks import Batch, Task
from fecgml.experiments.trainers import build_trainer, quieten
from fecgml.progress import report_activity, report_progress
from fecgml.storage import atomic_file
from fecgml.targets import instantiate
from fecgml.termination import Terminated

VALIDATION_STREAM = 2**31


class _Batches(Dataset[Batch]):
    def __init__(self, task: Task, examples: Any, stream: tuple[int, ...], count: int) -> None:
        self.task, self.examples, self.stream, self.count = task, examples, stream, count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        with host_fallback():
            return self.task.batch(self.examples, np.random.default_rng([*self.stream, index]))


def _forks() -> bool:
    """A worker that is not forked would import torch and copy the stock at each epoch."""
    return (multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]) == "fork"


@dataclass(frozen=True)
class Material:
    training: Any
    validation: Any
    score: Callable[[nn.Module], float] | None = None  # the task's own, on the validation subjects


class Learner(lightning.LightningModule):
    def __init__(
        self, model: nn.Module, task: Task, material: Material | Path, config: dict[str, Any], resume_file: Path
    ) -> None:
        super().__init__()
        self.model, self.task, self.source, self.config, self.resume_file = model, task, material, config, resume_file
        self.settings = config["trainer"]
        self.losses: dict[str, list[Tensor]] = {"training": [], "validation": []}
        self.record: dict[str, Any] = {"best_loss": math.inf, "best_weights": None, "best_epoch": -1, "history": []}

    def setup(self, stage: str) -> None:
        quieten()
        torch.set_num_threads(self.settings["threads"])
        is_stored, self.on_sigterm = isinstance(self.source, Path), signal.getsignal(signal.SIGTERM)
        self.material: Material = torch.load(self.source, mmap=True, weights_only=False) if is_stored else self.source  # type: ignore[arg-type, assignment]

    def on_train_start(self) -> None:
        # Lightning's handler would finish the step and then exit with 0, as if all had gone well.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.on_sigterm or signal.SIG_DFL)

    def _loader(self, examples: Any, stream: int, count: int) -> DataLoader[Batch]:
        moved = None if self.device.type == "cpu" else self.task.on_device(examples, self.device)
        batches = _Batches(
            self.task,
            examples if moved is None else moved,
            (self.config["seed"], self.config["fold"], stream),
            count * self.trainer.world_size,
        )
        spare = granted_cores() // self.trainer.world_size - self.settings["threads"]
        wanted = int(spare > 0 and _forks()) if self.settings["workers"] is None else self.settings["workers"]
        workers = min(wanted, max(1, spare), count) if moved is None else 0  # a forked worker cannot use the GPU
        return DataLoader(
            batches, batch_size=None, num_workers=workers, pin_memory=workers > 0 and self.device.type == "cuda"
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        stream = 0 if self.settings.get("overfit_batches") else self.current_epoch
        return self._loader(self.material.training, stream, self.settings["steps_per_epoch"])

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.material.validation, VALIDATION_STREAM, self.settings["validation_steps"])

    def _n_updates(self) -> float:
        """Of the whole fit, if nothing stops it early."""
        trainer, steps = self.trainer, self.settings["steps_per_epoch"]
        limit = trainer.limit_train_batches
        steps = min(steps, limit) if isinstance(limit, int) else int(steps * limit)
        by_epochs = (trainer.max_epochs or -1) * math.ceil(steps / trainer.accumulate_grad_batches)
        return min((each for each in (by_epochs, trainer.max_steps) if each > 0), default=math.inf)

    def configure_optimizers(self) -> Any:
        optimizer = instantiate(
            self.config["optimizer"], [weights for weights in self.parameters() if weights.requires_grad]
        )
        if self.settings["schedule"] == "constant":
            return optimizer
        total = self._n_updates()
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
        with host_fallback():
            loss = self.task.loss(self.model, tuple(batch))
        self.losses[name].append(loss.detach())
        return loss

    def _log_mean(self, name: str) -> None:
        """Once an epoch: Lightning's logging of each step also takes longer than a small model's step."""
        if self.losses[name]:
            self.log(f"loss/{name}", torch.stack(self.losses[name]).float().mean(), sync_dist=True)
        self.losses[name].clear()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        self.rate = self.trainer.optimizers[0].param_groups[0].get("lr", math.nan)
        loss = self._loss(batch, "training", self.current_epoch * self.settings["steps_per_epoch"] + index)
        if "log_every_n_steps" in self.settings:
            self.log("loss/step", loss)
        report_progress(self.global_step / self._n_updates())
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self._loss(batch, "validation", index)

    def on_train_epoch_start(self) -> None:
        report_activity(f"{self.config.get('run_name')}, fold {self.config['fold']}, epoch {self.current_epoch + 1}")

    def on_validation_epoch_end(self) -> None:
        # A model that has diverged is not scored, since an error there would end a fit whose earlier epoch is sound.
        has_diverged = not all(loss.isfinite() for loss in self.losses["validation"])
        self._log_mean("validation")
        if not self.trainer.sanity_checking:
            self.log("learning_rate", float(getattr(self, "rate", math.nan)))
            if self.material.score is not None:
                is_scored = self.trainer.is_global_zero and not has_diverged
                score = self.material.score(self.model) if is_scored else math.nan
                self.log("score/validation", self.trainer.strategy.broadcast(score))

    def on_validation_end(self) -> None:
        if self.trainer.sanity_checking:
            return
        logged, epoch = self.trainer.callback_metrics, self.current_epoch
        own: dict[str, float] = {
            key: float(logged[key]) for key in ("loss/validation", "score/validation", "learning_rate") if key in logged
        }
        self.record["history"].append({"epoch": epoch + 1, "step": self.global_step, **own})
        if own["loss/validation"] < self.record["best_loss"]:
            self._keep_weights()
            self.record |= {"best_loss": own["loss/validation"], "best_score": own.get("score/validation")}
        self.trainer.should_stop |= epoch - self.record["best_epoch"] >= self.settings["patience"]

    def _keep_weights(self) -> None:
        weights = {name: values.detach().cpu().clone() for name, values in self.model.state_dict().items()}
        self.record |= {"best_weights": weights, "best_epoch": self.current_epoch}

    def on_train_epoch_end(self) -> None:
        self._log_mean("training")
        if not self.record["history"]:  # nothing is validated, or not yet
            self._keep_weights()
        self.record["stops"] = self.trainer.should_stop
        if self.current_epoch + 1 != self.trainer.max_epochs:
            self.trainer.save_checkpoint(self.resume_file, weights_only=False)

    def on_train_end(self) -> None:
        if self.trainer.is_global_zero:
            _finish(self.record, self.resume_file)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["record"] = self.record

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.record = checkpoint["record"]
        self.trainer.should_stop = self.record["stops"]


def _finish(record: dict[str, Any], resume_file: Path) -> None:
    with atomic_file(resume_file) as scratch:
        torch.save({"record": record | {"finished": True}}, scratch)


def _record_in(resume_file: Path) -> dict[str, Any]:
    with suppress(Exception):  # it is missing, or a callback's state cannot be loaded safely; the fit then starts over
        return dict(torch.load(resume_file, "cpu", weights_only=True)["record"])
    return {}


def _train(trainer: lightning.Trainer, learner: Learner, resume_from: Path | None) -> None:
    try:
        trainer.fit(learner, ckpt_path=resume_from, weights_only=True)
    except BaseException as error:
        for process in getattr(trainer.strategy.launcher, "procs", ()):
            process.kill()
        was_signalled = isinstance(error, ProcessExitedException) and error.signal_name == "SIGTERM"
        if was_signalled or isinstance(error, SIGTERMException):
            raise Terminated from None
        if isinstance(error, SystemExit) and isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None  # Lightning has turned it into an exit
        raise


def fit(
    model: nn.Module, task: Task, material: Material, config: dict[str, Any], folder: Path, logs: list[Logger]
) -> dict[str, Any]:
    """Train, from the last finished epoch if there is one, and leave the best epoch's weights in `model`.

    Returns `best_epoch` (from 0), its `best_score` and the `history` of validations.
    """
    quieten()
    resume_file, material_file = folder / "last.ckpt", folder / "material.pt"
    if not (record := _record_in(resume_file)).get("finished"):
        trainer = build_trainer(config, folder, logs)
        try:
            # Sent to another process, each of a stock's thousands of tensors would hold a file open.
            if is_spawned := trainer.strategy.launcher is not None:
                torch.save(material, material_file)
            learner = Learner(model, task, material_file if is_spawned else material, config, resume_file)
            _train(trainer, learner, resume_file if record else None)
        finally:
            material_file.unlink(missing_ok=True)
        record = _record_in(resume_file)  # also where Lightning found nothing left to do
    weights = record.get("best_weights")
    if weights is None or not all(each.isfinite().all() for each in weights.values()):
        raise FloatingPointError(
            "the validation loss was never finite. Lower optimizer.lr, or set trainer.gradient_clip."
        )
    if str(config["trainer"]["precision"]).startswith("64"):
        model.float()
    model.load_state_dict(weights)
    return record
