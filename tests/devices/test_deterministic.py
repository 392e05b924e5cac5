"""`trainer.deterministic=true` on the stand-in for a GPU."""

import json
import math
from functools import partial

import pandas as pd
import pytest
import torch
import torch.nn.functional as F

from fecgml.data import load_dataset
from fecgml.experiments.determinism import REFUSAL, host_fallback, torch_flags
from fecgml.experiments.tasks import Cancellation
from fecgml.targets import config_files
from tests.marks import mostly_slow


def flags():
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
        torch.backends.cudnn.benchmark,
    )


def zeros(x, *shape):
    return torch.zeros(shape, dtype=torch.long, device=x.device)


# Each takes [2, 4, 4, 4, 4].
FORWARD = {
    "median": lambda x: x.median(-1).values,
    "nanmedian": lambda x: torch.nanmedian(x, dim=1, keepdim=True)[0],
    "cumsum": lambda x: x.cumsum(-1),
    "cumsum to floats": lambda x: (x > 0).cumsum(-1, dtype=torch.float64),
    "cross_entropy": lambda x: F.cross_entropy(x[0, 0, 0], zeros(x, 4)),
    "cross_entropy of maps": lambda x: F.cross_entropy(x[0], zeros(x, 4, 4, 4), weight=x.new_ones(4)),
    "histc": lambda x: x.detach().histc(),
    "bincount": lambda x: zeros(x, 4).bincount(x[0, 0, 0, 0].detach()),
    "scatter_reduce": lambda x: x[0, 0, 0, 0].scatter_reduce(0, zeros(x, 4), x[1, 0, 0, 0], "prod"),
}
NOWHERE = {
    "put_": lambda x: x.clone().put_(zeros(x, 1), x.new_ones(1)),
    "cumsum_": lambda x: x.clone().cumsum_(-1),
    "cumsum into": lambda x: torch.cumsum(x.detach(), -1, out=torch.empty_like(x)),
    "max_unpool1d": lambda x: F.max_unpool1d(x[0, 0], zeros(x, 4, 4, 4), 2),
    "max_unpool3d": lambda x: F.max_unpool3d(x, zeros(x, *x.shape), 2),
}
BACKWARD = {
    "avg_pool3d": lambda x: F.avg_pool3d(x, 2),
    "adaptive_avg_pool1d": lambda x: F.adaptive_avg_pool1d(x[0, 0], 3),
    "adaptive_avg_pool3d": lambda x: F.adaptive_avg_pool3d(x, 3),
    "adaptive_max_pool2d": lambda x: F.adaptive_max_pool2d(x[0], 3),
    "fractional_max_pool2d": lambda x: F.fractional_max_pool2d(x[0], 2, 2),
    "fractional_max_pool3d": lambda x: F.fractional_max_pool3d(x, 2, 2),
    "linear": lambda x: F.interpolate(x[0, 0], 8, mode="linear"),
    "bicubic": lambda x: F.interpolate(x[0], 8, mode="bicubic"),
    **{f"reflect {n}": partial(lambda x, n: F.pad(x[(0,) * (3 - n)], [1, 1] * n, "reflect"), n=n) for n in (1, 2, 3)},
    "ctc_loss": lambda x: F.ctc_loss(x[0, 0], zeros(x, 4, 1) + 1, [4] * 4, [1] * 4),
    "embedding_bag": lambda x: F.embedding_bag(zeros(x, 1, 2), x[0, 0, 0], mode="max"),
    "grid_sample": lambda x: F.grid_sample(x[0], x[1, ..., :2], align_corners=False),
}
ALLOWED = {
    "median of all": lambda x: x.median(),
    "cumsum of counts": lambda x: x * (x > 0).cumsum(-1),
    "scatter_reduce": lambda x: x[0, 0, 0, 0].scatter_reduce(0, zeros(x, 4), x[1, 0, 0, 0], "amax"),
    "nearest": lambda x: F.interpolate(x, 8),
}


