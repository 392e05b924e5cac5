"""Choosing between a function's torch form and its compiled one, and between a GPU and its host."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch._C._functorch import is_functorch_wrapped_tensor
from torch.autograd import forward_ad
from torch.utils._pytree import tree_map_only

from fecgml.errors import is_switched_on
from fecgml.functional.compiled.break_even import BreakEven
from fecgml.functional.compiled.kernel import NotCompiled
from fecgml.functional.compiled.shapes import checks_shapes
from fecgml.functional.precision import outside_autocast

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_torch_only = ContextVar("torch_only", default=False)
_PLAIN_TYPES, _PLAIN_DTYPES = {Tensor, torch.nn.Parameter}, {torch.float32, torch.float64, torch.int64, torch.bool}


@contextmanager
def torch_only() -> Iterator[None]:
    """Within this block, every function takes its torch form, on the device of its tensors."""
    token = _torch_only.set(True)
    try:
        yield
    finally:
        _torch_only.reset(token)


def _wants_derivative(values: Tensor) -> bool:
    if values.requires_grad and torch.is_grad_enabled():
        return True
    return forward_ad._current_level >= 0 and forward_ad.unpack_dual(values).tangent is not None


def _is_plain(values: Tensor) -> bool:
    """Whether NumPy can read it, and no derivative is lost by that."""
    return (
        type(values) in _PLAIN_TYPES
        and values.is_cpu
        and values.dtype in _PLAIN_DTYPES
        and values.layout is torch.strided
        and values.numel() > 0
        and not _wants_derivative(values)
    )


def _is_recorded() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def _may_leave_torch() -> bool:
    return not _is_recorded() and is_switched_on("FECGML_COMPILED") and not _torch_only.get()


def compiled_result(compiled_form: Callable[..., Result], *arguments: Any, **named: Any) -> Result | None:
    """None if the torch form must run, as it must within `torch.vmap` and `torch.func`."""
    if not _may_leave_torch() or torch._C._are_functorch_transforms_active():
        return None
    for each in (*arguments, *named.values()):
        if isinstance(each, Tensor) and not _is_plain(each):
            return None
    try:
        return compiled_form(*arguments, **named)
    except NotCompiled:
        return None


def compiled_by(
    compiled_form: Callable[..., Any], **shapes: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorates a torch form. `compiled_form` takes the same arguments, and may decline them with `NotCompiled`.

    The `shapes` of the tensors are checked before either form runs; see `checks_shapes`.
    """

    def decorate(torch_form: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(torch_form)
        def either(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            result: Result | None = compiled_result(compiled_form, *arguments, **named)
            return torch_form(*arguments, **named) if result is None else result

        either.__prepare_scriptable__ = lambda: torch_form  # type: ignore[attr-defined]
        return outside_autocast(checks_shapes(**shapes)(either))

    return decorate


def _is_plain_on_gpu(values: Tensor) -> bool:
    """Whether neither a derivative nor `vmap` follows what is done with it."""
    return values.is_cuda and not is_functorch_wrapped_tensor(values) and not _wants_derivative(values)


def may_write_in_place(inputs: list[Tensor]) -> bool:
    """Whether a torch form may write its steps into a table. On a CPU, only TorchScript runs one for speed."""
    if not torch.jit.is_scripting():
        return not _is_recorded() and all(map(_is_plain_on_gpu, inputs))
    return sum([int(values.requires_grad) for values in inputs]) == 0


def _fetched(tensors: list[Tensor]) -> list[Tensor]:
    """Copies on the host, for one wait."""
    parts = [each.detach().flatten().contiguous().unsqueeze(-1).view(torch.uint8).flatten() for each in tensors]
    arrived = torch.cat(parts).cpu().split([len(part) for part in parts])
    return [part.clone().view(each.dtype).view(each.shape) for part, each in zip(arrived, tensors, strict=True)]


def on_host(
    measure: str, limit: BreakEven, axis: int = -1
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorates a recursion, which then leaves a GPU for the host up to that `limit`, unless a derivative is wanted.

    The argument named `measure` has the recursion's steps along `axis`, and its rows before that.
    """

    def is_small(values: Tensor) -> bool:
        length = values.shape[axis]
        return 0 < values.shape[:axis].numel() * length <= limit.rows * length + limit.steps

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        position = list(signature.parameters).index(measure)

        @functools.wraps(function)
        def placed(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            values = arguments[position] if position < len(arguments) else named.get(measure)
            if not (isinstance(values, Tensor) and values.is_cuda and _may_leave_torch() and is_small(values)):
                return function(*arguments, **named)
            call = signature.bind(*arguments, **named)
            tensors = {name: each for name, each in call.arguments.items() if isinstance(each, Tensor)}
            if not all(map(_is_plain_on_gpu, tensors.values())):
                return function(*arguments, **named)
            call.arguments.update(zip(tensors, _fetched(list(tensors.values())), strict=True))
            result: Result = tree_map_only(
                Tensor, lambda each: each.to(values.device), function(*call.args, **call.kwargs)
            )
            return result

        placed.__prepare_scriptable__ = getattr(function, "__prepare_scriptable__", lambda: function)  # type: ignore[attr-defined]
        return placed

    return decorate
