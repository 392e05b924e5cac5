import numpy as np
import pytest
import torch

import fecgml
from fecgml import nn
from fecgml.analysis.adult import adult_beats, with_late_potential
from fecgml.data import load_dataset
from fecgml.nn.classifiers import ExponentialWeights

MODELS = {
    **{kind: (lambda kind=kind: nn.WindowClassifier(kind), (125,), 3) for kind in ("cumulant", "bispectrum", "power")},
    "normalised": (lambda: nn.WindowClassifier("normalised_cumulant"), (125,), 3),
    "four slices": (lambda: nn.WindowClassifier(angles_deg=[45, 0, 22.5, -22.5]), (125,), 3),
    "biphase": (lambda: nn.BeatClassifier("biphase", "recurrent"), (3, 4, 256), 2),
    "mean beat": (lambda: nn.BeatClassifier("mean_beat", "perceptron", 0), (3, 4, 256), 2),
    "late potentials": (lambda: nn.BeatClassifier("st_cumulants", "four_layer"), (3, 4, 256), 2),
}


@pytest.mark.parametrize(("build", "shape", "n_classes"), MODELS.values(), ids=MODELS)
def test_batch_equals_loop_and_gradients_reach_the_signal(build, shape, n_classes):
    model, signals = build().double(), torch.randn(3, *shape, dtype=torch.float64, requires_grad=True)
    logits = model(signals)
    assert logits.shape == (3, n_classes)
    torch.testing.assert_close(logits, torch.stack([model(one) for one in signals]))
    assert torch.autograd.grad(logits[:, 1].sum(), signals)[0].flatten(1).abs().amax(1).gt(0).all()
    assert torch.autograd.gradcheck(model, signals, fast_mode=True)


def test_normalised_slices_keep_a_small_beat_s_shape_and_give_its_size():
    model, beat = nn.WindowClassifier("normalised_cumulant"), torch.signal.windows.gaussian(125, std=4).double()
    large, small = (model.features(size * beat)[0] for size in (1.0, 0.2))
    torch.testing.assert_close(small[1:], large[1:], atol=1e-4, rtol=0)
    assert float(small[0] - large[0]) == pytest.approx(3 * np.log(0.2), abs=1e-3)


def test_the_recurrent_net_is_an_elman_net():
    net, peer, steps = nn.RecurrentNet(), torch.nn.RNN(64, 16, batch_first=True), torch.randn(5, 3, 64)
    peer.load_state_dict(
        {
            "weight_ih_l0": net.input.weight,
            "bias_ih_l0": net.input.bias,
            "weight_hh_l0": net.feedback.weight,
            "bias_hh_l0": torch.zeros(16),
        }
    )
    torch.testing.assert_close(net(steps), net.head(peer(steps)[1][0]))


@pytest.mark.parametrize(("extreme", "alpha", "beta"), [(-50.0, 1, 0.25), (50.0, 2, 0.5)])
def test_exponential_weights_stay_in_the_papers_ranges(extreme, alpha, beta):
    layer = ExponentialWeights([0, 2])
    layer.unbounded.data.fill_(extreme)
    assert layer(torch.ones(2)).tolist() == pytest.approx([alpha, alpha * np.exp(-2 * beta)])


def test_delta_bar_delta_follows_the_published_rule_and_resumes():
    curvatures, weights = [1.0, 30.0], torch.ones(2, dtype=torch.float64, requires_grad=True)
    optimizer = nn.DeltaBarDelta([weights])
    for _ in range(12):
        weights.grad = torch.tensor(curvatures) * weights.detach()
        optimizer.step()
        state, optimizer = optimizer.state_dict(), nn.DeltaBarDelta([weights])
        optimizer.load_state_dict(state)
    for curvature, result in zip(curvatures, weights.tolist(), strict=True):
        w, rate, mean, change = 1.0, 0.06, 0.0, 0.0
        for _ in range(12):
            gradient = curvature * w
            rate += 0.03 if mean * gradient > 0 else -0.1 * rate if mean * gradient < 0 else 0
            mean, change = 0.5 * gradient + 0.5 * mean, 0.09 * change - rate * gradient
            w += change
        assert result == pytest.approx(w, rel=1e-4)


def test_only_the_late_potential_tells_the_classes_apart(data):
    beats = adult_beats(next(iter(load_dataset("ptb_xl")))).expand(2, -1, -1, -1)
    assert beats[0].square().sum((0, 1)).argmax() == pytest.approx(56, abs=10)
    without, potential = with_late_potential(beats, torch.tensor([0.0, 10.0]), np.random.default_rng(0)) - beats
    assert not without.any()
    assert (potential[..., 72:116].square().sum(-1).mean() / 20).sqrt() == pytest.approx(10, rel=0.01)


def test_a_checkpoint_refuses_a_front_end_that_it_was_not_trained_with(clear):
    with pytest.raises(fecgml.SettingError, match="trained with volterra=none"):
        fecgml.extract(clear, "hos_cumulant", volterra="cubic")
