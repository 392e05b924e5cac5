"""`extract_many`: batches across recordings."""

import gc
import weakref
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from fecgml.extractors.stages.search import Train
from fecgml.extractors.windowed import Findings, WindowedExtractor

import fecgml
from fecgml.data import load_dataset
from fecgml.extractors import Assembled, Extraction, Extractor
from fecgml.metrics import score_beats
from fecgml.pipeline.cancellation import TemplateCanceller
from tests.marks import mostly_slow

SHAPES = [  # seconds, rate, abdominal and chest leads
    (12, 500, 4, 0),
    (11.3, 1000, 4, 0),
    (12, 360, 4, 0),
    (11.5, 1000.4, 4, 0),
    (12, 500, 1, 0),
    (12, 500, 4, 1),
    (100, 250, 2, 0),
    (12, 500, 5, 0),
]


@pytest.fixture(scope="module")
def mixed():
    recordings = [
        fecgml.simulate(
            seed=seed, duration_s=seconds, fs=fs, n_abdominal=n_leads, n_chest=n_chest, snr_db=9
        ).recording()
        for seed, (seconds, fs, n_leads, n_chest) in enumerate(SHAPES)
    ]
    recordings[0].signals[1, 1000:1700] = torch.nan
    recordings[-1].signals[2] = 0  # and so it joins the batch of four leads
    swapped = {"fetal_to_maternal_db": 4, "snr_db": 15, "maternal_hr_bpm": 75}
    return recordings + [
        fecgml.simulate(seed=8, duration_s=12, n_chest=0, **settings).recording()
        for settings in (swapped, {"fetus": False})
    ]


@pytest.mark.parametrize(
    "method", mostly_slow(["default", "wiener", "neural", "nlms", "matched_filter"], "default", "wiener")
)
def test_each_recording_gets_what_it_gets_alone(mixed, method):
    for recording, result in zip(mixed, fecgml.extract_many(mixed, method, batch_size=64), strict=True):
        alone = fecgml.extract(recording, method)
        assert (result.status, result.notes, result.method) == (alone.status, alone.notes, method)
        # FastICA need not converge on noise, so rounding can give a Viterbi search another seed for the same beats.
        seconds, share = (1e-4, 0.01) if method in ("default", "neural") else (3e-3, 0.05)
        for name in ("beats", "maternal_beats"):
            torch.testing.assert_close(getattr(result, name), getattr(alone, name), atol=seconds, rtol=0)
        torch.testing.assert_close(result.confidence, alone.confidence, atol=share, rtol=0)
        assert (result.waveform - alone.waveform).norm() < share * alone.waveform.norm()


def test_padding_and_odd_rates_cost_no_beats(mixed):
    for recording, result in zip(mixed[:8], fecgml.extract_many(mixed[:8]), strict=True):
        score = score_beats(recording.fetal_beats, result.beats, 0.015)
        assert (result.status, score.fp + score.fn <= 2) == ("ok", True)
        assert result.waveform.shape == recording.abdominal.shape


