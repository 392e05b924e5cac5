"""Writing an export, and proving it in a fresh process before it takes its name."""

import copy
import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import torch
from torch import Tensor, nn

from fecgml.cores import torch_threads
from fecgml.errors import InputError, SettingError, one_line, require, require_choice
from fecgml.experiments.export.exportables import Exportable, Inputs, exportable_of
from fecgml.experiments.export.portable import scripted, unpin_program
from fecgml.experiments.export.whole import whole_extractor
from fecgml.extractors import Extractor
from fecgml.functional.compiled import torch_only
from fecgml.storage import atomic_file
from fecgml.version import NOTICE, __version__

FORMAT = 1
TOLERANCE = 1e-3  # of an output's largest value
BEAT_TOLERANCE_S = 1e-4


@dataclass(frozen=True)
class Exported:
    path: Path
    call: str
    difference: float  # the largest, between the reloaded file and the original
    part_of: str = ""  # the extractor of which the file holds only a part


def _about(model: Exportable) -> dict[str, str]:
    return {"fecgml.json": json.dumps({"format": FORMAT, "version": __version__, "call": model.call, "notice": NOTICE})}


def _torchscript(model: Exportable, file: IO[bytes]) -> None:
    torch.jit.save(scripted(model.module, model.examples[0]), file, _about(model))


def _program(model: Exportable, file: IO[bytes]) -> None:
    shapes = [dict.fromkeys(range(len(model.axes)), torch.export.Dim.AUTO) for _ in model.inputs]
    program = torch.export.export(model.module, model.examples[0], dynamic_shapes=shapes)
    unpin_program(program)
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # holds this machine's paths
    torch.export.save(program, file, extra_files=_about(model))


def _onnx(model: Exportable, file: IO[bytes]) -> None:
    torch.onnx.register_custom_op_symbolic("aten::asinh", lambda graph, x: graph.op("Asinh", x), 17)
    torch.onnx.export(
        model.module,
        model.examples[0],
        file,  # type: ignore[arg-type]
        input_names=model.inputs,
        output_names=model.outputs,
        dynamic_axes={name: dict(enumerate(model.axes)) for name in model.inputs},
        opset_version=17,
        dynamo=False,
    )


WRITERS = {".pt": _torchscript, ".pt2": _program, ".onnx": _onnx}


def _flat(outputs: Any) -> list[Tensor]:
    outputs = outputs.values() if isinstance(outputs, dict) else outputs
    return [outputs] if isinstance(outputs, Tensor) else [leaf for part in outputs for leaf in _flat(part)]


def _checked_difference(model: Exportable, file: Path, suffix: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        inputs, outputs = Path(folder, "inputs"), Path(folder, "outputs")
        torch.save(list(model.examples), inputs)
        script = Path(__file__).with_name("reload.py")
        command = [sys.executable, "-P", str(script), str(file), suffix, str(inputs), str(outputs), model.checked]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            raise RuntimeError(f"it did not run when loaded again: {run.stderr.strip().splitlines()[-1:]}")
        theirs = _flat(torch.load(outputs, weights_only=True))
    with torch.no_grad(), torch_only(), torch_threads(1):  # as the file was run
        call = getattr(model.module, model.checked)
        ours = _flat([call(*example) for example in model.examples])
    if [each.shape for each in ours] != [each.shape for each in theirs]:
        raise RuntimeError("its outputs have other shapes than the original's")
    largest = 0.0
    for own, reloaded in ((own, other) for own, other in zip(ours, theirs, strict=True) if own.numel()):
        is_beats = own.dtype == torch.float64 and own.ndim == 1
        if own.ndim == 0 and own.isnan() and reloaded.isnan():  # a rate that neither knows
            continue
        difference = float((own.double() - reloaded.double()).abs().max())
        if not difference <= (BEAT_TOLERANCE_S if is_beats else TOLERANCE * float(own.double().abs().max())):
            raise RuntimeError(f"its outputs differ from the original's by {difference:.3g}")
        largest = max(largest, difference)
    return largest


def export(
    source: str | Path | nn.Module | Extractor,
    out: str | Path,
    examples: Sequence[Inputs] | None = None,
    *,
    whole: bool = False,
    **settings: Any,
) -> Exported:
    """Write a model or a whole extractor to a file that runs without fecgml.

    Parameters
    ----------
    source
        An extractor's name, a checkpoint, an extractor or a module.
    out
        The file. Its suffix chooses TorchScript (`.pt`), `torch.export` (`.pt2`) or ONNX (`.onnx`).
    examples
        For a module of your own: tuples of its inputs, in more than one size if sizes may vary.
    whole
        Export all of an extractor, from raw µV to beats, and not only its model or filter.
    **settings
        Settings of a named method.
    """
    path = Path(out).expanduser()
    require_choice("export format", suffix := path.suffix.lower(), WRITERS)
    require(
        suffix != ".onnx" or (find_spec("onnx") and find_spec("onnxruntime")),
        "ONNX needs two more packages. Run: pip install onnx onnxruntime",
    )
    if isinstance(source, nn.Module):
        source = copy.deepcopy(source).cpu()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about tracing and deprecation; the check of the file is what counts
        return _written(_exportable(source, suffix, examples, whole, settings), path, suffix)


def _exportable(
    source: str | Path | nn.Module | Extractor,
    suffix: str,
    examples: Sequence[Inputs] | None,
    whole: bool,
    settings: dict[str, Any],
) -> Exportable:
    if whole or isinstance(source, Extractor):
        require(whole and not examples, "an extractor is exported with whole=True, and needs no examples.")
        require(suffix == ".pt", "a whole extractor is TorchScript. Name a file that ends in .pt.")
        return whole_extractor(source, **settings)
    if examples:
        if not isinstance(source, nn.Module):
            raise SettingError("examples go with a module. Build it with fecgml.nn.load_checkpoint(...).build().")
        return Exportable(source, examples, "as the original", tuple(f"input_{n}" for n in range(len(examples[0]))))
    return exportable_of(source, suffix == ".pt", **settings)


def _written(model: Exportable, path: Path, suffix: str) -> Exported:
    model.module.eval().requires_grad_(False)
    with atomic_file(path) as scratch:
        try:
            with scratch.open("wb") as file:
                WRITERS[suffix](model, file)
            return Exported(path, model.call, _checked_difference(model, scratch, suffix), model.part_of)
        except OSError:
            raise
        except Exception as error:
            cure = "Keep to operations that TorchScript supports." if suffix == ".pt" else "Export it to .pt."
            raise InputError(f"the model cannot be exported as {suffix} ({one_line(error)[:300]}). {cure}") from error
