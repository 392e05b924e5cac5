import numpy as np
import pytest
import torch
from scipy import signal

from fecgml import InputError
from fecgml.analysis import qrs_spectrum
from fecgml.analysis.spectrum import knee_hz, scaled_template

FS, BEATS = 400.0, torch.arange(1, 270, dtype=torch.float64) * 0.44
TIMES = torch.arange(48_000, dtype=torch.float64) / FS
# Narrow beside the window, and with no power at 0 Hz.
FETUS = (-(since := (TIMES - BEATS.unsqueeze(-1)) / 0.005) * torch.exp(-0.5 * since**2)).sum(0, keepdim=True)


def test_sizes_are_found_under_drift():
    shape, sizes = torch.exp(-(torch.linspace(-6, 6, 61) ** 2)), torch.tensor([[0.5], [1.0], [1.5]])
    template, found = scaled_template(sizes * shape + torch.randn(3, 1) * torch.linspace(-2, 5, 61))
    torch.testing.assert_close(found, sizes, atol=1e-3, rtol=0)
    assert (template[0] - shape).std() < 0.1


def test_spectra_hold_the_powers_of_their_sources():
    noise = torch.tensor(signal.lfilter([0.05], [1, -0.9], np.random.default_rng(0).normal(size=(1, 48_000))))
    spectrum = qrs_spectrum(FETUS + noise, FS, BEATS)
    step_hz = float(spectrum.frequencies_hz[1])
    assert spectrum.fetal.sum() * step_hz == pytest.approx(FETUS.square().mean().item(), rel=0.08)
    expected = signal.welch(noise[0].numpy(), FS, nperseg=1024, detrend=False)[1]
    np.testing.assert_allclose(
        spectrum.noise[0, 1:].view(16, -1).mean(1), expected[1:].reshape(16, -1).mean(1), rtol=0.1
    )
    assert spectrum.welch.sum() > 1.1 * spectrum.fetal.sum()

    def share_above(source, cutoff_hz):
        power = torch.fft.rfft(source[0]).abs().square()
        return (power[torch.fft.rfftfreq(48_000, 1 / FS) >= cutoff_hz].sum() / power.sum()).item()

    assert spectrum.kept_share([0, 16])[0].tolist() == pytest.approx([1, share_above(FETUS, 16)], abs=0.02)
    assert spectrum.snr_gain([16]).item() == pytest.approx(share_above(FETUS, 16) / share_above(noise, 16), rel=0.08)


def test_the_recommendation_agrees_with_the_papers_on_its_own_table():
    gains = [
        [1, 12, 15, 19, 20, 22, 23, 23, 24],
        [1, 13, 30, 45, 54, 59, 58, 56, 53],
        [1, 11, 25, 34, 37, 38, 40, 38, 35],
    ]
    assert [knee_hz(torch.tensor(row)) for row in gains] == [10, 8, 8]


def test_too_few_beats_are_refused():
    with pytest.raises(InputError, match="8 fetal beats"):
        qrs_spectrum(FETUS, FS, BEATS[:5])
