import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch._subclasses.fake_tensor import FakeTensorMode

from fecgml.functional import Pace, beat_posterior

FS, PACE = 10.0, Pace(0.3, 0.7, 0.2, 0.01)


def textbook(evidence, weights):
    """Forward-backward over (sample, the interval that led to it), one sample at a time."""
    intervals, length = np.arange(3, 8), len(evidence)
    changes = (1 + (np.log(intervals / intervals[:, None]) / PACE.jitter) ** 2) ** -2.5 + PACE.surprise
    side = np.sqrt(weights / changes.sum(1))
    step = changes * side * side[:, None]
    forward, backward = np.zeros((2, length, 5))
    for time in range(length):
        for k, interval in enumerate(intervals):
            forward[time, k] = np.exp(evidence[time]) * (
                forward[time - interval] @ step[:, k] if time >= interval else 1
            )
    ends = np.zeros((length, 5))
    for time in reversed(range(length)):
        later = [
            np.exp(evidence[time + r]) * backward[time + r, k] if time + r < length else 1
            for k, r in enumerate(intervals)
        ]
        backward[time], ends[time] = step @ later, step @ (time + intervals >= length)
    return (forward * backward).sum(1) / (forward * ends).sum()


@given(st.integers(0, 1000), st.integers(5, 15))
def test_equals_a_loop_over_samples(seed, n_blocks):
    rng = np.random.default_rng(seed)
    evidence, weights = 2 * rng.normal(size=(2, 3 * n_blocks)), rng.uniform(0.3, 1, (2, 5))
    posterior, counts = beat_posterior(torch.from_numpy(evidence), FS, PACE, torch.from_numpy(weights))
    np.testing.assert_allclose(posterior, list(map(textbook, evidence, weights)), rtol=1e-6)
    torch.testing.assert_close(counts.sum(1), posterior.sum(1))


def test_the_rhythm_finds_beats_that_are_no_peaks():
    beats = torch.arange(20, 7500, 55)
    evidence = (torch.randn(7500) * 1.5).index_add(0, beats, torch.full((len(beats),), 2.25)) - 1.125
    assert (evidence[beats] < evidence.topk(len(beats)).values[-1]).float().mean() > 0.5
    posterior = beat_posterior(evidence[None], 125.0, Pace())[0][0]
    assert torch.stack([posterior[beats + shift] for shift in range(-5, 6)]).sum(0).mean() > 0.9


@pytest.mark.parametrize("scale", [0, 30, 1e6])
def test_stays_a_probability_on_any_evidence(scale):
    for evidence in (scale * torch.randn(2, 3001), torch.full((1, 3001), -float(scale)), torch.zeros(1, 9)):
        posterior = beat_posterior(evidence, 125.0, Pace())[0]
        assert ((posterior >= 0) & (posterior <= 1.001)).all()


def test_gradients_scripting_and_devices():
    evidence = torch.randn(2, 22, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: beat_posterior(x, FS, PACE), evidence)
    torch.testing.assert_close(torch.jit.script(beat_posterior)(evidence, FS, PACE), beat_posterior(evidence, FS, PACE))
    with FakeTensorMode():
        assert beat_posterior(torch.randn(2, 40, device="cuda"), FS, PACE)[0].device.type == "cuda"
