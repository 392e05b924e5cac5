"""Adaptive quadratic and cubic Volterra predictors."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require, require_choice
from fecgml.functional.compiled import break_even, compiled_by, on_host
from fecgml.functional.compiled.volterra import adapt
from fecgml.functional.precision import outside_autocast
from fecgml.functional.sizes import with_leading_axes

# Zgallai's steps for the linear, quadratic and cubic weights.
QUADRATIC_STEPS, CUBIC_STEPS = (0.005, 0.0004), (0.001, 0.0002, 0.0004)
# An impulse cannot be predicted, and its error cubed would throw the weights far off.
LARGEST_ERROR = 2.0


class VolterraParts(NamedTuple):
    """The parts of a signal, which add up to it.

    Attributes
    ----------
    linear, quadratic, cubic
        [..., time]: what the terms of each degree predict.
    error
        [..., time]: what they leave.
    """

    linear: Tensor
    quadratic: Tensor
    cubic: Tensor
    error: Tensor


def _check(steps: Sequence[float], length: int, delay: int) -> None:
    require(len(steps) in (2, 3) and min(steps) > 0, f"steps must be two or three positive numbers, not {steps}.")
    require(length >= 1 and delay >= 1, "length and delay must be 1 or more.")


@takes_arrays
@outside_autocast
def volterra(
    signals: Tensor, steps: Sequence[float] = CUBIC_STEPS, length: int = 6, delay: int = 5, update: str = "lmf"
) -> VolterraParts:
    """Predict each sample from earlier ones and their products, with an adaptive Volterra filter.

    The error is clipped at ±2 and the step is cut where it would overshoot, so that no impulse makes it diverge.

    Parameters
    ----------
    signals
        [..., time], with a power near 1.
    steps
        μ for each degree. Two make a quadratic filter, and three a cubic one.
    length, delay
        It uses the `length` samples that end `delay` before the predicted one.
    update
        `lmf` is w += 2 μ e³ x, and `lms` is w += 2 μ e x.
    """
    require_choice("update", update, ("lmf", "lms"))
    _check(steps, length, delay)
    linear, quadratic, cubic = _predictions(signals, list(steps), length, delay, update == "lmf")
    return VolterraParts(linear, quadratic, cubic, signals - linear - quadratic - cubic)


def _terms(length: int, n_degrees: int) -> list[list[list[int]]]:
    """For each degree, the three taps that each term multiplies. Tap `length` is the constant 1."""
    degrees = [[[tap] for tap in range(length)]]
    for _ in range(1, n_degrees):
        longer: list[list[int]] = []
        for term in degrees[-1]:
            longer += [term + [tap] for tap in range(term[-1], length)]
        degrees.append(longer)
    return [[(term + [length, length])[:3] for term in terms] for terms in degrees]


def _predictions(
    signals: Tensor, steps: list[float], length: int, delay: int, fourth: bool, largest_error: float = LARGEST_ERROR
) -> list[Tensor]:
    """The linear, quadratic and cubic parts."""
    taps: list[list[int]] = []
    rates: list[float] = []
    sizes: list[int] = []
    for degree, terms in enumerate(_terms(length, len(steps))):
        taps += terms
        rates += [2 * steps[degree]] * len(terms)
        sizes.append(len(terms))
    rows = signals.reshape(-1, signals.shape[-1])
    factors, rate = torch.tensor(taps, device=rows.device), torch.tensor(rates, dtype=rows.dtype, device=rows.device)
    parts = F.pad(
        _adapt(rows, length, delay, factors, rate, sizes, fourth, largest_error), (0, 0, 0, 0, 0, 3 - len(sizes))
    )
    return [with_leading_axes(part, signals) for part in parts.unbind()]


@on_host("rows", break_even.VOLTERRA)
@compiled_by(adapt, rows="row time", factors="term 3", rates="term")
def _adapt(
    rows: Tensor,
    length: int,
    delay: int,
    factors: Tensor,
    rates: Tensor,
    sizes: list[int],
    fourth: bool,
    largest_error: float,
    samples_per_chunk: int = 128,
) -> Tensor:
    """[degree, row, time]. The recursion has no closed form, so it steps through time for all rows at once."""
    past = F.pad(F.pad(rows, (delay + length - 1, -delay)).unfold(-1, length, 1), (0, 1), value=1.0)
    weights, targets = rows.new_zeros(rows.shape[0], rates.shape[0]), rows.mT.unsqueeze(-1).unbind()
    chunks: list[Tensor] = []
    for chunk, taps in enumerate(past.transpose(0, 1).split(samples_per_chunk)):
        first, second, third = [taps.index_select(-1, index) for index in factors.unbind(-1)]
        terms = first * second * third
        scaled = rates * terms
        pushes, ceilings = (
            scaled.unbind(),
            (scaled * terms).sum(-1, keepdim=True).clamp(min=1e-12).reciprocal().unbind(),
        )
        products: list[Tensor] = []
        for sample, term in enumerate(terms.unbind()):
            products.append(weights * term)
            error = targets[chunk * samples_per_chunk + sample] - products[-1].sum(-1, keepdim=True)
            error = error.clamp(-largest_error, largest_error)
            gain = torch.minimum(error * error, ceilings[sample]) if fourth else ceilings[sample].clamp(max=1)
            weights = torch.addcmul(weights, gain * error, pushes[sample])
        chunks.append(torch.stack([part.sum(-1) for part in torch.stack(products).split(sizes, -1)]))
    return torch.cat(chunks, 1).mT


@takes_arrays
def linearise(signals: Tensor, steps: list[float], segment: int = 1000, warm_up: int = 1000, delay: int = 5) -> Tensor:
    """The linear part of a Volterra prediction of long signals, with all segments run at once.

    Parameters
    ----------
    signals, steps, delay
        As in `volterra`.
    segment, warm_up
        In samples. Each segment first adapts to so much of what precedes it.
    """
    if not torch.jit.is_scripting():
        _check(steps, 6, delay)
    length = signals.shape[-1]
    warm_up = min(warm_up, length)
    padded = F.pad(torch.cat([signals.narrow(-1, 0, warm_up), signals], -1), (0, -length % segment))
    linear = _predictions(padded.unfold(-1, warm_up + segment, segment), steps, 6, delay, True)[0]
    return linear.narrow(-1, warm_up, segment).flatten(-2).narrow(-1, 0, length)
