"""What earlier versions stored still opens. Never remake a sample: add one when a format changes."""

import json
import shutil
from pathlib import Path

import pytest
import torch

import fecgml
from fecgml.data import read_beats
from fecgml.nn.checkpoints import checkpoint_path
from fecgml.nn.confidence import BeatConfidence, TrainConfidence

SAMPLES = Path(__file__).parent / "formats"


def test_result_store_1(cli, tmp_path):
    store = shutil.copytree(SAMPLES / "store_1", tmp_path / "store")
    assert "anfis_a,28.38," in cli("results", store, "--format", "csv")[1]
    assert (store / "results.csv").read_text() == (SAMPLES / "store_1/results.csv").read_text()


def test_checkpoint_1():
    checkpoint, t = fecgml.nn.load_checkpoint(SAMPLES / "checkpoint_1.ckpt"), torch.arange(200) / 9
    assert checkpoint.training_subjects == ["simulated/sim0_000", "simulated/sim0_001"]
    assert checkpoint.build()(t.sin(), t.sin().exp() + (3 * t).cos()).std().item() == pytest.approx(0.1773, abs=2e-3)


def test_checkpoint_2():
    checkpoint = fecgml.nn.load_checkpoint(SAMPLES / "checkpoint_2.ckpt")
    confidence = BeatConfidence()
    confidence.load_state_dict(checkpoint.calibration["hybrid"])
    assert confidence(confidence.mean).item() == pytest.approx(7.418, abs=1e-3)


def test_checkpoint_3():
    checkpoint = fecgml.nn.load_checkpoint(SAMPLES / "checkpoint_3.ckpt")
    confidence = TrainConfidence()
    confidence.load_state_dict(checkpoint.calibration["hybrid"])
    usual = torch.cat([confidence.mean, confidence.more_mean]).expand(1, 9, -1)
    assert confidence(usual, torch.ones(1, 9))[0, 4].item() == pytest.approx(0.869, abs=1e-3)


@pytest.mark.parametrize("version", [1, 2])
def test_a_network_of_an_earlier_format_runs_with_the_shipped_calibration(clear, tmp_path, version):
    content = torch.load(checkpoint_path("pretrained")) | {"format": version}
    content["calibration"] = torch.load(SAMPLES / "checkpoint_2.ckpt")["calibration"]
    newer = ("calibration", "fingerprints") if version == 1 else ()
    torch.save({key: value for key, value in content.items() if key not in newer}, tmp_path / "old.ckpt")
    assert fecgml.extract(clear, "hybrid", checkpoint=str(tmp_path / "old.ckpt")).status == "ok"


def test_extraction_and_simulation_1():
    recording, folder = fecgml.read(SAMPLES / "simulation_1/sim0_000"), SAMPLES / "extraction_1"
    assert json.loads((folder / "summary.json").read_text())["format"] == 1
    assert fecgml.read(folder / "fecg").signals.shape == recording.signals.shape == (2, 1200)
    loaded = fecgml.load(folder)
    assert (len(loaded.beats), round(loaded.median_fhr_bpm), loaded.waveform.shape) == (14, 143, (2, 1200))
    for beats in (folder, folder / "sim0_000.fqrs"):
        assert fecgml.metrics.score_beats(recording.fetal_beats, read_beats(beats)).tp == 14


def test_ctg_1(cli, tmp_path):
    assert cli("ctg", SAMPLES / "ctg_1/fhr.csv", "--out", tmp_path)[0] == 0
    stored, again = (json.loads((each / "summary.json").read_text()) for each in (SAMPLES / "ctg_1", tmp_path / "fhr"))
    assert set(stored) <= set(again)
    assert again["median_fhr_bpm"] == stored["median_fhr_bpm"]


def test_export_1():
    about, signals = {"fecgml.json": ""}, torch.randn(2, 1, 300, dtype=torch.float64)
    model = torch.jit.load(SAMPLES / "export_1.pt", _extra_files=about)
    assert json.loads(about["fecgml.json"])["format"] == 1
    torch.testing.assert_close(model(*signals), fecgml.functional.rls(*signals, 2, 1.0, 1.0))


def test_labels_1_and_an_extraction_of_format_1_as_a_dataset():
    recording, labels = (
        fecgml.read(SAMPLES / "simulation_1/sim0_000"),
        fecgml.data.read_labels(SAMPLES / "labels_1.beats.json"),
    )
    assert (len(labels.beats_s), labels.unusable_s, labels.began_as) == (12, ((2.0, 2.9),), "default")
    assert labels.fit(recording.signals.numpy(), recording.duration_s)
    folders = {"path": str(SAMPLES / "extraction_1"), "recordings": str(SAMPLES / "simulation_1")}
    (own,) = fecgml.data.load_dataset("folder", **folders)
    assert torch.equal(own.abdominal, recording.abdominal)
    assert len(own.fetal_beats) == 14
