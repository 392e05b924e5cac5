"""The families of scenes."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks
from scipy.stats import ks_2samp

import fecgml
from fecgml.experiments.scenes import cases, faults, machines, rhythms
from fecgml.experiments.scenes.drawn import Mix, drawn_scene
from fecgml.experiments.scenes.parts import taken_apart
from fecgml.experiments.tasks import BeatFinding


@pytest.fixture(scope="module")
def parts(clear):
    return taken_apart(clear, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["sinus", *rhythms.ARRHYTHMIAS])
@given(seed=st.integers(0, 10_000), duration_s=st.floats(2, 60))
def test_a_rhythm_rises_and_is_no_faster_than_a_heart(name, seed, duration_s):
    beats, is_ventricular = rhythms.train_of(name, np.random.default_rng(seed), duration_s)
    assert (np.diff(beats) > 0.15).all()
    assert len(beats) == len(is_ventricular)
    assert "ventricular" in name or not is_ventricular.any()


@pytest.mark.parametrize("name", rhythms.MEMBERS)
def test_the_rhythms_of_a_batch_are_like_those_drawn_alone(name):
    def features(beats, is_ventricular):
        intervals = np.diff([0, *beats, 8])
        return len(beats), is_ventricular.sum(), intervals[0], intervals[-1], intervals.max(), intervals.std()

    rng, names = np.random.default_rng(0), np.tile([name, "fast"], 200)
    batch = rhythms.trains_of(names, rng, 8, rng.uniform(*rhythms.SINUS_BPM, len(names)))
    assert not (np.isnan(batch.beats[:, :-1]) & ~np.isnan(batch.beats[:, 1:])).any()
    together = [features(beats[~np.isnan(beats)], flags) for beats, flags in zip(*batch, strict=True)][::2]
    alone = [features(*rhythms.train_of(name, rng, 8)) for _ in range(200)]
    assert ks_2samp(together, alone, method="asymp").pvalue.min() > 1e-4


def test_a_family_that_is_left_out_is_never_drawn():
    rng, left_out = np.random.default_rng(0), ("stop", "burst")
    assert set(rhythms.drawn_rhythms(rng, 400, 1.0, left_out)) == set(rhythms.ARRHYTHMIAS) - {"stop"}
    assert {machines.drawn_kind(rng, left_out) for _ in range(50)} == set(machines.MACHINES) - {"burst"}
    for names, cause in ((["stopp"], "Did you mean 'stop'"), (list(machines.MACHINES), "must leave")):
        with pytest.raises(fecgml.SettingError, match=cause):
            BeatFinding(leave_out=names)


@pytest.mark.parametrize("kind", machines.MACHINES)
def test_a_machine_repeats_at_its_rate(kind):
    rng = np.random.default_rng(3)
    machine = machines.drawn_machine(rng, 10, kind, 2.0)._replace(pulses=np.arange(-1, 22) / 2 + 0.013)
    signals = machines.interference(machine.as_batch(), cases.dice_of(rng), 3, 500, 5000)[0]
    assert signals.abs().max() == pytest.approx(1)
    if machine.carrier_hz is None:
        torch.testing.assert_close(signals[:, 250:], signals[:, :-250], atol=1e-4, rtol=0)
    else:  # only its silences repeat
        assert (signals[:, 250:] - signals[:, :-250]).abs().max() > 0.1
        assert signals.unflatten(1, (20, 250))[..., 70:190].abs().max() < 1e-3


def test_the_reference_marks_beats_of_both_shapes(parts):
    rng = np.random.default_rng(1)
    train = rhythms.train_of("ventricular_bigeminy", rng, 20, 130.0).within(19.5, -0.5)
    energy = cases.fetus_of(parts, train, rng).square().sum(0).numpy()
    peaks = find_peaks(energy, energy.max() / 30, distance=100)[0] / 500
    np.testing.assert_allclose(peaks, train.beats, atol=0.04)
    widths = [
        (energy[round(500 * each) - 40 :][:80] > energy[round(500 * each) - 40 :][:80].max() / 10).sum()
        for each in train.beats
    ]
    assert np.median(np.compress(train.is_ventricular, widths)) > np.median(np.compress(~train.is_ventricular, widths))


def test_a_repeated_packet_holds_the_last_good_sample():
    lost = torch.tensor([[[False, True, True, False, True]]])
    assert faults.with_packets_lost(torch.arange(5.0).view(1, 1, 5), lost, "repeated").tolist() == [[[0, 0, 0, 3, 3]]]


@given(seed=st.integers(0, 10_000))
def test_a_drawn_scene_is_a_recording_with_its_beats_inside(parts, seed):
    recording = drawn_scene(parts, np.random.default_rng(seed), Mix(0.5, 0.2, 0.3, 0.3)).recording
    assert recording.signals.isfinite().float().mean() > 0.4
    for beats in (recording.fetal_beats, recording.maternal_beats):
        assert ((beats >= 0) & (beats < recording.duration_s)).all()
