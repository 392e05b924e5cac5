import numpy as np
import pytest
import torch

import fecgml
from fecgml.data.formats.wfdb_writing import write_wfdb
from fecgml.extractors.result import changed
from tests.report.browsing import CHROMIUM, opened

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
MARKUP = '</script><img src=x onerror="hacked=1"> =1+1 {{7*7}}'


@pytest.fixture(scope="module")
def found(clear):
    return fecgml.extract(clear)


def test_edits_with_the_mouse_outlast_a_reload_and_come_back_through_the_command(cli, clear, tmp_path):
    write_wfdb(tmp_path, "mine", clear.signals, clear.fs, clear.lead_names)
    assert cli("extract", tmp_path / "mine.hea", "--out", tmp_path / "out", "--report")[0] == 0
    beats = fecgml.load(tmp_path / "out/mine").beats.numpy()
    extra, moved = (beats[3] + beats[4]) / 2, beats[6] + 0.08
    with opened(tmp_path / "out/mine/report.html") as viewer:
        mouse, usual = viewer.page.mouse, np.median(viewer.rates())
        mouse.dblclick(*viewer.place_of(beats[1]))
        assert min(viewer.rates()) == pytest.approx(usual / 2, rel=0.1)
        viewer.page.keyboard.down("Alt")
        mouse.dblclick(*viewer.place_of(extra))
        viewer.page.keyboard.up("Alt")
        assert max(viewer.rates()) == pytest.approx(2 * usual, rel=0.1)
        viewer.drag(beats[6], moved, "Alt")
        viewer.drag(beats[9] - 0.1, beats[10] + 0.1, "Shift")
        mouse.dblclick(*viewer.place_of(beats[7]))
        viewer.page.reload()
        viewer.ready()
        assert "5 edits, not saved" in viewer.text("edits")
        viewer.page.click("#viewer-undo")
        file, content = viewer.saved(tmp_path)
        assert "4 edits. Saved mine.beats.json" in viewer.text("edits")

    status, _, warned = cli("extract", tmp_path / "mine.hea", "--out", tmp_path / "out", "--beats", file)
    back = fecgml.load(tmp_path / "out/mine")
    assert (status, back.labelled_by, back.labels.began_as) == (0, "user", "default")
    assert back.beats.tolist() == content["beats_s"]
    assert back.beats.numpy() == pytest.approx(np.sort([*np.delete(beats, [1, 6, 9, 10]), extra, moved]), abs=0.006)
    assert np.ravel(back.labels.unusable_s) == pytest.approx([beats[9] - 0.1, beats[10] + 0.1], abs=0.006)
    assert "implausible intervals" in warned
    assert "on screen for 30%" in warned


def test_the_keys_alone_find_and_mend_each_fault(clear, found, tmp_path):
    true = found.beats.numpy()
    faulty = np.sort([*np.delete(true, [5, 20]), true[20] + 0.03, true[30] + 0.15])
    confidence = torch.tensor(np.where(np.isin(faulty, [true[20] + 0.03, true[36]]), 0.3, 1.0))
    result = changed(found, beats=torch.from_numpy(faulty), confidence=confidence)
    with opened(result.save(tmp_path / "out", True, clear) / "report.html") as viewer:
        for keys in ("n", "a", "n", "s", "Shift+ArrowRight", "Control+z", "n", "Delete", "Control+z", "Control+y", "n"):
            viewer.press(keys)
            viewer.settled()
        assert " 1 doubtful" in viewer.text("edits")
        viewer.press("c")
        assert " 0 doubtful" in viewer.text("edits")
        content = viewer.saved(tmp_path)[1]
    assert content["beats_s"] == pytest.approx(true, abs=0.003)
    assert content["unusable_s"] == content["doubtful_s"] == []


