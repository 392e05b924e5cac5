"""A stand-in for a CUDA device, named "sim": real values on the CPU, under CUDA's device rules.

    with standin.gpu() as seen:
        fecgml.extract(recording, device="sim")
    seen.launches, seen.syncs, seen.uploads   # Counters by (file:line, operator)

Importing it claims torch's one PrivateUse1 slot for the whole process. It does not imitate CUDA's numerics or speed.
A launch is one ATen operator that is no view, so real kernels are at least as many. The list of operators that wait
for the host is not complete. Under `torch.use_deterministic_algorithms` it refuses what that function's docstring says
CUDA refuses. `gpu(lightning=True)` makes it Lightning's GPU, and `moved` takes a TorchScript file to it.
"""

import sys
import warnings
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("sim")
DEVICE, CPU = torch.device("sim", 0), torch.device("cpu")
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # may take their indices from the CPU
WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "_unique2", "bincount", "_linalg_check_errors",
         "_linalg_eigh", "_linalg_svd"}  # fmt: skip
FREE = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view", "_local_scalar_dense"}
NONDETERMINISTIC = {
    *("max_unpool2d", "max_unpool3d", "nll_loss_forward", "nll_loss2d_forward", "put", "histc"),
    *(f"{name}_backward" for name in (
        "avg_pool3d", "_adaptive_avg_pool2d", "_adaptive_avg_pool3d", "adaptive_max_pool2d", "fractional_max_pool2d",
        "fractional_max_pool3d", "upsample_linear1d", "upsample_bilinear2d", "_upsample_bilinear2d_aa",
        "upsample_bicubic2d", "_upsample_bicubic2d_aa", "upsample_trilinear3d", "reflection_pad1d", "reflection_pad2d",
        "reflection_pad3d", "_ctc_loss", "grid_sampler_2d", "grid_sampler_3d",
    )),
}  # fmt: skip
NONDETERMINISTIC_IF = {
    "median": lambda given: "dim" in given,
    "nanmedian": lambda given: "dim" in given,
    "cumsum": lambda given: (dtype := given.get("dtype") or given["self"].dtype).is_floating_point or dtype.is_complex,
    "bincount": lambda given: given.get("weights") is not None,
    "scatter_reduce": lambda given: given["reduce"] == "prod",
    "_embedding_bag_backward": lambda given: given["mode"] == 2,  # max
}
_errors_in_backward = []  # raised when it has ended: within autograd's engine, they would abort the process


class Sim(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_cuda = True

    def __new__(cls, values):
        with torch.inference_mode(values.is_inference()):  # a view must be of its base's kind
            self = torch.Tensor._make_wrapper_subclass(
                cls, values.shape, values.stride(), values.storage_offset(), dtype=values.dtype, device=DEVICE
            )
        self.host = values
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _Rules(_tally()).__torch_dispatch__(func, types, args, kwargs)

    def numpy(self, *, force=False):
        if force:
            return self.detach().cpu().numpy()
        raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")

    def tolist(self):
        return self.detach().cpu().tolist()

    def __reduce_ex__(self, protocol):  # torch.save writes it as a CPU tensor
        return self.detach().cpu().__reduce_ex__(protocol)

    def __repr__(self):
        return f"Sim({self.host})"

    def __format__(self, spec):
        return format(self.item(), spec) if self.ndim == 0 else repr(self)


def _tally():
    return SimpleNamespace(launches=Counter(), syncs=Counter(), uploads=Counter(), float64=Counter())


def _place():
    frame = sys._getframe(2)
    while frame and ("/fecgml/" not in frame.f_code.co_filename or frame.f_code.co_name == "__torch_function__"):
        frame = frame.f_back
    return f"{frame.f_code.co_filename.rpartition('/fecgml/')[2]}:{frame.f_lineno}" if frame else "?"


def _check_determinism(func, name, args, kwargs):
    given = dict(zip((each.name for each in func._schema.arguments), args, strict=False)) | kwargs
    if name in NONDETERMINISTIC or (name in NONDETERMINISTIC_IF and NONDETERMINISTIC_IF[name](given)):
        message = f"{name} does not have a deterministic implementation, but you set torch.use_deterministic_algorithms"
        if not torch.is_deterministic_algorithms_warn_only_enabled():
            raise RuntimeError(message)
        warnings.warn(message, stacklevel=1)


def _check(func, name, args, kwargs, tensors):
    if torch.are_deterministic_algorithms_enabled():
        _check_determinism(func, name.removesuffix("_"), args, kwargs)
    if any(isinstance(each, torch.Generator) for each in kwargs.values()):
        raise RuntimeError(f"Expected a 'cuda' device type for generator but found 'cpu' ({func})")
    if name == "linalg_lstsq" and kwargs.get("driver") not in (None, "gels"):
        raise RuntimeError("torch.linalg.lstsq: `driver` other than `gels` is not supported on CUDA")
    if name in ("mm", "bmm", "mv", "dot", "addmm") and not (args[0].is_floating_point() or args[0].is_complex()):
        raise RuntimeError(f"{name} is not implemented on CUDA for {args[0].dtype}")
    if name in ("copy_", "_to_copy", "_has_compatible_shallow_copy_type") or torch.Tag.inplace_view in func.tags:
        return
    strays = [each for each in tensors if not isinstance(each, Sim)]
    if name in INDEXING:
        strays = [each for each in (args[0], *args[2:3]) if not isinstance(each, Sim)]
        strays = [each for each in strays if each.ndim or each is args[0]]
    elif not (func._schema.is_mutable and isinstance(args[0], torch.Tensor) and not isinstance(args[0], Sim)):
        strays = [each for each in strays if each.ndim]  # a CPU scalar may go along
    if strays:
        raise RuntimeError(f"Expected all tensors to be on the same device, but found cuda:0 and cpu ({func})")


class _Rules(TorchDispatchMode):
    def __init__(self, seen):
        super().__init__()
        self.seen = seen

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func is torch.ops.aten._conj.default:  # a lazy conjugate's flag would be lost in the wrapper
            func = torch.ops.aten._conj_physical.default
        kwargs, name, seen = dict(kwargs or {}), func.overloadpacket.__name__, self.seen
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        given, target = any(isinstance(each, Sim) for each in tensors), kwargs.get("device")
        stays = given if target is None else target.type == "sim"
        if not (given or stays):
            return func(*args, **kwargs)
        with self:  # under inference_mode, composite operators arrive whole
            # func.has_kernel_for_dispatch_key counts Python's kernels, and segfaults.
            key = torch._C.DispatchKey.CompositeImplicitAutograd
            if torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), key):
                return func._op_dk(key, *args, **kwargs)
        try:
            _check(func, name, args, kwargs, tensors)
        except RuntimeError as error:
            if torch._C._current_graph_task_id() < 0:
                raise
            _errors_in_backward.append(error)
        where = _place(), name
        if name in ("_to_copy", "copy_"):
            source, stays = args[name == "copy_"], isinstance(args[0], Sim) if name == "copy_" else stays
            if isinstance(source, Sim) != stays:
                (seen.uploads if stays else seen.syncs)[where] += 1
        if name in INDEXING:
            seen.syncs[where] += any(isinstance(i, Sim) and i.dtype == torch.bool for i in args[1])
            seen.uploads[where] += any(i is not None and not isinstance(i, Sim) for i in args[1])
        if name in WAITS:
            seen.syncs[where] += 1
        if target is not None:
            kwargs["device"] = CPU
        own = {id(each.host) if isinstance(each, Sim) else id(each): each for each in tensors}
        plain, kwargs = tree_map_only(Sim, lambda each: each.host, (args, kwargs))
        with torch._C._SetExcludeDispatchKeyGuard(torch._C.DispatchKey.ADInplaceOrView, False):
            result = func(*plain, **kwargs)
        if stays and not (func.is_view or name in FREE or torch.Tag.inplace_view in func.tags):
            seen.launches[where] += 1
            if any(getattr(each, "dtype", None) == torch.float64 for each in tree_leaves((result, tensors))):
                seen.float64[where] += 1

        def wrapped(values):
            if not isinstance(values, torch.Tensor):
                return values
            if func._schema.is_mutable and (old := own.get(id(values))) is not None:
                if isinstance(old, Sim) and (old.shape, old.stride()) != (values.shape, values.stride()):
                    with torch.no_grad():  # squeeze_, resize_, out=: the wrapper's own sizes must follow
                        old.data = Sim(values)
                return old
            return Sim(values) if stays else values

        return tree_map(wrapped, result)


