"""Run as `reload.py MODEL SUFFIX INPUTS OUTPUTS METHOD`: calls an export in a process that cannot import fecgml."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch


def loaded(path: Path, suffix: str) -> Callable[..., Any]:
    if suffix == ".onnx":
        import onnxruntime

        session = onnxruntime.InferenceSession(path.read_bytes(), providers=["CPUExecutionProvider"])
        names = [each.name for each in session.get_inputs()]
        return lambda *inputs: list(
            map(torch.from_numpy, session.run(None, {name: x.numpy() for name, x in zip(names, inputs, strict=True)}))
        )
    with path.open("rb") as file:
        model: Callable[..., Any] = torch.export.load(file).module() if suffix == ".pt2" else torch.jit.load(file)
    return model


if __name__ == "__main__":
    sys.modules["fecgml"] = None  # type: ignore[assignment]
    torch.set_num_threads(1)  # threads change the rounding, which ANFIS's learning magnifies
    model = loaded(Path(sys.argv[1]), sys.argv[2])
    run = getattr(model, sys.argv[5])
    # The optimiser takes minutes over a whole extractor.
    with torch.no_grad(), torch.jit.optimized_execution(not hasattr(model, "analyse")):
        torch.save([run(*inputs) for inputs in torch.load(sys.argv[3], weights_only=True)], sys.argv[4])
