import torch

from fecgml.pipeline.cycles import cycle_model


def test_empty_slots_change_neither_the_low_rank_model_nor_its_gradient():
    times = torch.arange(0.5, 20, 0.5, dtype=torch.float64).unsqueeze(0)
    pulses = (-((torch.arange(5000) / 250 - times.mT) / 0.02).square()).exp().sum(0)
    leads = (pulses + 0.1 * torch.randn(1, 2, 5000, generator=torch.Generator().manual_seed(0))).requires_grad_()
    models = [cycle_model(leads, 250.0, torch.nn.functional.pad(times, (0, n), value=torch.nan), 4) for n in (0, 200)]
    assert (models[0] - pulses).std() < 0.03
    torch.testing.assert_close(*models)
    torch.testing.assert_close(*(torch.autograd.grad(model.square().sum(), leads)[0] for model in models))
