"""Recursive least squares without a loop over time."""

from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require
from fecgml.functional.scan import decaying_sum
from fecgml.functional.taps import filter_inputs, in_blocks, tap_blocks

BLOCK = 32
# With forgetting, the lattice starts from P = diag(1, λ, λ², …) / δ and not from I / δ. The difference fades
# with the prior itself, so this many first samples come from the block form, which starts exactly.
EXACT_START = 8192
# Forgetting stops short of zero, so that silence cannot make a divisor vanish.
PRIOR_FLOOR = 1e-20
# The least that is added to a Gram matrix's diagonal, as a share of its trace, to keep it positive definite.
GRAM_JITTER = 1e-15


def rls(
    reference: Tensor,
    desired: Tensor,
    order: int,
    forgetting: float = 1.0,
    delta: float = 1e-2,
    all_orders: bool = False,
    multi_reference: bool = False,
) -> Tensor:
    """A-priori error of an RLS filter that predicts `desired` from the last `order` samples of `reference`.

    The filter starts from zero weights and P = I / delta, and computes in float64. Leading axes broadcast, and
    leads that share a reference share most of the work. With `multi_reference` the reference is
    [..., lead, time], and the filter has `order` taps on each lead.

    Shape: [..., time] → [..., time], or with `all_orders` [..., order, time] for the orders 1 to `order`.
    """
    leads, desired, dtype = filter_inputs(reference, desired, order, multi_reference)
    require(0 < forgetting <= 1, f"forgetting must be over 0 and at most 1, not {forgetting}.")
    require(delta > 0, f"delta must be positive, not {delta}.")
    length = desired.shape[-1]
    orders = range(1 if all_orders else order, order + 1)
    if leads.shape[-2] > 1 or (forgetting < 1 and length <= EXACT_START):
        errors = list(_block_errors(leads, desired, orders, forgetting, delta))
    else:
        errors = list(_lattice_errors(leads.squeeze(-2), desired, orders, forgetting, delta))
        if forgetting < 1:
            head = leads.narrow(-1, 0, EXACT_START), desired.narrow(-1, 0, EXACT_START)
            errors = [
                torch.cat([start, error.narrow(-1, EXACT_START, length - EXACT_START)], -1)
                for start, error in zip(_block_errors(*head, orders, forgetting, delta), errors, strict=True)
            ]
    return (torch.stack(errors, -2) if all_orders else errors[0]).to(dtype)


def exact_rls(reference: Tensor, desired: Tensor, order: int, forgetting: float, delta: float) -> Tensor:
    """`rls` with one reference, by a route that does not depend on the length, so that it can be traced."""
    orders = range(order, order + 1)
    if forgetting == 1:
        (errors,) = _lattice_errors(reference.double(), desired.double(), orders, forgetting, delta)
    else:
        (errors,) = _block_errors(reference.double().unsqueeze(-2), desired.double(), orders, forgetting, delta)
    return errors.type_as(desired)


def _trim(values: Tensor, front: int, back: int = 0) -> Tensor:
    return values.narrow(-1, front, values.shape[-1] - front - back)


