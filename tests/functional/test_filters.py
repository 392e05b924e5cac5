import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from fecgml import SettingError
from fecgml import functional as fn


@pytest.mark.parametrize("order", [1, 2, 4])
def test_bandpass_is_butterworth_forwards_and_backwards(order):
    x = torch.randn(6000, dtype=torch.float64) + 5
    sections = np.vstack(
        [signal.butter(order, cutoff, kind, fs=500, output="sos") for cutoff, kind in ((3, "high"), (70, "low"))]
    )
    expected = signal.sosfiltfilt(sections, x.numpy())
    np.testing.assert_allclose(fn.bandpass(x, 500, 3, 70, order)[1500:-1500], expected[1500:-1500], atol=1e-7)


def test_lowpass_keeps_an_offset_to_the_ends():
    torch.testing.assert_close(fn.lowpass(torch.full((300,), 7.0), 500, 30), torch.full((300,), 7.0))


@pytest.mark.parametrize(("low", "high"), [(0, 10), (20, 10), (1, 250), (None, None)])
def test_impossible_band_is_refused(low, high):
    with pytest.raises(SettingError, match="cutoffs"):
        fn.bandpass(torch.zeros(100), 500, low, high)


def test_notch_removes_a_tone_up_to_the_ends_and_keeps_its_neighbour():
    t = torch.arange(5000, dtype=torch.float64) / 500
    hum, kept = torch.sin(2 * torch.pi * 50 * t + 1), torch.sin(2 * torch.pi * 40 * t)
    assert fn.notch(hum, 500, 50).abs().max() < 0.02
    assert (fn.notch(hum + kept, 500, 50) - kept)[500:-500].abs().max() < 0.005


def test_notch_has_the_stated_width():
    edge = torch.sin(2 * torch.pi * 51 * torch.arange(10000, dtype=torch.float64) / 500)
    assert fn.notch(edge, 500, 50, width_hz=2)[2000:-2000].max() == pytest.approx(0.59, abs=0.1)


@given(st.integers(0, 10), st.integers(25, 80))
def test_moving_statistics_match_scipy(half, length):
    x, width = torch.randn(length, dtype=torch.float64), 2 * half + 1
    sums, counts = (np.convolve(values, np.ones(width), "same") for values in (x, np.ones(length)))
    np.testing.assert_allclose(fn.moving_average(x, width), sums / counts, atol=1e-12)
    np.testing.assert_array_equal(fn.moving_median(x, width), ndimage.median_filter(x, width, mode="mirror"))


@given(st.lists(st.booleans(), min_size=1, max_size=40))
def test_bridge_gaps_matches_interp(missing):
    x, known = np.random.default_rng(0).normal(size=len(missing)), ~np.array(missing)
    expected = np.interp(np.arange(len(x)), np.flatnonzero(known), x[known]) if known.any() else 0 * x
    np.testing.assert_allclose(fn.bridge_gaps(torch.tensor(np.where(known, x, np.nan))), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("fs", "new_fs"), [(1000, 500), (250, 500), (360, 500), (2048, 500), (10000, 500), (500, 2048)]
)
def test_resample_matches_scipy(fs, new_fs):
    x = torch.randn(2, 3001, dtype=torch.float64)
    expected = signal.resample_poly(x.numpy(), new_fs, fs, axis=-1, padtype="edge")
    np.testing.assert_allclose(fn.resample(x, fs, new_fs), expected, atol=5e-3)


@given(st.floats(200, 10_000))
def test_resampling_there_and_back_keeps_time(fs):
    tone = torch.sin(2 * torch.pi * 7 * torch.arange(int(2 * fs), dtype=torch.float64) / fs)
    between = float(fs * fn.resampling_ratio(fs, 500))
    back = fn.resample(fn.resample(tone, fs, 500), between, fs)[: len(tone)]
    assert (back - tone)[len(tone) // 10 : -len(tone) // 10].abs().max() < 0.01


def test_cycles_are_cut_and_placed_between_samples():
    def pulse(t):
        return torch.exp(-0.5 * (t / 4) ** 2)

    positions = torch.tensor([30.3, 90.75, 150.5], dtype=torch.float64)
    train = pulse(torch.arange(200) - positions.unsqueeze(-1)).sum(0)
    cycles = fn.cut_cycles(train, positions, 20, 25)
    assert (cycles - pulse(torch.arange(-20, 26))).abs().max() < 1e-3
    assert (fn.place_cycles(cycles, positions, 20, 200) - train).abs().max() < 2e-3
