"""The reservoir of an echo state network."""

import torch
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import break_even, checks_shapes, compiled_by, on_host
from fecgml.functional.compiled.reservoir import run
from fecgml.functional.precision import outside_autocast


@takes_arrays
@outside_autocast
@checks_shapes(inputs="... input time", input_weights="unit input", weights="unit unit")
def reservoir_states(inputs: Tensor, input_weights: Tensor, weights: Tensor, leak: float = 0.4) -> Tensor:
    """The states x ← (1 - leak) x + tanh(W x + W_in u), from x = 0.

    Parameters
    ----------
    inputs
        u, [..., input, time].
    input_weights, weights
        W_in [unit, input] and W [unit, unit].
    leak
        The share of its state that a unit forgets in each sample, over 0 and up to 1.

    Returns
    -------
    Tensor
        [..., unit, time]
    """
    if not torch.jit.is_scripting():
        require(0 < leak <= 1, f"leak must be over 0 and at most 1, not {leak}.")
    drive = inputs.mT @ input_weights.mT
    return _run(drive.reshape(-1, drive.shape[-2], drive.shape[-1]), weights, leak).view_as(drive).mT


@on_host("drive", break_even.RESERVOIR, axis=-2)
@compiled_by(run, drive="row time unit", weights="unit unit")
def _run(drive: Tensor, weights: Tensor, leak: float) -> Tensor:
    """[row, time, unit]"""
    states = [torch.zeros_like(drive.select(1, 0))]
    for push in drive.unbind(1):
        states.append(torch.addmm(push, states[-1], weights.mT).tanh().add(states[-1], alpha=1 - leak))
    return torch.stack(states[1:], 1)
