import numpy as np
import pytest
import torch

import fecgml
from fecgml.analysis import fetal_trace
from fecgml.extractors.result import changed


def heights(trace, times):
    return np.interp(times, np.arange(len(trace.values)) / trace.fs, trace.values)


@pytest.fixture(scope="module")
def scene():
    return fecgml.simulate(seed=3, duration_s=40, snr_db=12, fetal_to_maternal_db=-18, fetal_movement_deg=0).recording()


def test_beats_have_the_height_1_and_no_peak_is_drawn_where_the_signal_has_none(scene):
    result, times = fecgml.extract(scene), torch.arange(scene.signals.shape[-1]) / scene.fs
    without = scene.abdominal - scene.fetal_waveform * ((times > 10) & (times < 20))
    trace = fetal_trace(result, fecgml.Recording(without, scene.fs))
    beats = result.beats.numpy()
    gone, there = (beats > 10.3) & (beats < 19.7), (beats < 9.7) | (beats > 20.3)
    is_apart = np.abs(beats[:, None] - result.maternal_beats.numpy()).min(1) > 0.05
    assert heights(trace, beats[there & is_apart]).min() > 0.6
    assert abs(heights(trace, beats[gone]).mean()) < 0.1
    assert heights(trace, beats[gone]).max() < 0.6


def test_a_beat_that_the_method_missed_still_shows(scene):
    result = fecgml.extract(scene)
    kept = (result.beats < 15) | (result.beats > 22)
    trace = fetal_trace(changed(result, beats=result.beats[kept], confidence=result.confidence[kept]), scene)
    assert heights(trace, result.beats[~kept].numpy()) == pytest.approx(1, abs=0.4)


def test_without_beats_it_is_an_envelope_in_which_the_fetus_shows_and_the_mother_does_not(scene):
    result = fecgml.extract(scene)
    trace = fetal_trace(result.with_beats([]), scene)
    assert trace.envelope_s == ((0, 40),)
    assert np.median(heights(trace, result.beats.numpy())) > 1.5 * trace.values.median()
    assert np.median(heights(trace, result.maternal_beats.numpy())) < 1.3 * trace.values.median()