def with_gradient(operator, device):
    x = torch.randn(2, 4, 4, 4, 4, generator=torch.Generator().manual_seed(0)).to(device).requires_grad_()
    result = operator(x)
    assert result.device == x.device
    gradients = torch.autograd.grad(result.square().sum(), x) if result.requires_grad else ()
    return [each.detach().cpu() for each in (result, *gradients)]


@pytest.mark.parametrize("name", [*FORWARD, *NOWHERE, *BACKWARD])
def test_the_stand_in_refuses_what_torch_documents(standin, name):
    operator = (FORWARD | NOWHERE | BACKWARD)[name]
    with standin.gpu():
        with_gradient(operator, "sim")
        with torch_flags("warn"), pytest.warns(UserWarning, match=REFUSAL):
            with_gradient(operator, "sim")
        with torch_flags(True), pytest.raises(RuntimeError, match=REFUSAL):
            with_gradient(operator, "sim")


@pytest.mark.parametrize("name", ALLOWED)
def test_the_stand_in_allows_their_deterministic_cases(standin, name):
    expected = with_gradient(ALLOWED[name], "cpu")
    with standin.gpu(), torch_flags(True):
        found = with_gradient(ALLOWED[name], "sim")
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("name", [*FORWARD, "linear", "bicubic", "reflect 1"])
def test_a_refused_operator_and_its_gradient_run_on_the_host(standin, name):
    operator = (FORWARD | BACKWARD)[name]
    expected = with_gradient(operator, "cpu")
    with standin.gpu(), torch_flags(True):
        found = with_gradient(partial(falling_back, operator), "sim")
    torch.testing.assert_close(found, expected, atol=0, rtol=0)


def falling_back(operator, x):
    with host_fallback():
        return operator(x)


@pytest.mark.parametrize("name", [*NOWHERE, "avg_pool3d"])
def test_what_the_host_cannot_do_instead_is_still_refused(standin, name):
    with standin.gpu(), torch_flags(True), pytest.raises(RuntimeError, match=REFUSAL):
        with_gradient(partial(falling_back, (NOWHERE | BACKWARD)[name]), "sim")


def test_no_other_error_moves_to_the_host(standin):
    with standin.gpu(), torch_flags(True), pytest.raises(RuntimeError, match="same device"):
        falling_back(torch.ones(3).add, torch.ones(3).cuda())


SIMULATED = "data=simulated data.n_records=3 data.duration_s=9"
SCENES = f"{SIMULATED} task.n_simulated=4 task.adults=false task.noise_from=null task.batch_size=2 task.window_s=3"
SMALL = {
    "anfis": "data.n_records=3 data.duration_s=6",
    **dict.fromkeys(("hos_cumulant", "hos_bispectrum", "power_spectrum"), SIMULATED),
    **dict.fromkeys(("pretrain", "neural", "finetune", "pretrain_waveform", "waveform"), SCENES),
    "hybrid": f"{SCENES} model.refit=true task.tracker_weight=0.3",
    "waveform model=wnet": SCENES,
    "waveform model=transformer": SCENES,
    "pretrain model=recurrent": SCENES,
}
# These have no simulated data. Of their records, so many are taken.
REAL = {
    "infarction": ("ptb_xl", 40),
    "late_potentials": ("ptb_xl", 40),
    "ctg_events": ("fhrma", 4),
    "ctg_false_signals": ("fhrma_false_signals", 6),
    "ctg_outcome task.outcome=ph_7.15 model=fuzzy_tuned,ctg_convolutional": ("ctu_uhb", 60),
}


BRIEF = "folds=[0] trainer=gpu trainer.workers=0 trainer.steps_per_epoch=2 trainer.validation_steps=1"
QUICK = f"experiment=anfis {SMALL['anfis']} {BRIEF} logger=none"


@pytest.fixture
def train(standin, cli, tmp_path):
    """Gives the exit status, all that was printed, what ran on the device, and each fit's record."""

    def run(words, epochs=1):
        with standin.gpu(lightning=True) as seen:
            status, *printed = cli(
                "train", "-m", *words.split(), f"trainer.max_epochs={epochs}", f"output_dir={tmp_path}"
            )
        return status, "".join(printed), seen, [json.loads(each.read_text()) for each in tmp_path.glob("*/*/fit.json")]

    return run


