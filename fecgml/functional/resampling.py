"""Changing the sampling rate, and reading a signal between its samples."""

from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require

ZERO_CROSSINGS = 10
KAISER_BETA = 5.0
MAX_DENOMINATOR = 1000


def resampling_ratio(fs: float, new_fs: float) -> Fraction:
    """The ratio that `resample` applies: exact for the usual rates, else the nearest small fraction."""
    require(fs > 0 and new_fs > 0, f"sampling rates must be positive, not {fs} and {new_fs}.")
    if new_fs > fs:
        return 1 / resampling_ratio(new_fs, fs)
    return Fraction(new_fs / fs).limit_denominator(max(MAX_DENOMINATOR, round(10 * fs / new_fs)))


def resample(signals: Tensor, fs: float, new_fs: float) -> Tensor:
    """Polyphase resampling with a Kaiser-windowed sinc; the ends are held constant.

    Shape: [..., time] → [..., ceil(time * new_fs / fs)].
    """
    ratio = resampling_ratio(fs, new_fs)
    if ratio == 1:
        return signals
    # Many phases at once turn the filter into one well-shaped matrix product.
    repeat = max(1, 32 // max(ratio.numerator, ratio.denominator))
    up, down = ratio.numerator * repeat, ratio.denominator * repeat
    cutoff = min(1.0, up / down)
    reach = int(ZERO_CROSSINGS / cutoff) + 1
    taps = torch.arange(-reach, down + reach, dtype=torch.float64, device=signals.device)
    phases = torch.arange(up, dtype=torch.float64, device=signals.device) * down / up
    distance = (taps.unsqueeze(-1) - phases) * cutoff
    inside = 1 - (distance / ZERO_CROSSINGS) ** 2
    kernel = torch.sinc(distance) * torch.i0(KAISER_BETA * inside.clamp(min=0).sqrt()) * (inside > 0)
    kernel = (kernel / kernel.sum(0)).to(signals.dtype)  # each phase passes an offset unchanged

    length = signals.shape[-1]
    rows = F.pad(signals.reshape(-1, 1, length), (reach, reach + down), mode="replicate")
    frames = rows.unfold(-1, down + 2 * reach, down).clone(memory_format=torch.contiguous_format)
    return (frames @ kernel).reshape(*signals.shape[:-1], -1).narrow(-1, 0, -(-length * up // down))


def sample_at(signals: Tensor, positions: Tensor) -> Tensor:
    """Cubic (Catmull-Rom) interpolation at positions in samples; zero outside the signal.

    Shape: [..., time] and [..., n], broadcast → [..., n].
    """
    whole = positions.floor()
    t = (positions - whole).to(signals.dtype)
    padded = F.pad(signals, (4, 4))
    shape = list((padded.narrow(-1, 0, 0) + t.narrow(-1, 0, 0)).shape)  # TorchScript has no broadcast_shapes
    shape[-1] = -1
    index = (whole.long() + 3).clamp(0, signals.shape[-1] + 4).expand(shape)
    a, b, c, d = [padded.expand(shape).narrow(-1, k, signals.shape[-1] + 5).gather(-1, index) for k in range(4)]
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