def _lattice_errors(
    reference: Tensor, desired: Tensor, orders: range, forgetting: float, delta: float
) -> Iterator[Tensor]:
    """The least-squares lattice, one pass of running sums for each order.

    It carries a-priori errors, so it never divides by the conversion factor, which nears zero after silence.
    Each order drops two of the leading zeros, which makes every delay a view and not a copy.
    """
    lead_in = 2 * orders[-1]
    forward = backward = F.pad(reference, (lead_in, 0))
    error = F.pad(desired, (lead_in, 0))
    conversion = torch.ones_like(forward)
    if forgetting < 1:
        age = torch.arange(1 - lead_in, desired.shape[-1] + 1, dtype=torch.float64, device=desired.device)
        prior = delta * (forgetting**age).clamp(PRIOR_FLOOR, 1 / PRIOR_FLOOR)

    def energy(terms: Tensor, skipped: int, delay: int) -> Tensor:
        if forgetting == 1:
            return terms.cumsum(-1).add_(delta)
        return decaying_sum(terms, forgetting) + _trim(prior, skipped - delay, delay)

    for stage in range(orders[-1]):
        weighted = conversion * backward
        backward_energy = energy(weighted * backward, 2 * stage, stage)
        gain = decaying_sum(weighted * error, forgetting) / backward_energy
        error = torch.addcmul(_trim(error, 2), _trim(backward, 2), _trim(gain, 1, 1), value=-1)
        if stage + 1 in orders:
            yield _trim(error, lead_in - 2 * stage - 2)
        if stage + 1 == orders[-1]:
            return
        forward = _trim(forward, 1)
        forward_energy = energy(_trim(conversion, 0, 1) * forward * forward, 2 * stage + 1, 0)
        cross = _trim(decaying_sum(_trim(weighted, 0, 1) * forward, forgetting), 0, 1)
        forward, backward = _trim(forward, 1), _trim(backward, 1, 1)
        forward, backward = (
            torch.addcmul(forward, backward, cross / _trim(backward_energy, 0, 2), value=-1),
            torch.addcmul(backward, forward, cross / _trim(forward_energy, 0, 1), value=-1),
        )
        conversion = _trim(conversion, 2) * _trim(backward_energy, 1, 1) / _trim(backward_energy, 2)
        if forgetting < 1:
            conversion = conversion * forgetting


def _block_errors(leads: Tensor, desired: Tensor, orders: range, forgetting: float, delta: float) -> Iterator[Tensor]:
    """Block-exact RLS. Running Gram matrices give the state before each block. Inside a block, the a-priori
    errors are the innovations of the residuals under that state, which one Cholesky factor yields."""
    growth = forgetting ** (-0.5 * torch.arange(1, BLOCK + 1, dtype=torch.float64, device=desired.device))
    taps = tap_blocks(leads, orders[-1], BLOCK) * growth.unsqueeze(-1)
    targets = (in_blocks(desired, BLOCK) * growth).unsqueeze(-1)
    decay = forgetting**BLOCK

    def before_block(terms: Tensor) -> Tensor:
        return F.pad(decay * decaying_sum(terms.movedim(-3, -1), decay), (1, -1)).movedim(-1, -3)

    own_gram = taps.mT @ taps
    gram = before_block(own_gram)
    age = torch.arange(taps.shape[-3], dtype=torch.float64, device=desired.device)
    prior = delta * (decay**age).clamp(min=PRIOR_FLOOR)
    trace = (gram.diagonal(dim1=-2, dim2=-1) + own_gram.diagonal(dim1=-2, dim2=-1)).sum(-1)
    loading = torch.maximum(prior, GRAM_JITTER * trace).unsqueeze(-1).expand(gram.shape[:-1])
    factor = torch.linalg.cholesky_ex(gram + loading.diag_embed()).L
    # The factor is triangular, so the first columns of these belong to the lower orders.
    white_taps = torch.linalg.solve_triangular(factor, taps.mT, upper=False).mT
    white_weights = torch.linalg.solve_triangular(factor, before_block(taps.mT @ targets), upper=False)
    identity = torch.eye(BLOCK, dtype=torch.float64, device=desired.device)
    for order in orders:
        used = white_taps.narrow(-1, 0, order * leads.shape[-2])
        residual = targets - used @ white_weights.narrow(-2, 0, used.shape[-1])
        spread = torch.linalg.cholesky_ex(identity + used @ used.mT).L
        innovation = torch.linalg.solve_triangular(spread, residual, upper=False).squeeze(-1)
        yield ((innovation * spread.diagonal(dim1=-2, dim2=-1) / growth).flatten(-2).narrow(-1, 0, desired.shape[-1]))
