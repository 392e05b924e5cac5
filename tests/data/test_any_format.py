"""One signal, saved in every way, reads the same; and what is ambiguous or too large is refused with its cure."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
from hypothesis import example, given
from hypothesis import strategies as st

import fecgml
from fecgml.data import Role, load_dataset
from fecgml.data.assembling import assembled
from fecgml.data.formats.table_files import source_of
from fecgml.data.formats.tables import parse_table
from fecgml.data.formats.time_axis import Options

LEADS = np.random.default_rng(0).normal(0, 30, (3, 1500)).round(2)


def recording_of(table, path, fs):
    return assembled(source_of(table, path, Options(fs), "table"), path, None, None)[0]


def frame(leads, fs, time="Zeit", names=("Břicho 1", "BŘICHO 2", "břicho 3", "Břicho 4")):
    return pd.DataFrame({time: np.arange(leads.shape[1]) / fs} | dict(zip(names, leads, strict=False)))


def matlab_7_3(path, leads, fs):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {"ecg": leads, "Fs": np.array([[fs]], float)}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def clock(path, leads, fs):
    table = frame(leads / 1000, fs)
    table["Zeit"] = (pd.Timestamp("2020-01-01 23:59:58") + pd.to_timedelta(table.Zeit, "s").dt.round("us")).dt.strftime(
        "%H:%M:%S.%f"
    )
    path.write_text(
        "Ward 3\n\n"
        + "\t".join(table)
        + "\n"
        + "\tmV" * len(leads)
        + "\n"
        + table.to_csv(sep="\t", header=False, index=False),
        "utf-16",
    )


WAYS = {
    "plain.csv": lambda path, leads, fs: frame(leads, fs).to_csv(path, index=False, encoding="utf-8-sig"),
    "index.csv": lambda path, leads, fs: frame(leads, fs, "whatever").to_csv(path, na_rep="NaN"),
    "czech.csv": lambda path, leads, fs: frame(leads, fs / 1000, "Čas").to_csv(
        path, sep=";", decimal=",", index=False, encoding="cp1250", na_rep="-"
    ),
    "bare.dat": lambda path, leads, fs: np.savetxt(path, frame(leads, fs), "%12.4f"),
    "titled.txt": lambda path, leads, fs: np.savetxt(path, leads.T, "%.3f", header=f"Sampling rate: {fs} Hz"),
    "clock.tsv": clock,
    "book.xlsx": lambda path, leads, fs: frame(leads, fs).to_excel(path, index=False, startrow=2),
    "rows.mat": lambda path, leads, fs: scipy.io.savemat(path, {"val": leads, "fs": fs}),
    "struct.mat": lambda path, leads, fs: scipy.io.savemat(
        path, {"rec": {"x": leads.T, "t": np.arange(leads.shape[1]) / fs}}
    ),
    "new.mat": matlab_7_3,
    "columns.npz": lambda path, leads, fs: np.savez_compressed(path, signals=leads.T, Fs=fs, beats=np.arange(9)),
    "each.npz": lambda path, leads, fs: np.savez(path, fs=fs, **{f"ch{row}": lead for row, lead in enumerate(leads)}),
}


@pytest.mark.parametrize("name", WAYS)
def test_every_way_gives_the_same_signal(tmp_path, name):
    leads = np.where(np.arange(1500) == 700, [[np.nan], [0], [1]], LEADS)
    WAYS[name](tmp_path / name, leads, 250)
    recording = fecgml.read(tmp_path / name)
    assert recording.fs == 250
    np.testing.assert_allclose(recording.abdominal, leads, atol=1e-3)
    assert ("µV was assumed" in " ".join(recording.notes)) == (name != "clock.tsv")


@pytest.mark.slow
def test_a_real_record_gives_the_same_beats_in_every_way(data, tmp_path):
    record = fecgml.read(data / "challenge-2013/set-a/a01")
    np.testing.assert_allclose(
        fecgml.read(data / "challenge-2013/set-a-text/a01.csv").signals, record.signals, atol=1e-3
    )
    leads = record.signals[:, :10_000].double().numpy().round(3)
    beats = fecgml.extract(leads, fs=1000).beats
    assert len(beats) > 15
    for name, save in WAYS.items():
        save(tmp_path / name, leads, 1000)
        torch.testing.assert_close(fecgml.extract(fecgml.read(tmp_path / name)).beats, beats, atol=1e-3, rtol=0)


@given(
    st.sampled_from([200, 256, 360, 1000, 2048]),
    st.sampled_from([3, 4, 9]),
    st.sampled_from([1, 1000]),
    st.floats(0, 1e5),
)
def test_the_rate_survives_rounded_times_in_any_unit(fs, digits, scale, start_s):
    times = ((start_s + np.arange(6 * fs) / fs).round(digits) * scale).tolist()
    recording = recording_of(
        parse_table(["time,a"] + [f"{time:.9f},{row % 7}" for row, time in enumerate(times)], "a"), Path("a"), None
    )
    assert (recording.fs, recording.signals.shape) == (fs, (1, 6 * fs))


def test_a_first_row_without_a_time_keeps_its_place(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,fhr\n,140\n0.25,141\n0.5,142\n0.75,143\n")
    assert fecgml.read_trace(tmp_path / "a.csv").fhr_bpm.tolist() == [140, 141, 142, 143]


def test_missing_rows_become_a_gap_and_do_not_shift_what_follows(tmp_path):
    frame(LEADS, 250).drop([50, *range(300, 400)]).to_csv(tmp_path / "a.csv", index=False)
    signals = fecgml.read(tmp_path / "a.csv").signals
    assert signals[0].isnan().nonzero().flatten().tolist() == [50, *range(300, 400)]
    np.testing.assert_allclose(signals[:, 400:], LEADS[:, 400:], atol=1e-4)


@given(st.lists(st.text('0123456789.,;:-e \t"#NaT', max_size=14), max_size=12))
@example(['0.0\tmV\t"', "0.004\t12:00:01", "0.008\tfs = 0\tinf"])
@example(["0\tinf", "-", "0.008\t1e308", "1e308"])
@pytest.mark.filterwarnings("error")
def test_any_text_is_read_or_refused_in_words(lines):
    with pytest.raises(fecgml.InputError):
        recording_of(parse_table(lines, "a"), Path("a"), None)


@pytest.mark.filterwarnings("error")
def test_a_few_rows_that_span_five_seconds_are_read_with_their_gap():
    lines = ["0|nan", "0.004|1e308", "0.008|2", "", "", '5|"']
    recording = recording_of(parse_table(lines, "a"), Path("a"), None)
    assert (recording.fs, recording.signals.shape) == (250, (1, 1251))
    assert recording.signals[~recording.signals.isnan()].tolist() == [2]
    assert "1247 rows are missing" in recording.notes[0]


def test_what_is_ambiguous_names_the_flag_that_settles_it(cli, tmp_path):
    np.save(tmp_path / "a.npy", LEADS)
    np.savetxt(tmp_path / "b.csv", np.c_[np.arange(1500), LEADS.T], delimiter=",")
    scipy.io.savemat(tmp_path / "c.mat", {"raw": LEADS, "filtered": LEADS, "fs": 250})
    for name, flag, value in (("a.npy", "--fs", 250), ("b.csv", "--fs", 250), ("c.mat", "--variable", "raw")):
        status, _, errors = cli("extract", tmp_path / name, "--out", tmp_path)
        assert (status, flag in errors) == (1, True)
        assert fecgml.read(tmp_path / name, **{flag[2:]: value}).signals.shape == LEADS.shape
    frame(LEADS, 250).to_csv(tmp_path / "d.csv")
    assert "250 Hz, not 500" in cli("extract", tmp_path / "d.csv", "--fs", 500, "--out", tmp_path)[2]


def test_false_claims_and_pickles_are_refused_before_they_are_loaded(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (4, 10**11)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "x.npy")
    np.save(tmp_path / "b.npy", np.array([print], object))
    frame(LEADS, 250).replace({"Zeit": {1499 / 250: 1e9}}).to_csv(tmp_path / "c.csv", index=False)
    for name, cause in (("a.npy", "truncated"), ("a.npz", "truncated"), ("b.npy", "pickled"), ("c.csv", "24 h")):
        with pytest.raises(fecgml.InputError, match=cause):
            fecgml.read(tmp_path / name, fs=250)


@pytest.mark.parametrize(
    ("name", "counts"), [("nifecgdb", {(3, 2), (4, 2)}), ("nifeadb", {(5, 1)}), ("ninfea", {(24, 3)})]
)
def test_lead_roles_of_the_unlabelled_databases(data, name, counts):
    for recording in load_dataset(name):
        assert (recording.roles.count(Role.ABDOMINAL), recording.roles.count(Role.CHEST)) in counts
        assert recording.fetal_beats is None
