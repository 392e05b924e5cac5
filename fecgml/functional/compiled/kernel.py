"""Compiling a loop with numba when it is first needed, and keeping the result on disk."""

import hashlib
import inspect
import math
import shutil
import sys
import threading
import warnings
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from fecgml.errors import one_line
from fecgml.locations import cache_folder
from fecgml.progress import note

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
FAST_MATHS = {"reassoc", "contract", "nsz", "arcp"}
LONGEST_WAIT_S = 120.0  # for another process that is compiling
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": FAST_MATHS}
_compiling = threading.Lock()
_new_steps: list[Callable[..., Any]] = []  # that numba has not been told of yet
Step = TypeVar("Step", bound=Callable[..., Any])


class NotCompiled(Exception):
    """The torch form must run."""


@cache
def _numba() -> Any:
    try:
        import numba

        import_module("fecgml.functional.compiled.lane_code")
    except Exception as error:
        warnings.warn(f"numba did not load ({one_line(error)}), so the slower torch forms run.", stacklevel=1)
        return None
    return numba


@cache
def _announce() -> None:
    note("compiling CPU kernels. Each takes a few seconds at its first use, and is then kept.")


def _folder_for(loop: Callable[..., Any], types: tuple[Any, ...]) -> Path | None:
    """One for each loop, type, version and kind of processor, so that the nodes of a cluster can share a cache."""
    from llvmlite import binding

    source = Path(inspect.getfile(loop))
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    about = repr(
        (
            source,
            source.read_bytes(),
            [Path(__file__).with_name(shared).read_bytes() for shared in ("lane_code.py", "steps.py")],
            types,
            sorted(FAST_MATHS),
            _numba().__version__,
            _numba().config.BOUNDSCHECK,
            sys.version,
            processor,
        )
    )
    return cache_folder(f"kernels/{loop.__name__}-{hashlib.sha256(about.encode()).hexdigest()[:16]}")


def _compiled(loop: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    from filelock import FileLock

    numba, folder = _numba(), _folder_for(loop, types)
    while _new_steps:
        numba.extending.register_jitable(**OPTIONS)(_new_steps.pop())
    if folder is not None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **OPTIONS)(loop)
            if not (folder / "done").exists():
                with FileLock(folder / "lock", LONGEST_WAIT_S):  # the other jobs wait, and then load it
                    if not (folder / "done").exists():
                        _announce()
                        dispatcher.compile(types)
                        (folder / "done").touch()
            return dispatcher.compile(types)
        except Exception:  # a damaged cache, a full disk, or a file system without locks
            shutil.rmtree(folder, ignore_errors=True)
        finally:
            numba.config.CACHE_DIR = users_folder
    _announce()
    return numba.njit(**OPTIONS)(loop).compile(types)


def _as_array(argument: Any) -> Any:
    if isinstance(argument, Tensor):
        return (argument.detach() if argument.requires_grad else argument).numpy()
    return argument


def _as_tensor(result: Any) -> Any:
    return torch.from_numpy(result) if isinstance(result, np.ndarray) else result


def in_numpy(form: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates a compiled form that takes and gives arrays, which are far cheaper to make and reshape than tensors."""

    @wraps(form)
    def with_tensors(*arguments: Any, **named: Any) -> Any:
        result = form(*map(_as_array, arguments), **{name: _as_array(each) for name, each in named.items()})
        return tuple(map(_as_tensor, result)) if isinstance(result, tuple) else _as_tensor(result)

    return with_tensors


def kernel_step(function: Step) -> Step:
    """Decorates a function that a `Kernel` in the same file calls, or any if it is in `steps.py`."""
    _new_steps.append(function)
    return function


class Kernel:
    """Decorates a loop over NumPy arrays. It is then called with tensors, and writes into the contiguous ones."""

    def __init__(self, loop: Callable[..., None]) -> None:
        self.loop = loop
        self._by_types: dict[tuple[Any, ...], Callable[..., Any] | None] = {}

    def __call__(self, *arguments: Any) -> None:
        plain, types = list(map(_as_array, arguments)), []
        for place, each in enumerate(plain):
            if isinstance(each, np.ndarray):
                plain[place] = np.ascontiguousarray(each)
                types += [each.dtype, each.ndim]
            else:
                types.append(type(each))
        if (key := tuple(types)) not in self._by_types:
            with _compiling:
                if key not in self._by_types:
                    self._by_types[key] = self._load(plain)
        if (compiled := self._by_types[key]) is None:
            raise NotCompiled
        compiled(*plain)

    def _load(self, arguments: list[Any]) -> Callable[..., Any] | None:
        if (numba := _numba()) is None or numba.config.DISABLE_JIT:
            return None
        try:
            return _compiled(self.loop, tuple(map(numba.typeof, arguments)))
        except Exception as error:
            cause = one_line(error)[:300]
            warnings.warn(f"{self.loop.__name__} did not compile ({cause}), so its torch form runs.", stacklevel=1)
            return None


@cache
def lanes_in_two_registers() -> int:
    """Of single precision. A kernel that holds a dozen registers' worth of sums must not take wider lanes."""
    return 32 if torch.backends.cpu.get_cpu_capability() == "AVX512" else 16


@lru_cache(maxsize=256)
def row_numbers(shape: tuple[int, ...], broadcast: tuple[int, ...]) -> np.ndarray:
    """For each row of a broadcast result, the row that it reads of a tensor with the leading axes `shape`."""
    return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), broadcast).flatten()
