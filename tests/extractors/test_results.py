"""What can be done with a result in Python, and what `extract` takes there."""

import dataclasses
import json
import pickle
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader

import fecgml
from fecgml.analysis import heart_rate, morphology, qrs_spectrum, rhythm_of
from fecgml.data import load_dataset, read_beats
from fecgml.extractors import blend
from fecgml.pipeline.waveform.residual import RefittedWaveform
from fecgml.pipeline.windows import Window, windows_of


@pytest.fixture(scope="module")
def result(clear):
    signals = clear.signals.clone()
    signals[2] = 0
    return fecgml.extract(replace(clear, signals=signals, name="<i>$x^$"))


def test_a_table_of_beats(result):
    table = result.to_dataframe()
    assert list(table) == ["time_s", "sample", "confidence", "rr_ms", "fhr_bpm"]
    assert table["sample"].tolist() == result.beat_samples.tolist() == [round(500 * each) for each in table.time_s]
    assert table.fhr_bpm.median() == pytest.approx(result.median_fhr_bpm, abs=1)
    assert len(result.with_beats([]).to_dataframe()) == 0


def test_it_shows_itself_with_names_as_text(result, clear):
    assert f"{len(result.beats)} beats" in repr(result)
    assert "&lt;i&gt;" in result._repr_html_()
    rate, _, mother, *traces = (figure := result.plot(5, 3, clear)).axes
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert (len(traces), traces[0].get_xlim()[0]) == (6, 5)
    assert (len(rate.patches), len(mother.patches)) == (2, 0)  # the fetal bands are not hers
    assert result.with_beats([]).plot()._repr_png_()


@pytest.mark.parametrize("kind", ["plain", "empty", "twins"])
def test_what_is_saved_is_loaded(result, tmp_path, kind):
    twin = replace(result, beats=result.beats[:-1] + 0.1, confidence=result.confidence[:-1], notes=())
    own = {
        "plain": replace(result, smoothed_fhr_bpm=torch.linspace(120, 130, len(result.beats) - 1).double()),
        "empty": result.with_beats([]),
        "twins": replace(result, twin=twin, keeps_st=False),
    }[kind]
    replace(result, twin=twin, name="earlier").save(tmp_path)
    loaded = fecgml.load(own.save(tmp_path))
    assert len(list(tmp_path.glob("*.fqrs"))) == 1
    for before, after in zip(own.fetuses, loaded.fetuses, strict=True):
        for name in {each.name for each in fields(before)} - {"twin", "name"}:
            if isinstance(value := getattr(before, name), torch.Tensor):
                torch.testing.assert_close(getattr(after, name), value, atol=0.006, rtol=0)
            else:
                assert getattr(after, name) == value, name


def test_load_names_what_is_wrong(result, tmp_path):
    with pytest.raises(fecgml.InputError, match="no summary"):
        fecgml.load(tmp_path)
    pd.read_csv(file := result.save(tmp_path) / "beats.csv").drop(3).to_csv(file, index=False)
    with pytest.raises(fecgml.InputError, match="--beats"):
        fecgml.load(tmp_path)


def test_all_follows_corrected_beats(result):
    slower = result.with_beats(result.beats.numpy()[::-2])
    assert slower.median_fhr_bpm == pytest.approx(result.median_fhr_bpm / 2, abs=1)
    assert (rhythm_of(slower).name, slower.selection, list(morphology(slower))) == ("bradycardia", "corrected", [])
    assert "mother" in result.with_beats(result.maternal_beats).notes[-1]
    for beats, words in ((result.beat_samples, "not samples"), ([1, 1.02], "Remove one"), ([np.nan], "outside")):
        with pytest.raises(fecgml.InputError, match=words):
            result.with_beats(beats)


def test_the_command_takes_an_edited_list_of_beats(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "-n", 1, "--duration", 12, "--set", "snr_db=10")
    command, folder = ("extract", tmp_path / "sim0_000.hea", "--out", tmp_path / "out"), tmp_path / "out/sim0_000"
    cli(*command)
    (edited := pd.read_csv(folder / "beats.csv").drop(10)).to_csv(folder / "beats.csv", index=False)
    assert cli(*command, "--beats", folder / "beats.csv")[0] == 0
    assert fecgml.load(folder).beats.tolist() == edited.time_s.tolist()
    assert json.loads((folder / "summary.json").read_text())["rhythm_events"] == {"pause": 1}
    assert cli(*command, "--beats", folder / "beats.csv", "--fetuses", 2)[0] == 2


def test_numpy_arrays_serve_as_tensors(result):
    beats, confidence, waveform = (each.numpy() for each in (result.beats, result.confidence, result.waveform))
    np.testing.assert_array_equal(heart_rate(beats, 20, confidence), heart_rate(result.beats, 20, result.confidence))
    assert torch.equal(qrs_spectrum(waveform, 500, beats).fetal, qrs_spectrum(result.waveform, 500, result.beats).fetal)
    assert rhythm_of(fecgml.Extraction(beats, confidence, waveform, 500)) == rhythm_of(result)
    counts = waveform[0, ::-1].astype(">i2")
    expected = fecgml.functional.bandpass(torch.tensor(counts.tolist()).double(), 500, 3, 40)
    for values in (counts, pd.Series(counts.astype(int))):
        assert torch.equal(fecgml.functional.bandpass(values, 500, 3, 40), expected)


