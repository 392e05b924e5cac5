import numpy as np
import pytest

import fecgml
from fecgml import InputError
from fecgml.data import read_beats
from fecgml.metrics import score_beats

BEATS = [0.5, 0.95, 1.4]
SPELLINGS = {
    "seconds": "0.5\n0.95\n1.4\n",
    "samples": "500\n950\n1400",
    "own": "time_s,sample,confidence\n0.5,125,1\n0.95,238,0.9\n1.4,350,1\n",
    "decimal commas": "0,5\r\n0,95\r\n1,4\r\n",
    "spreadsheet": "Ward 3;;\n;;\nNr;Zeit (ms);Art\n1;500;N\n\n2;950;N\n3;1400;N\n",
    "units row": "time,quality\nms,-\n500,1\n950,1\n1400,1\n",
    "titled": "Ward 3\ntime_s,sample\n0.5,125\n0.95,238\n1.4,350\n",
    "numbered": "1,0.5\n2,0.95\n3,1.4\n",
    "clock": "Time\tType\n0:00.500\tN\n0:00.950\tN\n0:01.400\tN\n",
    "comment and disorder": "# beats\n0.5\n1.4\n0.95\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_beats(tmp_path, text, encoding):
    (tmp_path / "beats.txt").write_bytes(text.encode(encoding))
    assert read_beats(tmp_path / "beats.txt", fs=1000).tolist() == pytest.approx(BEATS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("500\n950\n", "--fs"),
        ("0.5\n0.9\n1.x\n2.0\n", "line 3"),
        ("time_s,sample\n0.5,500\n,950\n", "beat 2"),
        ("time_s,sample,sure\n#REF!,500,1\n0.9,900,1\n1.3,1300,1\n", "line 2"),
        ("time\n500\n950\n", "time_ms"),
        ("hello\nworld\n", "no beat"),
        ("time_s,sample,label\nabout 0.5,500,a beat\n0.9,900,a beat\n1.3,1300,a beat\n", "line 2: .about 0.5"),
        ("rr_ms\n400\n410\n420\n", "not intervals"),
        ("0.5,0.6\n1.0,1.1\n", "Name one"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, cause):
    (tmp_path / "beats.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_beats(tmp_path / "beats.txt")


def test_text_and_binary_annotations_of_a_record_agree(data):
    binary = read_beats(data / "challenge-2013/set-a/a01.fqrs")
    assert binary.tolist() == pytest.approx(read_beats(data / "challenge-2013/set-a-text/a01.fqrs.txt", 1000).tolist())
    assert binary[0] == pytest.approx(0.355)


TIMES = np.cumsum(0.45 + 0.03 * np.sin(np.arange(40))).round(3)
MASK = np.isin(np.arange(5000), (250 * TIMES).round()).astype(int)
NO_BEATS = {
    "intervals in ms": (1000 * np.diff(TIMES)).round(),
    "intervals in s": np.diff(TIMES),
    "rates": 60 / np.diff(TIMES),
    "a mask of runs": MASK + np.roll(MASK, 1),
    "peaks' heights": 57 * MASK,
    "a signal": np.random.default_rng(0).normal(500, 30, 999),
}


@pytest.mark.parametrize("values", NO_BEATS.values(), ids=NO_BEATS)
def test_a_list_that_is_not_beats_is_not_scored(cli, tmp_path, values):
    np.savetxt(tmp_path / "a.txt", values)
    np.savetxt(tmp_path / "b.txt", TIMES)
    status, printed, errors = cli("score", tmp_path / "b.txt", tmp_path / "a.txt", "--fs", 250)
    assert (status, printed, "Give the" in errors) == (1, "", True)
    for lists in ((TIMES, values), (values, TIMES)):
        with pytest.raises(InputError, match="Give the"):
            score_beats(*lists)


@pytest.mark.parametrize("heading", ["", "ECG_R_Peaks"])
def test_a_mask_of_single_peaks_gives_their_times(tmp_path, heading):
    np.savetxt(tmp_path / "a.csv", MASK, "%d", header=heading, comments="")
    np.testing.assert_allclose(read_beats(tmp_path / "a.csv", 250), TIMES, atol=0.0021)


@pytest.mark.parametrize("scaled", [(250 * TIMES).round(), 1000 * TIMES + 0.5], ids=["samples", "ms"])
def test_samples_are_not_seconds_unless_the_tolerance_is_in_samples_too(scaled):
    with pytest.raises(InputError, match=r"reference list .* cannot be seconds"):
        score_beats(scaled, TIMES)
    assert score_beats(scaled, scaled + 3, 12).f1 == 100


def test_beats_in_any_order_or_few_and_far_apart_are_scored():
    assert score_beats(TIMES, np.random.default_rng(0).permutation(TIMES)).f1 == 100
    assert score_beats(TIMES + 3000, np.random.default_rng(0).permutation(TIMES) + 3000).f1 == 100
    assert score_beats(TIMES, [0.45, 31.2, 77.7, 140.1]).tp == 1


def test_even_times_are_beats_only_where_a_mask_marks_them_or_their_rate_agrees(tmp_path):
    def read(heading, *columns):
        np.savetxt(tmp_path / "a.csv", np.column_stack(columns), delimiter=",", header=heading, comments="")
        return fecgml.data.read_beats(tmp_path / "a.csv").tolist()

    rows = np.arange(1, 2001)
    assert read("time_s,is_beat", rows / 250, rows % 100 == 0) == pytest.approx(0.4 * rows[:20])
    assert len(read("time_s,fhr", rows / 2, 120 + 0 * rows)) == 2000
    with pytest.raises(fecgml.InputError, match="at even times"):
        read("time_s,fhr", rows / 2, 140 + 0 * rows)
    with pytest.raises(fecgml.InputError, match="only numbers the beats"):
        read("beat", rows)


def test_a_bare_count_is_refused_as_one(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.arange(1, 41), "%d")
    with pytest.raises(InputError, match="only numbers the beats"):
        read_beats(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("detected", "warning"),
    [(TIMES, ""), (TIMES.repeat(2), "lists 40 beats again"), (TIMES + 1.7e9, "share no time")],
    ids=["right", "twice", "unix"],
)
def test_a_score_that_is_the_lists_fault_has_a_warning(cli, tmp_path, detected, warning):
    np.savetxt(tmp_path / "a.txt", TIMES)
    np.savetxt(tmp_path / "b.txt", detected)
    status, _, errors = cli("score", tmp_path / "a.txt", tmp_path / "b.txt")
    assert (status, warning in errors, bool(errors)) == (0, True, bool(warning))


def test_inspect_knows_annotations_that_make_no_fetal_trace(cli, tmp_path):
    words = [1 << 10 | 1000 + number for number in range(12)]
    np.array([*words, 0], "<u2").tofile(tmp_path / "a.atr")
    status, printed, _ = cli("inspect", tmp_path / "a.atr", "--fs", 250)
    assert (status, "list of beats, 48.264 s, 12 beats" in printed) == (0, True)
