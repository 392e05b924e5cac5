import re
from itertools import product

import numpy as np
import pytest
import torch
from anfis_toolbox import ANFISRegressor
from torch._subclasses.fake_tensor import FakeTensorMode

from fecgml import SettingError
from fecgml.nn import ANFIS, ANFISCanceller
from fecgml.nn.hybrid_learning import HybridLearning
from fecgml.nn.memberships import MEMBERSHIPS

each_membership = pytest.mark.parametrize("membership", MEMBERSHIPS)
TEXTBOOK = {
    "gbell": lambda x, centre, width, slope: 1 / (1 + np.abs((x - centre) / width) ** (2 * slope)),
    "gaussian": lambda x, centre, sigma: np.exp(-0.5 * ((x - centre) / sigma) ** 2),
    "triangular": lambda x, *corners: np.interp(x, corners, [0, 1, 0]),
    "trapezoid": lambda x, *corners: np.interp(x, corners, [0, 1, 1, 0]),
}


def problem(*shape):
    inputs = 4 * torch.rand(*shape, 2, dtype=torch.float64) - 1
    x, y = inputs.unbind(-1)
    return inputs, 2 * x.cos() * y / (1 + y**2) + 0.05 * torch.randn(shape)


@pytest.mark.parametrize(("n_memberships", "count"), [(2, 24), (3, 45), (4, 72), (5, 105)])
def test_parameter_counts_of_models_a_to_d(n_memberships, count):
    assert (
        sum(weights.numel() for weights in ANFIS(2, n_memberships).fit(*problem(100), epochs=1).parameters()) == count
    )


@each_membership
def test_printed_rules_compute_the_output(membership):
    inputs, target = problem(500)
    model = ANFIS(2, 3, membership).fit(inputs, target, epochs=3)
    strengths, outputs = [], []
    for rule in model.rules():
        conditions = [
            [float(value) for value in re.findall(r"=([^,]+)", part)] for part in re.findall(r"\((.*?)\)", rule)
        ]
        strengths.append(
            np.prod(
                [TEXTBOOK[membership](x, *values) for x, values in zip(inputs.T.numpy(), conditions, strict=True)],
                0,
            )
        )
        *slopes, intercept = (float(term.split("*")[0]) for term in rule.split("y = ")[1].split())
        outputs.append(inputs.numpy() @ slopes + intercept)
    np.testing.assert_allclose(model(inputs).detach(), np.average(outputs, 0, strengths), atol=0.02)


@pytest.mark.parametrize("n_inputs", [1, 2, 3])
def test_consequents_are_the_least_squares_solution(n_inputs):
    inputs, target = torch.rand(5000, n_inputs, dtype=torch.float64), torch.randn(5000, dtype=torch.float64)
    model = ANFIS(n_inputs, 2, "gaussian").fit(inputs, target, epochs=1, ridge=0)
    strengths = np.array([np.prod(degrees, 0) for degrees in product(*model.degrees(inputs).detach().numpy())])
    design = (strengths / strengths.sum(0))[:, None] * np.vstack([inputs.T, np.ones(5000)])
    design = design.reshape(-1, 5000).T
    np.testing.assert_allclose(model(inputs).detach(), design @ np.linalg.lstsq(design, target.numpy())[0], atol=1e-6)


def test_fits_as_well_as_anfis_toolbox():
    inputs, target = problem(600)
    peer = ANFISRegressor(n_mfs=3, mf_type="bell", epochs=10, optimizer="hybrid").fit(inputs.numpy(), target.numpy())
    model = ANFIS(2, 3).fit(inputs, target, epochs=10)
    assert (model(inputs) - target).norm() < 1.05 * np.linalg.norm(
        peer.predict(inputs.numpy()).ravel() - target.numpy()
    )
    assert model.training_error[-1] < model.training_error[0]


@each_membership
def test_batch_equals_loop_and_reloads(membership):
    inputs, target = problem(2, 2, 300)
    inputs[1] *= 50
    batch = ANFIS(2, 3, membership).fit(inputs, target, epochs=4)
    for index in product(range(2), repeat=2):
        alone = ANFIS(2, 3, membership).fit(inputs[index], target[index], epochs=4)
        torch.testing.assert_close(batch(inputs)[index], alone(inputs[index]), atol=1e-6, rtol=0)
        assert len(batch.rules(index)) == 9
    fresh = ANFIS(2, 3, membership)
    fresh.load_state_dict(batch.state_dict())
    torch.testing.assert_close(fresh(inputs), batch(inputs))


