"""Whitening and independent component analysis of [..., lead, time] signals."""

import torch
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import break_even, on_host
from fecgml.functional.precision import outside_autocast


@takes_arrays
@outside_autocast
def whitening_matrix(signals: Tensor, n_components: int | None = None, weights: Tensor | None = None) -> Tensor:
    """Rows [..., component, lead] that map the leads to principal components of unit power, strongest first.

    A direction that the leads do not span gets a row of zeros.

    Parameters
    ----------
    signals
        [..., lead, time]
    n_components
        How many to give. By default, all.
    weights
        [..., time]: how much each sample counts.
    """
    n_leads = signals.shape[-2]
    n_components = n_leads if n_components is None else n_components
    if not torch.jit.is_scripting():
        require(1 <= n_components <= n_leads, f"n_components must be between 1 and {n_leads}, not {n_components}.")
    centred = (signals - signals.mean(-1, keepdim=True)).double()
    weighted = centred if weights is None else centred * (weights / weights.mean(-1, keepdim=True)).unsqueeze(-2)
    powers, directions = torch.linalg.eigh(weighted @ centred.mT / signals.shape[-1])
    powers, rows = (
        powers.flip(-1).narrow(-1, 0, n_components),
        directions.mT.flip(-2).narrow(-2, 0, n_components),
    )
    spanned = powers > 1e-10 * powers.amax(-1, keepdim=True)  # a weaker direction holds only rounding error
    gain = torch.where(spanned, powers, 1.0).rsqrt() * spanned
    # An eigenvector's sign is arbitrary; fixing it makes devices and batch sizes agree.
    sign = rows.gather(-1, rows.abs().argmax(-1, keepdim=True)).sign()
    return (rows * sign * gain.unsqueeze(-1)).to(signals.dtype)


def _orthonormalise(rows: Tensor) -> Tensor:
    powers, directions = torch.linalg.eigh(rows @ rows.mT)
    floor = 1e-14 * powers.amax(-1, keepdim=True) + 1e-300
    return directions * powers.maximum(floor).rsqrt().unsqueeze(-2) @ directions.mT @ rows


@takes_arrays
@outside_autocast
@on_host("signals", break_even.FASTICA)
def fastica(
    signals: Tensor, n_components: int | None = None, max_iterations: int = 100, tolerance: float = 1e-5
) -> tuple[Tensor, Tensor]:
    """Symmetric FastICA with the log-cosh contrast. It starts from the principal components, so it is not random.

    Parameters
    ----------
    signals
        [..., lead, time]
    n_components
        How many of the strongest principal components to separate. By default, all.
    max_iterations, tolerance
        Each item of a batch stops when its rotation changes by less than `tolerance`.

    Returns
    -------
    sources
        [..., component, time], of unit power.
    unmixing
        [..., component, lead], which makes them from the centred leads.
    """
    centred = signals - signals.mean(-1, keepdim=True)
    whitener = whitening_matrix(signals, n_components)
    white = whitener @ centred
    batch, size = list(white.shape[:-2]), white.shape[-2]
    # The small matrices are kept on the host. A GPU is then waited for once in an iteration, for `eigh` and the test.
    rotation = torch.eye(size, dtype=torch.float64, device="cpu").expand(batch + [size, size])
    converged = torch.zeros(batch + [1, 1], dtype=torch.bool, device="cpu")
    for _ in range(max_iterations):
        current = rotation.to(white.device)
        squashed = torch.tanh(current.to(white.dtype) @ white)
        slope = 1 - squashed.square().mean(-1, keepdim=True)
        updated = _orthonormalise(((squashed @ white.mT).double() / white.shape[-1] - slope * current).cpu())
        change = (1 - (updated * rotation).sum(-1, keepdim=True).abs()).abs().amax(-2, keepdim=True)
        rotation = torch.where(converged, rotation, updated)
        converged = converged.logical_or(change < tolerance)
        if bool(converged.all()):
            break
    unmixing = rotation.to(signals) @ whitener
    return unmixing @ centred, unmixing


