"""Binary files that could pass for text, WFDB's rarer annotations, and the formats that MNE reads."""

import struct

import numpy as np
import pytest
import scipy.io
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import fecgml
from fecgml import InputError
from fecgml.data import read_beats
from fecgml.data.formats import mne_files
from fecgml.text import encoding_of

SAMPLES = 125 * np.arange(1, 21) + np.arange(20) % 3
LEADS = np.random.default_rng(0).integers(-900, 900, (2, 1500)) / 10


@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf"]),
    st.sampled_from("<>"),
    st.integers(3, 9000),
    st.booleans(),
)
def test_samples_are_never_text_whatever_they_start_with(start, order, spread, is_positive):
    samples = np.random.default_rng(spread).normal(0, spread, 4000).round()
    assert encoding_of(start + (np.abs(samples) if is_positive else samples).astype(f"{order}i2").tobytes()) is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gb18030"])
def test_a_table_under_a_long_title_in_any_script_is_text(encoding):
    assert encoding_of(("胎儿心率监护记录" * 20 + "\n" + "0.25,140\n" * 20).encode(encoding)) is not None


def test_a_long_annotation_file_without_a_zero_byte(tmp_path):
    samples = np.cumsum(210 + np.arange(40_000) % 9)
    wfdb.wrann("a", "fqrs", samples, ["N"] * len(samples), write_dir=str(tmp_path))
    np.testing.assert_allclose(read_beats(tmp_path / "a.fqrs", 500), samples / 500)


def annotated(folder, symbols, labels=None):
    labels = labels and [(42 + place, symbol, text) for place, (symbol, text) in enumerate(labels.items())]
    wfdb.wrann("a", "atr", SAMPLES, list(symbols * 20)[:20], fs=250, custom_labels=labels, write_dir=str(folder))
    return folder / "a.atr"


def test_flutter_waves_and_labels_that_are_described_as_beats_count(tmp_path):
    for symbols, labels in (("N!", None), ("z", {"z": "fetal beat"}), ("Nz", {"z": "Wide QRS"})):
        np.testing.assert_allclose(read_beats(annotated(tmp_path, symbols, labels)), SAMPLES / 250)


def test_other_labels_are_named(tmp_path):
    with pytest.raises(InputError, match=r"only 20 marks with a label that is no standard beat \('kick'\)"):
        read_beats(annotated(tmp_path, "z", {"z": "kick"}))
    with pytest.warns(UserWarning, match="10 marks"):
        assert len(read_beats(annotated(tmp_path, "Nz", {"z": "kick"}))) == 10
    with pytest.raises(InputError, match="both hearts"):
        read_beats(annotated(tmp_path, "zy", {"z": "fetal beat", "y": "maternal beat"}))


def test_another_format_is_not_called_truncated(tmp_path):
    (tmp_path / "a.ann").write_bytes(b"ANN  1.0" + bytes(4) + bytes(range(1, 99)))
    with pytest.raises(InputError, match=r"does not read\. Give beats as a WFDB"):
        read_beats(tmp_path / "a.ann")
    (path := annotated(tmp_path, "N")).write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="truncated"):
        read_beats(path)


def test_a_header_for_annotations_only(tmp_path):
    wfdb.wrann("a", "ecg", SAMPLES, ["N"] * 20, write_dir=str(tmp_path))
    (tmp_path / "a.hea").write_text("a 0 200 0\n")
    np.testing.assert_allclose(read_beats(tmp_path / "a.ecg"), SAMPLES / 200)
    with pytest.raises(InputError, match="annotations only"):
        fecgml.read(tmp_path / "a.hea")


@pytest.mark.parametrize("folder", ["set-a/", "C:\\records\\"])
def test_a_header_that_names_a_folder_finds_its_file_beside_it(tmp_path, folder):
    (10 * LEADS.T).round().astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 2 250 1500\n" + f"{folder}a.dat 16 10/uV 16 0 0 0 0 Abd\n" * 2)
    np.testing.assert_allclose(fecgml.read(tmp_path / "a.hea").signals, LEADS, atol=1e-4)