@each_membership
def test_finite_outside_every_support_and_on_constant_input(membership):
    model = ANFIS(2, 4, membership).fit(*(part.float() for part in problem(300)), epochs=2)
    far = torch.tensor([[1e6, -1e6], [-40.0, 0.5], [3.5, 1e3]], requires_grad=True)
    model(far).sum().backward()
    assert all(values.isfinite().all() for values in (model(far), far.grad, model.premises.grad))
    flat = ANFIS(2, 4, membership).fit(torch.zeros(50, 2), torch.ones(50), epochs=3)
    torch.testing.assert_close(flat(torch.zeros(5, 2)), torch.ones(5))


@each_membership
def test_gradients(membership):
    inputs, target = problem(30)
    model = ANFIS(2, 2, membership).fit(inputs, target, epochs=2)

    def output(inputs, premises, consequents):
        return torch.func.functional_call(model, {"premises": premises, "consequents": consequents}, inputs)

    assert torch.autograd.gradcheck(
        output, (inputs.requires_grad_(), model.premises, model.consequents), fast_mode=True
    )


@each_membership
def test_stays_on_a_fake_gpu(membership):
    with FakeTensorMode(), torch.device("cuda"):
        model, inputs, target = (
            ANFIS(2, 3, membership).requires_grad_(False),
            torch.randn(2, 50, 2),
            torch.randn(2, 50),
        )
    with inputs.fake_mode:
        assert model.span(inputs)(inputs).device.type == "cuda"
        assert model.fit(inputs, target, epochs=1).consequents.device.type == "cuda"


@pytest.mark.gpu
def test_gpu_equals_cpu():
    inputs, target = problem(2, 300)
    on_gpu = ANFIS(2, 3).fit(inputs.cuda(), target.cuda(), epochs=4)(inputs.cuda())
    torch.testing.assert_close(on_gpu.cpu(), ANFIS(2, 3).fit(inputs, target, epochs=4)(inputs), atol=1e-5, rtol=0)


def test_any_optimiser_trains_it():
    inputs, target = (part.float() for part in problem(400))
    model = ANFIS(2, 3).span(inputs)
    optimizer = torch.optim.Adam(model.parameters(), 0.05)
    for _ in range(150):
        optimizer.zero_grad()
        (loss := (model(inputs) - target).square().mean()).backward()
        optimizer.step()
    assert loss < 0.03 * target.var()


def test_canceller_gradient_is_that_of_the_solved_problem():
    reference, model = torch.randn(2, 300, dtype=torch.float64), ANFISCanceller(2, ridge=0).double()
    leads = reference.sin() + 0.1 * torch.randn(2, 300)

    def power(premises):
        return torch.func.functional_call(model, {"anfis.premises": premises}, (reference, leads)).square().sum()

    assert torch.autograd.gradcheck(power, model.anfis.premises)


def test_wrong_shapes_and_missing_values_are_refused():
    with pytest.raises(SettingError, match=r"\[..., time, 2\]"):
        ANFIS(2, 3).fit(torch.zeros(2, 50), torch.zeros(50))
    with pytest.raises(SettingError, match="finite"):
        ANFIS(2, 3).fit(torch.zeros(50, 2), torch.full((50,), torch.nan))


@each_membership
@pytest.mark.parametrize("n_inputs", [1, 2, 3])
def test_the_way_down_is_that_of_autograd(membership, n_inputs):
    model = ANFIS(n_inputs, 3, membership, records=[2]).double()
    scaled, target = 2.4 * torch.rand(2, n_inputs, 300).double() - 1.2, torch.randn(2, 300).double()
    premises = (model.premises.detach() + 0.2 * torch.randn_like(model.premises)).requires_grad_()
    consequents, _, descent = HybridLearning(model.membership, 1).epoch(scaled, target, premises.detach(), True)
    (model.combine(scaled, model.shares(scaled, premises), consequents) - target).square().sum().backward()
    torch.testing.assert_close(descent, -premises.grad / 2, atol=1e-4, rtol=1e-4)
