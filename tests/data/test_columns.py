"""What a table's rows and columns are taken to mean, and what is said of it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fecgml
from fecgml import InputError
from fecgml.data.formats.tables import parse_table
from tests.data.test_any_format import LEADS, recording_of

N = LEADS.shape[1]
RATE = (140 + 10 * np.sin(np.arange(N) / 30)).round()


def saved(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def rows(*columns, between=","):
    return [between.join(map(str, row)) for row in zip(*columns, strict=True)]


@pytest.mark.parametrize("n_leads", [1, 3])
@pytest.mark.parametrize("na_rep", ["", "NaN"])
@pytest.mark.parametrize("has_header", [True, False])
def test_rows_of_nan_keep_their_time(tmp_path, n_leads, na_rep, has_header):
    leads = LEADS[:n_leads].copy()
    leads[:, [0, 1, 2, 50, *range(300, 800)]] = np.nan
    header = has_header and [f"Abd{row}" for row in range(n_leads)]
    pd.DataFrame(leads.T).to_csv(tmp_path / "a.csv", index=False, na_rep=na_rep, header=header)
    np.testing.assert_allclose(fecgml.read(tmp_path / "a.csv", 250).signals, leads, atol=1e-4)


def test_a_blank_line_is_a_sample_only_in_one_column_and_never_between_all_rows(tmp_path):
    for n_leads, n_missing, words in ((1, 2, "2 rows are empty"), (2, 0, "2 blank lines")):
        for spacing in ("", "\n"):
            lines = [line + spacing for line in rows(*LEADS[:n_leads])]
            recording = fecgml.read(saved(tmp_path / "a.txt", "", *lines[:700], "", "", *lines[700:], ""), 250)
            assert (recording.signals.shape[1], words in recording.notes[0]) == (N + n_missing, True)


def test_beside_a_clock_an_empty_row_is_no_sample(tmp_path):
    lines = rows(np.arange(N) / 250, LEADS[0])
    assert fecgml.read(saved(tmp_path / "a.csv", "t,a", *lines[:9], ",", *lines[9:])).signals.shape == (1, N)


@given(st.floats(200, 1900), st.sampled_from([np.floor, np.round]), st.integers(0, 1))
def test_stamps_in_whole_ms_give_the_rate_and_only_true_gaps(fs, rounding, n_gaps):
    n_rows, lost = round(8 * fs), range(500, 500 + 200 * n_gaps)
    stamps = [(row, rounding(1000 * row / fs)) for row in range(n_rows) if row not in lost]
    lines = ["time_ms,a", *(f"{stamp:.0f},{row % 7}" for row, stamp in stamps)]
    recording = recording_of(parse_table(lines, "a"), Path("a"), None)
    assert recording.fs == pytest.approx(fs, rel=1e-3)
    assert int(recording.signals.isnan().sum()) == pytest.approx(len(lost), abs=2 * n_gaps)


def test_rows_that_are_lost_at_1_khz_are_not_taken_for_rounding(tmp_path):
    for lost, fs in (([700, 1900, 2000, 4100, 4444, 5000], None), (list(range(40, 5990, 42)), 1000)):
        kept = np.delete(np.arange(6000), lost)
        recording = fecgml.read(saved(tmp_path / "a.csv", "time_ms,a", *rows(kept, kept % 7)), fs)
        assert (recording.fs, recording.signals[0].isnan().nonzero().flatten().tolist()) == (1000, lost)


TIMES = np.arange(N) / 250
LAYOUTS = {
    "a stamp for each packet": [
        "time,a,b",
        *rows([f"{t:.3f}" * (n % 73 == 0) for n, t in enumerate(TIMES)], *LEADS[:2]),
    ],
    "units in the time's cells": ["time,a,b", *rows([f"{t:.3f} s" for t in TIMES], *LEADS[:2])],
    "a serial monitor": [
        f"10:15:{t:06.3f} -> {line}" for t, line in zip(TIMES, rows(*LEADS[:2].round().astype(int)), strict=True)
    ],
    "a row of units, one unknown": [
        '"sep=\t"',
        "S1_Timestamp\tS1_Status\tS1_ECG_LA\tS1_ECG_LL\t",
        "ms\tno_units\tmV\tmV\t",
        *rows(1.5e12 + 1000 * TIMES, [128] * N, *LEADS[:2] / 1000, [""] * N, between="\t"),
    ],
    "a row of units, all unknown": ["time,Abd 1,Abd 2", "ticks,digits,digits", *rows(TIMES, *LEADS[:2])],
}


@pytest.mark.parametrize("lines", LAYOUTS.values(), ids=LAYOUTS)
def test_loggers_layouts(tmp_path, lines):
    recording = fecgml.read(saved(tmp_path / "a.txt", *lines))
    assert recording.fs == 250
    np.testing.assert_allclose(recording.abdominal, LEADS[:2], atol=0.51)


def test_a_lost_packet_is_a_gap_where_only_packets_have_stamps(tmp_path):
    lines = LAYOUTS["a stamp for each packet"]
    signals = fecgml.read(saved(tmp_path / "a.csv", *lines[:220], *lines[293:])).signals
    assert signals[0].isnan().nonzero().flatten().tolist() == list(range(219, 292))


def test_numbers_among_text_are_named(tmp_path):
    labelled, with_units = [f"abd1:{value}" for value in LEADS[0]], [f"{value} uV" for value in LEADS[0]]
    for lines in (rows(labelled, labelled), ["time,a", *rows(TIMES, with_units)]):
        with pytest.raises(InputError, match=r"numbers among text, as in '(abd1:|.* uV)"):
            fecgml.read(saved(tmp_path / "a.csv", *lines), 250)
    recording = fecgml.read(saved(tmp_path / "a.csv", "time,a,b", *rows(TIMES, with_units, LEADS[1])))
    assert f"left out a: it holds text, such as '{with_units[0]}'" in recording.notes


@pytest.mark.parametrize("heading", ["seconds", "time_s", "Zeit (s)"])
def test_a_given_rate_wins_over_a_time_column_that_only_counts(tmp_path, heading):
    path = saved(tmp_path / "a.csv", f"{heading},FHR", *rows(range(N), RATE))
    np.testing.assert_array_equal(fecgml.read_trace(path, 4).fhr_bpm, RATE)
    as_seconds = fecgml.read_trace(path)
    assert (len(as_seconds.fhr_bpm), "--fs" in as_seconds.notes[0]) == (4 * N - 3, True)
    saved(path, f"{heading},Abd", *rows(range(N), LEADS[0]))
    assert fecgml.read(path, 250).duration_s == N / 250
    with pytest.raises(InputError, match=r"seconds or samples.*--fs"):
        fecgml.read(path)


def trace_file(path, headings):
    values = {"TOCO": np.arange(N) % 40, "SpO2": RATE % 3 + 96}
    return saved(
        path,
        ",".join(["time", *headings]),
        *rows(np.arange(N) / 4, *(values.get(name, RATE - 10 * place) for place, name in enumerate(headings))),
    )


@pytest.mark.parametrize(
    ("headings", "fetus", "mother"),
    [
        ("Pulse,US1,TOCO", "US1", "Pulse"),
        ("Doppler,MHR", "Doppler", "MHR"),
        ("HR,SpO2", "HR", None),
        ("FHR,Abd (uV),EDA", "FHR", None),
        ("maternal ECG (mV),Baby", "Baby", None),
    ],
)
def test_whose_rate_a_column_is(tmp_path, headings, fetus, mother):
    trace = fecgml.read_trace(trace_file(tmp_path / "a.csv", headings.split(",")))
    assert (trace.columns["fetal rate"], trace.columns.get("maternal rate")) == (fetus, mother)
    np.testing.assert_array_equal(trace.fhr_bpm, RATE - 10 * headings.split(",").index(fetus))
    assert any("name does not say so" in note for note in trace.notes) == (fetus == "HR")


@pytest.mark.parametrize("headings", ["FHR1,FHR2", "US1,US2", "FHR,HR", "HR,Pulse", "Pulse,ch2", "a,b"])
def test_where_two_could_be_the_fetus_it_asks(cli, tmp_path, headings):
    path = trace_file(tmp_path / "a.csv", headings.split(","))
    for words in (("inspect", path), ("ctg", path, "--out", tmp_path)):
        status, _, errors = cli(*words)
        assert (status, "2 columns that could be the fetal heart rate" in errors, "--fhr" in errors) == (1, True, True)
    trace = fecgml.read_trace(path, fhr="3", mhr="2")
    np.testing.assert_array_equal([trace.fhr_bpm, trace.mhr_bpm], [RATE - 10, RATE])


@pytest.mark.parametrize("heading", ["Abd1 (uV)", "Lead I [mV]", "Skin conductance (kOhm)", "GSR", "fetal ECG", "Temp"])
def test_what_measures_another_thing_is_no_heart_rate(tmp_path, heading):
    with pytest.raises(InputError, match="no heart rate; if it is one, name it with --fhr"):
        fecgml.read_trace(trace_file(tmp_path / "a.csv", [heading]))


def test_a_nameless_waveform_is_no_heart_rate_and_a_trace_no_ecg(tmp_path):
    with pytest.raises(InputError, match="no heart rate"):
        fecgml.read_trace(saved(tmp_path / "a.csv", *rows(110 + LEADS[0] / 3)), 100)
    with pytest.raises(InputError, match="fecgml ctg"):
        fecgml.read(trace_file(tmp_path / "a.csv", ["FHR"]))


def test_the_columns_are_always_shown(cli, tmp_path):
    path = trace_file(tmp_path / "a.csv", ["FHR <b>", "TOCO"])
    text = "fetal rate: FHR <b>; maternal rate: none; contractions: TOCO"
    assert text in cli("ctg", path, "--out", tmp_path, "--report")[2]
    assert text.replace("<b>", "&lt;b&gt;") in (tmp_path / "a/report.html").read_text()
    assert json.loads((tmp_path / "a/summary.json").read_text())["columns"]["contractions"] == "TOCO"


def _lead(length, seed=0):
    return np.random.default_rng(seed).normal(0, 3, length).cumsum().round(1)


def _clock(seconds, fields=3):
    return [
        ":".join(f"{int(each):02}" for each in (at // 3600 % 24, at // 60 % 60, at % 60)[:fields]) for at in seconds
    ]


KEPT_ROWS = np.r_[:12_000, 15_000:30_000]
CLOCKS = {
    "micros": (2**32 - 5_000_000 + 1000 * KEPT_ROWS) % 2**32,
    "millis": (50_000 + KEPT_ROWS) % 2**16,
    "time": _clock(86_390 + KEPT_ROWS // 1000),
    "timestamp": (pd.Timestamp("2024-03-31 00:59:50Z") + pd.to_timedelta(KEPT_ROWS, "ms"))
    .tz_convert("Europe/Berlin")
    .map(lambda each: each.isoformat(" ", "milliseconds")),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_that_overflows_is_coarse_or_changes_its_zone_still_shows_the_gap_and_the_rate(tmp_path, name):
    pd.DataFrame({name: CLOCKS[name], "abd": _lead(len(KEPT_ROWS))}).to_csv(file := tmp_path / "a.csv", index=False)
    missing = fecgml.read(file, 1000).signals[0].isnan().nonzero().flatten()
    assert missing.tolist() == list(range(12_000, 15_000))
    if name != "millis":  # a column that steps by 1 yields to a given rate
        with pytest.raises(fecgml.InputError, match="not 500"):
            fecgml.read(file, 500)


@pytest.mark.parametrize("fs", [None, 4])
def test_a_trace_stamped_in_hours_and_minutes_keeps_its_length_and_its_gap(tmp_path, fs):
    seconds = 85_500 + np.r_[:2400, 4800:9600] / 4
    pd.DataFrame({"time": _clock(seconds, 2), "FHR": 140}).to_csv(tmp_path / "a.csv", index=False)
    rate = fecgml.read_trace(tmp_path / "a.csv", fs).fhr_bpm
    assert (len(rate), np.isnan(rate).sum()) == (9600, 2400)


def test_rows_that_are_newest_first_or_of_several_leads_are_refused_and_an_unused_counter_is_named(tmp_path):
    table, file = (
        pd.DataFrame({"time": np.arange(4000) / 500, "a": _lead(4000), "b": _lead(4000, 1)}),
        tmp_path / "a.csv",
    )
    for rows, message in (
        (table[::-1], "newest row first"),
        (table.melt("time").sort_values(["time", "variable"]), "pivot"),
    ):
        rows.to_csv(file, index=False)
        with pytest.raises(fecgml.InputError, match=message):
            fecgml.read(file)
    table.drop(columns="time").assign(packet=np.arange(4000) // 10).to_csv(file, index=False)
    assert "packet was not used as a clock" in " ".join(fecgml.read(file, 500).notes)
    table.assign(note=["kick" * (row == 3000) for row in range(4000)]).to_csv(file, index=False)
    assert fecgml.read(file).lead_names == ("a", "b")


@pytest.mark.parametrize("hers", [None, "maternal_hr", "mom", "Mother"])
def test_only_a_rate_of_the_mother_is_taken_for_hers(tmp_path, hers):
    columns = {"maternal_sbp": 120, "maternal_glucose": 95, "UA_pH": 7.2, "FHR": 140} | ({hers: 85} if hers else {})
    pd.DataFrame({"time": np.arange(2400) / 4, **columns}).to_csv(tmp_path / "a.csv", index=False)
    assert list(fecgml.read_trace(tmp_path / "a.csv").columns.values()) == ["FHR", *filter(None, [hers])]


@pytest.mark.parametrize("heading", ["FHR_US", "FHR (US)", "fhr1_us", "Fetal US", "FHR/min"])
def test_a_rate_whose_heading_ends_as_a_time_does_is_the_fetal_rate(tmp_path, heading):
    lines = rows(np.arange(N) / 4, RATE, RATE - 55)
    trace = fecgml.read_trace(saved(tmp_path / "a.csv", f"time_s,{heading},Pulse", *lines))
    np.testing.assert_array_equal([trace.fhr_bpm, trace.mhr_bpm], [RATE, RATE - 55])
    with pytest.raises(InputError, match="2 columns that could be the fetal"):
        fecgml.read_trace(saved(tmp_path / "a.csv", f"time_s,{heading},FHR_DECG", *lines))


def test_her_rate_is_known_in_german(tmp_path):
    trace = fecgml.read_trace(saved(tmp_path / "a.csv", "MHF,FHF", *rows(RATE - 55, RATE)), 4)
    assert trace.columns == {"fetal rate": "FHF", "maternal rate": "MHF"}


def test_no_lead_is_taken_for_a_time_in_silence(tmp_path):
    lines = rows(4000 * np.arange(N), *LEADS[:3])
    recording = fecgml.read(saved(tmp_path / "a.csv", "TIME_US,Abd_N,Abd_S,realtime_3", *lines))
    np.testing.assert_allclose(recording.abdominal, LEADS[:2], atol=1e-4)
    assert recording.fs == 250
    assert "left out realtime_3: its heading reads as a time" in recording.notes[0]
