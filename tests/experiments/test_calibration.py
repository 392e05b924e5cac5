import pytest
import torch

import fecgml
from fecgml.experiments.calibration import Measured, fitted_confidence, measured
from fecgml.extractors import build_extractor
from fecgml.nn import load_checkpoint
from fecgml.nn.confidence import MORE_QUALITIES, QUALITIES

N_QUALITIES = len(QUALITIES) + len(MORE_QUALITIES)


def test_the_fit_recovers_a_known_probability():
    qualities = 5 + 3 * torch.randn(200_000, N_QUALITIES)
    probability = (qualities[:, 2] - 0.5 * qualities[:, 7] - 2).sigmoid()
    model = fitted_confidence(
        Measured(qualities, probability.bernoulli(), torch.ones(200_000)), caution=1, n_steps=400, blur=0
    )
    assert (model(qualities[None], torch.ones(1, 200_000))[0].sigmoid() - probability).abs().mean() < 0.02


def test_beats_are_measured_with_their_truth(clear):
    no_fetus = fecgml.simulate(duration_s=10, fetus=False).recording()
    beats = measured(build_extractor("hybrid"), [clear, no_fetus])
    assert beats.is_right.sum() == pytest.approx(len(clear.fetal_beats), abs=1)
    assert (beats.qualities.shape[1], beats.is_right[beats.weight > 1].any()) == (N_QUALITIES, False)


@pytest.mark.parametrize("name", ["hybrid", "neural"])
def test_each_fold_checkpoint_has_a_calibration_of_its_own(name):
    names = [name, *(f"{name}_fold{fold}" for fold in range(3))]
    assert len({float(load_checkpoint(each).calibration[name]["mean"].sum()) for each in names}) == 4
