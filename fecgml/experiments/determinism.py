"""`trainer.deterministic`: torch's flag for the length of one unit, and the operators that a GPU then refuses."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from fecgml.functional.precision import outside_autocast

REFUSAL = "does not have a deterministic implementation"
# Of `interpolate` and `pad`. Only their gradient is refused, and by then it is too late to move them.
MODES_REFUSED_BACKWARD = ("linear", "bicubic", "reflect")


def _flags() -> tuple[bool, bool]:
    return torch.are_deterministic_algorithms_enabled(), torch.is_deterministic_algorithms_warn_only_enabled()


def _set_flags(is_on: bool, only_warns: bool) -> None:
    if (is_on, only_warns) != _flags():  # the first call imports torch's compiler
        torch.use_deterministic_algorithms(is_on, warn_only=only_warns)


@contextmanager
def torch_flags(deterministic: bool | str | None) -> Iterator[None]:
    """As Lightning's `Trainer` sets them, but also where none is built, and not for the rest of the process."""
    before, benchmark = _flags(), torch.backends.cudnn.benchmark
    if deterministic is not None:
        _set_flags(bool(deterministic), deterministic == "warn")
    if deterministic:
        torch.backends.cudnn.benchmark = False
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # it stays, since cuBLAS reads it only once
    try:
        yield
    finally:
        _set_flags(*before)
        torch.backends.cudnn.benchmark = benchmark


def _moved(value: Any, device: torch.device | str) -> Any:
    if isinstance(value, tuple | list):
        return type(value)([_moved(each, device) for each in value])
    if isinstance(value, dict):
        return {key: _moved(each, device) for key, each in value.items()}
    return value.to(device) if isinstance(value, Tensor) else value


def _on_host(func: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    device = next(each.device for each in (*args, *kwargs.values()) if isinstance(each, Tensor))
    return _moved(outside_autocast(func)(*_moved(args, "cpu"), **_moved(kwargs, "cpu")), device)


class _HostFallback(TorchFunctionMode):
    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if kwargs.get("mode") in MODES_REFUSED_BACKWARD and args and getattr(args[0], "requires_grad", False):
            return _on_host(func, args, kwargs)
        try:
            return func(*args, **kwargs)
        except RuntimeError as error:
            is_in_place = "out" in kwargs or getattr(func, "__name__", "").endswith("_")  # only a copy would change
            if REFUSAL not in str(error) or is_in_place:
                raise
        return _on_host(func, args, kwargs)


def host_fallback() -> AbstractContextManager[Any]:
    """Within it, an operator that the GPU refuses as not deterministic runs on the host, and so does its gradient."""
    return _HostFallback() if _flags() == (True, False) else nullcontext()
