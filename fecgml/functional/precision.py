"""Keeping signal maths out of mixed precision: a covariance or a recursion in 16 bits is wrong, or NaN."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _widened(value: Any) -> Any:
    return value.float() if isinstance(value, Tensor) and value.dtype in (torch.float16, torch.bfloat16) else value


def outside_autocast(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Under `torch.autocast`, the function takes its tensors as float32 at least, and computes as it would without."""

    @functools.wraps(function)
    def shielded(*arguments: Any, **named: Any) -> Result:
        if not (torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda")):
            return function(*arguments, **named)
        with torch.autocast("cuda" if torch.is_autocast_enabled("cuda") else "cpu", enabled=False):
            return function(*map(_widened, arguments), **{key: _widened(value) for key, value in named.items()})

    shielded.__prepare_scriptable__ = getattr(function, "__prepare_scriptable__", lambda: function)  # type: ignore[attr-defined]
    return shielded
