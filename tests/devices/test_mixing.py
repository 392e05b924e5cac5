"""Training scenes are made on the device, with no step on the host for each of them."""

import gc
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch

from fecgml.experiments.scenes.dice import Dice
from fecgml.experiments.tasks import BeatFinding, WaveformEstimation

SHARED = {"arrhythmia_share": 0.8, "machine_share": 0.5, "fault_share": 0.9, "racing_share": 0.3, "n_simulated": 4}
TASKS = {
    "beats": BeatFinding(lead_counts=[2], bare_share=0.1, cancelled_share=0.5, window_s=3, **SHARED),
    "waveform": WaveformEstimation(leads=2, window_s=3, **SHARED),
}


@pytest.fixture(scope="module", params=TASKS)
def prepared(request, clear):
    return TASKS[request.param], TASKS[request.param].prepare([clear])


def lines_run(work):
    """Of Python, in each function of fecgml and of the libraries."""
    count, before = Counter(), sys.gettrace()

    def trace(frame, event, _):
        count[frame.f_code.co_qualname] += event == "line"
        return trace

    gc.disable()  # a collection, which may come at any time, runs callbacks and finalisers of other code
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
        gc.enable()
    return count


def test_more_scenes_take_no_more_steps(standin, prepared, monkeypatch):
    """A part that no scene has is skipped. So rare parts are made common, and both batches hold them all."""
    (task, stock), flags = prepared, Dice.flags
    monkeypatch.setattr(Dice, "flags", lambda dice, probability: flags(dice, probability and 0.4))

    def steps(batch_size):
        def batch(examples=stock):
            return replace(task, batch_size=batch_size).batch(examples, np.random.default_rng(0))

        with standin.gpu():
            moved = task.on_device(stock, standin.DEVICE)
        with standin.gpu() as seen:
            assert {each.device.type for each in batch(moved)} == {"sim"}
        batch()  # fills the caches
        return lines_run(batch), seen.launches.total(), seen.uploads.total(), seen.syncs.total()

    (lines, *few), (more_lines, *many) = steps(400), steps(800)
    assert few == many
    assert many[-1] == 0
    assert not more_lines - lines


def test_a_seed_gives_the_same_scenes_on_each_device(standin, prepared):
    task, stock = replace(prepared[0], batch_size=60), prepared[1]
    expected = task.batch(stock, np.random.default_rng(0))
    torch.testing.assert_close(task.batch(stock, np.random.default_rng(0)), expected, atol=0, rtol=0, equal_nan=True)
    with standin.gpu():
        batch = [each.cpu() for each in task.batch(task.on_device(stock, standin.DEVICE), np.random.default_rng(0))]
    for own, other in zip(batch, expected, strict=True):  # a sample may fall on another coarse step
        assert (own - other).nan_to_num().norm() <= 0.01 * other.nan_to_num().norm()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "experiment"),
    [("beats", "experiment=hybrid task.adults=false task.noise_from=null"), ("waveform", "experiment=waveform")],
)
def test_a_fit_on_a_gpu_mixes_its_scenes_there(standin, cli, tmp_path, monkeypatch, task, experiment):
    kind, devices = type(TASKS[task]), []
    real = kind.batch

    def batch(*arguments):
        made = real(*arguments)
        devices.append({each.device.type for each in made})
        return made

    monkeypatch.setattr(kind, "batch", batch)
    words = (
        f"{experiment} data=simulated data.n_records=3 data.duration_s=9 task.n_simulated=4 task.batch_size=2 "
        "split=no_test trainer=gpu trainer.max_epochs=1 trainer.steps_per_epoch=3 trainer.validation_steps=1 "
        "trainer.scored_records=0"
    )
    with standin.gpu(lightning=True):
        status, _, errors = cli("train", *words.split(), f"output_dir={tmp_path}")
    assert status == 0, errors
    assert devices[-4:] == [{"sim"}] * 4
