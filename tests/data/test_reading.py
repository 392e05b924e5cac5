import edfio
import numpy as np
import pytest
import torch
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import fecgml
from fecgml import InputError
from fecgml.data import Recording
from fecgml.data.formats.wfdb_writing import write_wfdb
from fecgml.data.leads import guess_roles

MICROVOLTS = 100 * np.sin(np.arange(2500) / 20) * np.array([[1.0], [2.0], [3.0]])


def wfdb_record(folder):
    signals = MICROVOLTS.T / [1000, 1, 1]
    wfdb.wrsamp(
        "rec",
        250,
        ["mV", "uV", "uV"],
        ["Thorax", "Abd 1", "Abd 2"],
        signals,
        fmt=["16"] * 3,
        write_dir=str(folder),
    )
    wfdb.wrann("rec", "fqrs", np.array([10, 125, 250]), ["+", "N", "N"], write_dir=str(folder))
    return folder / "rec.hea"


def edf_record(folder):
    signals = [
        edfio.EdfSignal(MICROVOLTS[0] / 1000, 250, label="Thorax", physical_dimension="mV"),
        edfio.EdfSignal(MICROVOLTS[1], 250, label="Abd 1", physical_dimension="uV"),
        edfio.EdfSignal(
            MICROVOLTS[2] / 1e6, 250, label="Abd 2", physical_dimension="V", physical_range=(-0.001, 0.001)
        ),
        edfio.EdfSignal(np.arange(40.0), 4, label="Toco", physical_dimension="mmHg"),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1.5, None, "push")]).write(folder / "rec.edf")
    return folder / "rec.edf"


@pytest.mark.parametrize("write", [wfdb_record, edf_record])
def test_units_and_roles(tmp_path, write):
    recording = fecgml.read(write(tmp_path))
    np.testing.assert_allclose(recording.signals, MICROVOLTS, atol=0.05)
    assert (recording.fs, recording.lead_names, recording.roles) == (
        250,
        ("Thorax", "Abd 1", "Abd 2"),
        ("chest", "abdominal", "abdominal"),
    )


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
def test_wfdb_by_any_of_its_names_with_its_beats(tmp_path, name):
    wfdb_record(tmp_path)
    assert fecgml.read(tmp_path / name).fetal_beats.tolist() == [0.5, 1.0]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_micro_sign_in_a_header_is_not_read_as_volts(tmp_path, encoding):
    header = wfdb_record(tmp_path)
    header.write_bytes(header.read_text().replace("uV", "µV").replace("Abd 1", "Abd é").encode(encoding))
    recording = fecgml.read(header)
    np.testing.assert_allclose(recording.signals, MICROVOLTS, atol=0.05)
    assert recording.lead_names[1] == "Abd é"


def test_edf_annotations_and_left_out_channels(tmp_path):
    recording = fecgml.read(edf_record(tmp_path))
    assert recording.annotations["push"].tolist() == [1.5]
    assert "Toco" in recording.notes[0]


@pytest.mark.parametrize(
    ("write", "damaged"), [(wfdb_record, "rec.dat"), (wfdb_record, "rec.hea"), (edf_record, "rec.edf")]
)
@pytest.mark.parametrize("kept", [0, 0.03, 0.5])
def test_truncated_files_are_refused_in_one_line(tmp_path, write, damaged, kept):
    path, content = write(tmp_path), (tmp_path / damaged).read_bytes()
    (tmp_path / damaged).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=r"rec\.") as raised:
        fecgml.read(path)
    assert "\n" not in str(raised.value)


def test_a_cut_last_record_is_left_out_with_a_note(tmp_path):
    path = edf_record(tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    recording = fecgml.read(path)
    assert recording.duration_s == 9
    assert "cut off" in recording.notes[0]


def test_a_contradicting_rate_is_refused(tmp_path):
    with pytest.raises(InputError, match="250 Hz, not 1000"):
        fecgml.read(wfdb_record(tmp_path), fs=1000)


@pytest.mark.parametrize(
    ("names", "roles"),
    [
        ("AECG1,AECG2", "aa"),
        ("Direct_1,Abdomen_1", "sa"),
        ("ECG,Abdomen_1", "ca"),
        ("ECG1,ECG2", "aa"),
        ("uni_abd1,bi_tho1,dc1,matrsp,saw,sync", "acoooo"),
        ("BŘICHO 1,Hrudník", "ac"),
        ("ch1,ch2,Resp", "aao"),
    ],
)
def test_roles_from_names(names, roles):
    assert "".join(role[0] for role in guess_roles(names.split(","), ["uV"] * len(roles))) == roles


def test_choosing_leads():
    recording = Recording(torch.arange(4.0).view(4, 1), 500, ("Direct", "a", "b", "c"))
    chosen = recording.with_roles(leads="A,4", chest=["b"])
    assert (chosen.abdominal.flatten().tolist(), chosen.chest.item()) == ([1, 3], 2)
    for choice, cause in (
        ({"leads": "Direct"}, "never an input"),
        ({"leads": "0"}, "count from 1"),
        ({"leads": "a", "chest": "a"}, "both"),
    ):
        with pytest.raises(InputError, match=cause):
            recording.with_roles(**choice)


@given(st.integers(-6, 7), st.integers(1, 4))
def test_written_wfdb_reads_back_in_wfdb(tmp_path_factory, exponent, n_leads):
    folder, signals = tmp_path_factory.mktemp("wfdb"), torch.randn(n_leads, 300) * 10.0**exponent
    signals[0, 5] = torch.nan
    write_wfdb(folder, "out", signals, 512.5, [f"lead {n}" for n in range(n_leads)])
    record = wfdb.rdrecord(str(folder / "out"))
    np.testing.assert_allclose(record.p_signal.T, signals, atol=10.0 ** (exponent - 3))
    assert (record.fs, record.units[0]) == (512.5, "uV")


def test_the_traps_of_the_public_databases(data):
    r01 = fecgml.read(data / "adfecgdb/r01.edf")
    assert (r01.fs, r01.roles[0], r01.abdominal.shape, len(r01.fetal_beats)) == (
        1000,
        "scalp",
        (4, 300_000),
        644,
    )
    assert fecgml.read(data / "challenge-2013/set-a/a01").signals[1].isnan().any()
    mixed_units = fecgml.read(data / "nifecgdb/ecgca900.edf")
    assert mixed_units.fetal_beats is None  # its .qrs marks the mother
    assert mixed_units.chest.std() > mixed_units.abdominal.std()
    assert fecgml.read(data / "nifeadb/ARR_07").names_of("chest") == ["ECG"]
