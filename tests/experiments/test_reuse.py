"""What the units of a sweep share changes none of their results."""

import json
from dataclasses import replace

import pandas as pd
import pytest
import torch
from cachetools import LRUCache

import fecgml
from fecgml.cores import torch_threads
from fecgml.experiments import reuse
from fecgml.experiments.tasks import WindowClassification
from fecgml.experiments.tasks.features import logits_of
from fecgml.functional.compiled import torch_only
from fecgml.nn import BeatClassifier, WindowClassifier


@pytest.fixture
def keep(monkeypatch):
    """Starts an empty cache of so many bytes."""

    def start(size=1 << 28):
        monkeypatch.setattr(reuse, "_kept", LRUCache(size, reuse._size))
        return reuse._kept

    start()
    return start


@pytest.fixture
def counted(keep):
    """A function that gives a new number each time that it really runs."""
    numbers = iter(range(100))
    return reuse.reused(lambda *arguments, **named: next(numbers))


def test_a_recording_is_known_by_all_of_its_content(counted, clear):
    changed = [
        replace(clear, signals=clear.signals.flip(0)),
        replace(clear, fs=clear.fs / 2),
        replace(clear, lead_names=clear.lead_names[::-1]),
        replace(clear, fetal_beats=clear.fetal_beats + 0.01),
        replace(clear, unlabelled_s=((1.0, 2.0),)),
        replace(clear, annotations={"false_signal": torch.ones(1, 2)}),
    ]
    assert [counted(each) for each in (clear, *changed)] == list(range(7))
    assert counted(replace(clear, signals=clear.signals.clone())) == 0


def test_like_arguments_are_told_apart(counted):
    zeros = torch.zeros(4)
    arguments = zeros, zeros.view(2, 2), zeros.int(), [[1], 2], [[1, 2]], [1, 23], [12, 3], 1, "1"
    assert [counted(each) for each in arguments] == list(range(9))
    zeros[0] = 1
    assert (counted(zeros), counted(a=1), counted(b=1)) == (9, 10, 11)


@pytest.mark.parametrize("setting", [torch_only, lambda: torch_threads(2), lambda: torch.autocast("cpu")])
def test_what_changes_the_digits_is_in_the_key(counted, setting):
    assert counted() == 0
    with setting():
        assert counted() == 1
    assert counted() == 0


def test_memory_is_bounded_and_a_view_counts_whole(keep):
    kept, first_of = keep(1_000_000), reuse.reused(lambda length: torch.ones(length)[:1])
    for length in (*range(100_000, 100_005), 1_000_000):
        assert first_of(length).tolist() == [1]
    assert len(kept) == 2


def test_the_clock_counts_reused_work_again(keep, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(reuse.time, "perf_counter", lambda: now[0])
    inner = reuse.reused(lambda: now.insert(0, now[0] + 5))
    outer, started = reuse.reused(lambda: [inner(), inner()]), reuse.clock_s()
    outer(), outer()
    assert (now[0], reuse.clock_s() - started) == (5, pytest.approx(20))


def test_models_share_features_only_if_theirs_are_the_same(keep):
    kept, windows, beats = keep(), torch.randn(8, 125), torch.randn(2, 3, 4, 256)
    cases = [
        *((WindowClassifier(hidden=hidden), windows) for hidden in (3, 5)),
        (WindowClassifier(angles_deg=[45, 22.5]), windows),
        (WindowClassifier("bispectrum"), windows),
        (WindowClassifier(), windows.flip(0)),
        *((BeatClassifier(network=network), beats) for network in ("recurrent", "perceptron")),
        (BeatClassifier("mean_beat"), beats),
    ]
    for model, signals in cases:
        model.standardise_on(signals)
        assert torch.equal(logits_of(model, signals), model(signals))
    assert len(kept) == 6


def test_learnt_features_hooks_and_gradients_to_the_signal_are_left_alone(keep):
    class Scaled(WindowClassifier):
        def features(self, signals):
            return super().features(signals) * self.network.layers[1].bias[0]

    kept, windows, hooked = keep(), torch.randn(8, 125), WindowClassifier()
    hooked.register_forward_pre_hook(lambda _, inputs: 2 * inputs[0])
    for model in (Scaled(), hooked):
        assert torch.equal(logits_of(model, windows), model(windows))
    logits_of(WindowClassifier(), windows.requires_grad_()).sum().backward()
    assert windows.grad.any()
    assert not kept


@pytest.mark.parametrize("mode", ["cancelled", "published"])
def test_the_brief_score_is_the_whole_ones(clear, tmp_path, mode):
    task, model = WindowClassification(mode=mode), fecgml.nn.load_checkpoint("hos_cumulant").build()
    (brief,), (whole,) = task.evaluate_briefly(model, tmp_path, [clear]), task.evaluate(model, tmp_path, [clear])
    assert brief["classification_rate"] == whole["classification_rate"] > 0


@pytest.mark.slow
def test_a_sweep_gives_the_results_that_it_would_with_nothing_kept(cli, keep, tmp_path):
    words = (
        "experiment=hos_cumulant data=simulated data.n_records=4 data.duration_s=8 split.n_folds=2 logger=none "
        "trainer.max_epochs=2 trainer.steps_per_epoch=3 trainer.validation_steps=1 "
        "data.snr_db=0,10 model.features=cumulant,power model.hidden=3,5"
    )
    tables, fits = [], []
    for size in (1 << 28, 0):
        kept, folder = keep(size), tmp_path / str(size)
        assert cli("train", "-m", *words.split(), f"output_dir={folder}")[0] == 0
        assert bool(kept) == bool(size)
        tables.append(pd.read_csv(folder / "results.csv").drop(columns="seconds"))
        fits.append([json.loads(each.read_text()) for each in sorted(folder.glob("units/*/fit.json"))])
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert fits[0] == fits[1]
    assert len({fit["history"][0]["loss/validation"] for fit in fits[0]}) == 16
