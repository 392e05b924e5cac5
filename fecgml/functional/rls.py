"""Recursive least squares. The torch form has no loop over time."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import break_even, compiled_by, on_host
from fecgml.functional.compiled.adaptive import rls_errors
from fecgml.functional.precision import outside_autocast
from fecgml.functional.scan import decaying_sum
from fecgml.functional.taps import filter_inputs, in_blocks, tap_blocks

# The least that is added to a Gram matrix's diagonal, as a share of its trace, to keep it positive definite.
GRAM_JITTER = 1e-15


@takes_arrays
@outside_autocast
def rls(
    reference: Tensor,
    desired: Tensor,
    order: int,
    forgetting: float = 1.0,
    delta: float = 1e-2,
    all_orders: bool = False,
    multi_reference: bool = False,
) -> Tensor:
    """The a-priori error [..., time] of a recursive least-squares filter. It computes in float64, from zero weights.

    Parameters
    ----------
    reference, desired
        [..., time]: the filter predicts the second from the first. Leading axes broadcast, and leads that share a
        reference share most of the work.
    order
        How many of the reference's last samples it uses.
    forgetting, delta
        The weight of the past for each sample, up to 1; and the start, P = I / delta.
    all_orders
        Give [..., order, time], for the orders 1 to `order`.
    multi_reference
        The reference is [..., lead, time], and the filter has `order` taps on each lead.
    """
    leads, desired, dtype = filter_inputs(reference, desired, order, multi_reference)
    if not torch.jit.is_scripting():
        require(0 < forgetting <= 1, f"forgetting must be over 0 and at most 1, not {forgetting}.")
        require(delta > 0, f"delta must be positive, not {delta}.")
    # With forgetting, the lattice starts from P = diag(1, λ, λ², …) / δ and not from I / δ. The difference fades with
    # the prior itself, so the first samples come from a form that starts exactly.
    exact_start = 8192
    prior_floor = 1e-20  # forgetting stops short of zero, so that silence cannot make a divisor vanish
    errors = _errors(leads, desired, 1 if all_orders else order, order, forgetting, delta, exact_start, prior_floor)
    return (errors if all_orders else errors.squeeze(-2)).to(dtype)


@on_host("desired", break_even.RLS)
@compiled_by(rls_errors, leads="... lead time", desired="... time")
def _errors(
    leads: Tensor,
    desired: Tensor,
    lowest: int,
    order: int,
    forgetting: float,
    delta: float,
    exact_start: int,
    prior_floor: float,
) -> Tensor:
    """[..., order, time], for the orders from `lowest` up."""
    length = desired.shape[-1]
    if leads.shape[-2] > 1 or (forgetting < 1 and length <= exact_start):
        return _block_errors(leads, desired, lowest, order, forgetting, delta, prior_floor)
    errors = _lattice_errors(leads.squeeze(-2), desired, lowest, order, forgetting, delta, prior_floor)
    if forgetting == 1:
        return errors
    leads, desired = leads.narrow(-1, 0, exact_start), desired.narrow(-1, 0, exact_start)
    start = _block_errors(leads, desired, lowest, order, forgetting, delta, prior_floor)
    return torch.cat([start, errors.narrow(-1, exact_start, length - exact_start)], -1)


def _trim(values: Tensor, front: int, back: int = 0) -> Tensor:
    return values.narrow(-1, front, values.shape[-1] - front - back)


def _energy(terms: Tensor, prior: Tensor, forgetting: float, skipped: int, delay: int) -> Tensor:
    return decaying_sum(terms, forgetting).add_(prior if forgetting == 1 else _trim(prior, skipped - delay, delay))


def _lattice_errors(
    reference: Tensor,
    desired: Tensor,
    lowest: int,
    order: int,
    forgetting: float,
    delta: float,
    prior_floor: float,
) -> Tensor:
    """The least-squares lattice, one pass of running sums for each order.

    It carries a-priori errors, so it never divides by the conversion factor, which nears zero after silence.
    Each order drops two of the leading zeros, which makes every delay a view and not a copy.
    """
    lead_in = 2 * order
    forward, error = F.pad(reference, (lead_in, 0)), F.pad(desired, (lead_in, 0))
    backward, conversion, prior = forward, torch.ones_like(forward), desired.new_full([1], delta)
    if forgetting < 1:
        age = torch.arange(1 - lead_in, desired.shape[-1] + 1, dtype=torch.float64, device=desired.device)
        prior = delta * (forgetting**age).clamp(prior_floor, 1 / prior_floor)

    errors: list[Tensor] = []
    for stage in range(order):
        weighted = conversion * backward
        backward_energy = _energy(weighted * backward, prior, forgetting, 2 * stage, stage)
        gain = decaying_sum(weighted * error, forgetting) / backward_energy
        error = torch.addcmul(_trim(error, 2), _trim(backward, 2), _trim(gain, 1, 1), value=-1)
        if stage + 1 >= lowest:
            errors.append(_trim(error, lead_in - 2 * stage - 2))
        if stage + 1 == order:
            break
        forward = _trim(forward, 1)
        forward_energy = _energy(_trim(conversion, 0, 1) * forward * forward, prior, forgetting, 2 * stage + 1, 0)
        cross = _trim(decaying_sum(_trim(weighted, 0, 1) * forward, forgetting), 0, 1)
        forward, backward = _trim(forward, 1), _trim(backward, 1, 1)
        forward, backward = (
            torch.addcmul(forward, backward, cross / _trim(backward_energy, 0, 2), value=-1),
            torch.addcmul(backward, forward, cross / _trim(forward_energy, 0, 1), value=-1),
        )
        conversion = _trim(conversion, 2) * _trim(backward_energy, 1, 1) / _trim(backward_energy, 2)
        if forgetting < 1:
            conversion = conversion * forgetting
    return torch.stack(errors, -2)


def _before_block(terms: Tensor, decay: float) -> Tensor:
    return F.pad(decay * decaying_sum(terms.movedim(-3, -1), decay), (1, -1)).movedim(-1, -3)


def _block_errors(
    leads: Tensor,
    desired: Tensor,
    lowest: int,
    order: int,
    forgetting: float,
    delta: float,
    prior_floor: float,
    block: int = 32,
    jitter: float = GRAM_JITTER,
) -> Tensor:
    """Block-exact RLS. Running Gram matrices give the state before each block. Inside a block, the a-priori
    errors are the innovations of the residuals under that state, which one Cholesky factor yields."""
    growth = forgetting ** (-0.5 * torch.arange(1, block + 1, dtype=torch.float64, device=desired.device))
    taps = tap_blocks(leads, order, block) * growth.unsqueeze(-1)
    targets = (in_blocks(desired, block) * growth).unsqueeze(-1)
    decay = forgetting**block
    own_gram = taps.mT @ taps
    gram = _before_block(own_gram, decay)
    age = torch.arange(taps.shape[-3], dtype=torch.float64, device=desired.device)
    prior = delta * (decay**age).clamp(min=prior_floor)
    trace = (gram.diagonal(dim1=-2, dim2=-1) + own_gram.diagonal(dim1=-2, dim2=-1)).sum(-1)
    loading = torch.maximum(prior, jitter * trace).unsqueeze(-1).expand(gram.shape[:-1])
    factor = torch.linalg.cholesky_ex(gram + loading.diag_embed()).L
    # The factor is triangular, so the first columns of these belong to the lower orders.
    white_taps = torch.linalg.solve_triangular(factor, taps.mT, upper=False).mT
    white_weights = torch.linalg.solve_triangular(factor, _before_block(taps.mT @ targets, decay), upper=False)
    identity = torch.eye(block, dtype=torch.float64, device=desired.device)
    errors: list[Tensor] = []
    for n_taps in range(lowest, order + 1):
        used = white_taps.narrow(-1, 0, n_taps * leads.shape[-2])
        residual = targets - used @ white_weights.narrow(-2, 0, used.shape[-1])
        spread = torch.linalg.cholesky_ex(identity + used @ used.mT).L
        innovation = torch.linalg.solve_triangular(spread, residual, upper=False).squeeze(-1)
        errors.append((innovation * spread.diagonal(dim1=-2, dim2=-1) / growth).flatten(-2))
    return torch.stack(errors, -2).narrow(-1, 0, desired.shape[-1])
