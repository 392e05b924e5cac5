"""Adaptive quadratic and cubic Volterra predictors."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require, require_choice

# Zgallai's steps for the linear, quadratic and cubic weights.
QUADRATIC_STEPS, CUBIC_STEPS = (0.005, 0.0004), (0.001, 0.0002, 0.0004)
# An impulse cannot be predicted, and its error cubed would throw the weights far off.
LARGEST_ERROR = 2.0
SAMPLES_PER_CHUNK = 128


class VolterraParts(NamedTuple):
    """Each [..., time]. They add up to the signal."""

    linear: Tensor
    quadratic: Tensor
    cubic: Tensor
    error: Tensor


def volterra(
    signals: Tensor, steps: Sequence[float] = CUBIC_STEPS, length: int = 6, delay: int = 5, update: str = "lmf"
) -> VolterraParts:
    """Predict each sample from the `length` samples that end `delay` before it, and from their products.

    Two `steps` make a quadratic filter and three a cubic one. The update is w += 2 μ e³ x (`lmf`) or w += 2 μ e x
    (`lms`), with e clipped at ±2 and the step cut where it would overshoot, so that no impulse makes it diverge.
    Signals should have a power near 1.
    This recursion has no closed form: give it many short segments, not one long one.
    """
    require_choice("update", update, ("lmf", "lms"))
    require(len(steps) in (2, 3) and min(steps) > 0, f"steps must be two or three positive numbers, not {steps}.")
    require(length >= 1 and delay >= 1, "length and delay must be 1 or more.")
    degrees = [list(combinations_with_replacement(range(length), degree + 1)) for degree in range(len(steps))]
    sizes = [len(terms) for terms in degrees]
    factors = torch.tensor(
        [(*term, length, length)[:3] for terms in degrees for term in terms], device=signals.device
    ).unbind(-1)
    rates = torch.tensor(
        [2 * step for step, size in zip(steps, sizes, strict=True) for _ in range(size)],
        dtype=signals.dtype,
        device=signals.device,
    )

    rows = signals.reshape(-1, signals.shape[-1])
    past = F.pad(F.pad(rows, (delay + length - 1, -delay)).unfold(-1, length, 1), (0, 1), value=1.0).transpose(0, 1)
    weights, chunks = rows.new_zeros(len(rows), sum(sizes)), []
    for taps, wanted in zip(past.split(SAMPLES_PER_CHUNK), rows.mT.unsqueeze(-1).split(SAMPLES_PER_CHUNK), strict=True):
        first, second, third = (taps.index_select(-1, index) for index in factors)
        terms = first * second * third
        pushes = rates * terms
        ceilings = (pushes * terms).sum(-1, keepdim=True).clamp(min=1e-12).reciprocal()
        products = []
        for term, push, ceiling, target in zip(
            terms.unbind(), pushes.unbind(), ceilings.unbind(), wanted.unbind(), strict=True
        ):
            products.append(weights * term)
            error = (target - products[-1].sum(-1, keepdim=True)).clamp(-LARGEST_ERROR, LARGEST_ERROR)
            gain = torch.minimum(error * error, ceiling) if update == "lmf" else ceiling.clamp(max=1)
            weights = torch.addcmul(weights, gain * error, push)
        chunks.append(torch.stack([part.sum(-1) for part in torch.stack(products).split(sizes, -1)]))
    linear, quadratic, cubic = (
        F.pad(torch.cat(chunks, 1), (0, 0, 0, 0, 0, 3 - len(sizes))).mT.reshape(3, *signals.shape).unbind()
    )
    return VolterraParts(linear, quadratic, cubic, signals - linear - quadratic - cubic)


def linearise(
    signals: Tensor, steps: Sequence[float], segment: int = 1000, warm_up: int = 1000, delay: int = 5
) -> Tensor:
    """The linear part of long signals [..., time], all segments at once; each first adapts to what precedes it."""
    length = signals.shape[-1]
    warm_up = min(warm_up, length)
    padded = F.pad(torch.cat([signals.narrow(-1, 0, warm_up), signals], -1), (0, -length % segment))
    linear = volterra(padded.unfold(-1, warm_up + segment, segment), steps, delay=delay).linear
    return linear.narrow(-1, warm_up, segment).flatten(-2).narrow(-1, 0, length)
