"""What holds for every kernel: batch = loop, gradients, and staying on the input's device."""

from contextlib import nullcontext

import pytest
import torch

from fecgml import functional as fn
from fecgml.arrays import takes_arrays
from fecgml.functional.compiled import torch_only


def lead(signals, index):
    return signals.select(-2, index)


def positions(signals):
    return torch.linspace(6.3, 30.6, 3, dtype=signals.dtype, device=signals.device)


def ramp(like, length):
    return torch.arange(length, dtype=like.dtype, device=like.device) / 5


def tracked(signals):
    track = fn.track_beats(signals, 20.0, fn.Rhythm(0.25, 0.75, peaks_per_block=2))
    return torch.cat([track.probability, track.times * track.is_beat, track.log_partition.unsqueeze(-1)], -1)


# Each maps [..., 3 leads, time] to a tensor.
KERNELS = {
    "bandpass": lambda x: fn.bandpass(x, 100, 5, 30),
    "notch": lambda x: fn.notch(x, 100, 20, 5),
    "moving_average": lambda x: fn.moving_average(x, 5),
    "moving_median": lambda x: fn.moving_median(x, 5),
    "bridge_gaps": lambda x: fn.bridge_gaps(torch.where(x > 1, torch.nan, x)),
    "resample": lambda x: fn.resample(x, 360, 250),
    "cycles": lambda x: fn.place_cycles(fn.cut_cycles(x, positions(x), 3, 4), positions(x), 3, 40),
    "fastica": lambda x: fn.fastica(x**3, max_iterations=3, tolerance=0)[0],
    "jade": lambda x: fn.jade(x**3, max_iterations=2, tolerance=0)[0],
    "periodic_components": lambda x: fn.periodic_components(x, x.roll(7, -1))[0],
    "kalman_smoother": lambda x: fn.kalman_smoother(x.narrow(-1, 0, 12), ramp(x, 12), ramp(x, 6).view(2, 3) + 0.5),
    "reservoir_states": lambda x: fn.reservoir_states(x, ramp(x, 6).view(2, 3), ramp(x, 4).view(2, 2) - 0.3),
    "rls": lambda x: fn.rls(lead(x, 0), lead(x, 1), 3, delta=1.0),
    "rls_all_orders": lambda x: fn.rls(lead(x, 0), lead(x, 1), 3, delta=1.0, all_orders=True),
    "rls_forgetting": lambda x: fn.rls(lead(x, 0), lead(x, 1), 3, 0.95, 1.0),
    "rls_references": lambda x: fn.rls(x.narrow(-2, 0, 2), lead(x, 2), 2, delta=1.0, multi_reference=True),
    "lms": lambda x: fn.lms(lead(x, 0), lead(x, 1), 3),
    "nlms": lambda x: fn.nlms(lead(x, 0), lead(x, 1), 3),
    "track_beats": tracked,
    "fir_bandpass": lambda x: fn.fir_bandpass(x, 100, 5, 30, 20),
    "wavelet_denoise": lambda x: fn.wavelet_denoise(x, "db2", 2, window=12, factor=0.5),
    "cwt": lambda x: fn.cwt(x, [1, 2]),
    "third_order_cumulants": lambda x: fn.third_order_cumulants(x, 3),
    "cumulant_slices": lambda x: sum(fn.cumulant_slice(x, 3, angle) for angle in (0, 22.5, 45)),
    "fourth_order": lambda x: fn.fourth_order_slice(x, 3) + (fn.skewness(x) + fn.kurtosis(x)).unsqueeze(-1),
    "bispectrum": lambda x: fn.bispectrum(x, 256, 5),
    "bispectrum_from_cumulants": lambda x: fn.bispectrum_from_cumulants(fn.third_order_cumulants(x, 3), 16, 5),
    "bicoherence": lambda x: fn.bicoherence(x, 256, 5),
    "biphase": lambda x: fn.biphase(x, 256, 5, smoothing=3),
    "contour_levels": lambda x: fn.contour_levels(x.square() + 0.1, softness_db=0.5),
    "band_weights": lambda x: fn.dual_band_gain(x + 25, 500) + fn.kaiser_weights(0.1 * x + 32),
    "music": lambda x: fn.music_spectrum(x, 100, positions(x), 1, 4),
    "volterra": lambda x: torch.stack(fn.volterra(x, length=2, delay=1), -1),
    "map_windows": lambda x: fn.map_windows(fn.skewness, x, 20, 5, chunk=12),
}
each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
each_form = pytest.mark.parametrize("form", [nullcontext, torch_only], ids=["any form", "torch form"])


@each_kernel
def test_batch_equals_loop(kernel):
    batch = torch.randn(2, 2, 3, 200, dtype=torch.float64) * torch.tensor([1.0, 3.0]).view(2, 1, 1)
    looped = torch.stack([torch.stack([kernel(item) for item in row]) for row in batch])
    torch.testing.assert_close(kernel(batch), looped)


@each_kernel
def test_gradients(kernel):
    signals = torch.randn(3, 70, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(kernel, signals, fast_mode=True)


@each_kernel
@each_form
def test_stays_on_the_stand_in_gpu(kernel, form, standin):
    signals = torch.randn(2, 3, 70, dtype=torch.float64)
    with standin.gpu(), form():
        result = kernel(signals.cuda())
        assert result.device.type == "sim"
        result = result.cpu()
    torch.testing.assert_close(result, kernel(signals))


@pytest.mark.gpu
@each_kernel
@each_form
def test_gpu_equals_cpu(kernel, form):
    signals = torch.randn(2, 3, 200, dtype=torch.float64)
    with form():
        result = kernel(signals.cuda()).cpu()
    torch.testing.assert_close(result, kernel(signals))


@each_kernel
def test_mixed_precision_changes_nothing(kernel):
    signals = torch.randn(3, 200, requires_grad=True)
    with torch.autocast("cpu"):
        result = kernel(signals)
    assert torch.equal(result, kernel(signals))


def test_every_public_function_converts_numpy_arrays():
    others = {
        name for name in fn.__all__ if name.islower() and getattr(fn, name).__code__ is not takes_arrays(len).__code__
    }
    assert others == {"resampling_ratio", "waverec"}
    signals = torch.randn(3, 70)
    parts = [each.numpy() for each in fn.wavedec(signals.numpy(), levels=2)]
    torch.testing.assert_close(fn.waverec(parts), signals)