@pytest.mark.parametrize(("width", "n_leads", "fs"), [(24, 8, 1000), (32, 16, 1000), (25, 4, 1600), (24, 8, 250)])
def test_brainflows_boards_at_their_rates(tmp_path, width, n_leads, fs):
    table = np.zeros((6 * fs, width))
    table[:, 0], table[:, -2] = np.arange(6 * fs) % 256, 1.7e9 + np.arange(6 * fs) // 10 * 10 / fs
    table[:, 1 : n_leads + 1] = np.random.default_rng(0).normal(0, 30, (6 * fs, n_leads))
    np.savetxt(tmp_path / "a.csv", table, "%.6f", "\t")
    recording = fecgml.read(tmp_path / "a.csv")
    assert (recording.fs, recording.abdominal.shape) == (fs, (n_leads, 6 * fs))


def raw_of(mne):
    return mne.io.RawArray(1e-6 * LEADS, mne.create_info(["Abd1", "Abd2"], 250, "ecg"), first_samp=500, verbose="error")


def brainvision(path):
    (10 * LEADS.T).round().astype("<i2").tofile(path.with_suffix(".eeg"))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=4000\n[Binary Infos]\n"
        "BinaryFormat=INT_16\n[Channel Infos]\nCh1=Abd1,,0.1,µV\nCh2=Abd2,,0.1,µV\n",
        "utf-8",
    )


def gdf(path):
    """Version 1: six records of a second, in 16 bits."""
    fixed = b"GDF 1.25" + b"X X".ljust(80) + bytes(80) + b"2020010112000000" + struct.pack("<q", 768) + bytes(44)
    channels = b"Abd1".ljust(16) + b"Abd2".ljust(16) + b" " * 160 + b"uV".ljust(8) * 2
    channels += struct.pack("<4d4q", -100, -100, 100, 100, -1000, -1000, 1000, 1000) + b" " * 160
    channels += struct.pack("<4I", 250, 250, 3, 3) + bytes(64)
    records = (10 * LEADS).round().astype("<i2").reshape(2, 6, 250).swapaxes(0, 1).tobytes()
    path.write_bytes(fixed + struct.pack("<q3I", 6, 1, 1, 2) + channels + records + b"\1" + bytes(7))


def eeglab(path):
    LEADS.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    places = np.rec.fromarrays([["Abd1", "Abd2"]], names="labels")
    about = {"nbchan": 2, "pnts": 1500, "trials": 1, "srate": 250.0, "xmin": 0.0, "chanlocs": places, "event": []}
    scipy.io.savemat(path, {"EEG": about | {"data": "a.fdt"}}, appendmat=False)


def fif(path):
    raw_of(pytest.importorskip("mne")).save(path, verbose="error")


@pytest.mark.parametrize(
    ("name", "save", "kind"),
    [
        ("a.vhdr", brainvision, "BrainVision"),
        ("a_raw.fif", fif, "FIF"),
        ("a.gdf", gdf, "GDF"),
        ("a.set", eeglab, "EEGLAB"),
    ],
)
def test_mnes_formats_are_read_through_it_or_named(monkeypatch, tmp_path, name, save, kind):
    save(tmp_path / name)
    for file in tmp_path.iterdir():
        recording = fecgml.read(file)
        assert (recording.fs, recording.names_of("abdominal")) == (250, ["Abd1", "Abd2"])
        np.testing.assert_allclose(recording.signals, LEADS, atol=1e-3)
    monkeypatch.setattr(mne_files, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=f"is {kind}, .* pip install mne"):
        fecgml.read(tmp_path / name)


def test_an_annotation_blanks_only_its_own_channels():
    mne = pytest.importorskip("mne")
    marks = mne.Annotations([1, 3, 4], [1, 0.2, 0], ["BAD_lead", "bad", "kick"], ch_names=[["Abd2"], [], []])
    recording = fecgml.read(raw_of(mne).set_annotations(marks))
    lost = [row.isnan().nonzero().flatten().tolist() for row in recording.signals]
    assert lost == [list(range(750, 800)), [*range(250, 500), *range(750, 800)]]
    assert recording.annotations["kick"].tolist() == [4]
