"""Whole extractors, training steps and exported files, with real values on a stand-in for a GPU."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import torch

import fecgml
from fecgml.data import load_dataset
from fecgml.experiments.composing import Composer
from fecgml.experiments.export import exportable_of
from fecgml.functional.compiled import torch_only
from fecgml.nn import BeatClassifier, BeatNetwork
from fecgml.targets import config_files, instantiate
from tests.extractors.test_contract import small_extractor
from tests.marks import mostly_slow


@pytest.fixture(scope="module")
def short():
    return fecgml.simulate(seed=3, duration_s=6, n_chest=0, snr_db=15, fetal_to_maternal_db=-12).recording()


@pytest.mark.parametrize("method", mostly_slow(config_files("extractor"), "default", "rls"))
def test_each_preset_gives_the_beats_of_the_cpu_in_its_torch_forms(standin, short, method):
    settings = {"iterations": 1} if method == "pica" else {}  # each takes minutes on the stand-in
    with torch_only():
        expected = fecgml.extract(short, small_extractor(method, **settings))
        expected_waveform = expected.waveform  # it is made when it is read
    with standin.gpu(), torch_only():
        result = fecgml.extract(short, small_extractor(method, **settings), device="sim")
        assert {each.device.type for each in (result.beats, result.confidence, result.waveform)} == {"sim"}
        beats, waveform = result.beats.cpu(), result.waveform.cpu()
    torch.testing.assert_close(beats, expected.beats, atol=1e-3, rtol=0)
    assert (waveform - expected_waveform).norm() <= 0.02 * expected_waveform.norm()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "count", "launches", "waits"), [("default", 32, 720, 8), ("rls", 32, 1500, 12)])
def test_a_batch_shares_its_launches_and_waits(standin, data, method, count, launches, waits):
    records = load_dataset("challenge2013")
    recordings = [records.load(name) for name in records.record_names()[:count]]
    with standin.gpu() as seen:
        results = fecgml.extract_many(recordings, method, "sim", errors="raise")
        assert seen.launches.total() <= count * launches
        assert seen.syncs.total() <= count * waits
        beats = [result.beats.cpu() for result in results]
    for recording, own in list(zip(recordings, beats, strict=True))[::8]:
        torch.testing.assert_close(own, fecgml.extract(recording, method).beats, atol=1e-3, rtol=0)


def test_fastica_stops_once_it_has_converged(standin):
    signals = torch.randn(2, 3, 3) @ torch.randn(2, 3, 2000) ** 3
    with standin.gpu() as seen, torch_only():
        fecgml.functional.fastica(signals.cuda(), max_iterations=500)
    assert 0 < sum(count for (_, name), count in seen.launches.items() if name == "tanh") < 30


BEATS = "data=simulated data.duration_s=9 task.n_simulated=4 task.adults=false task.noise_from=null task.batch_size=2"
STEPS = {
    "cancellation": "experiment=anfis data.duration_s=6",
    "beats": f"experiment=hybrid model.refit=true task.tracker_weight=0.3 {BEATS}",
    "waveform": f"experiment=waveform model=transformer model.width=8 task.window_s=3 {BEATS}",
    "cumulants": "experiment=hos_cumulant data=simulated data.duration_s=6",
    "bispectra": "experiment=hos_bispectrum data=simulated data.duration_s=6",
    "infarction": "experiment=infarction",
    "late_potentials": "experiment=late_potentials",
    "outcome": "experiment=ctg_outcome model=ctg_ensemble",
    "events": "experiment=ctg_events model.members=1 task.batch_size=2 task.simulated_share=0",
}


@pytest.fixture(scope="module", params=STEPS)
def step(request):
    config = Composer("train").runs(STEPS[request.param].split(), multirun=True)[0].config
    if "Simulated" not in config["data"]["_target_"]:
        request.getfixturevalue("data")
    task, dataset = instantiate(config["task"]), instantiate(config["data"])
    names = dataset.record_names()
    examples = task.prepare([dataset.load(each) for each in names[:: max(3, len(names) // 24)]])
    return config, task, examples, task.batch(examples, np.random.default_rng(0))


def test_mixed_precision_keeps_the_gradient_of_each_task(step):
    config, task, examples, batch = step
    model, gradients = instantiate(config["model"]), []
    task.start(model, examples)
    for is_mixed in (False, True):
        with torch.autocast("cpu", enabled=is_mixed):
            loss = task.loss(model, batch)
        weights = [each for each in model.parameters() if each.requires_grad]
        gradients.append(
            torch.cat([each.flatten() for each in torch.autograd.grad(loss, weights, materialize_grads=True)])
        )
    assert (gradients[1] - gradients[0]).norm() < 0.1 * gradients[0].norm()


def test_a_training_step_of_each_task_equals_the_cpus(standin, step):
    config, task, examples, batch = step

    def stepped(device):
        torch.manual_seed(0)
        model = instantiate(config["model"])
        task.start(model, examples)
        model.to(device)
        optimizer = instantiate(config["optimizer"], [each for each in model.parameters() if each.requires_grad])
        losses = []
        for _ in range(2):
            optimizer.zero_grad()
            losses.append(task.loss(model, tuple(each.to(device) for each in batch)))
            losses[-1].backward()
            optimizer.step()
        return [loss.item() for loss in losses]

    expected = stepped("cpu")
    with standin.gpu():
        assert stepped("sim") == pytest.approx(expected, rel=1e-3)
    assert expected[1] != expected[0]


@pytest.mark.slow
def test_train_fits_and_scores_on_the_device(standin, cli, tmp_path):
    words = "experiment=anfis data.n_records=3 data.duration_s=6 folds=[0] trainer.max_epochs=1 trainer=gpu"
    with standin.gpu(lightning=True) as seen:
        status, _, errors = cli("train", *words.split(), "trainer.steps_per_epoch=2", f"output_dir={tmp_path}")
    assert status == 0, errors
    assert any(place.startswith("pipeline/") for place, _ in seen.launches)
    assert pd.read_csv(tmp_path / "results.csv").snr_gain_db.max() > 10


class Windowed(torch.nn.Module):
    """As a user might write it: it cannot be scripted, makes a tensor, and holds one outside its buffers."""

    def forward(self, x):
        return x * torch.hann_window(x.shape[-1], device=x.device) + torch.from_numpy(np.arange(4.0)).to(x)


PARTS = {
    "rls": lambda: ("rls", {}),
    "rls with forgetting": lambda: ("rls", {"forgetting": 0.99}),
    "anfis": lambda: ("anfis", {}),
    "hybrid": lambda: ("hybrid", {}),
    "hos_cumulant": lambda: ("hos_cumulant", {}),
    "hos_bispectrum": lambda: ("hos_bispectrum", {}),
    "fuzzy": lambda: ("fuzzy", {}),
    "fitted ANFIS": lambda: (fecgml.nn.ANFIS(2, 2).fit(torch.randn(99, 2), torch.randn(99)), {}),
    "biphase": lambda: (BeatClassifier("biphase"), {}),
    "late potentials": lambda: (BeatClassifier("st_cumulants", "four_layer"), {}),
    "refit": lambda: (BeatNetwork(width=8, depth=1, refit=True), {}),
}


def check_moves(standin, path, inputs):
    def load():
        return torch.export.load(path).module() if path.suffix == ".pt2" else torch.jit.load(path)

    def flat(outputs):
        return [outputs] if torch.is_tensor(outputs) else list(outputs)

    expected, model = flat(load()(*inputs)), load()
    with standin.gpu(), torch.no_grad():
        model = model.to("sim") if path.suffix == ".pt2" else standin.moved(model)
        outputs = flat(model(*(each.cuda() if torch.is_tensor(each) else each for each in inputs)))
        assert {each.device.type for each in outputs} == {"sim"}
        outputs = [each.cpu() for each in outputs]
    torch.testing.assert_close(outputs, expected, atol=1e-3, rtol=1e-3)
    return outputs


@pytest.mark.parametrize(
    ("name", "suffix"),
    mostly_slow([*((name, ".pt") for name in PARTS), ("hybrid", ".pt2")], ("rls with forgetting", ".pt")),
)
def test_each_exported_part_moves(standin, tmp_path, name, suffix):
    source, settings = PARTS[name]()
    path = fecgml.export(source, tmp_path / f"model{suffix}", **settings).path
    check_moves(standin, path, exportable_of(source, **settings).examples[1])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".pt", ".pt2"])
def test_a_module_of_ones_own_moves(standin, tmp_path, suffix):
    examples = [(torch.randn(2, 4),), (torch.randn(5, 4),)]
    check_moves(standin, fecgml.export(Windowed(), tmp_path / f"model{suffix}", examples).path, examples[1])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["default", "rls", "anfis", "hos_cumulant"])
def test_whole_exports_move_and_name_no_subject(standin, short, tmp_path, method):
    path = fecgml.export(method, tmp_path / "whole.pt", whole=True).path
    with torch.jit.optimized_execution(False):
        (beats,) = check_moves(standin, path, (short.signals[None], short.fs))
    torch.testing.assert_close(beats, fecgml.extract(short, method).beats, atol=1e-3, rtol=0)
    assert len(beats) > 10
    with zipfile.ZipFile(path) as archive:
        held = b"".join(archive.read(name) for name in archive.namelist())
    assert b"adfecgdb" not in held
