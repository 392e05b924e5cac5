"""Keeping parts of the stock on disk, so that another fit, or a requeued one, does not build them again."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock

import fecgml
from fecgml.experiments.store import digest
from fecgml.locations import cache_folder
from fecgml.storage import atomic_file

MAKERS = ("functional", "nn", "data", "pipeline", "experiments/scenes")
LONGEST_WAIT_S = 1800.0  # for another job that is building the same


@cache
def _code() -> str:
    """Of everything that shapes a stock, so that no change to it can meet a stale one."""
    root = Path(fecgml.__file__).parent
    files = [
        *root.glob("*.py"),
        root / "experiments/minutes.py",
        *(file for name in MAKERS for file in (root / name).rglob("*.py")),
    ]
    summed = hashlib.sha256(f"{torch.__version__} {np.__version__}".encode())
    for file in sorted(files):
        summed.update(file.read_bytes())
    return summed.hexdigest()[:16]


def kept(name: str, about: Any, build: Callable[[], Any]) -> Any:
    """What `build` gives, which must be tensors in lists and dicts, and depend on `about` alone.

    It is mapped from its file, so the jobs and workers of one machine share its memory.
    """
    if (folder := cache_folder("stock")) is None:
        return build()
    stem = f"{name}-{digest(about)}"
    path, built = folder / f"{stem}-{_code()}.pt", None
    with suppress(OSError, NotImplementedError), FileLock(folder / f"{stem}.lock", LONGEST_WAIT_S):
        with suppress(Exception):  # it is missing or damaged
            return torch.load(path, mmap=True, weights_only=True)
        built = build()
        for stale in folder.glob(f"{stem}-*.pt"):
            stale.unlink()
        with suppress(RuntimeError), atomic_file(path) as scratch:  # a full disk
            torch.save(built, scratch)
    return build() if built is None else built
