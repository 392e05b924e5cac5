import io
import json
from collections import deque

import numpy as np
import pytest
import torch

import fecgml
from fecgml.metrics import score_beats

FS = 250


@pytest.fixture(scope="module")
def made():
    return fecgml.simulate(seed=3, duration_s=50, fs=FS, snr_db=6, fetal_to_maternal_db=-12, n_chest=0).recording()


def run(signals, sizes, method="default", **settings):
    """Each update with the stream's time when it came."""
    stream = fecgml.Stream(FS, len(signals), method, **settings)
    updates = [(stream.push(chunk), stream.time_s) for chunk in np.split(signals.numpy(), np.cumsum(sizes), -1)]
    return [*updates, (stream.flush(), stream.time_s)]


def beats_of(updates):
    return torch.cat([update.beats for update, _ in updates])


def test_beats_come_in_order_within_3_s_and_are_the_same_for_any_chunks(made):
    signals, truth = made.abdominal[:, : 23 * FS + 40], made.fetal_beats[made.fetal_beats < 23.1]
    updates = run(signals, [62] * 90)
    beats = beats_of(updates)
    assert score_beats(truth, beats).f1 > 98
    assert (beats.diff() > 0.16).all()
    assert max(now_s - beat for update, now_s in updates for beat in update.beats.tolist() if beat > 15) <= 3
    assert updates[-1][0].fhr_bpm == pytest.approx(60 / float(truth[-20:].diff().median()), abs=3)
    for sizes in ([], np.random.default_rng(0).integers(0, 300, 30)):
        assert torch.equal(beats_of(run(signals, sizes)), beats)


