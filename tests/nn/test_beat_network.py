import numpy as np
import pytest
import torch
from scipy.linalg import fractional_matrix_power

from fecgml.nn import BeatNetwork, Muon
from fecgml.nn.levelling import inverse_root, local_level, whitened
from fecgml.nn.refit import Refit


@pytest.mark.parametrize("body", ["convolutional", "recurrent"])
def test_order_and_gain_of_the_leads_and_the_batch_do_not_matter(body):
    model, (leads, maternal) = BeatNetwork(body, 8, 2, refit=True), torch.randn(2, 2, 5, 640)
    fetal, hers, waveform = model(leads, maternal)
    assert (fetal.shape, hers.shape, waveform.shape) == ((2, 320), (2, 320), (2, 5, 640))
    order, gains = torch.randperm(5), torch.tensor([[1e-3], [1], [20], [1e3], [3]])
    other = model(leads[:1, order] * gains, maternal[:1, order] * gains)
    torch.testing.assert_close((other[0], other[2] / gains), (fetal[:1], waveform[:1, order]), atol=1e-3, rtol=0)


def test_every_weight_gets_a_finite_gradient_beside_a_silent_lead():
    model, leads = BeatNetwork(width=8, depth=2, refit=True), torch.randn(1, 3, 640) * torch.tensor([[1], [0], [1]])
    sum(output.square().mean() for output in model(leads.requires_grad_(), 0.5 * leads.roll(1))).backward()
    assert all(weights.grad.isfinite().all() and weights.grad.any() for weights in (leads, *model.parameters()))


def test_inverse_root_equals_scipy():
    rows = torch.randn(6, 50, dtype=torch.float64) * torch.logspace(0, -2, 6).unsqueeze(-1)
    matrix = rows @ rows.T / rows.square().sum()
    own = inverse_root(matrix, torch.eye(6, dtype=torch.float64))
    np.testing.assert_allclose(own, fractional_matrix_power(matrix, -0.5), atol=1e-6)


def test_whitening_brings_out_the_differences_of_near_equal_leads():
    common, own = torch.randn(1, 1, 6400), torch.randn(1, 2, 6400)
    leads = common + 0.05 * own
    assert abs(np.corrcoef(whitened(leads, local_level(leads))[0])[0, 1]) < 0.1


def test_refit_mends_an_estimate_of_the_wrong_size():
    mother = 100 * torch.exp(-(((torch.arange(1280) % 200 - 100) / 4) ** 2)).view(1, 1, -1)
    better = Refit()(mother + torch.randn(1, 1, 1280), 0.8 * mother)
    assert (better - mother).norm() < 0.3 * (0.2 * mother).norm()


@pytest.mark.parametrize("shape", [(12, 7), (7, 12), (7, 7)])
def test_muon_steps_as_torch_does_on_matrices(shape):
    ours, theirs = (torch.nn.Parameter(torch.ones(shape)) for _ in range(2))
    optimizers = Muon([ours], 0.01), torch.optim.Muon([theirs], 0.01, 0.02, adjust_lr_fn="match_rms_adamw")
    for _ in range(5):
        ours.grad = torch.randn(shape)
        theirs.grad = ours.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - 1).norm()


def test_muon_steps_weights_together_as_it_steps_each_alone():
    shapes = [(8, 8), (8, 3, 1, 5), (20, 8), (8, 2, 4), (4, 8, 1, 3), (8,), (3,)]
    together, alone = ([torch.nn.Parameter(torch.ones(shape)) for shape in shapes] for _ in range(2))
    together[1].data = together[1].data.contiguous(memory_format=torch.channels_last)
    optimizers = [Muon(together), *(Muon([weights]) for weights in alone)]
    for _ in range(3):
        for first, second in zip(together, alone, strict=True):
            first.grad = second.grad = torch.randn(first.shape)
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(together, alone)


@pytest.mark.gpu
def test_gpu_equals_cpu():
    model, inputs = BeatNetwork(), torch.randn(2, 1, 3, 640)
    on_cpu = model(*inputs)
    torch.testing.assert_close([each.cpu() for each in model.cuda()(*inputs.cuda())], list(on_cpu), atol=2e-2, rtol=0)
