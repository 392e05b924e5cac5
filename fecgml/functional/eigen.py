"""The strongest few eigenvectors. `eigh` finds all of them, one wide matrix at a time, and waits for a GPU."""

import torch
from torch import Tensor


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def _trace(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).sum(-1).clamp(min=1e-100).view(-1, 1, 1)


def _unit(matrices: Tensor) -> Tensor:
    return matrices / torch.linalg.vector_norm(matrices, dim=[-2, -1], keepdim=True)


def _leading_subspace(matrices: Tensor, width: int, rounds: int = 8) -> Tensor:
    """An orthonormal basis [batch, n, width], by subspace iteration from a start that is irregular but not random."""
    start = torch.arange(1, matrices.shape[-1] * width + 1, dtype=matrices.dtype, device=matrices.device).square().sin()
    basis = start.view(-1, width).expand(matrices.shape[0], -1, -1)
    for _ in range(rounds):
        basis = torch.linalg.qr(matrices.bmm(matrices.bmm(matrices.bmm(basis))))[0]
    return basis


def iterated_eigenpairs(matrices: Tensor, count: int, floor: float = 1e-12) -> tuple[Tensor, Tensor]:
    """Vectors whose values differ by under 3% may come mixed. Values under `floor` of the trace are not resolved."""
    definite = torch.addcdiv(floor * _identity(matrices), matrices, _trace(matrices))
    basis = _leading_subspace(definite, min(2 * count, matrices.shape[-1]))
    rest, found = basis.mT @ definite @ basis, []
    for index in range(count):
        # Of a high power only the strongest direction is left, which is then projected out.
        vector = _unit(torch.linalg.matrix_power(_unit(rest), 256).narrow(-1, index, 1))
        rest = torch.baddbmm(rest, vector, vector.mT.bmm(rest), alpha=-1)
        found.append(vector)
    vectors = basis @ torch.cat(found, -1)
    return (vectors * (matrices @ vectors)).sum(-2), vectors


def _with_derivative(matrices: Tensor, values: Tensor, vectors: Tensor, floor: float = 1e-12) -> tuple[Tensor, Tensor]:
    """By first-order perturbation. Through `eigh` or the iteration, the empty rows of a matrix would ruin it."""
    fixed, columns = matrices.detach().unsqueeze(1), vectors.mT.unsqueeze(-1)
    push, scale = (matrices.unsqueeze(1) - fixed) @ columns, _trace(matrices.detach()).unsqueeze(1)
    along = columns.mT @ push
    gaps = (values[:, :, None, None] + floor * scale) * _identity(matrices) - fixed + scale * columns @ columns.mT
    return values + along.flatten(1), vectors + torch.linalg.solve_ex(gaps, push - columns * along)[0].squeeze(-1).mT


def leading_eigenpairs(matrices: Tensor, count: int, widest_for_eigh: int = 160) -> tuple[Tensor, Tensor]:
    """Up to `count` eigenvalues [batch, count], largest first, and their vectors [batch, n, count].

    `matrices` [batch, n, n] are positive semi-definite, in float64. On a CPU, `eigh` is the faster for narrow ones.
    """
    count = min(count, matrices.shape[-1])
    if matrices.is_cpu and matrices.shape[-1] <= widest_for_eigh:
        values, vectors = torch.linalg.eigh(matrices.detach())
        values, vectors = [each.flip(-1).narrow(-1, 0, count) for each in [values, vectors]]
    else:
        values, vectors = iterated_eigenpairs(matrices.detach(), count)
    return _with_derivative(matrices, values, vectors) if matrices.requires_grad else (values, vectors)
