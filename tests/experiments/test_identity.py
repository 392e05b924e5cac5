"""A recording is known by its content, and a mother by her ECG."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import resample_poly

import fecgml
from fecgml.data import load_dataset
from fecgml.experiments.composing import Composer
from fecgml.experiments.fingerprints import Fingerprint, copies
from fecgml.experiments.identity import Member, identities, public_members
from fecgml.experiments.train import plan


def disguise(recording, path, start_s=0, length_s=20):
    """A cut of it at 250 Hz, with its leads reversed, negated and scaled."""
    cut = recording.abdominal[:, 1000 * start_s : 1000 * (start_s + length_s)].nan_to_num().flip(0).numpy()
    path.parent.mkdir(exist_ok=True)
    np.savez(path.with_suffix(".npz"), signals=-3 * resample_poly(cut, 1, 4, axis=1), fs=250)
    beats = recording.fetal_beats.numpy() - start_s
    pd.DataFrame({"time_s": beats[(beats > 0) & (beats < length_s)]}).to_csv(f"{path}.beats.csv", index=False)


@pytest.fixture(scope="module")
def ward(data, tmp_path_factory):
    folder, public = tmp_path_factory.mktemp("identity") / "ward", load_dataset("benchmark")
    disguise(public.load("a27"), folder / "anna", 7)
    disguise(public.load("r01"), folder / "bea", 131, 10)
    for seed in range(2):
        stranger = fecgml.simulate(seed=seed, fs=1000, duration_s=10, n_chest=0, snr_db=10).recording()
        disguise(stranger, folder / f"stranger{seed}", 0, 10)
    return "data=folder", f"data.path={folder}"


def test_the_known_cuts_of_set_a_are_found_and_no_others():
    members = public_members()
    pairs = list(copies([each.fingerprint for each in members]))
    assert (len(pairs), all(members[a].subject == members[b].subject for a, b in pairs)) == (15, True)


def test_steady_hearts_of_one_rate_are_no_copies():
    steady = [torch.arange(80).double() * 0.75 + 0.0005 * torch.randn(80) for _ in range(2)]
    assert list(copies([Fingerprint(each, torch.zeros(0, 0)) for each in steady])) == []


@pytest.mark.parametrize(("record", "name"), [("a27", "anna"), ("a63", "anna"), ("a05", "bea")])
def test_a_split_with_a_disguised_copy_is_refused(cli, own_conf, ward, tmp_path, record, name):
    words = "task=recall", "model=memoriser", "split=cross_database", "test_data=benchmark", f"output_dir={tmp_path}"
    status, _, errors = cli("train", own_conf, *ward, *words, f"test_data.records=[{record}]")
    assert (status, f"in {name} and {record}" in errors) == (2, True), errors


def test_copies_are_seen_by_shipped_models_and_by_ones_own(cli, ward, tmp_path):
    printed = cli("compare", *ward, "extractors=[default]", f"output_dir={tmp_path}")[1]
    assert pd.read_csv(tmp_path / "results.csv").seen.tolist() == [True, True, False, False]
    assert ("anna (a27)" in printed, "2 count as a subject each" in printed) == (True, True)

    words = "model=anfis_a", "trainer.max_epochs=0", f"output_dir={tmp_path}"
    model = cli("train", *ward, *words, "split=no_test")[1].split("model:")[1].strip()
    public = "data=challenge2013", "data.records=[a27,a29,a31]"
    cli("compare", *public, f"extractors=[{model}]", f"output_dir={tmp_path / 'own'}")
    assert pd.read_csv(tmp_path / "own/results.csv").seen.tolist() == [True, False, False]
    assert "challenge2013/a27, who would be tested" in cli("train", *public, *words, f"start_from={model}")[2]


def test_an_unlisted_record_of_set_a_joins_its_mother(cli, data, tmp_path):
    """a63 stands in for an even record; all that is known of its mother comes from her other records."""
    for file in data.glob("challenge-2013/set-a/a63.*"):
        shutil.copy(file, tmp_path / file.name.replace("a63.hea", "a64.hea").replace("a63.fqrs", "a64.fqrs"))
    own = next(each for each in public_members() if each.record == "a63").fingerprint
    later = Member("a64", "challenge2013/a64", False, Fingerprint(own.beats * 1.07, own.complex))
    (who,) = identities([later])
    assert (who.subject, who.subject_from, who.copy_of) == ("challenge2013/a27", "signal", None)
    cli("compare", "data=challenge2013", f"data.path={tmp_path}", "extractors=[default]", f"output_dir={tmp_path}")
    row = pd.read_csv(tmp_path / "results.csv").iloc[0]
    assert (row.subject, row.subject_from, row.seen) == ("challenge2013/a27", "signal", False)


def test_alike_subjects_share_a_fold(data, tmp_path):
    words = (
        "data=benchmark",
        "data.records=[a04,a08,a13,a19,a27,a43,a29]",
        "split=leave_one_out",
        f"output_dir={tmp_path}",
    )
    (series,) = plan(Composer("train").runs(words, False))
    folds = [[row["record"] for row in unit.rows] for unit in series.units]
    assert folds == [["a04", "a08"], ["a13", "a19"], ["a27", "a43"], ["a29"]]
