import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from edfio import Edf, EdfSignal
from hypothesis import given
from hypothesis import strategies as st

import fecgml
from fecgml.cli.main import main
from fecgml.data import Labels, load_dataset, read_labels
from fecgml.data.labels import signature_of
from fecgml.experiments.scenes.stock import recorded_stock
from fecgml.experiments.scoring import brief_row, data_hash, extraction_row
from fecgml.experiments.tasks.cancellation import Cancellation
from fecgml.extractors.running import JobResult
from fecgml.spans import between, merged, overlaps
from tests.test_docs import blocks

NAMES = "anna_1", "berta_1", "clara_1"


@pytest.fixture(scope="module")
def extracted(tmp_path_factory):
    root = tmp_path_factory.mktemp("lab")
    (root / "recordings").mkdir()
    for seed, name in enumerate(NAMES):
        own = fecgml.simulate(seed=seed, duration_s=20, snr_db=12, fetal_to_maternal_db=-12).recording()
        leads = [
            EdfSignal(each.numpy(), own.fs, label=f"Abd{row}", physical_dimension="uV")
            for row, each in enumerate(own.abdominal)
        ]
        Edf(leads).write(root / f"recordings/{name}.edf")
    assert main(["extract", *map(str, root.glob("recordings/*")), "--out", str(root / "labelled")]) == 0
    return root


@pytest.fixture
def lab(extracted, tmp_path, monkeypatch):
    """A copy, whose folders know only of the recordings beside them."""
    shutil.copytree(extracted, tmp_path, dirs_exist_ok=True)
    for file in tmp_path.glob("labelled/*/summary.json"):
        file.write_text(file.read_text().replace(str(extracted), str(tmp_path)))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def saved(name, path, **changes):
    """As the viewer saves the method's beats."""
    signature = signature_of(fecgml.read(f"recordings/{name}.edf").abdominal.numpy())
    labels = Labels(fecgml.load(f"labelled/{name}").beats.numpy(), began_as="default", signature=signature)
    replace(labels, **changes).write(Path(path))
    return path


def corrected(cli, beats="Downloads"):
    return cli("extract", *sorted(Path().glob("recordings/*.edf")), "--out", "labelled", "--beats", beats)


def test_a_method_is_not_ranked_against_its_own_beats_under_any_name(cli, lab):
    status, shown, _ = cli(
        "compare", "data=folder", "data.path=labelled", "extractors=[default,hybrid,wiener]", "output_dir=out"
    )
    rows = pd.read_csv("out/results.csv")
    assert (status, set(rows.record), set(rows.labelled_by)) == (0, set(NAMES), {"default"})
    (contest,) = fecgml.experiments.contests.load_contests(["out"])
    assert [(each.name, each.ranked, np.isnan(each.score)) for each in contest.standings] == [
        ("wiener", True, False),
        ("default", False, True),
        ("hybrid", False, True),
    ]
    assert "3 of 3 records are model-labelled: default found" in " ".join(shown.split())


def test_saved_files_find_their_recordings_by_the_signal_and_the_last_wins(cli, lab):
    saved("anna_1", "Downloads/berta_1.beats.json", unusable_s=((1, 9),), saved="2026-01-01")
    saved("anna_1", "Downloads/anna_1.beats (1).json", unusable_s=((5, 8),), saved="2026-01-02")
    assert "has no beats for berta_1" in corrected(cli)[2]
    shutil.rmtree("Downloads")
    saved("berta_1", "Downloads/berta_1.beats.json")
    corrected(cli)
    dataset = load_dataset("folder", path="labelled")
    assert [dataset.labellers_of(name) for name in NAMES] == [("user", "default")] * 2 + [("default", "")]
    assert np.ravel(dataset["anna_1"].unusable_s) == pytest.approx([5, 8], abs=0.5)
    assert load_dataset("folder", path="labelled", labelled_by="user").record_names() == list(NAMES[:2])
    status, _, said = cli(
        "extract", "recordings/clara_1.edf", "--out", "other", "--beats", "Downloads/berta_1.beats.json"
    )
    assert (status, "another signal" in said, Path("other/clara_1").exists()) == (1, True, False)


def test_a_run_without_the_corrections_does_not_lose_them(cli, lab):
    saved("anna_1", "Downloads/a.beats.json", unusable_s=((5, 8),))
    corrected(cli)
    assert "corrected before" in cli("extract", "recordings/anna_1.edf", "--out", "labelled")[2]
    assert fecgml.load("labelled/anna_1").labels is None
    assert read_labels("labelled/anna_1").unusable_s == ()
    assert read_labels("labelled/anna_1/corrected.beats.json").unusable_s == ((5, 8),)