def test_only_an_interval_that_was_accepted_as_it_stands_goes_unnamed(clear, found, tmp_path):
    beats = found.beats.numpy()
    with opened(found.save(tmp_path / "out", True, clear) / "report.html") as viewer:
        mouse = viewer.page.mouse
        mouse.dblclick(*viewer.place_of(beats[5]))
        viewer.press("n", "s", "s")
        assert " 1 doubtful" in viewer.text("edits")
        viewer.press("c")
        assert " 0 doubtful" in viewer.text("edits")
        mouse.dblclick(*viewer.place_of(beats[4]))
        assert " 1 doubtful" in viewer.text("edits")
        longer = fecgml.data.read_labels(viewer.saved(tmp_path)[0])
        viewer.page.reload()
        viewer.ready()
        viewer.press("Control+z")
        assert viewer.saved(tmp_path)[1]["accepted_s"] == pytest.approx([beats[6]], abs=0.003)
    assert f"ms at {beats[3]:.2f} s. Unless the rhythm is irregular" in " ".join(found.with_labels(longer).notes)


def test_an_undo_shows_what_it_changed(found, tmp_path):
    beats = found.beats.numpy()
    with opened(found.save(tmp_path / "out", True) / "report.html") as viewer:
        viewer.drag(beats[8], beats[8] + 0.08, "Alt")
        viewer.drag(1, 2, "Shift")
        viewer.press("ArrowRight", "ArrowRight")
        assert viewer.settled()[0] > 6
        viewer.press("Control+z")
        assert viewer.settled() == [0, 6]
        viewer.press("Control+z", "Delete")
        assert viewer.saved(tmp_path)[1]["beats_s"] == pytest.approx(np.delete(beats, 8), abs=1e-4)


def test_what_was_never_on_screen_stays_doubtful_and_what_the_command_would_refuse_cannot_be_made(found, tmp_path):
    doubted = (found.beats > 15) | (found.beats < 2)
    result = changed(found, confidence=torch.where(doubted, 0.2, 1.0))
    with opened(result.save(tmp_path / "out", True) / "report.html") as viewer:
        viewer.page.mouse.dblclick(*viewer.place_of(float(found.beats[4]) + 0.07))
        assert "Another beat is within 100 ms" in viewer.text("edits")
        file = viewer.saved(tmp_path)[0]
    corrected = result.with_labels(fecgml.data.read_labels(file))
    assert corrected.confidence.tolist() == (found.beats < 15).float().tolist()


@pytest.mark.slow
def test_unsaved_edits_outlast_a_report_that_is_written_again(found, tmp_path):
    with opened(found.save(tmp_path / "out", True) / "report.html") as viewer:
        viewer.page.mouse.dblclick(*viewer.place_of(float(found.beats[4])))
        viewer.press("n", "c")
        assert viewer.page.is_hidden("#viewer-rescue")
        changed(found, beats=found.beats + 0.002).save(tmp_path / "out", True)
        viewer.page.reload()
        viewer.ready()
        assert "0 edits" in viewer.text("edits")
        rescued = found.with_labels(fecgml.data.read_labels(viewer.saved(tmp_path, "rescue")[0]))
    assert rescued.beats.numpy() == pytest.approx(np.delete(found.beats.numpy(), 4), abs=1e-4)
    assert not any("implausible" in note for note in rescued.notes)


def test_markup_in_a_name_or_a_note_stays_text(found, tmp_path):
    result = changed(found, name=MARKUP, notes=(MARKUP,))
    with opened(result.save(tmp_path / "out", True) / "report.html") as viewer:
        viewer.page.fill("#viewer-note", MARKUP)
        file, content = viewer.saved(tmp_path)
        assert viewer.page.text_content("h1") == MARKUP
        assert not viewer.page.evaluate("'hacked' in window")
    assert content["recording"] == content["note"] == MARKUP
    assert not set("<>") & set(file.name + file.read_text())
    again = result.with_labels(fecgml.data.read_labels(file)).save(tmp_path / "again", True)
    with opened(again / "report.html") as viewer:
        assert viewer.page.input_value("#viewer-note") == MARKUP
        assert f"the note: {MARKUP}" in viewer.page.text_content("body")
        assert not viewer.page.evaluate("'hacked' in window")
