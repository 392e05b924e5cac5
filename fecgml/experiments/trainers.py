"""From the `trainer`, `callbacks` and `logger` configs to Lightning's `Trainer`."""

import inspect
import logging
import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import lightning
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch import callbacks, loggers
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import CheckpointIO, TorchCheckpointIO

from fecgml.errors import SettingError, one_line, require
from fecgml.experiments.determinism import torch_flags
from fecgml.experiments.schemas import LIGHTNING_ARGUMENTS
from fecgml.storage import atomic_file
from fecgml.targets import completed, target_of

TENSORBOARD = {"_target_": "lightning.pytorch.loggers.TensorBoardLogger"}
# Lightning refuses such a callback unless its switch is on.
SWITCHES = {
    "enable_checkpointing": callbacks.Checkpoint,
    "enable_progress_bar": callbacks.ProgressBar,
    "enable_model_summary": callbacks.ModelSummary,
}


class _AtomicIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as scratch:
            torch.save(checkpoint, scratch)


def quieten() -> None:
    """Lightning's hints are about its defaults. What callbacks and profilers print was asked for."""
    for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.ERROR)
    for name in ("lightning.pytorch.callbacks", "lightning.pytorch.profilers"):
        logging.getLogger(name).setLevel(logging.INFO)
    warnings.filterwarnings("ignore", module=r"lightning\..*")


def _listed(key: str, node: Any) -> list[dict[str, Any]]:
    """The configs in one config, a list of them, or a dictionary of them by name."""
    if not node:
        return []
    require(
        isinstance(node, Mapping | list),
        f"{key} has {node!r} where a class belongs. Choose a group's option, as in logger=csv, or give a _target_.",
    )
    if isinstance(node, Mapping) and "_target_" in node:
        completed(node)
        return [dict(node)]
    return [each for part in (node.values() if isinstance(node, Mapping) else node) for each in _listed(key, part)]


def _built(config: Any, base: type = object) -> Any:
    try:
        built = instantiate(config, _convert_="all") if isinstance(config, Mapping) else config
    except InstantiationException as error:
        raise SettingError(f"{config['_target_']} cannot be built: {one_line(error.__cause__ or error)}") from error
    require(isinstance(built, base), f"{type(built).__name__} is no Lightning {base.__name__}. Derive it from that.")
    return built


def _claimed(run: Path, version: str, unit: Path) -> Path:
    """The unit's own folder of logs, numbered if another unit has the same name. A new fit finds it empty."""
    for number in count(1):
        folder = run / (version if number == 1 else f"{version} ({number})")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with (folder / ".unit").open("x") as mark:
                mark.write(unit.name)
            return folder
        except FileExistsError:
            if (folder / ".unit").read_text() == unit.name:
                break
    if not (unit / "last.ckpt").is_file():
        for each in folder.glob("[!.]*"):
            shutil.rmtree(each) if each.is_dir() else each.unlink()
    return folder


def _placed(logger: dict[str, Any], config: dict[str, Any], unit: Path) -> dict[str, Any]:
    """With the folder and the name of its run, where the user has set none."""
    kind, name, version = target_of(logger), config.get("run_name", unit.name), f"fold{config['fold']}"
    if kind not in (loggers.TensorBoardLogger, loggers.CSVLogger):
        wanted = {"save_dir": str(unit), "name": f"{name}/{version}", "run_name": f"{name}/{version}"}
        return {key: value for key, value in wanted.items() if key in inspect.signature(kind).parameters} | logger
    is_csv = kind is loggers.CSVLogger
    own: dict[str, Any] = {"save_dir": str(unit.parent.parent / ("csv" if is_csv else "tensorboard"))}
    own |= (
        {"name": re.sub(r"[^\w.,=+ \[\]-]", "_", name)[:150]}
        | ({} if is_csv else {"default_hp_metric": False})
        | logger
    )
    if "version" not in own:
        folder = _claimed(Path(own["save_dir"], own["name"]), version, unit)
        if (earlier := folder / "metrics.csv").is_file():  # a resumed fit's logger would delete it
            earlier.rename(folder / f"metrics_part{len(list(folder.glob('*.csv')))}.csv")
        own["version"] = folder.name
    return own


def build_loggers(config: dict[str, Any], unit: Path) -> list[loggers.Logger]:
    chosen = [each for each in (config.get("logger"), config["trainer"].get("logger")) if each is not None]
    configs = _listed("logger", [TENSORBOARD if each is True else each for each in chosen] or TENSORBOARD)
    return [_built(_placed(each, config, unit), loggers.Logger) for each in configs]


def build_trainer(config: dict[str, Any], unit: Path, logs: list[loggers.Logger]) -> lightning.Trainer:
    settings = config["trainer"]
    listed = _listed("callbacks", [config.get("callbacks"), settings.get("callbacks")])
    hooks = [_built(each, callbacks.Callback) for each in listed]
    plugins = list(map(_built, _listed("trainer.plugins", settings.get("plugins"))))
    # The launcher, not Lightning, deals with Slurm.
    plugins += [LightningEnvironment()] + (
        [] if any(isinstance(each, CheckpointIO) for each in plugins) else [_AtomicIO()]
    )
    arguments: dict[str, Any] = {
        switch: any(isinstance(each, kind) for each in hooks) for switch, kind in SWITCHES.items()
    }
    arguments |= {"num_sanity_val_steps": 0, "gradient_clip_val": settings["gradient_clip"]}
    arguments |= {
        key: settings[key]
        for key in (*LIGHTNING_ARGUMENTS, "accelerator", "devices", "precision", "max_epochs")
        if key in settings
    }
    # Lightning's plain `ddp` would start the whole sweep again in each process.
    strategy, devices = _built(settings["strategy"]), settings["devices"]
    is_several = len(devices) > 1 if isinstance(devices, list) else devices != 1
    if isinstance(strategy, str) and not re.search("spawn|fork|notebook", strategy):
        strategy = "ddp_spawn" if strategy == "auto" and is_several else re.sub("^ddp", "ddp_spawn", strategy)
    own = {
        "callbacks": hooks,
        "logger": logs or False,
        "plugins": plugins,
        "profiler": _built(settings.get("profiler")),
    }
    trainer = lightning.Trainer(
        **arguments | own,
        strategy=strategy,
        reload_dataloaders_every_n_epochs=1,
        default_root_dir=unit,
    )
    require(
        getattr(trainer.strategy, "_start_method", "popen") != "popen"
        or not hasattr(trainer.strategy, "parallel_devices"),
        "this trainer.strategy would run the whole command in each process. Use ddp, or start_method=spawn.",
    )
    return trainer


def check_trainer(config: dict[str, Any]) -> None:
    """Lightning's own checks, before any work."""
    quieten()
    with tempfile.TemporaryDirectory() as folder, torch_flags(None):
        unit, elsewhere = (
            Path(folder, "units", "trial"),
            {key: _without_folders(config[key]) for key in ("logger", "trainer")},
        )
        try:
            build_trainer(config, unit, build_loggers(elsewhere | {"fold": 0}, unit))
        except SettingError:
            raise
        except Exception as error:
            lacks_gpu = re.search("gpu|cuda", str(error), re.IGNORECASE)
            cure = " Without a GPU here, use trainer=cpu or launcher=slurm." if lacks_gpu else ""
            raise SettingError(
                f"Lightning refuses the trainer's settings: {' '.join(str(error).split())}{cure}"
            ) from error


def _without_folders(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key: _without_folders(value) for key, value in node.items() if key != "save_dir"}
    return list(map(_without_folders, node)) if isinstance(node, list) else node
