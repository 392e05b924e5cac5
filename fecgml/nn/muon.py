"""Muon (Jordan et al. 2024) for a whole network.

`torch.optim.Muon` takes matrices only, so neither convolutions nor biases, and works in bfloat16, which most CPUs
emulate.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from fecgml.errors import require

QUINTIC = (3.4445, -4.7750, 2.0315)
SQUARE_DECAY = 0.99


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values brought near 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.mT).mT
    linear, cubic, quintic = QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.mT
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


class Muon(torch.optim.Optimizer):
    """Steps along the orthogonalised momentum, sized like Adam's. Vectors take Adam's own step."""

    def __init__(
        self, params: Iterable[Tensor], lr: float = 0.005, momentum: float = 0.95, weight_decay: float = 0.02
    ) -> None:
        require(lr > 0 and 0 <= momentum < 1, "lr must be positive, and momentum from 0 to under 1.")
        super().__init__(params, {"lr": lr, "momentum": momentum, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    self._update(weights, weights.grad, group)
        return loss

    def _update(self, weights: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        state = self.state[weights]
        if not state:
            state.update(step=0, mean=torch.zeros_like(weights), square=torch.zeros_like(weights))
        state["step"] += 1
        ahead = gradient.lerp(state["mean"].lerp_(gradient, 1 - group["momentum"]), group["momentum"])
        if weights.ndim < 2:
            square = state["square"].lerp_(gradient.square(), 1 - SQUARE_DECAY) / (1 - SQUARE_DECAY ** state["step"])
            weights.addcdiv_(ahead, square.sqrt() + 1e-10, value=-group["lr"])
        else:
            matrix = orthogonalised(ahead.flatten(1))
            weights.mul_(1 - group["lr"] * group["weight_decay"])
            weights.sub_(matrix.reshape(weights.shape), alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
