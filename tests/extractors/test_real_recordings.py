import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

import fecgml
from fecgml.data import load_dataset
from fecgml.extractors import build_extractor
from fecgml.functional import bridge_gaps
from fecgml.metrics import score_beats


def unseen(recording):
    return build_extractor().without_subject(recording.subject)


@pytest.mark.parametrize("name", ["challenge2013", "adfecgdb"])
def test_default_holds_its_score(data, name):
    results = {
        each.name: (each, fecgml.extract(each, unseen(each))) for each in load_dataset(name) if not each.doubtful
    }
    f1 = {record: score_beats(each.fetal_beats, result.beats).f1 for record, (each, result) in results.items()}
    assert np.mean(list(f1.values())) >= 99.3
    assert min(f1.values()) >= 90, f1
    assert {result.status for _, result in results.values()} == {"ok"}


@pytest.mark.parametrize("record", ["a02", "a18", "a29", "a57"])
@pytest.mark.parametrize("fs", [250, 500])
def test_hard_records_survive_shuffling_scaling_and_resampling(data, record, fs):
    recording = load_dataset("challenge2013").load(record)
    leads = bridge_gaps(recording.signals)[[2, 0, 3, 1]] * torch.tensor([[-1e-3], [40], [1], [-7]])
    result = fecgml.extract(resample_poly(leads.numpy(), fs, 1000, axis=-1, padtype="edge"), unseen(recording), fs=fs)
    assert score_beats(recording.fetal_beats, result.beats).f1 >= 90


def test_maternal_beats_match_the_database(data):
    recording = fecgml.read(data / "nifecgdb/ecgca900.edf")
    found = fecgml.extract(recording).maternal_beats
    assert score_beats(recording.annotations["qrs"], found).se == 100
    assert found.diff().min() > 0.8 * found.diff().median()  # the labels skip some beats, so PPV would not tell


@pytest.mark.parametrize("method", ["default", "neural"])
@pytest.mark.parametrize("record", ["a02", "a09", "a18"])
def test_a_racing_mother_is_not_trusted_as_the_fetus(data, method, record):
    recording = load_dataset("challenge2013").load(record)
    extractor = build_extractor(method).without_subject(recording.subject)
    for leads in (recording.abdominal, *recording.abdominal.split(1)):
        result = fecgml.extract(leads, extractor, fs=recording.fs)
        assert score_beats(recording.fetal_beats, result.beats[result.confidence >= 0.5]).fp < 15


@pytest.mark.parametrize("method", ["kalman", "pica"])
def test_a_smoother_leaves_the_fetal_beats_that_fall_on_hers(data, method):
    recording = load_dataset("challenge2013").load("a63")
    assert score_beats(recording.fetal_beats, fecgml.extract(recording, method).beats).f1 > 97
