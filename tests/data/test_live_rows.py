"""The same rows give the same samples from a file and from a stream, with gaps, counters and clocks."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fecgml
from fecgml.data.assembling import assembled
from fecgml.data.formats.live_rows import LiveRows
from fecgml.data.formats.table_files import source_of
from fecgml.data.formats.tables import parse_table
from fecgml.data.formats.time_axis import Options


def time_of_day(seconds):
    ms = round(1000 * seconds) + 86_393_000
    return f"{ms // 3_600_000 % 24:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"


# Each: the headings, and a sample's cells.
WITNESSES = {
    "seconds": (["time_s"], lambda n, fs: [f"{n / fs:.6f}"]),
    "whole ms": (["millis"], lambda n, fs: [str(round(1000 * n / fs))]),
    "past midnight": (["time"], lambda n, fs: [time_of_day(n / fs)]),
    "unix": (["timestamp"], lambda n, fs: [f"{1.7e9 + n / fs:.6f}"]),
    "counter": (["sample"], lambda n, fs: [str(n + 7)]),
    "wrapping counter": (["Sample Index"], lambda n, fs: [str(n % 256)]),
    "counter and bursts": (["packet", "time"], lambda n, fs: [str(n % 256), f"{(n // 8 * 8 + 8) / fs:.4f}"]),
    "none": ([], lambda n, fs: []),
}


def lines_of(leads, fs, witness, lost, delimiter=",", has_text=False):
    """Without a witness, a lost row is empty."""
    headings, cells_of = WITNESSES[witness]
    rows = [[*headings, *(f"Abd {row + 1} (uV)" for row in range(len(leads)))] + ["state"] * has_text]
    for n, values in enumerate(leads.T):
        if n not in lost:
            rows.append([*cells_of(n, fs), *(f"{value:.2f}" for value in values)] + ["ok"] * has_text)
        elif witness == "none":
            rows.append([""] * len(rows[0]))
    return [delimiter.join(row) + "\n" for row in rows]


def streamed(lines, fs, warn=lambda text: None):
    rows = LiveRows(lines, fs, warn)
    return np.concatenate(list(rows), 1)[rows.signals]


@settings(max_examples=60)
@given(
    st.sampled_from(list(WITNESSES)),
    st.sampled_from([200, 250, 256, 360]),
    st.integers(1, 3),
    st.lists(st.tuples(st.integers(1, 17), st.integers(1, 90)), max_size=4),
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
)
def test_a_file_and_a_stream_give_the_same_samples(witness, fs, n_leads, gaps, delimiter, has_text):
    leads = np.random.default_rng(fs).normal(0, 30, (n_leads, 10 * fs)).round(2)
    lost = {n for start, length in gaps for n in range(start * 101 + 3, start * 101 + 3 + length) if n % 256}
    lines, expected = lines_of(leads, fs, witness, lost, delimiter, has_text), leads.copy()
    expected[:, list(lost)] = np.nan
    source = source_of(parse_table(lines, Path("a")), Path("a"), Options(fs), "table")
    np.testing.assert_allclose(assembled(source, Path("a"), None, None)[0].abdominal, expected, atol=1e-4)
    np.testing.assert_allclose(streamed(lines, fs), expected, atol=1e-4)


@pytest.mark.parametrize("witness", ["whole ms", "wrapping counter", "none"])
def test_and_so_the_same_beats(cli, clear, monkeypatch, tmp_path, witness):
    lost = {*range(3000, 3200), *range(8000, 8030)}
    text = "".join(lines_of(clear.abdominal.numpy(), 500, witness, lost, has_text=True))
    (tmp_path / "a.csv").write_text(text)
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    status, printed, errors = cli("stream", "--fs", 500)
    beats = [each["time_s"] for each in map(json.loads, printed.splitlines()) if each["event"] == "beat"]
    assert (status, "lost signal" in errors) == (0, True)
    np.testing.assert_allclose(beats, fecgml.extract(fecgml.read(tmp_path / "a.csv", 500)).beats, atol=0.004)


def test_a_row_is_given_at_once_unless_a_gap_is_unsure():
    leads, n_read = np.random.default_rng(0).normal(0, 30, (1, 2500)), []
    lines = lines_of(leads, 250, "seconds", set(range(2000, 2010)))
    n_given = 0
    for block in LiveRows((n_read.append(line) or line for line in lines), 250, lambda text: None):
        n_given += np.isfinite(block[0]).sum()
        assert n_given < 1300 or len(n_read) - n_given < 30


def test_a_late_stamp_is_no_gap_and_a_bad_row_is_one():
    lines = lines_of(np.random.default_rng(0).normal(0, 30, (1, 2500)), 250, "seconds", set())
    lines[1501:1504] = [f"6.008000,{line.split(',')[1]}" for line in lines[1501:1504]]
    lines[2001], warned = "buffer overrun\n", []
    assert np.flatnonzero(np.isnan(streamed(lines, 250, warned.append))).tolist() == [2000]
    assert "'buffer overrun'" in warned[0]


@pytest.mark.parametrize(
    ("heading", "step"), [("time", 0.002), ("time", 2), ("t", 2000), ("", 0.002), ("time_us", 2000)]
)
def test_a_clock_is_checked_against_the_rate_whatever_its_unit(heading, step):
    lines = [f"{heading},lead", *(f"{1.7e9 + step * number:.3f},{number % 7}" for number in range(1200))]
    assert streamed(lines, 500, pytest.fail).shape == (1, 1200)
    with pytest.raises(fecgml.InputError, match="500 Hz, not 1000"):
        LiveRows(lines, 1000, pytest.fail)


def test_the_rate_wins_over_a_time_that_only_counts_with_a_warning():
    lines, warned = ["time_ms,index,lead", *(f"{number},{number},{number % 7}" for number in range(1200))], []
    assert streamed(lines, 500, warned.append).shape == (1, 1200)
    assert warned == ["the time column steps by 1, so it was taken to count samples at 500 Hz, and not ms."]


def test_a_title_is_no_heading_and_missing_samples_at_the_start_count():
    lines = ["A study,,", ",,", "Abd 1,Abd 2,Direct", ",,", *["\N{MINUS SIGN}1,2,3"] * 9]
    assert LiveRows(lines, 500, pytest.fail).names == ["Abd 1", "Abd 2", "Direct"]
    np.testing.assert_array_equal(streamed(lines, 500)[0], [np.nan] + [-1] * 9)


def test_a_row_that_came_twice_is_told_of_by_a_file_and_by_a_stream():
    lines, warned = lines_of(np.random.default_rng(0).normal(0, 30, (2, 2500)), 250, "seconds", set()), []
    lines.insert(2000, lines[2000])
    streamed(lines, 250, warned.append)
    notes = source_of(parse_table(lines, Path("a")), Path("a"), Options(250), "table").notes
    for (said,) in (warned, notes):
        assert said.startswith("1 rows")
        assert "repeat the row above" in said


def test_a_stream_tells_of_a_short_packet_that_was_sent_again():
    lines, warned = lines_of(np.random.default_rng(0).normal(0, 30, (2, 2500)), 250, "seconds", set()), []
    streamed(lines[:2000] + lines[1995:], 250, warned.append)
    assert ["a time before that of the row above" in each for each in warned] == [True]
