"""Cumulants of windows [..., time]. Each window loses its mean, and sums are divided by its whole length."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.precision import outside_autocast
from fecgml.functional.sizes import faster_length


def _centred_and_shifted(windows: Tensor, max_lag: int) -> tuple[Tensor, Tensor]:
    """x[n], and a view of x[n + lag] for each lag from -max_lag: [..., 1, time] and [..., lag, time]."""
    require(max_lag >= 0, f"max_lag must be 0 or more, not {max_lag}.")
    centred = windows - windows.mean(-1, keepdim=True)
    return centred.unsqueeze(-2), F.pad(centred, (max_lag, max_lag)).unfold(-1, windows.shape[-1], 1)


def _correlation(first: Tensor, second: Tensor, max_lag: int) -> Tensor:
    """The mean of first[n] · second[n + lag]."""
    n_fft = faster_length(max(int(first.shape[-1]), max_lag + 1) + max_lag)
    spectrum = torch.fft.rfft(first, n_fft).conj_physical() * torch.fft.rfft(second, n_fft)
    sums = torch.fft.irfft(spectrum, n_fft)
    return torch.cat([sums.narrow(-1, n_fft - max_lag, max_lag), sums.narrow(-1, 0, max_lag + 1)], -1) / first.shape[-1]


@takes_arrays
@outside_autocast
def third_order_cumulants(windows: Tensor, max_lag: int) -> Tensor:
    """c(τ₁, τ₂) = E x[n] x[n + τ₁] x[n + τ₂], as [..., 2 · max_lag + 1, 2 · max_lag + 1].

    Parameters
    ----------
    windows
        [..., time]
    max_lag
        In samples.
    """
    centred, shifted = _centred_and_shifted(windows, max_lag)
    return (shifted * centred) @ shifted.mT / windows.shape[-1]


@takes_arrays
@outside_autocast
def cumulant_slice(windows: Tensor, max_lag: int, angle_deg: float = 45.0) -> Tensor:
    """Third-order cumulants [..., 2 · max_lag + 1] along one line of the lag plane, without making the plane.

    Parameters
    ----------
    windows
        [..., time]
    max_lag
        In samples. The longer of the two lags runs from -max_lag to max_lag, and the other is the nearest on the line.
    angle_deg
        0 is the wall, and 45 the diagonal.
    """
    centred, shifted = _centred_and_shifted(windows, max_lag)
    slope = math.tan(math.radians(angle_deg))
    slope = slope if abs(slope) <= 1 + 1e-9 else 1 / slope  # the plane is symmetric
    signal = centred.squeeze(-2)
    if abs(slope) < 1e-9:
        return _correlation(signal.square(), signal, max_lag)
    if abs(slope - 1) < 1e-9:
        return _correlation(signal, signal.square(), max_lag)
    other = (slope * torch.arange(-max_lag, max_lag + 1, device=windows.device)).round().long() + max_lag
    return ((shifted * shifted.index_select(-2, other)) @ centred.mT).squeeze(-1) / windows.shape[-1]


@takes_arrays
@outside_autocast
def fourth_order_slice(windows: Tensor, max_lag: int) -> Tensor:
    """The diagonal c(τ, τ, τ) = E x[n] x[n + τ]³ - 3 r(τ) r(0), as [..., 2 · max_lag + 1].

    Parameters
    ----------
    windows
        [..., time]
    max_lag
        In samples.
    """
    centred = _centred_and_shifted(windows, max_lag)[0].squeeze(-2)
    return _correlation(centred, centred**3 - 3 * centred.square().mean(-1, keepdim=True) * centred, max_lag)


def _standardised(windows: Tensor) -> Tensor:
    centred = windows - windows.mean(-1, keepdim=True)
    return centred * (centred.square().mean(-1, keepdim=True) + 1e-20).rsqrt()


@takes_arrays
def skewness(windows: Tensor) -> Tensor:
    """The skewness [...] of `windows` [..., time]."""
    return _standardised(windows).pow(3).mean(-1)


@takes_arrays
def kurtosis(windows: Tensor) -> Tensor:
    """The kurtosis [...] of `windows` [..., time], in excess of a Gaussian's."""
    return _standardised(windows).pow(4).mean(-1) - 3
