import pandas as pd
import pytest
import torch

import fecgml
from fecgml.data import load_dataset
from fecgml.experiments.contests import load_contests
from fecgml.experiments.tasks.windows import rates_by_window
from fecgml.extractors import build_extractor

# The published mode cannot see a beat under the mother's, and beats at random would score 25.
PUBLISHED = [
    "task.mode=published",
    "task.volterra=quadratic",
    "data.fetal_to_maternal_db=-8",
    "data.n_records=12",
    "optimizer.lr=0.02",
]
RECURRENT = ["model.network=recurrent", "trainer.max_epochs=2", "optimizer.lr=0.02"]


@pytest.mark.parametrize(("settings", "least"), [(["trainer.max_epochs=2"], 85), (RECURRENT, 85), (PUBLISHED, 60)])
@pytest.mark.slow
def test_window_classifiers_train_and_become_extractors(cli, clear, tmp_path, settings, least):
    data = (
        "data=simulated",
        "data.n_records=8",
        "data.duration_s=8",
        "data.snr_db=10",
        "optimizer=adam",
        "~optimizer.momentum",
    )
    assert (
        cli("train", "experiment=hos_cumulant", *data, "split.n_folds=2", *settings, f"output_dir={tmp_path}")[0] == 0
    )
    rows = pd.read_csv(tmp_path / "results.csv")
    assert rows.classification_rate.mean() > least
    assert settings != PUBLISHED or rows.maternal_classification_rate.median() > 70
    assert rows.classification_rate.tolist() == pytest.approx(((rows.se + rows.ppv) / 2).tolist())
    assert {"roc_area", "partial_area", "youden", "coincident_se", "untracked_classification_rate"} <= set(rows)
    result = build_extractor(str(tmp_path / "units" / rows.unit[0] / "model.ckpt"))(clear.abdominal, clear.fs)
    assert cli("export", tmp_path / "units" / rows.unit[0] / "model.ckpt", "--out", tmp_path / "a.pt")[0] == 0
    assert bool(result.choices) == (settings == PUBLISHED)  # only the published mode counts its rate


@pytest.mark.parametrize("method", ["hos_cumulant", "hos_bispectrum"])
def test_every_real_subject_has_a_shipped_model_that_never_saw_her(data, method):
    dataset, extractor = load_dataset("benchmark"), build_extractor(method)
    subjects = {dataset.subject_of(record) for record in dataset.record_names()}
    assert "adfecgdb/r01" in extractor.training_subjects
    for subject in subjects:
        assert subject not in extractor.without_subject(subject).training_subjects


def test_ptb_xl_has_its_classes_and_patients(data):
    dataset = load_dataset("ptb_xl")
    recording = dataset.load("00001_hr")
    assert (recording.subject, recording.outcomes, recording.signals.shape) == (
        "ptb_xl/15709",
        {"infarct": 0},
        (12, 5000),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "low", "high"),
    [
        (["experiment=infarction", "model=mean_beat_logistic"], 0.65, 1),
        (["experiment=late_potentials", "task.amplitude_uv=40"], 0.85, 1),
        (["experiment=late_potentials", "task.amplitude_uv=0"], 0.35, 0.65),
    ],
)
def test_adult_screening(cli, data, tmp_path, settings, low, high):
    assert cli("train", *settings, "split.n_folds=2", "trainer.max_epochs=6", f"output_dir={tmp_path}")[0] == 0
    standing = load_contests([tmp_path])[0].standings[0]
    assert low < standing.score <= high
    assert standing.interval[0] <= standing.score <= standing.interval[1]


def test_the_paper_s_rule_takes_a_call_anywhere_in_its_window_and_can_leave_out_beats_under_her_qrs():
    beats = torch.tensor([0.5, 1.0, 1.5, 2.0, 2.5], dtype=torch.float64)
    recording = fecgml.Recording(torch.zeros(1, 3250), 1000, fetal_beats=beats)
    called = torch.tensor([0.6, 1.0, 1.3, 2.4], dtype=torch.float64)
    rates = rates_by_window(recording, called, maternal=torch.tensor([1.0, 2.0], dtype=torch.float64))
    assert rates == pytest.approx(
        {"window_rate": (60 + 75) / 2, "window_apart_rate": 200 / 3, "window_chance_rate": (20 + 25) / 2}
    )
