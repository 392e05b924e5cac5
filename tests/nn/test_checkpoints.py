from pathlib import Path

import pytest
import torch

import fecgml
from fecgml import InputError, SettingError
from fecgml.nn import ANFISCanceller, Checkpoint, load_checkpoint

CANCELLER = {"_target_": "fecgml.extractors.LearntCanceller"}


def saved(path, model, extractor=CANCELLER):
    Checkpoint(model, ANFISCanceller(2).state_dict(), extractor, ["someone"]).save(path)
    return str(path)


def test_a_checkpoint_is_a_method(tmp_path, clear):
    path = saved(tmp_path / "own.ckpt", {"_target_": "fecgml.nn.ANFISCanceller", "n_memberships": 2})
    assert load_checkpoint(path).training_subjects == ["someone"]
    assert fecgml.metrics.score_beats(clear.fetal_beats, fecgml.extract(clear, path).beats).f1 > 95


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.mkdir, (self.path,)


def test_loading_runs_no_code_from_the_file(tmp_path, clear):
    marker = tmp_path / "ran"
    call = {"_target_": "os.makedirs", "name": str(marker)}
    torch.save({"format": 1, "model": MakesAFolder(marker)}, tmp_path / "pickle.ckpt")
    with pytest.raises(InputError, match="not a fecgml checkpoint"):
        load_checkpoint(tmp_path / "pickle.ckpt")
    own = {"_target_": "fecgml.nn.ANFISCanceller"}
    for model, extractor in (
        (call, CANCELLER),
        (own | {"ridge": call}, CANCELLER),
        (own, call),
        (own | {"_target_": "fecgml.nn.checkpoints.Path"}, CANCELLER),
    ):
        with pytest.raises(SettingError, match="does not load unasked"):
            fecgml.extract(clear, saved(tmp_path / "target.ckpt", model, extractor))
    assert not marker.exists()


def test_a_newer_format_is_named(tmp_path):
    torch.save({"format": 99}, tmp_path / "new.ckpt")
    with pytest.raises(InputError, match="newer fecgml"):
        load_checkpoint(tmp_path / "new.ckpt")
