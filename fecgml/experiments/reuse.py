"""What the units of one process would each compute again: kept by the content it is made from, in bounded memory."""

import hashlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from cachetools import LRUCache
from torch import Tensor

from fecgml.functional.compiled.dispatch import compiled_result

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
MOST_BYTES = 1 << 30
ENTRY_BYTES = 1000  # its key, and the objects around its values


def _leaves(value: Any) -> Iterator[Any]:
    if is_dataclass(value) and not isinstance(value, type):
        value = type(value), *(getattr(value, each.name) for each in fields(value))
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        yield len(value)
        for each in value:
            yield from _leaves(each)
    else:
        yield value.detach().numpy() if isinstance(value, Tensor) else value


def _key(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    """The arguments' content, and the settings of the process that change a result's last digits."""
    summed, may_compile = hashlib.sha256(), compiled_result(lambda: True)
    for leaf in _leaves(arguments):
        is_array = isinstance(leaf, np.ndarray)
        summed.update(repr((leaf.dtype.str, leaf.shape) if is_array else [leaf]).encode())
        summed.update(np.ascontiguousarray(leaf).data if is_array else b"")
    precision = torch.get_default_dtype(), torch.is_autocast_enabled("cpu") and torch.get_autocast_dtype("cpu")
    return function, summed.digest(), torch.get_num_threads(), precision, may_compile


def _size(value: Any) -> int:
    """A view counts as all the memory that it holds on to."""
    sizes = {}
    for leaf in _leaves(value):
        if isinstance(leaf, np.ndarray) and isinstance(leaf.base, Tensor):
            sizes[leaf.base.untyped_storage().data_ptr()] = leaf.base.untyped_storage().nbytes()
        else:
            sizes[id(leaf)] = leaf.nbytes if isinstance(leaf, np.ndarray) else sys.getsizeof(leaf)
    return ENTRY_BYTES + sum(sizes.values())


_kept, _lock, _saved_s = LRUCache[Any, tuple[Any, float]](MOST_BYTES, _size), threading.Lock(), 0.0


def clock_s() -> float:
    """Runs on as if nothing were reused, so that a model's time does not depend on the units before it."""
    return time.perf_counter() + _saved_s


def reused(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function of nothing but its arguments: tensors on the CPU, plain values, and dataclasses or lists of those.

    Callers share its result, so they must not change it.
    """

    @wraps(function)
    def reusing(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        global _saved_s
        key = _key(function, arguments, named)
        result: Result
        with _lock:
            if key in _kept:
                result, seconds = _kept[key]
                _saved_s += seconds
                return result
        started = clock_s()
        with torch.inference_mode(False), torch.no_grad():  # what is kept may later meet a gradient
            result = function(*arguments, **named)
        with _lock, suppress(ValueError):  # it is too large to keep
            _kept[key] = result, clock_s() - started
        return result

    return reusing
