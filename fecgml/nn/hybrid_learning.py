"""Jang's hybrid learning: least squares for the consequents, a gradient step for the premises."""

from typing import Protocol

import torch
import torch.nn.functional as F
from torch import Tensor

# The step grows while the error falls, and is cut when it rises.
STEP_GROWTH, STEP_CUT = 1.2, 0.5
# On a CPU, records are fitted in groups of about this many samples, to fit the cache.
CPU_GROUP_SAMPLES = 32_768


class Sugeno(Protocol):
    def shares(self, scaled: Tensor, premises: Tensor) -> Tensor: ...
    def combine(self, scaled: Tensor, shares: Tensor, consequents: Tensor) -> Tensor: ...


def _products(first: Tensor, second: Tensor) -> Tensor:
    """Each row of one times each row of the other: [..., m, time], [..., n, time] → [..., m * n, time]."""
    return (first.unsqueeze(-2) * second.unsqueeze(-3)).flatten(-3, -2)


def _pairs(rows: Tensor) -> Tensor:
    """Products of row i with rows 0 to i, for each i: [..., n, time] → [..., n (n + 1) / 2, time]."""
    return torch.cat([rows.narrow(-2, index, 1) * rows.narrow(-2, 0, index + 1) for index in range(rows.shape[-2])], -2)


def _pair_numbers(count: int, like: Tensor) -> Tensor:
    """[count, count]: where `_pairs` puts the product of two rows."""
    index = torch.arange(count, device=like.device)
    later, earlier = torch.maximum(index, index.unsqueeze(-1)), torch.minimum(index, index.unsqueeze(-1))
    return torch.div(later * (later + 1), 2, rounding_mode="floor") + earlier


def normal_equations(scaled: Tensor, shares: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """The design matrix times itself [..., p, p] and times the target [..., p, 1], summed in float64.

    A column of the design is a product of one factor for each input and one term, so the matrix repeats itself:
    for 25 rules, only 1,350 of its 5,625 entries differ, and only those are summed.
    """
    length = scaled.shape[-1]
    span = length if scaled.is_cuda else 4096  # on a CPU, the products of a span stay in the cache
    n_inputs, n_memberships = shares.shape[-3], shares.shape[-2]
    terms = F.pad(scaled, [0, 0, 0, 1], value=1.0).double()
    pair_sums, moments = [], []
    for start in range(0, length, span):
        size = min(span, length - start)
        per_input = shares.narrow(-1, start, size).double().unbind(-3)
        plain = terms.narrow(-1, start, size)
        paired, plain = _pairs(plain), plain * target.narrow(-1, start, size).unsqueeze(-2)
        for index in range(n_inputs - 1, 0, -1):
            paired, plain = _products(_pairs(per_input[index]), paired), _products(per_input[index], plain)
        pair_sums.append(_pairs(per_input[0]) @ paired.mT)
        moments.append(per_input[0] @ plain.mT)
    # Which of the pair sums each entry of the matrix is.
    place, count = _pair_numbers(n_inputs + 1, scaled), (n_inputs + 1) * (n_inputs + 2) // 2
    for _ in range(n_inputs):
        numbers = _pair_numbers(n_memberships, scaled)
        place = (count * numbers.view(n_memberships, 1, -1, 1) + place.unsqueeze(1)).flatten(2).flatten(0, 1)
        count *= n_memberships * (n_memberships + 1) // 2
    gram = torch.stack(pair_sums).sum(0).flatten(-2).index_select(-1, place.flatten()).unflatten(-1, place.shape)
    return gram, torch.stack(moments).sum(0).flatten(-2).unsqueeze(-1)


def solve_consequents(gram: Tensor, moment: Tensor, n_terms: int, ridge: float) -> Tensor:
    """[..., rule, n_terms]. The ridge, a share of the mean diagonal, holds rules that never fire at zero."""
    loading = ridge * gram.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True) + 1e-300
    factor = torch.linalg.cholesky_ex(gram + loading.expand(gram.shape[:-1]).diag_embed()).L
    return torch.cholesky_solve(moment, factor).squeeze(-1).unflatten(-1, (-1, n_terms))


def hybrid_learning(
    system: Sugeno, scaled: Tensor, target: Tensor, premises: Tensor, epochs: int, step: float, ridge: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Each record's best premises and consequents, and its RMS error at every epoch [epoch, ...]."""
    records, length = target.shape[:-1], target.shape[-1]
    flat = (
        scaled.reshape(-1, *scaled.shape[-2:]),
        target.reshape(-1, length),
        premises.reshape(-1, *premises.shape[-3:]),
    )
    group = max(1, CPU_GROUP_SAMPLES // length) if scaled.device.type == "cpu" else len(flat[1])
    fits = [
        _learn(system, inputs, wanted, start, epochs, step, ridge)
        for inputs, wanted, start in zip(*(part.split(group) for part in flat), strict=True)
    ]
    best_premises, consequents, errors = (torch.cat(parts) for parts in zip(*fits, strict=True))
    return (
        best_premises.reshape(premises.shape),
        consequents.reshape(*records, *consequents.shape[1:]),
        errors.mT.reshape(epochs, *records),
    )


def _learn(
    system: Sugeno, scaled: Tensor, target: Tensor, premises: Tensor, epochs: int, step: float, ridge: float
) -> tuple[Tensor, Tensor, Tensor]:
    steps = target.new_full((len(target), 1, 1, 1), step)
    history: list[Tensor] = []
    for epoch in range(epochs):
        premises = premises.detach().requires_grad_(epoch < epochs - 1)
        with torch.set_grad_enabled(epoch < epochs - 1):
            shares = system.shares(scaled, premises)
            equations = normal_equations(scaled, shares.detach(), target)
            consequents = solve_consequents(*equations, scaled.shape[-2] + 1, ridge).to(scaled.dtype)
            errors = (system.combine(scaled, shares, consequents) - target).square().mean(-1)
            loss = errors.sum()
        error = errors.detach().view(-1, 1, 1, 1)
        if epoch == 0:
            lowest, best_premises, best_consequents = error, premises.detach(), consequents
        else:
            steps = torch.where(error < history[-1], steps * STEP_GROWTH, steps * STEP_CUT)
            best_premises = torch.where(error < lowest, premises.detach(), best_premises)
            best_consequents = torch.where((error < lowest).squeeze(-1), consequents, best_consequents)
            lowest = torch.minimum(error, lowest)
        history.append(error)
        if epoch < epochs - 1:
            (gradient,) = torch.autograd.grad(loss, premises)
            size = gradient.flatten(1).norm(dim=-1).clamp(min=1e-30).view(-1, 1, 1, 1)
            premises = premises.detach() - steps * gradient / size
    return best_premises, best_consequents, torch.cat(history, 1).flatten(1).sqrt()