def test_a_wrong_list_is_doubted_and_the_corrections_that_it_replaces_are_kept(cli, lab):
    saved("anna_1", "Downloads/a.beats.json", unusable_s=((5, 8),))
    assert "from Downloads/a.beats.json" in corrected(cli)[2]
    corrected(cli)
    np.savetxt("list.json", fecgml.load("labelled/anna_1").beats.numpy()[:-1] + 0.2)
    assert "this recording's" in cli("extract", "recordings/anna_1.edf", "--out", "labelled", "--beats", "list.json")[2]
    (earlier,) = Path("labelled/anna_1").glob("earlier*")
    assert read_labels(earlier).unusable_s == ((5, 8),)


def test_python_knows_a_result_s_recording_as_the_command_does(lab):
    result = fecgml.extract("recordings/anna_1.edf")
    with pytest.raises(fecgml.InputError, match="another signal"):
        result.with_labels(read_labels(saved("berta_1", "b.beats.json")))
    own = result.with_beats(result.beats[1:])
    assert (own.labels.began_as, result.with_beats(result.beats[:-1] + 0.004).labels.began_as) == ("default", "")
    own.save("mine/anna")
    assert torch.equal(load_dataset("folder", path="mine")[0].signals, fecgml.read("recordings/anna_1.edf").signals)


def test_two_folders_of_one_signal_are_one_record(cli, lab):
    shutil.copy("recordings/anna_1.edf", "copy.edf")
    cli("extract", "copy.edf", "--out", "labelled", "--beats", saved("anna_1", "a.beats.json"))
    dataset = load_dataset("folder", path="labelled")
    assert (dataset.record_names(), dataset.labellers_of("anna_1")[0]) == (list(NAMES), "user")


def test_recordings_are_found_after_a_move_or_the_move_is_named(cli, lab):
    (lab / "study").mkdir()
    for name in ("recordings", "labelled"):
        shutil.move(name, "study")
    before = load_dataset("folder", path="study/labelled")[0]
    assert load_dataset("folder", path="study").record_names() == [f"recordings/{name}" for name in NAMES]
    shutil.move("study/recordings", "archive")
    status, _, said = cli("compare", "data=folder", "data.path=study/labelled", "extractors=[wiener]", "output_dir=out")
    assert (status, "has moved" in said, "data.recordings=DIR" in said) == (1, True, True)
    Path("archive/anna_1.edf").rename("archive/first.edf")
    shutil.copy("archive/berta_1.edf", "archive/anna_1.edf")
    assert data_hash(load_dataset("folder", path="study/labelled", recordings="archive")[0]) == data_hash(before)
    Path("archive/first.edf").unlink()
    with pytest.raises(fecgml.InputError, match="no longer holds the signal"):
        load_dataset("folder", path="study/labelled", recordings="archive")[0]


def test_a_table_is_read_again_with_the_flags_that_it_was_extracted_with(cli, clear, tmp_path):
    np.savetxt(tmp_path / "bare.csv", clear.signals.T, delimiter=",")
    cli("extract", tmp_path / "bare.csv", "--fs", clear.fs, "--leads", "2,3", "--chest", "1", "--out", tmp_path / "out")
    (own,) = load_dataset("folder", path=str(tmp_path / "out/bare"))
    assert own.abdominal.numpy() == pytest.approx(clear.signals[1:3].numpy(), abs=1e-3)
    assert (own.name, own.fs, len(own.chest)) == ("bare", clear.fs, 1)


def test_a_saved_file_beside_its_recording_labels_it(lab):
    saved("anna_1", "recordings/anna_1.beats.json", unusable_s=((5, 8),))
    dataset = load_dataset("folder", path="recordings")
    assert (dataset.labellers_of("anna_1"), dataset.labellers_of("berta_1")) == (("user", "default"), ("", ""))
    assert dataset[0].unusable_s[0] == pytest.approx((5, 8), abs=0.5)


def test_nothing_in_an_unusable_stretch_is_scored(cli, clear, tmp_path):
    beats = clear.fetal_beats
    span = float(beats[10]) - 0.01, float(beats[20]) + 0.01
    wrong = torch.cat([beats[:10], beats[10:11] - 0.02, beats[11:19] + 0.2, beats[21:]])
    outcome = JobResult(fecgml.Extraction(wrong, torch.ones(len(wrong)), clear.abdominal, clear.fs))
    marked = replace(clear, unusable_s=(span,))
    row = extraction_row(marked, outcome)
    assert (row["tp"], row["fp"], row["fn"], row["trusted_f1"]) == (len(beats) - 11, 0, 0, 100)
    assert brief_row(marked, outcome)["f1"] == 100 > 90 > extraction_row(clear, outcome)["f1"]
    assert data_hash(marked) != data_hash(clear)
    Labels(beats.numpy(), (span,)).write(tmp_path / "true.beats.json")
    np.savetxt(tmp_path / "found.txt", wrong)
    assert json.loads(cli("score", tmp_path / "true.beats.json", tmp_path / "found.txt", "--json")[1])["f1"] == 100


