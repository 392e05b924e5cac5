"""The extended Kalman smoother of Sameni et al. 2007: a heart's cycle as a sum of Gaussian waves of its phase."""

import math

import torch
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import break_even, checks_shapes, compiled_by, on_host
from fecgml.functional.compiled.kalman import smooth
from fecgml.functional.precision import outside_autocast


def check_variations(spread: float, wander: float, jitter: float) -> None:
    require(spread >= 0 and wander > 0 and jitter > 0, "wander and jitter must be positive, and spread 0 or more.")


def wrapped(angles: Tensor) -> Tensor:
    """Into [-π, π)."""
    return (angles + math.pi) % (2 * math.pi) - math.pi


@takes_arrays
@outside_autocast
def gaussian_waves(cycles: Tensor, n_waves: int = 16) -> Tensor:
    """Fit a sum of Gaussians to a cycle, one wave at a time (orthogonal matching pursuit).

    Parameters
    ----------
    cycles
        [..., bin], at equal steps of phase from -π.
    n_waves
        How many Gaussians to use. A constant is fitted with them, and left out.

    Returns
    -------
    Tensor
        [..., wave, 3]: each wave's height, and its centre and width (σ) in radians.
    """
    n_bins, values = cycles.shape[-1], cycles.double()
    phases = torch.arange(n_bins, dtype=torch.float64, device=cycles.device) * (2 * math.pi / n_bins) - math.pi
    widths = torch.logspace(math.log10(3 * math.pi / n_bins), -0.2, 12, dtype=torch.float64, device=cycles.device)
    shapes = (-0.5 * (wrapped(phases + math.pi) / widths.unsqueeze(-1)).square()).exp()
    shapes = shapes - shapes.mean(-1, keepdim=True)
    spectra = torch.fft.rfft(shapes / shapes.square().sum(-1, keepdim=True).sqrt())
    target = (values - values.mean(-1, keepdim=True)).unsqueeze(-1)
    left, heights = target, target
    chosen = torch.zeros(list(cycles.shape[:-1]) + [0], dtype=torch.long, device=cycles.device)
    for count in range(1, n_waves + 1):
        match = torch.fft.irfft(torch.fft.rfft(left.mT) * spectra, n_bins)
        chosen = torch.cat([chosen, match.abs().flatten(-2).argmax(-1, keepdim=True)], -1)
        bins = (torch.arange(n_bins, device=cycles.device) - chosen.unsqueeze(-1)) % n_bins
        atoms = shapes.take(chosen.unsqueeze(-1) // n_bins * n_bins + bins)
        ridge = 1e-3 * torch.eye(count, dtype=torch.float64, device=cycles.device)
        heights = torch.linalg.solve_ex(atoms @ atoms.mT + ridge, atoms @ target)[0]
        left = target - atoms.mT @ heights
    waves = [heights.squeeze(-1), phases.take(chosen % n_bins), widths.take(chosen // n_bins)]
    return torch.stack(waves, -1).to(cycles.dtype)


@takes_arrays
@outside_autocast
@checks_shapes(signals="... time", phase="... time|1", waves="... wave 3")
def kalman_smoother(
    signals: Tensor, phase: Tensor, waves: Tensor, spread: float = 0.1, wander: float = 0.05, jitter: float = 0.1
) -> Tensor:
    """Follow one heart through noisy signals. The state is its phase and its voltage, and both are observed.

    Parameters
    ----------
    signals
        [..., time], scaled so that all that is not this heart has a power of 1.
    phase
        [..., time] in radians, 0 at each R peak.
    waves
        [..., wave, 3], from `gaussian_waves`, in the scale of `signals`.
    spread
        How much a wave's height, width and centre vary, as a share of its height or width.
    wander
        How far the voltage strays from the model in one sample.
    jitter
        How much the phase's step varies, as a share of it.

    Returns
    -------
    Tensor
        [..., time]: the heart's voltage.
    """
    if not torch.jit.is_scripting():
        check_variations(spread, wander, jitter)
    length, n_waves = signals.shape[-1], waves.shape[-2]
    rows, phases = signals.reshape(-1, length).double(), phase.expand_as(signals).reshape(-1, length).double()
    waves = waves.expand(list(signals.shape[:-1]) + [n_waves, 3]).reshape(-1, n_waves, 3).double()
    steps = wrapped(phases.diff()).clamp(min=1e-6)
    return _smooth(rows, phases, steps, waves, spread, wander, jitter).view_as(signals).to(signals.dtype)


@on_host("rows", break_even.KALMAN)
@compiled_by(smooth, rows="row time", phases="row time", steps="row time-1", waves="row wave 3")
def _smooth(
    rows: Tensor, phases: Tensor, steps: Tensor, waves: Tensor, spread: float, wander: float, jitter: float
) -> Tensor:
    """Steps through time for all rows at once. A state is [row, 2, 1]: the phase, and the voltage."""
    heights, centres, widths = waves.unbind(-1)
    observed, one = torch.stack([phases, rows], -1).unsqueeze(-1).unbind(1), torch.ones_like(rows.select(1, 0))
    is_phase = torch.arange(2, device=rows.device).unsqueeze(-1) == 0
    state, covariance = observed[0], torch.diag_embed(torch.stack([steps.select(1, 0).square() / 12, one], -1))
    filtered, predicted, gains = [state], [state], [covariance]
    for sample, step in enumerate(steps.unbind(1)):
        # The slope is taken in the middle of the step: at its start, the model would lag by half a sample.
        offsets = wrapped(state.select(1, 0) + step.unsqueeze(-1) / 2 - centres) / widths
        bells = heights / widths * (-0.5 * offsets.square()).exp()
        slopes, bends = -offsets * bells, (offsets.square() - 1) * bells
        varying = (slopes.square() * (1 + (offsets.square() - 2).square()) + bends.square()).sum(-1)
        move = (step.unsqueeze(-1) * torch.stack([one, slopes.sum(-1)], -1)).unsqueeze(-1)
        jacobian = torch.stack([one, 0 * one, step * (bends / widths).sum(-1), one], -1).view(-1, 2, 2)
        straying = torch.diag_embed(torch.stack([0 * one, (spread * step).square() * varying + wander**2], -1))
        ahead = jacobian @ covariance @ jacobian.mT + jitter**2 * move @ move.mT + straying
        gains.append(torch.linalg.solve_ex(ahead, jacobian @ covariance)[0].mT)
        predicted.append(state + move)

        noise = torch.diag_embed(torch.stack([step.square() / 12, one], -1))
        gain = torch.linalg.solve_ex(ahead + noise, ahead)[0].mT
        surprise = observed[sample + 1] - predicted[-1]
        state = predicted[-1] + gain @ torch.where(is_phase, wrapped(surprise), surprise)
        covariance = gain @ noise
        filtered.append(state)
    smoothed = [state]
    for sample in range(len(filtered) - 1, 0, -1):
        smoothed.append(filtered[sample - 1] + gains[sample] @ (smoothed[-1] - predicted[sample]))
    return torch.stack(smoothed, -1).select(1, 1).squeeze(1).flip(-1)
