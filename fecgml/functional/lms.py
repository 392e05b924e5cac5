"""Least-mean-squares filters. The torch form is exact too, and works in blocks."""

import torch
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import break_even, compiled_by, on_host
from fecgml.functional.compiled.adaptive import lms_errors
from fecgml.functional.taps import filter_inputs, in_blocks, tap_blocks


@takes_arrays
def lms(reference: Tensor, desired: Tensor, order: int, step: float = 0.01, multi_reference: bool = False) -> Tensor:
    """The a-priori error of the filter w ← w + step · e · x, from zero weights.

    Parameters
    ----------
    reference, desired, order, multi_reference
        As in `rls`.
    step
        The filter diverges if this times the energy in the taps stays over 2; `nlms` cannot.
    """
    if not torch.jit.is_scripting():
        require(step > 0, f"step must be positive, not {step}.")
    leads, desired, dtype = filter_inputs(reference, desired, order, multi_reference)
    return _errors(leads, desired, order, step, 0.0).to(dtype)


@takes_arrays
def nlms(
    reference: Tensor,
    desired: Tensor,
    order: int,
    step: float = 0.1,
    epsilon: float = 1e-3,
    multi_reference: bool = False,
) -> Tensor:
    """The a-priori error of the filter w ← w + step · e · x / (epsilon + ‖x‖²), from zero weights.

    Parameters
    ----------
    reference, desired, order, multi_reference
        As in `rls`.
    step, epsilon
        The step, between 0 and 2, and a floor under the energy in the taps.
    """
    if not torch.jit.is_scripting():
        require(0 < step < 2, f"step must be between 0 and 2, not {step}.")
        require(epsilon > 0, f"epsilon must be positive, not {epsilon}.")
    leads, desired, dtype = filter_inputs(reference, desired, order, multi_reference)
    return _errors(leads, desired, order, step, epsilon).to(dtype)


@on_host("desired", break_even.LMS)
@compiled_by(lms_errors, leads="... lead time", desired="... time")
def _errors(leads: Tensor, desired: Tensor, order: int, step: float, epsilon: float) -> Tensor:
    """Within a block the errors solve a triangular system and are affine in the weights at its start.

    All blocks are solved at once; only the weights are then carried from block to block.
    """
    taps = tap_blocks(leads, order, 64)
    gains = taps * (step / (epsilon + taps.square().sum(-1, keepdim=True))) if epsilon > 0 else step * taps
    coupling = taps @ gains.mT  # the solver reads only the part under the diagonal
    targets = in_blocks(desired, taps.shape[-2]).unsqueeze(-1)
    from_targets = torch.linalg.solve_triangular(coupling, targets, upper=False, unitriangular=True)
    from_weights = torch.linalg.solve_triangular(coupling, taps, upper=False, unitriangular=True)
    pushes, pulls = (gains.mT @ from_targets).unbind(-3), (gains.mT @ from_weights).unbind(-3)
    weights = [torch.zeros_like(pushes[0])]
    for block in range(len(pushes) - 1):
        weights.append(weights[-1] + pushes[block] - pulls[block] @ weights[-1])
    errors = from_targets - from_weights @ torch.stack(weights, -3)
    return errors.flatten(-3).narrow(-1, 0, desired.shape[-1])
