"""A small recursion leaves a GPU for the host, and a large one, or one that needs a gradient, stays."""

import pytest
import torch

from fecgml import functional as fn
from fecgml.functional.compiled import on_host, torch_only
from fecgml.functional.compiled.break_even import BreakEven


def tracked(signals):
    track = fn.track_beats(signals, 20.0, fn.Rhythm(0.25, 0.75, peaks_per_block=2))
    return torch.cat([track.probability, track.times * track.is_beat], -1)


# Each takes [3, time].
RECURSIONS = {
    "rls": lambda x: fn.rls(x[0], x[1:], 3, 0.99),
    "nlms": lambda x: fn.nlms(x[0], x[1:], 3),
    "volterra": lambda x: fn.volterra(x, length=2).linear,
    "kalman_smoother": lambda x: fn.kalman_smoother(x, x[0].abs().cumsum(0), x[:2, :3].abs() + 0.5),
    "reservoir_states": lambda x: fn.reservoir_states(x, x[:2, :3], x[:2, :2] / 3),
    "fastica": lambda x: fn.fastica(x**3, max_iterations=3)[0],
    "jade": lambda x: fn.jade(x**3, max_iterations=2)[0],
    "track_beats": tracked,
    "beat_posterior": lambda x: fn.beat_posterior(x, 20.0, fn.Pace())[0],
}
each_recursion = pytest.mark.parametrize("recursion", RECURSIONS.values(), ids=RECURSIONS)


def fetches(seen):
    return sum(count for (place, _), count in seen.syncs.items() if "dispatch.py" in place)


@each_recursion
def test_the_host_gives_the_result_of_the_cpu(standin, recursion):
    signals = torch.randn(3, 60, dtype=torch.float64)
    with standin.gpu() as seen:
        result = recursion(signals.cuda())
        assert result.device.type == "sim"
        assert 0 < fetches(seen) == seen.syncs.total() <= 2
        result = result.cpu()
    torch.testing.assert_close(result, recursion(signals), atol=1e-12, rtol=0)


@each_recursion
def test_a_gradient_stays_on_the_device(standin, recursion):
    def gradient(signals):
        return torch.autograd.grad(recursion(signals.requires_grad_()).square().sum(), signals)[0]

    signals = torch.randn(3, 60, dtype=torch.float64)
    with standin.gpu() as seen:
        found = gradient(signals.cuda())
        assert (found.device.type, fetches(seen)) == ("sim", 0)
        found = found.cpu()
    torch.testing.assert_close(found, gradient(signals))


@each_recursion
def test_torch_only_keeps_it_on_the_device(standin, recursion):
    signals = torch.randn(3, 60, dtype=torch.float64)
    with standin.gpu() as seen, torch_only():
        result = recursion(signals.cuda()).cpu()
    assert fetches(seen) == 0
    torch.testing.assert_close(result, recursion(signals))


@on_host("signals", BreakEven(rows=2, steps=100))
def where_it_ran(signals, other=None):
    return signals.device.type, other


@pytest.mark.parametrize(
    ("shape", "place"),
    [((2, 9999), "cpu"), ((3, 100), "cpu"), ((3, 101), "sim"), ((3, 4, 10), "cpu"), ((13, 10), "sim"), ((0, 9), "sim")],
)
def test_the_size_decides(standin, shape, place):
    with standin.gpu():
        assert where_it_ran(signals=torch.zeros(shape).cuda())[0] == place


def test_any_arguments_gradient_counts_unless_none_is_wanted(standin):
    with standin.gpu():
        signals, weights = torch.zeros(5).cuda(), torch.ones(2).cuda().requires_grad_()
        assert where_it_ran(signals, weights)[0] == "sim"
        with torch.no_grad():
            assert where_it_ran(signals, weights)[0] == "cpu"


def test_vmap_stays_on_the_device(standin):
    places = []
    with standin.gpu():
        torch.vmap(lambda row: places.append(where_it_ran(row)[0]) or row)(torch.zeros(999, 5).cuda())
    assert places == ["sim"]


@pytest.mark.parametrize(
    "view", [lambda x: x.mT, lambda x: x[0, 0], lambda x: x[:1, 0], lambda x: x[:0], lambda x: x[0].expand(2, -1)]
)
@pytest.mark.parametrize("dtype", [torch.bool, torch.int64, torch.float32])
def test_tensors_of_any_type_and_layout_arrive_unchanged(standin, view, dtype):
    values = torch.arange(6).view(2, 3).to(dtype)
    with standin.gpu() as seen:
        place, returned = where_it_ran(torch.ones(3, dtype=torch.bool).cuda(), view(values.cuda()))
        assert (place, returned.device.type, seen.syncs.total()) == ("cpu", "sim", 1)
        returned = returned.cpu()
    torch.testing.assert_close(returned, view(values), atol=0, rtol=0)


@pytest.mark.parametrize(
    "function", [fn.rls, fn.nlms, fn.kalman_smoother, fn.reservoir_states, fn.fastica, fn.jade, fn.beat_posterior]
)
def test_torchscript_compiles_it(function):
    torch.jit.script(function)
