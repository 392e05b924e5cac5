from itertools import combinations_with_replacement

import numpy as np
import pytest
import torch

import fecgml
from fecgml.functional import linearise, volterra
from fecgml.functional.volterra import CUBIC_STEPS, QUADRATIC_STEPS


def textbook(x, steps, delay, update, length=6):
    """The linear, quadratic and cubic parts, [3, time], one sample at a time."""
    indices = [np.array(list(combinations_with_replacement(range(length), degree + 1))) for degree in range(len(steps))]
    weights, parts = [np.zeros(len(index)) for index in indices], np.zeros((3, len(x)))
    padded = np.concatenate([np.zeros(delay + length - 1), x])
    for n, target in enumerate(x):
        terms = [padded[n : n + length][index].prod(1) for index in indices]
        parts[: len(steps), n] = [w @ term for w, term in zip(weights, terms, strict=True)]
        error = min(2.0, max(-2.0, target - parts[:, n].sum()))
        gain = error**2 if update == "lmf" else 1.0
        gain /= max(1.0, gain * sum(2 * step * term @ term for step, term in zip(steps, terms, strict=True)))
        weights = [w + 2 * step * gain * error * term for w, step, term in zip(weights, steps, terms, strict=True)]
    return parts


@pytest.mark.parametrize("steps", [QUADRATIC_STEPS, CUBIC_STEPS])
@pytest.mark.parametrize("update", ["lmf", "lms"])
def test_equals_the_textbook_loop(steps, update):
    x = torch.randn(300, dtype=torch.float64)
    parts = volterra(x, steps, delay=3, update=update)
    np.testing.assert_allclose(torch.stack(parts[:3]), textbook(x.numpy(), steps, 3, update), atol=1e-9)
    torch.testing.assert_close(sum(parts), x)


def test_a_quadratic_law_ends_up_in_the_quadratic_part():
    x = [0.3]
    for _ in range(6000):
        x.append(1 - 1.9 * x[-1] ** 2)
    tone = torch.sin(torch.arange(6001) / 3)
    for signal, part in ((torch.tensor(x) - 1, "quadratic"), (tone, "linear")):
        parts = volterra(signal, (0.05, 0.05), length=2, delay=1, update="lms")
        assert parts.error[-500:].std() < 0.15 * signal.std()
        assert getattr(parts, part)[-500:].std() > 0.8 * signal.std()


@pytest.mark.parametrize("steps", [QUADRATIC_STEPS, CUBIC_STEPS])
def test_real_impulses_do_not_make_it_diverge(data, steps):
    leads = fecgml.functional.highpass(fecgml.read(data / "challenge-2013/set-a/a69").signals[:, :12_000:2], 500, 2)
    leads = leads / leads.abs().median(-1, keepdim=True).values
    assert leads.abs().max() > 30
    assert linearise(leads, steps).abs().max() < 2 * leads.abs().max()