def test_every_experiment_is_listed():
    assert {name.split()[0] for name in (*SMALL, *REAL)} == set(config_files("experiment"))


@pytest.mark.parametrize("experiment", mostly_slow([*SMALL, *REAL], "hos_cumulant"))
def test_each_experiment_trains_and_scores(train, request, experiment):
    if (words := SMALL.get(experiment)) is None:
        request.getfixturevalue("data")
        names, count = load_dataset(REAL[experiment][0]).record_names(), REAL[experiment][1]
        records = ",".join(map(repr, names[:: len(names) // count][:count]))
        words = f"data.records=[{records}] split=kfold split.n_folds=2 split.validation_share=0.4"
    status, printed, seen, fits = train(f"experiment={experiment} {words} {BRIEF} trainer.deterministic=true")
    assert status == 0, printed
    assert any(name.endswith("backward") for _, name in seen.launches)
    assert fits
    for fit in fits:
        assert math.isfinite(fit["score"])
        assert all(math.isfinite(value) for epoch in fit["history"] for value in epoch.values())
    assert not torch.are_deterministic_algorithms_enabled()


@pytest.mark.slow
def test_scoring_stays_on_the_device_and_gives_the_same(train, tmp_path):
    assert train(f"{QUICK} trainer.deterministic=false")[0] == 0
    status, printed, seen, fits = train(f"{QUICK} trainer.deterministic=true")
    assert status == 0, printed
    assert any(place.startswith("pipeline/") for place, _ in seen.launches)
    assert fits[0] == fits[1]
    scores = pd.read_csv(tmp_path / "results.csv").si_sdr_db.dropna()
    assert (len(scores), scores.nunique()) == (2, 1)


@pytest.fixture
def scoring(monkeypatch):
    """Replaces the task's scoring by a function of no arguments that gives each record's score."""

    def replace(score):
        def rows(self, model, checkpoint, recordings):
            return [{"si_sdr_db": score()} for _ in recordings]

        monkeypatch.setattr(Cancellation, "evaluate", rows)

    return replace


@pytest.mark.parametrize(
    ("own", "setting", "epochs", "within"),
    [
        (None, "true", 1, (True, False, False)),
        (None, "true", 0, (True, False, False)),
        (True, "warn", 1, (True, True, False)),
        ("warn", "false", 1, (False, False, True)),
        (True, "null", 1, (True, False, True)),
    ],
)
def test_the_flags_hold_in_scoring_and_are_put_back(train, scoring, own, setting, epochs, within):
    found = set()
    scoring(lambda: found.add(flags()) or 1.0)
    with torch_flags(own):
        torch.backends.cudnn.benchmark = True
        before = flags()
        assert train(f"{QUICK} trainer.deterministic={setting}", epochs)[0] == 0
        assert (found, flags()) == ({within}, before)


def test_an_error_in_one_validations_score_fails_the_fit(train, scoring):
    divisors, before = iter(range(9)), flags()
    scoring(lambda: 1 / next(divisors))
    status, printed, _, fits = train(f"{QUICK} trainer.deterministic=true", 2)
    assert (status, fits, flags()) == (1, [], before)
    assert "ZeroDivisionError" in printed


def test_an_epoch_that_diverged_is_not_scored_and_the_one_before_is_kept(train, scoring, monkeypatch):
    scored, loss = [], Cancellation.loss
    scoring(lambda: scored.append(1) or 7.0)
    monkeypatch.setattr(Cancellation, "loss", lambda *given: loss(*given) * (math.nan if scored else 1))
    status, printed, _, (fit,) = train(QUICK, 2)
    assert (status, fit["best_epoch"], fit["score"]) == (0, 1, 7), printed
    assert pd.isna(fit["history"][1]["score/validation"])


def test_another_value_is_refused(train):
    status, printed, *_ = train(f"{QUICK} trainer.deterministic=always")
    assert status == 2
    assert "true, false or warn" in printed
