"""A whole export's `analyse`, against `extract`."""

import math

import pytest
import torch

import fecgml
from fecgml.experiments.export.whole import whole_extractor
from fecgml.extractors import Assembled, build_extractor

CODES = {"ok": 0, "low_quality": 1, "no_fetal_heart": 2}


@pytest.fixture(autouse=True)
def _unoptimised():
    with torch.jit.optimized_execution(False):
        yield


@pytest.fixture(scope="module")
def model():
    return torch.jit.script(whole_extractor("default").module)


def statuses_like_extracts(model, signals, fs, chest=None, method="default"):
    statuses = []
    for item, found in enumerate(model.analyse(signals, float(fs), chest)):
        expected = fecgml.extract(signals[item], method, fs=fs, chest=None if chest is None else chest[item])
        assert int(found["status"]) == CODES[expected.status]
        assert bool(found["second_fetus_suspected"]) == expected.second_fetus_suspected
        rate = pytest.approx(expected.median_fhr_bpm or math.nan, abs=0.01, nan_ok=True)
        assert float(found["median_fhr_bpm"]) == rate
        for key, tolerance in {"beats": 1e-4, "maternal_beats": 1e-4, "confidence": 0.01, "waveform": 0.1}.items():
            torch.testing.assert_close(found[key], getattr(expected, key), atol=tolerance, rtol=0)
        statuses.append(expected.status)
    return statuses


def test_a_batch_with_a_fetus_with_none_and_with_no_signal(model):
    scene = fecgml.simulate(1, 3, fs=250, duration_s=10, n_chest=0, snr_db=12)
    signals = torch.cat([scene.signals, scene.signals - scene.fetal, 0 * scene.signals, torch.nan * scene.signals])
    assert statuses_like_extracts(model, signals, 250) == ["ok", *["no_fetal_heart"] * 3]
    (found,), (events,) = model.analyse(scene.signals, 250.0), model.with_events(scene.signals, 250.0)
    assert set(events) == {"beats", "confidence", "no_heartbeat", "signal_lost", "interference"}
    torch.testing.assert_close({key: found[key] for key in events}, events, atol=0, rtol=0)


def test_noise_has_no_fetal_heart_and_no_rate(model):
    (found,) = model.analyse(10 * torch.randn(1, 3, 2500), 250.0)
    assert (int(found["status"]), len(found["beats"]), bool(found["median_fhr_bpm"].isnan())) == (2, 0, True)


@pytest.mark.slow
def test_several_windows_with_dead_leads_and_missing_stretches(model):
    signals = fecgml.simulate(2, 3, fs=250, duration_s=150, snr_db=12).signals[:, :4].clone()
    signals[0, 1], signals[0, 2, 10_000:30_000], signals[1, :, 11_000:27_000] = 0, torch.nan, torch.nan
    assert statuses_like_extracts(model, signals, 250) == ["ok", "low_quality"]


@pytest.mark.slow
def test_it_stays_with_one_twin_from_window_to_window(model):
    rates = {"fetal_hr_bpm": (138, 142), "variability": 0.05}
    signals = fecgml.simulate(seed=2, duration_s=200, fs=250, n_chest=0, twins=True, snr_db=15, **rates).signals
    assert statuses_like_extracts(model, signals, 250) == ["ok"]
    (found,) = model.analyse(signals, 250.0)
    assert found["second_fetus_suspected"]
    assert torch.equal(model(signals, 250.0)[0], found["beats"])


@pytest.mark.slow
def test_a_lone_heart_that_slows_so_that_its_windows_dispute_its_role(model):
    scenes = [
        fecgml.simulate(1, 0, fs=250, duration_s=duration_s, n_chest=0, snr_db=12, fetal_hr_bpm=bpm)
        for duration_s, bpm in ((100, 145), (80, 75))
    ]
    statuses_like_extracts(model, torch.cat([each.signals - each.maternal for each in scenes], -1), 250)


@pytest.mark.slow
def test_one_real_lead_in_float64_at_an_odd_rate(model, data):
    signals = fecgml.read(data / "challenge-2013/set-a/a03").signals[None, :1, :23_457].double()
    assert statuses_like_extracts(model, signals, 997.3) == ["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["neural", "rls", "unet"])
def test_each_kind_of_waveform_with_chest_leads(method):
    extractor, scene = build_extractor(method), fecgml.simulate(1, 3, fs=250, duration_s=10, snr_db=12)
    model = torch.jit.script(whole_extractor(extractor).module)
    assert statuses_like_extracts(model, scene.signals[:, :4], 250, scene.signals[:, 4:], extractor) == ["ok"]


class InPython(torch.nn.Module):
    def forward(self, residual, maternal, fetal):
        return torch.from_numpy(residual.wide.numpy())


@pytest.mark.slow
def test_a_waveform_that_does_not_compile_is_left_out_and_that_is_said(clear):
    whole = whole_extractor(Assembled(waveform=InPython()))
    (found,) = torch.jit.script(whole.module).analyse(clear.abdominal[None], clear.fs)
    assert (int(found["status"]), "waveform" in found, "no waveform" in whole.call) == (0, False, True)
