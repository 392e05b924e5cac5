"""Machines, a heart that stops, lost packets and a wrong rate, added to simulated recordings by plain NumPy."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import fecgml
from fecgml.analysis import heart_rate, rhythm_of
from fecgml.metrics import score_beats

FS = 500
PLAIN = {"n_chest": 0, "snr_db": 8, "fetal_to_maternal_db": -12, "accelerations_per_min": 0, "decelerations_per_min": 0}
SHAPES = {
    "pulse": lambda since_s: np.exp(-0.5 * ((since_s - 0.02) / 0.004) ** 2),
    "burst": lambda since_s: (since_s < 0.07) * np.sin(2 * np.pi * 85 * since_s),
    "sawtooth": lambda since_s: (since_s < 0.15) * since_s / 0.15,
    "noise": lambda since_s: (since_s < 0.06) * np.random.default_rng(0).normal(size=len(since_s)),
    "radio": lambda since_s: (since_s < 0.05) * np.sin(2 * np.pi * 37.3 * np.arange(len(since_s)) / FS),
}


def trusted_f1(reference, result):
    return score_beats(reference, result.beats[result.confidence >= 0.5]).f1


def with_machine(scene, shape, rate_hz, size=3.0):
    pulses = SHAPES[shape](np.arange(scene.signals.shape[-1]) / FS % (1 / rate_hz))
    return torch.from_numpy(np.outer([1, -0.6, 0.3, 0.8], pulses)).float() * size * scene.fetal.abs().max()


@pytest.fixture(scope="module")
def slow():
    return fecgml.simulate(seed=6, duration_s=20, fetal_hr_bpm=72, maternal_hr_bpm=90, **PLAIN)


@pytest.mark.parametrize(("method", "shape"), [*(("default", shape) for shape in SHAPES), ("wiener", "pulse")])
def test_a_machine_is_cancelled_and_listed_and_is_no_fetus(slow, method, shape):
    machine = with_machine(slow, shape, 2.1)
    result = fecgml.extract(slow.signals[0] + machine, method, fs=FS)
    assert trusted_f1(slow.fetal_beats[0], result) > 90
    assert result.interference == (pytest.approx((2.1, 0, 20), rel=0.04, abs=0.6),)
    assert result.interference[0].rate_hz == pytest.approx(2.1, abs=0.01)
    alone = fecgml.extract(slow.maternal[0] + slow.noise[0] + machine, method, fs=FS)
    assert (alone.status == "ok", alone.median_fhr_bpm, len(alone.interference)) == (False, None, 1)


def test_a_machine_that_starts_again_at_another_phase_is_no_fetus():
    settings = {"fetal_hr_bpm": 72, "maternal_hr_bpm": 90, "n_chest": 0, "snr_db": 8, "fetal_to_maternal_db": -12}
    scene, seconds = fecgml.simulate(seed=6, duration_s=60, **settings), np.arange(60 * FS) / FS % 6.3
    pulses = np.outer([1, -0.6, 0.3, 0.8], (seconds < 5) * SHAPES["pulse"](seconds % 0.5 - 0.01))
    machine = torch.from_numpy(pulses).float() * 3.2 * scene.fetal.abs().max()
    result = fecgml.extract(scene.maternal[0] + scene.noise[0] + machine, fs=FS)
    assert (result.median_fhr_bpm, bool(result.interference)) == (None, True)


def at_a_fixed_rate(signals, beats, bpm, half):
    cycle = fecgml.functional.cut_cycles(signals, beats[1:-1] * FS, half, half).mean(1, keepdim=True)
    beats = torch.arange(0.3, signals.shape[-1] / FS - 0.1, 60 / bpm, dtype=torch.float64)
    return fecgml.functional.place_cycles(cycle, beats * FS, half, signals.shape[-1]), beats


@pytest.mark.parametrize("method", ["default", "rls"])
def test_a_synthetic_fetus_at_a_fixed_rate_keeps_its_beats_and_a_setting_trusts_them(slow, method):
    fetus, beats = at_a_fixed_rate(slow.fetal[0], slow.fetal_beats[0], 141, 40)
    signals = slow.maternal[0] + slow.noise[0] + fetus
    result = fecgml.extract(signals, method, fs=FS)
    assert (score_beats(beats, result.beats).f1 > 97, result.status) == (True, "low_quality")
    assert "steady_is_machine" in " ".join(result.notes)
    result = fecgml.extract(signals, method, fs=FS, steady_is_machine=False)
    assert (trusted_f1(beats, result) > 97, result.status, result.interference) == (True, "ok", ())


def test_a_paced_mother_stays_the_mother():
    scene = fecgml.simulate(seed=5, duration_s=20, **PLAIN)
    mother, hers = at_a_fixed_rate(scene.maternal[0], scene.maternal_beats[0], 70, 190)
    result = fecgml.extract(mother + scene.noise[0] + scene.fetal[0], fs=FS)
    assert (score_beats(hers, result.maternal_beats).f1 > 95, result.interference, result.status) == (True, (), "ok")


@pytest.fixture(scope="module")
def stopping():
    """An arrest from 20 to 23 s, and no beat after 55 s: the last window has none at all."""
    scene, seconds = fecgml.simulate(seed=5, duration_s=125, **PLAIN), torch.arange(125 * FS) / FS
    beats = scene.fetal_beats[0]
    edges_s = [float(beats[beats < each][-1]) + 0.25 for each in (20, 23, 55)]
    is_silent = (seconds > edges_s[0]) & (seconds < edges_s[1]) | (seconds > edges_s[2])
    signals = scene.signals[0] - scene.fetal[0] * is_silent
    return fecgml.Recording(signals, FS, name="stopping", fetal_beats=beats[~is_silent[(beats * FS).long()]])


def test_a_heart_that_stops_is_reported_and_read_back(stopping, tmp_path):
    result = fecgml.extract(stopping)
    assert score_beats(stopping.fetal_beats, result.beats[result.confidence >= 0.5]).fp <= 1
    silent = [gap[1:] for gap in result.gaps if gap.event == "no_heartbeat"]
    assert (silent[0], result.gaps[1].start_s) == (pytest.approx((20, 23), abs=0.6), pytest.approx(55, abs=0.6))
    assert sum(end_s - start_s for start_s, end_s in silent[1:]) > 55
    assert (rhythm_of(result).name, result.notes[0].startswith("no heartbeat")) == ("irregular", True)
    folder = result.save(tmp_path / "out")
    assert "no_heartbeat" in set(pd.read_csv(folder / "rhythm.csv").event)
    assert json.loads((folder / "summary.json").read_text())["interference"] == []
    assert fecgml.load(folder).gaps == result.gaps
    (folder / "rhythm.csv").write_text((folder / "rhythm.csv").read_text().replace(",", ";"))
    with pytest.raises(fecgml.InputError, match="lacks its header"):
        fecgml.load(folder)
    corrected = result.with_beats(torch.arange(0.2, 125, 0.43))
    assert (corrected.gaps, rhythm_of(corrected).name, "no heartbeat" in " ".join(corrected.notes)) == (
        (),
        "regular",
        False,
    )


def test_a_stream_says_that_the_heart_has_stopped_for_as_long_as_it_has(stopping):
    stream, signals = fecgml.Stream(FS, 4, history_s=10), stopping.signals[:, 38 * FS : 70 * FS]
    statuses = {second: stream.push(chunk).status for second, chunk in enumerate(signals.split(FS, -1), 39)}
    assert (statuses[54], {statuses[second] for second in range(60, 71)}) == ("ok", {"no_heartbeat"})
    assert stream.gaps[0][:2] == ("no_heartbeat", pytest.approx(17, abs=0.6))


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_lost_packets_are_no_pauses_and_halve_no_rate(clear, filling):
    signals = clear.abdominal + 300
    for beat in clear.fetal_beats[5::9]:
        signals[:, int(FS * beat) - 25 : int(FS * beat) + 25] = filling
    result = fecgml.extract(signals, fs=FS)
    rhythm = rhythm_of(result)
    assert (rhythm.name, [each.event for each in rhythm.events]) == (
        "regular",
        ["signal_lost"] * len(clear.fetal_beats[5::9]),
    )
    assert np.nanmin(heart_rate(result.beats, 20, result.confidence)[1]) > 100


def test_a_wrong_sampling_rate_is_suspected(data):
    recording = fecgml.read(next((data / "daisy").glob("*.dat")))
    said = ["sampling rate" in " ".join(fecgml.extract(replace(recording, fs=fs)).notes) for fs in (250.0, 500.0)]
    assert said == [False, True]


@pytest.mark.slow
def test_a_whole_export_cancels_machines_and_finds_gaps_as_extract_does(stopping, slow, tmp_path):
    signals = stopping.signals + 0.5 * with_machine(
        replace(slow, fetal=stopping.signals[None], maternal=0, noise=0), "burst", 1.7, 1
    )
    model, expected = (
        torch.jit.load(fecgml.export("default", tmp_path / "whole.pt", whole=True).path),
        fecgml.extract(signals, fs=FS),
    )
    with torch.jit.optimized_execution(False):
        (found,) = model.with_events(signals[None], float(FS))
    torch.testing.assert_close(found["beats"], expected.beats, atol=1e-3, rtol=0)
    np.testing.assert_allclose(found["interference"], expected.interference, atol=0.01)
    np.testing.assert_allclose(
        found["no_heartbeat"], [gap[1:] for gap in expected.gaps if gap.event == "no_heartbeat"], atol=0.11
    )


def test_a_beat_is_kept_in_a_gap_too_short_to_hide_it_and_not_in_a_longer_one(clear):
    signals, beats = clear.abdominal.clone(), clear.fetal_beats
    times = torch.arange(signals.shape[-1]) / clear.fs
    signals[:, ((times - beats[10] - 0.007).abs() < 0.01) | ((times - beats[20]).abs() < 0.06)] = torch.nan
    found = fecgml.extract(signals, fs=clear.fs).beats
    assert (found - beats[10]).abs().min() < 0.02
    assert (found - beats[20]).abs().min() > 0.3