def _cumulant_matrices(white: Tensor) -> Tensor:
    """[..., n · n, n, n]: the fourth-order cumulants of signals that are uncorrelated and of unit or zero power."""
    size = white.shape[-2]
    products = (white.unsqueeze(-2) * white.unsqueeze(-3)).flatten(-3, -2)
    moments = (products @ products.mT).double().unflatten(-1, [size, size]).unflatten(-3, [size, size])
    power = torch.diag_embed(white.square().mean(-1).double())
    crossed = torch.einsum("...ik,...jl->...ijkl", [power, power])
    return (moments / white.shape[-1] - crossed.transpose(-2, -3) - crossed - crossed.mT).flatten(-4, -3)


@takes_arrays
@outside_autocast
@on_host("signals", break_even.JADE)
def jade(
    signals: Tensor, n_components: int | None = None, max_iterations: int = 20, tolerance: float = 1e-5
) -> tuple[Tensor, Tensor]:
    """JADE (Cardoso and Souloumiac 1993): ICA by jointly diagonalising the fourth-order cumulant matrices.

    Parameters
    ----------
    signals
        [..., lead, time]
    n_components
        How many of the strongest principal components to separate. By default, all.
    max_iterations, tolerance
        Sweeps of plane rotations end after this many, or when no angle is over `tolerance`, in radians.

    Returns
    -------
    sources, unmixing
        As from `fastica`.
    """
    white, whitener = pca(signals, n_components)
    matrices, size = _cumulant_matrices(white), white.shape[-2]
    identity = torch.eye(size, dtype=torch.float64, device=signals.device)
    rotation, spanned = identity.expand(list(white.shape[:-2]) + [size, size]), whitener.abs().amax(-1) > 0
    for _ in range(max_iterations):
        largest = identity.new_zeros([])
        for p in range(size):
            for q in range(p + 1, size):
                apart = matrices.select(-1, p).select(-1, p) - matrices.select(-1, q).select(-1, q)
                across = 2 * matrices.select(-1, q).select(-1, p)
                angle = torch.atan2(2 * (apart * across).sum(-1), (apart.square() - across.square()).sum(-1)) / 4
                angle = torch.where((angle.abs() > tolerance).logical_and(spanned.select(-1, q)), angle, 0.0)
                largest, angle = torch.maximum(largest, angle.abs().max()), angle.unsqueeze(-1).unsqueeze(-1)
                plane = torch.outer(identity.select(0, p), identity.select(0, q))
                turn = identity + angle.sin() * (plane - plane.mT)
                turn = turn + (angle.cos() - 1) * (plane @ plane.mT + plane.mT @ plane)
                rotation, matrices = turn @ rotation, turn.unsqueeze(-3) @ matrices @ turn.mT.unsqueeze(-3)
        if bool(largest == 0):
            break
    return rotation.to(white.dtype) @ white, rotation.to(white.dtype) @ whitener


@takes_arrays
@outside_autocast
def pca(signals: Tensor, n_components: int | None = None) -> tuple[Tensor, Tensor]:
    """Principal components, strongest first.

    Parameters
    ----------
    signals
        [..., lead, time]
    n_components
        How many to give. By default, all.

    Returns
    -------
    sources, unmixing
        As from `fastica`.
    """
    whitener = whitening_matrix(signals, n_components)
    return whitener @ (signals - signals.mean(-1, keepdim=True)), whitener


@takes_arrays
@outside_autocast
def periodic_components(signals: Tensor, lagged: Tensor) -> tuple[Tensor, Tensor]:
    """Periodic component analysis (Sameni et al. 2008): mixtures of the leads, by how well they repeat.

    Parameters
    ----------
    signals
        [..., lead, time]
    lagged
        The same leads one cycle later.

    Returns
    -------
    sources, unmixing
        As from `fastica`, the most periodic first.
    """
    white, whitener = pca(signals)
    echo = (white @ (whitener @ lagged).mT).double()
    rotation = torch.linalg.eigh(echo + echo.mT)[1].flip(-1).mT.to(signals.dtype)
    unmixing = rotation @ whitener
    sign = unmixing.gather(-1, unmixing.abs().argmax(-1, keepdim=True)).sign()
    return sign * rotation @ white, sign * unmixing
