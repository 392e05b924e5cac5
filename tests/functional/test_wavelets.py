import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fecgml import functional as fn


@given(st.sampled_from(["haar", "db4", "sym6", "bior3.5"]), st.integers(100, 400), st.integers(1, 3))
def test_discrete_transform_equals_pywavelets(wavelet, length, levels):
    x = torch.randn(2, length, dtype=torch.float64)
    coefficients = fn.wavedec(x, wavelet, levels)
    for own, expected in zip(coefficients, pywt.wavedec(x.numpy(), wavelet, level=levels), strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-10)
    np.testing.assert_allclose(fn.waverec(coefficients, wavelet)[:, :length], x, atol=1e-9)


def test_denoising_equals_pywavelets_with_one_window():
    x = torch.randn(1023, dtype=torch.float64) + 8 * (torch.arange(1023) % 200 == 0)
    approximation, *details = pywt.wavedec(x.numpy(), "db4", level=6)
    shrunk = [
        pywt.threshold(each, 2.5 * np.quantile(np.abs(each), 0.5, method="lower") / 0.6745, "soft") for each in details
    ]
    np.testing.assert_allclose(
        fn.wavelet_denoise(x, window=2000), pywt.waverec([approximation, *shrunk], "db4")[:1023], atol=1e-10
    )


def test_the_threshold_follows_the_noise():
    x = torch.randn(40_000) * torch.where(torch.arange(40_000) < 20_000, 0.1, 10.0)
    x[5000] = 5
    denoised = fn.wavelet_denoise(x, levels=3)
    assert denoised[5000] > 4
    assert denoised[30_000:].std() < 0.4 * x[30_000:].std()


@pytest.mark.parametrize("scale", [1, 3, 5, 12])
def test_continuous_transform_equals_pywavelets_half_a_sample_apart(scale):
    def pulse(t):
        return np.exp(-0.5 * ((t - 200) / 15) ** 2)

    expected = pywt.cwt(pulse(np.arange(400)), [scale], "gaus1", precision=16)[0][0]
    own = fn.cwt(torch.tensor(pulse(np.arange(400) - 0.5)), [scale])[0]
    np.testing.assert_allclose(own, expected, atol=0.06 * np.abs(expected).max())


def test_fir_bandpass_equals_scipy_without_the_delay():
    x = torch.randn(3000, dtype=torch.float64)
    expected = signal.lfilter(signal.firwin(501, [3, 150], pass_zero=False, fs=1000), 1, x.numpy())
    np.testing.assert_allclose(fn.fir_bandpass(x, 1000, 3, 150)[250:-250], expected[500:], atol=1e-10)