def test_an_mne_raw_is_read_in_microvolts_without_what_is_marked_bad(clear):
    mne = pytest.importorskip("mne")
    names, signals = ["Abd 1", "Abd 2", "Abd 3", "Abd 4", "Thorax", "STI"], np.r_[clear.signals, np.ones((1, 10_000))]
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(names, 500, ["ecg"] * 5 + ["stim"]), verbose="error")
    raw.set_annotations(mne.Annotations(4, 1, "BAD_movement")).info["bads"] = ["Abd 2"]
    recording = fecgml.read(raw)
    assert (recording.names_of("abdominal"), recording.names_of("chest")) == (["Abd 1", "Abd 3", "Abd 4"], ["Thorax"])
    torch.testing.assert_close(recording.abdominal[:, :2000], clear.signals[[0, 2, 3], :2000])
    assert recording.abdominal[:, 2000:2500].isnan().all()
    assert torch.equal(fecgml.extract_many([raw])[0].beats, fecgml.extract(recording).beats)
    with pytest.raises(fecgml.InputError, match="Pass a Raw"):
        fecgml.extract(mne.make_fixed_length_epochs(raw, 6, verbose="error"))


def test_a_dataset_is_indexed_and_gives_windows_to_a_loader():
    dataset = load_dataset("simulated", n_records=3, duration_s=9, snr_db=20, fetal_to_maternal_db=20)
    assert [dataset[-1].name, dataset["sim0_001"].name, dataset[1:][0].name] == ["sim0_002", "sim0_001", "sim0_001"]
    windows = dataset.windows(4, hop_s=2)
    batch = next(iter(DataLoader(windows, batch_size=9)))
    assert (len(windows), batch["signals"].shape, batch["labelled"].shape) == (9, (9, 4, 1000), (9, 1000))
    beats = dataset[0].fetal_beats - batch["start_s"][1]
    assert batch["target"][1, (250 * beats[(beats > 0) & (beats < 4)]).long()].all()
    energy = batch["signals"].diff(append=batch["signals"][..., -1:]).square().sum(1)
    assert (energy * batch["target"]).sum() > 0.8 * energy.sum()
    assert batch["target"].mean() < 0.13


def test_usual_slips_are_named(result, clear):
    class Bare(fecgml.extractors.Extractor):
        def __call__(self, signals, fs, chest=None):
            return np.arange(5.0)

    with pytest.raises(ValueError, match="Bare returned a ndarray"):
        fecgml.extract(clear, Bare())
    with pytest.raises(fecgml.InputError, match="must be a Recording"):
        result.plot(recording=clear.signals)
    for beats in (result.beat_samples.numpy(), result.beats.flip(0)):
        with pytest.raises(fecgml.InputError, match="in seconds"):
            heart_rate(beats, result.duration_s)
        with pytest.raises(fecgml.InputError, match="in seconds"):
            qrs_spectrum(result.waveform, result.fs, beats)
    assert len(qrs_spectrum(result.waveform[0], result.fs, result.beats).fetal) == 1


@pytest.mark.filterwarnings("error:.*disagree")
def test_an_edit_to_the_column_that_is_not_read_gives_a_warning(result, tmp_path):
    table, file = result.to_dataframe(), tmp_path / "edited.csv"
    table.to_csv(file, index=False)
    unedited = read_beats(file)
    table.loc[4, "sample"] += 30
    table.to_csv(file, index=False)
    with pytest.warns(UserWarning, match="disagree, first at beat 5. Only time is read"):
        assert read_beats(file).equal(unedited)


def test_the_waveform_is_made_only_when_read_and_is_the_same_however_late(clear, monkeypatch):
    calls, real = [], RefittedWaveform.forward
    monkeypatch.setattr(RefittedWaveform, "forward", lambda *arguments: calls.append(1) or real(*arguments))
    signals = clear.abdominal.clone()
    result = fecgml.extract(signals, fs=clear.fs)
    corrected = result.with_beats(result.beats[1:])
    assert (result.duration_s, len(result.to_dataframe()), calls) == (clear.duration_s, len(result.beats), [])

    at_once = fecgml.extractors.build_extractor().extract_window(
        signals, clear.fs, None, Window(0, 0, signals.shape[-1], signals.shape[-1])
    )
    signals.zero_()
    stored = pickle.loads(pickle.dumps(result))
    assert type(vars(stored)["waveform"]) is torch.Tensor
    for each in (stored, result, corrected, dataclasses.replace(result, name="other")):
        assert torch.equal(each.waveform, at_once.waveform)
    assert len(calls) == 2
    result.waveform.requires_grad_()  # which a tensor of inference mode would refuse


def test_windows_that_wait_are_blended_as_those_that_do_not(monkeypatch):
    monkeypatch.setattr(blend, "MOST_WAITING", 2)
    signals, windows = torch.randn(2, 6000), windows_of(6000, 20.0)
    late = blend.Blend(signals.shape, 20.0, signals.device)
    late.add(windows[-1], [0, 1], lambda: pytest.fail("a part that was replaced need not be made"))
    for window in reversed(windows):
        late.add(window, [0, 1], lambda window=window: signals[:, window.start : window.stop])
    torch.testing.assert_close(late.whole(), signals)