class Watched(TemplateCanceller):
    """Notes each batch's size, and fails on a batch that holds a huge signal."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def forward(self, leads, maternal):
        self.sizes.append(len(leads.signals))
        if leads.signals.abs().max() > 1e6:
            raise RuntimeError("too loud")
        return super().forward(leads, maternal)


def test_windows_of_other_lengths_rates_and_montages_share_a_batch(mixed):
    fecgml.extract_many(
        [mixed[index] for index in (0, 1, 2, 7)], extractor := Assembled(canceller=Watched()), batch_size=8
    )
    assert set(extractor.canceller.sizes) == {4}


def test_a_bad_recording_fails_alone(mixed, tmp_path):
    good = mixed[2]
    sources = [good, tmp_path / "no.edf", np.zeros((2, 99)), replace(good, signals=1e6 * good.signals), {}, good]
    extractor = Assembled(canceller=Watched())
    with pytest.warns(UserWarning, match="recording [1-4] failed") as warned:
        results = fecgml.extract_many(sources, extractor, fs=500, batch_size=8)
    causes = ["no.edf", "at least 5 s", "too loud", "no recording"]
    assert [cause in str(error) for cause, error in zip(causes, results[1:5], strict=True)] == [True] * 4
    assert (len(warned), results[0].status, results[5].status) == (4, "ok", "ok")
    with pytest.raises(fecgml.InputError, match=r"no\.edf"):
        fecgml.extract_many(sources, errors="raise")


def test_recordings_are_read_as_needed_and_let_go():
    alive, most = weakref.WeakSet(), []

    def recordings():
        for _ in range(24):
            alive.add(recording := fecgml.Recording(torch.randn(4, 2500), 500))
            gc.collect(0)
            most.append(len(alive))
            yield recording

    assert len(fecgml.extract_many(recordings(), "subtract", batch_size=0.17)) == 24
    assert max(most) <= 12


def test_it_takes_datasets_and_paths_and_refuses_a_single_recording(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "-n", 2, "--duration", 8)
    from_paths = fecgml.extract_many(sorted(tmp_path.glob("*.hea")))
    from_dataset = fecgml.extract_many(load_dataset("folder", path=str(tmp_path)))
    torch.testing.assert_close([each.beats for each in from_paths], [each.beats for each in from_dataset])
    assert fecgml.extract_many([]) == []
    for one in (str(tmp_path / "sim0_000"), np.zeros((4, 5000))):
        with pytest.raises(fecgml.SettingError, match="use extract"):
            fecgml.extract_many(one, fs=500)


@dataclass(frozen=True, kw_only=True)
class Metronome(WindowedExtractor):
    def extract_window(self, signals, fs, chest, window):
        beats = torch.arange(0, window.stop / fs, 0.5, dtype=torch.float64) - window.start / fs
        fetus = Train(beats, torch.ones(len(beats)), torch.ones(len(beats)))
        return Findings(fetus, Train.empty(signals.device), signals[:, window.start : window.stop], [0])


class Whole(Extractor):
    def __call__(self, signals, fs, chest=None):
        return Extraction(torch.arange(0, signals.shape[-1] / fs, 0.5).double(), torch.ones(260), signals, fs)


@pytest.mark.parametrize("extractor", [Metronome(), Whole()])
def test_extractors_on_the_other_base_classes_run(extractor):
    signals = torch.randn(2, 1, 130 * 200)
    for own, result in zip(signals, fecgml.extract_many(signals, extractor, fs=200), strict=True):
        torch.testing.assert_close(result.beats, torch.arange(0, 130, 0.5).double())
        torch.testing.assert_close(result.waveform, own)


@pytest.mark.parametrize("wrapped", [lambda buffer: buffer, lambda buffer: fecgml.Recording(buffer, 500)])
def test_a_generator_may_fill_one_buffer_again(wrapped):
    rates_bpm, buffer = (125, 165), torch.zeros(4, 4000)

    def refilled():
        for rate in rates_bpm:
            made = fecgml.simulate(seed=0, duration_s=8, fs=500, n_chest=0, snr_db=15, fetal_hr_bpm=rate)
            yield wrapped(buffer.copy_(made.recording().abdominal))

    found = [each.median_fhr_bpm for each in fecgml.extract_many(refilled(), fs=500)]
    assert found == pytest.approx(rates_bpm, abs=8)


def test_autocast_changes_no_result(clear):
    def streamed():
        stream = fecgml.Stream(clear.fs, len(clear.abdominal))
        return torch.cat([stream.push(clear.abdominal).beats, stream.flush().beats])

    plain, read_later, live = fecgml.extract(clear), fecgml.extract(clear), streamed()
    with torch.autocast("cpu", torch.bfloat16):
        inside = fecgml.extract(clear)
        found = inside.beats, inside.waveform, read_later.waveform, streamed()
    assert all(map(torch.equal, found, (plain.beats, plain.waveform, plain.waveform, live)))
