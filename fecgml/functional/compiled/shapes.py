"""Checking the shapes of a function's tensors. A compiled loop does not check its indices, so this comes first."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch

from fecgml.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Shape = tuple[int, ...]


def _fit(patterns: list[str], shapes: list[Shape]) -> bool:
    sizes, leading = dict[str, int](), list[Shape]()
    for pattern, shape in zip(patterns, shapes, strict=True):
        axes = pattern.removeprefix("...").split()
        n_leading = len(shape) - len(axes)
        if n_leading < 0 or (n_leading > 0 and not pattern.startswith("...")):
            return False
        leading.append(shape[:n_leading])
        for axis, size in zip(axes, shape[n_leading:], strict=True):
            name, _, less = axis.removesuffix("|1").partition("-")
            size += int(less or 0)
            expected = int(name) if name.isdigit() else sizes.setdefault(name, size)
            if size != expected and not (axis.endswith("|1") and size == 1):
                return False
    try:
        np.broadcast_shapes(*leading)
    except ValueError:
        return False
    return True


def checks_shapes(**patterns: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorates a function with the axes of its tensors, as in `signals="... time", weights="unit unit"`.

    Axes of one name have one size. An axis may also be a number, `time-1`, or `batch|1` after a plain `batch`.
    Those that `...` stands for must broadcast.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = list(inspect.signature(function).parameters)
        places = [(parameters.index(name), name) for name in patterns]

        @functools.lru_cache(maxsize=256)
        def check(*sizes: Shape | None) -> None:
            shapes = [(name, tuple(size)) for name, size in zip(patterns, sizes, strict=True) if size is not None]
            if not _fit([patterns[name] for name, _ in shapes], [shape for _, shape in shapes]):
                needed = ", ".join(f"{name} [{patterns[name].replace(' ', ', ')}]" for name, _ in shapes)
                given = ", ".join(str(list(shape)) for _, shape in shapes)
                raise InputError(f"{function.__name__.strip('_')} needs {needed}, not {given}. Make their sizes agree.")

        @functools.wraps(function)
        def checked(*arguments: Any, **named: Any) -> Result:
            if not (torch.compiler.is_compiling() or torch.jit.is_tracing()):  # sizes are then symbols
                values = [arguments[place] if place < len(arguments) else named.get(name) for place, name in places]
                check(*[None if each is None else each.shape for each in values])
            return function(*arguments, **named)

        checked.__prepare_scriptable__ = getattr(function, "__prepare_scriptable__", lambda: function)  # type: ignore[attr-defined]
        return checked

    return decorate
