import pytest
import torch

import fecgml
from fecgml import InputError, SettingError
from fecgml.data import load_dataset
from fecgml.data.datasets.challenge2013 import CUT_FROM_ADFECGDB
from fecgml.report.simulation_files import write_simulated


def test_cuts_of_one_recording_are_one_subject(data):
    set_a, adfecgdb = load_dataset("challenge2013"), load_dataset("adfecgdb")
    for source, cuts in CUT_FROM_ADFECGDB.items():
        whole = adfecgdb.load(source)
        for cut in map(set_a.load, cuts):
            assert cut.subject == whole.subject
            minutes = whole.abdominal[0].view(5, -1)
            assert torch.cat([cut.signals[:1], minutes]).corrcoef()[0, 1:].max() > 0.99


def test_doubtful_records_and_unlabelled_spans(data):
    set_a = load_dataset("challenge2013")
    assert {"a33", "a47", "a71"} <= {record for record in set_a.record_names() if set_a.is_doubtful(record)}
    r10 = load_dataset("adfecgdb").load("r10")
    for start, stop in r10.unlabelled_s:
        assert ((r10.fetal_beats > start + 0.1) & (r10.fetal_beats < stop - 0.1)).sum() < 0.5 * (stop - start)


def test_missing_dataset_and_record_name_the_cure(monkeypatch, tmp_path):
    monkeypatch.setenv("FECGML_DATA", str(tmp_path))
    with pytest.raises(InputError, match="FECGML_DATA"):
        load_dataset("adfecgdb").record_names()
    with pytest.raises(SettingError, match="sim0_001"):
        load_dataset("simulated", records=["sim0_01"]).record_names()


def test_folder_finds_records_beats_and_subjects(tmp_path):
    for seed, index in ((1, 0), (1, 1), (2, 0)):
        write_simulated(tmp_path, made := fecgml.simulate(1, seed, first=index, duration_s=6))
    recordings = list(load_dataset("folder", path=tmp_path, subject_pattern=r"sim\d"))
    assert [(each.name, each.subject) for each in recordings] == [
        ("sim1_000", "sim1"),
        ("sim1_001", "sim1"),
        ("sim2_000", "sim2"),
    ]
    torch.testing.assert_close(recordings[-1].fetal_beats, made.fetal_beats[0], atol=1e-3, rtol=0)
    torch.testing.assert_close(recordings[-1].signals, made.signals[0], atol=0.05, rtol=0)
    as_mother = load_dataset("folder", path=tmp_path, annotation="mqrs").load("sim2_000")
    assert len(as_mother.fetal_beats) == len(made.maternal_beats[0])