@pytest.mark.parametrize(
    "examples", [lambda own: [each.values for each in recorded_stock(own)], Cancellation().prepare]
)
def test_nothing_in_an_unusable_stretch_is_trained_on(clear, examples):
    marked, times = replace(clear, unusable_s=((7, 11),)), torch.arange(clear.signals.shape[-1]) / clear.fs
    spoilt = replace(marked, signals=torch.where((times > 7) & (times < 11), 900 * times.sin(), clear.signals))
    pairs = list(zip(examples([marked]), examples([spoilt]), strict=True))
    assert all(first.numel() and torch.equal(first, second) for first, second in pairs)


def test_implausible_intervals_are_named_and_an_impossible_one_gives_no_rate(clear):
    found = fecgml.extract(clear)
    beats = found.beats.tolist()
    assert not any("interval" in note for note in found.with_beats(beats).notes)
    result = found.with_beats(
        [*beats[:20], *beats[21:], beats[5] + 0.144], unusable_s=[(beats[30] - 0.1, beats[30] + 0.1)]
    )
    notes = " ".join(result.notes)
    assert f"no heart has: 144 ms at {beats[5]:.2f} s" in notes
    assert f"{1000 * (beats[21] - beats[19]):.0f} ms at {beats[19]:.2f} s" in notes
    rates = result.to_dataframe().set_index("time_s").fhr_bpm
    assert rates.max() < 200
    assert np.isnan(rates[beats[31]])
    assert [gap.event for gap in result.gaps] == ["signal_lost"]
    assert not any("interval" in note for note in result.with_beats(beats).notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer fecgml"),
        ({"kind": "other"}, "no beats that a report saved"),
        ({"beats_s": [1, "2"]}, "list of times"),
        ({"unusable_s": [[3, 2]]}, "does not end after"),
        ({"unusable_s": [3, 4]}, "pairs"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (file := tmp_path / "a.beats.json").write_text(json.dumps(Labels(np.arange(9.0)).content() | change))
    with pytest.raises(fecgml.InputError, match=message):
        read_labels(file)


@pytest.mark.parametrize("name", ["a.beats.json", "a.beats (1).json"])
@pytest.mark.parametrize(("text", "message"), [("", "is empty"), (" \n", "is empty"), ("// mine\n{}", "is damaged")])
def test_a_saved_file_that_lost_its_start_is_no_list_of_beats(tmp_path, name, text, message):
    (file := tmp_path / name).write_text(text)
    with pytest.raises(fecgml.InputError, match=message):
        read_labels(file)
    file.write_text("0.5\n0.9\n1.35\n")
    assert read_labels(file).beats_s.tolist() == [0.5, 0.9, 1.35]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9))))
def test_spans_agree_with_a_grid(drawn):
    spans, grid = [(start, start + length) for start, length in drawn], np.arange(0.5, 32)
    inside = [any(start < time < end for start, end in spans) for time in grid]
    assert overlaps(grid, grid, spans).tolist() == inside == (~overlaps(grid, grid, between(spans, 32))).tolist()
    assert (np.diff(np.ravel(merged(spans))) > 0).all()


@pytest.mark.slow
def test_the_manual_s_page_ends_in_a_model(cli, lab):
    saved("anna_1", "Downloads/anna_1.beats.json", unusable_s=((5, 8),))
    quick = "trainer.max_epochs=1", "trainer.steps_per_epoch=2", "trainer.validation_steps=1", "task.n_simulated=4"
    for line in "".join(blocks("docs/labels.md", "")).splitlines():
        words = shlex.split(line.replace("~/", "").replace("*.edf", ".edf recordings/".join(NAMES) + ".edf"))[1:]
        status, _, said = cli(*words, *quick * ("train" in words))
        assert status == 0
    assert "2 of 3 records are model-labelled" in said
    assert set(pd.read_csv("compared/results.csv").labelled_by) == {"user", "default"}
    (model,) = Path("tuned").rglob("model.ckpt")
    assert fecgml.extract("recordings/anna_1.edf", str(model)).status == "ok"
