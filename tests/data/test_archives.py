"""WFDB and EDF, against wfdb and edfio, and with the blemishes that real files have."""

import struct

import edfio
import numpy as np
import pytest
import wfdb

import fecgml
from fecgml import InputError
from fecgml.data import load_dataset, read_beats
from fecgml.data.formats.wfdb_annotations import read_annotation

COUNTS = np.random.default_rng(0).integers(-500, 500, (3, 1500))


def record(folder, first="rec 3 250 1500", line="rec.dat 16 10/uV 16 0 0 0 0 Abd{}", file="rec.dat", name="rec"):
    COUNTS.T.astype("<i2").tofile(folder / file)
    (path := folder / f"{name}.hea").write_text("\n".join([first, *(line.format(row) for row in range(3))]), "utf-8")
    return path


@pytest.mark.parametrize("storage", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_each_storage_format_reads_as_in_wfdb(tmp_path, storage):
    content = np.random.default_rng(storage).integers(0, 256, 7 + 12 * 1501, np.uint8)
    content[7 + 3 :: 4] &= 0x3F if storage == 311 else 0xFF
    content.tofile(tmp_path / "rec.dat")
    lines = [
        f"rec.dat {storage}{':2' * (row == 1 and storage != 8)}+7 2.5({row})/uV 12 0 {row} 0 0 Abd{row}"
        for row in range(3)
    ]
    (tmp_path / "rec.hea").write_text("\n".join(["rec 3 250 1500", *lines]) + "\n")
    np.testing.assert_allclose(
        fecgml.read(tmp_path / "rec").signals, wfdb.rdrecord(str(tmp_path / "rec")).p_signal.T, rtol=1e-6
    )


def test_flac_and_long_differences_read_as_in_wfdb(tmp_path):
    about = {
        "d_signal": COUNTS.T.copy(),
        "fmt": ["516"] * 3,
        "adc_gain": [10] * 3,
        "baseline": [0] * 3,
        "write_dir": str(tmp_path),
    }
    wfdb.wrsamp("flac", 250, ["uV"] * 3, ["a", "b", "c"], **about)
    np.testing.assert_allclose(fecgml.read(tmp_path / "flac").signals, COUNTS / 10, atol=1e-5)
    np.random.default_rng(1).integers(-9, 10, 4 * 1_100_000, np.int8).tofile(tmp_path / "long.dat")
    (tmp_path / "long.hea").write_text("long 4 1000 1100000\n" + "long.dat 8 10/uV 12 0 5 0 0 Abd\n" * 4)
    np.testing.assert_allclose(
        fecgml.read(tmp_path / "long").signals, wfdb.rdrecord(str(tmp_path / "long")).p_signal.T, atol=1e-3
    )


@pytest.mark.parametrize(
    "blemish",
    [
        {"first": "rec 3 250 0"},
        {"first": "rec 3 250"},
        {"first": "rec 3 250/1000(0) 1500 10:00:00 2011"},
        {"first": "my rec.v2 3 250,0 1500 25:61 01/02/199"},
        {"line": "rec.dat 16 1E1/a.u. 16 0 0 0 0 Abd {}"},
        {"line": "Dvořák v1.2.dat 16 10(0)/µV 16 0 0 0 0 Abd{}", "file": "Dvor\u030ca\u0301k v1.2.dat"},
        {"line": "rec.dat\t16\t10000 16 0 0 0 0 Abd{}"},
    ],
    ids=str,
)
def test_a_blemish_in_a_header_does_not_stop_the_signals(tmp_path, blemish):
    recording = fecgml.read(record(tmp_path, **blemish))
    np.testing.assert_allclose(recording.abdominal, COUNTS / 10, atol=1e-4)
    assert (recording.fs, bool(recording.notes)) == (250, any(word in str(blemish) for word in ("a.u.", "10000")))


def test_each_signal_has_its_own_rate_and_annotations_count_frames(tmp_path):
    np.c_[COUNTS[0].reshape(-1, 5), np.arange(300), COUNTS[1].reshape(-1, 5)].astype("<i2").tofile(tmp_path / "rec.dat")
    lines = [
        "rec 3 50 300",
        "rec.dat 16x5 10/uV 16 0 0 0 0 Abd1",
        "rec.dat 16 1/mmHg 16 0 0 0 0 P",
        "rec.dat 16x5 10/uV 16 0 0 0 0 Abd2",
    ]
    (tmp_path / "rec.hea").write_text("\n".join(lines))
    (tmp_path / "rec.fqrs").write_bytes(
        struct.pack("<HH", 22 << 10, 63 << 10 | 10) + b"## checked" + struct.pack("<3H", 1 << 10 | 25, 1 << 10 | 25, 0)
    )
    recording = fecgml.read(tmp_path / "rec")
    np.testing.assert_allclose(recording.signals, COUNTS[:2] / 10, atol=1e-5)
    assert (recording.fs, recording.fetal_beats.tolist(), read_beats(tmp_path / "rec.fqrs").tolist()) == (
        250,
        [0.5, 1],
        [0.5, 1],
    )


def test_a_converted_record_that_states_its_frame_rate_takes_fs(tmp_path):
    path = record(tmp_path, "rec 3 0.2 1500", "rec.mat 16 10/uV 16 0 0 0 0 Abd{}", "rec.mat")
    with pytest.raises(InputError, match="--fs"):
        fecgml.read(path)
    assert fecgml.read(tmp_path / "rec.mat", fs=250).duration_s == 6


def test_segments_are_matched_by_name_and_gaps_are_gaps(tmp_path):
    record(tmp_path, name="one")
    (tmp_path / "two.hea").write_text(
        "two 3 250 1500\n" + "".join(f"rec.dat 16 10000/mV 16 0 0 0 0 {name}\n" for name in ("Abd2", "Resp", "Abd0"))
    )
    (tmp_path / "layout.hea").write_text("layout 2 250 0\n~ 0 10/uV 16 0 0 0 0 Abd0\n~ 0 10/uV 16 0 0 0 0 Abd1\n")
    (tmp_path / "all.hea").write_text("all/4 4 250 3500\nlayout 0\none 1500\n~ 500\ntwo 1500\n")
    recording = fecgml.read(tmp_path / "all")
    expected = np.c_[COUNTS, np.full((3, 500), np.nan), COUNTS[::-1] * [[1], [np.nan], [1]]] / 10
    np.testing.assert_allclose(recording.abdominal, expected, atol=1e-4)
    assert ("1 gaps of 2 s" in recording.notes[0], load_dataset("folder", path=str(tmp_path)).available()) == (
        True,
        ["all"],
    )


def test_annotations_read_as_in_wfdb(tmp_path):
    samples, symbols = np.array([3, 900, 70_000, 70_400, 5_000_000]), ["N", "+", "V", "~", "N"]
    more = {
        "aux_note": ["", "(AFIB", "odd", "", ""],
        "chan": np.array([0, 1, 1, 0, 2]),
        "num": np.arange(5),
        "fs": 360.5,
    }
    wfdb.wrann("rec", "atr", samples, symbols, write_dir=str(tmp_path), **more)
    beats, fs = read_annotation(tmp_path / "rec.atr")
    assert (beats.tolist(), fs) == ([3, 70_000, 5_000_000], 360.5)


def edf_bytes(kind="Edf", extra=()):
    signal = getattr(edfio, f"{kind}Signal")
    leads = [
        signal(each / 10, 250, label=f"Abd {row}", physical_dimension="uV", physical_range=(-60.5, 70.5))
        for row, each in enumerate(COUNTS)
    ]
    return getattr(edfio, kind)([*leads, *extra], annotations=[edfio.EdfAnnotation(2.5, 1, "RXckenlage")]).to_bytes()


def test_edf_and_bdf_read_as_in_edfio(tmp_path):
    for kind, reader in (("Edf", edfio.read_edf), ("Bdf", edfio.read_bdf)):
        (tmp_path / "a.rec").write_bytes(edf_bytes(kind))
        np.testing.assert_allclose(
            fecgml.read(tmp_path / "a.rec").signals,
            [each.data for each in reader(tmp_path / "a.rec").signals],
            atol=1e-5,
        )


EDF_BLEMISHES = {
    "Latin-1": lambda content: content.replace(b"RXck", b"R\xfcck"),
    "two lines": lambda content: content.replace(b"RXck", b"R\nck"),
    "comma": lambda content: content.replace(b"-60.5", b"-60,5"),
    "NUL": lambda content: content[:1280].replace(b"  ", b"\0\0") + content[1280:],
    "date": lambda content: content[:168] + b"yesterday, noon!" + content[184:],
    "unknown count": lambda content: content[:236] + b"-1      " + content[244:],
    "garbled unit": lambda content: content.replace(b"uV      ", b"?V      "),
}


@pytest.mark.parametrize("name", EDF_BLEMISHES)
def test_a_blemish_in_an_edf_file_does_not_stop_the_signals(tmp_path, name):
    (tmp_path / "a.edf").write_bytes(EDF_BLEMISHES[name](edf_bytes()))
    recording = fecgml.read(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.abdominal, COUNTS / 10, atol=3e-3)
    assert ([each.tolist() for each in recording.annotations.values()], "'?V'" in str(recording.notes)) == (
        [[2.5]],
        name == "garbled unit",
    )


def test_unused_and_too_many_channels_are_left_out(tmp_path):
    extra = [edfio.EdfSignal(np.zeros(1500), 250, label=f"Abd {row}", physical_range=(-77, 88)) for row in range(3, 70)]
    (path := tmp_path / "a.edf").write_bytes(edf_bytes(extra=extra).replace(b"-77     ", b"88      ", 1))
    with pytest.raises(InputError, match=r"69 leads.*--leads"):
        fecgml.read(path)
    recording = fecgml.read(path, leads="1,2", chest="Abd 2")
    assert (recording.roles, "Abd 3: it has an empty range" in recording.notes[0]) == (
        ("abdominal", "abdominal", "chest"),
        True,
    )


def test_the_gaps_of_a_discontinuous_file_are_gaps(tmp_path):
    content = (
        edf_bytes()
        .replace(b"EDF+C", b"EDF+D")
        .replace(b"+5\x14\x14", b"+8\x14\x14")
        .replace(b"+4\x14\x14", b"+7\x14\x14")
    )
    (tmp_path / "a.edf").write_bytes(content)
    expected = np.insert(COUNTS / 10, [1000] * 750, np.nan, 1)
    np.testing.assert_allclose(fecgml.read(tmp_path / "a.edf").signals, expected, atol=3e-3)