class _Literals(TorchFunctionMode):
    """torch.tensor(..., device=) and x[[0, 1]] make tensors below the dispatch mode."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if func in (torch.tensor, torch.as_tensor) and torch.device(kwargs.get("device") or CPU).type == "sim":
            return func(*args, **kwargs | {"device": CPU}).to(DEVICE)
        if func in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and isinstance(args[0], Sim):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(i, dtype=None if i else torch.long) if isinstance(i, list) else i for i in index)
            args = args[0], index, *(torch.as_tensor(value, dtype=args[0].dtype) for value in args[2:])
        if func is torch.lstm and any(isinstance(each, Sim) for each in tree_leaves(args)):  # no fused cell on a CPU
            _check(torch.ops.aten.lstm.input, "lstm", args, {}, [x for x in tree_leaves(args) if torch.is_tensor(x)])
            return tuple(each.to(DEVICE) for each in func(*tree_map_only(Sim, Sim.cpu, args), **kwargs))
        result = func(*args, **kwargs)
        if _errors_in_backward and torch._C._current_graph_task_id() < 0:
            error = _errors_in_backward[0]
            _errors_in_backward.clear()
            raise error
        return result


def _lightning():
    """Lightning's `accelerator="gpu"` becomes this device."""
    import lightning
    from lightning.pytorch.accelerators import CPUAccelerator
    from lightning.pytorch.strategies import SingleDeviceStrategy

    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    real = lightning.Trainer

    def trainer(**settings):
        if settings.get("accelerator") in ("gpu", "cuda"):
            settings |= {"accelerator": "auto", "strategy": SingleDeviceStrategy(DEVICE, Accelerator())}
        return real(**settings)

    return patch.object(lightning, "Trainer", trainer)


@contextmanager
def gpu(lightning=False):
    seen, undo = _tally(), _lightning() if lightning else patch.dict({})
    with (
        undo,
        patch.object(torch.Tensor, "cuda", lambda self, *_, **__: self.to(DEVICE)),
        torch.autograd.set_multithreading_enabled(False),
        _Literals(),
        _Rules(seen),
    ):
        yield seen


def moved(scripted):
    """`.cuda()` for a loaded TorchScript module, whose weights refuse the swap that `.to` would make."""
    for module in scripted.modules():
        for name, weights in [*module.named_parameters(recurse=False), *module.named_buffers(recurse=False)]:
            module._c.setattr(name, weights.detach().to(DEVICE))
    return scripted