def test_it_goes_on_without_a_lead_and_after_losing_all(made):
    signals = made.abdominal.clone()
    signals[1, 18 * FS : 24 * FS], signals[1, 24 * FS :] = 900.0, signals[1, 24 * FS :] + 5000
    signals[:, 30 * FS : 35 * FS] = torch.nan
    updates = run(signals, [FS // 2] * 100, history_s=16)
    changes, beats = [(change, now_s) for update, now_s in updates for change in update.changes], beats_of(updates)
    assert [(now_s, each.status, each.lost_leads) for each, now_s in changes[:4]] == [
        (15, "ok", ()),
        (18.5, "ok", (1,)),
        (24.5, "ok", ()),
        (30.5, "signal_lost", (0, 1, 2, 3)),
    ]
    assert changes[-1][0].status == "ok"
    assert {update.fhr_bpm for update, now_s in updates if 30.5 <= now_s <= 36} == {None}
    assert not ((beats > 30.1) & (beats < 34.9)).any()
    truth = made.fetal_beats[(made.fetal_beats < 30) | (made.fetal_beats > 35)]
    assert score_beats(truth, beats).f1 > 96


@pytest.fixture
def whole_runs(monkeypatch):
    """The times at which the whole pipeline ran."""
    times, real = [], fecgml.Stream._extracted
    monkeypatch.setattr(fecgml.Stream, "_extracted", lambda self, *rest: times.append(self.time_s) or real(self, *rest))
    return times


def test_following_spares_most_runs_and_gives_their_beats(made, whole_runs):
    signals = made.abdominal[:, : 38 * FS]
    updates, n_runs = run(signals, [FS] * 37), len(whole_runs)
    whole = run(signals, [FS] * 37, refresh_s=0)
    assert (n_runs <= 5, len(whole_runs) - n_runs) == (True, 13)
    torch.testing.assert_close(beats_of(updates), beats_of(whole), atol=0.004, rtol=0)
    assert [update.changes for update, _ in updates] == [update.changes for update, _ in whole]


@pytest.mark.parametrize("history_s", [10, 20])
def test_a_whole_run_sees_all_that_was_followed(made, whole_runs, history_s):
    stream = fecgml.Stream(FS, 4, history_s=history_s, refresh_s=60)
    for chunk in made.abdominal[:, : 36 * FS].split(FS, -1):
        stream.push(chunk)
    assert 2 < np.diff(whole_runs).max() <= history_s - 4
    assert stream.gaps == ()


def test_other_methods_are_never_followed(made, whole_runs):
    run(made.abdominal[:, : 20 * FS], [FS] * 19, canceller="ica")
    assert whole_runs == [15, 17, 19, 20]


@pytest.mark.parametrize("change", ["stops", "skips a beat", "doubles its rate"])
def test_following_invents_and_hides_no_beat(made, whole_runs, change):
    fetus, truth, seconds = made.fetal_waveform, made.fetal_beats, torch.arange(50 * FS) / FS
    first = int(torch.searchsorted(truth, 21.0))
    start_s, rr_s = float(truth[first]) - 0.15, float(truth[first + 1] - truth[first])
    end_s = start_s + rr_s if change == "skips a beat" else 50
    is_changed, is_later = (seconds > start_s) & (seconds < end_s), (truth > start_s) & (truth < end_s)
    signals, expected = made.abdominal - fetus * is_changed, truth[~is_later]
    if change == "doubles its rate":
        lag = round(rr_s / 2 * FS)
        signals = made.abdominal + (fetus * is_changed).roll(lag, -1) * is_changed
        expected = torch.cat([truth, truth[is_later] + lag / FS]).sort()[0]
    updates = run(signals[:, : 27 * FS], [FS] * 26)
    assert (19 in whole_runs, 23 in whole_runs) == (False, True)
    whole = run(signals[:, : 27 * FS], [FS] * 26, refresh_s=0)
    errors = []
    for own in (updates, whole):
        trusted = torch.cat([update.beats[update.confidence >= 0.5] for update, _ in own])
        score = score_beats(expected[expected < 27], trusted)
        errors.append(score.fp + score.fn)
    assert errors[0] <= errors[1]
    assert [update.status for update, _ in updates] == [update.status for update, _ in whole]
    assert ("no_heartbeat" in [update.status for update, _ in updates]) == (change == "stops")


def test_a_mother_alone_gets_no_rate():
    mother = fecgml.simulate(seed=1, duration_s=21, fs=FS, fetus=False, maternal_hr_bpm=125, n_chest=0).recording()
    assert {update.fhr_bpm for update, _ in run(mother.abdominal, [FS] * 20)} == {None}


def test_it_keeps_no_more_as_time_goes_on():
    class Steady(fecgml.extractors.Extractor):
        def __call__(self, signals, fs, chest=None):
            beats = torch.arange(0.2, signals.shape[-1] / fs, 0.4, dtype=torch.float64)
            return fecgml.Extraction(beats, torch.ones_like(beats), signals, fs)

    def held():
        values = [
            each
            for value in (vars(stream) | vars(stream._history)).values()
            for each in (value if isinstance(value, deque) else [value])
        ]
        return sum(each.untyped_storage().nbytes() for each in values if isinstance(each, torch.Tensor))

    stream, sizes = fecgml.Stream(FS, 1, Steady()), []
    for _ in range(12):
        assert len(stream.push(torch.randn(100 * FS)).beats) > 240
        sizes.append(held())
    assert sizes[-1] == pytest.approx(sizes[7], rel=0.001)


def test_wrong_calls_are_named():
    stream = fecgml.Stream(FS, 4, "template")
    with pytest.raises(fecgml.InputError, match="4 leads, time"):
        stream.push(np.zeros((100, 4)))
    assert len(stream.flush().beats) == len(stream.flush().beats) == 0
    with pytest.raises(fecgml.SettingError, match="flushed"):
        stream.push(np.zeros((4, 100)))
    with pytest.raises(fecgml.InputError, match="200 Hz"):
        fecgml.Stream(100, 4)


def lines_of(signals, style):
    rows = [[f"{value:.3f}" for value in row] for row in signals.T.tolist()]
    if style == "plain":
        return [" ".join(row) for row in rows]
    if style == "unnamed clock":
        return [",".join([str(4 * number), *row]) for number, row in enumerate(rows)]
    timed = [";".join([f"{number / FS:.3f}", *row, "0.5"]).replace(".", ",") for number, row in enumerate(rows)]
    return ["# a remark", "Zeit [s];Abd 1;Abd 2;Abd 3;Abd 4;Direct", *timed]


@pytest.mark.parametrize("style", ["plain", "unnamed clock", "spreadsheet"])
def test_the_command_writes_a_line_for_each_beat_and_status(cli, made, monkeypatch, style):
    lines = lines_of(made.abdominal[:, : 12 * FS], style)
    lines[1500] = "buffer overrun"
    monkeypatch.setattr("sys.stdin", io.StringIO("\r\n".join(lines)))
    status, printed, errors = cli("stream", "--fs", FS)
    events = list(map(json.loads, printed.splitlines()))
    beats = [each["time_s"] for each in events if each["event"] == "beat"]
    assert (status, events[-1]["status"], "count as missing" in errors) == (0, "ok", True)
    assert ("left out" in errors) == (style != "plain")
    assert score_beats(made.fetal_beats[made.fetal_beats < 12], beats, 0.01).f1 > 96


@pytest.mark.parametrize(
    ("text", "words"), [("", "empty"), ("a b\nc d\n" * 30, "no rows of numbers"), (None, "Check --fs")]
)
def test_the_command_refuses_what_it_cannot_read(cli, made, monkeypatch, text, words):
    text = "\n".join(lines_of(made.abdominal[:, :2000], "spreadsheet")) if text is None else text
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    status, printed, errors = cli("stream", "--fs", 1000)
    assert (status, printed, words in errors) == (1, "", True)
