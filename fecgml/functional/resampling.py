"""Changing the sampling rate, and reading a signal between its samples."""

from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import cycles as compiled
from fecgml.functional.precision import outside_autocast
from fecgml.functional.sizes import broadcast_rows, with_leading_axes


def _nearest_fraction(ratio: float) -> tuple[int, int]:
    """Of a ratio up to 1, with a denominator up to 1,000, or more for a very small ratio."""
    best, least = (1, 1), 2.0
    for denominator in range(1, max(1000, int(10 / ratio + 0.5)) + 1):
        numerator = int(ratio * denominator + 0.5)
        error = abs(numerator / denominator - ratio)
        if error < least:
            best, least = (numerator, denominator), error
        if least == 0:
            break
    return best


def resampling_factors(fs: float, new_fs: float) -> tuple[int, int]:
    """The numerator and denominator of `resampling_ratio`."""
    if not torch.jit.is_scripting():
        require(fs > 0 and new_fs > 0, f"sampling rates must be positive, not {fs} and {new_fs}.")
    smaller, larger = _nearest_fraction(min(fs, new_fs) / max(fs, new_fs))
    return (larger, smaller) if new_fs > fs else (smaller, larger)


def resampling_ratio(fs: float, new_fs: float) -> Fraction:
    """The ratio that `resample` applies from `fs` to `new_fs`: exact for usual rates, and else a near fraction."""
    return Fraction(*resampling_factors(fs, new_fs))


def _polyphase_kernel(up: int, down: int, like: Tensor, zero_crossings: int = 10, kaiser_beta: float = 5.0) -> Tensor:
    """[tap, phase]; it reaches as far before a frame of `down` samples as after it."""
    cutoff = min(1.0, up / down)
    reach = int(zero_crossings / cutoff) + 1
    taps = torch.arange(-reach, down + reach, dtype=torch.float64, device=like.device)
    phases = torch.arange(up, dtype=torch.float64, device=like.device) * down / up
    distance = (taps.unsqueeze(-1) - phases) * cutoff
    inside = 1 - (distance / zero_crossings) ** 2
    kernel = torch.sinc(distance) * torch.i0(kaiser_beta * inside.clamp(min=0).sqrt()) * (inside > 0)
    return (kernel / kernel.sum(0)).to(like.dtype)  # each phase passes an offset unchanged


@takes_arrays
@outside_autocast
def resample(signals: Tensor, fs: float, new_fs: float) -> Tensor:
    """Polyphase resampling with a Kaiser-windowed sinc. The ends are held constant.

    Parameters
    ----------
    signals
        [..., time]; the result is [..., ceil(time · new_fs / fs)].
    fs, new_fs
        In Hz.
    """
    up, down = resampling_factors(fs, new_fs)
    if up == down:
        return signals
    # Many phases at once turn the filter into one well-shaped matrix product.
    repeat = max(1, 32 // max(up, down))
    up, down = up * repeat, down * repeat
    kernel = _polyphase_kernel(up, down, signals)
    length, reach = signals.shape[-1], (kernel.shape[0] - down) // 2
    rows = F.pad(signals.reshape(-1, 1, length), [reach, reach + down], mode="replicate")
    frames = rows.unfold(-1, down + 2 * reach, down).clone(memory_format=torch.contiguous_format)
    return with_leading_axes((frames @ kernel).flatten(1), signals).narrow(-1, 0, (length * up + down - 1) // down)


def between_samples(samples: Tensor, fraction: Tensor) -> Tensor:
    """Catmull-Rom interpolation, a `fraction` [..., 1] after each sample that has one before it and two after.

    Shape: [..., n + 3] → [..., n].
    """
    t, count = fraction.to(samples.dtype), samples.shape[-1] - 3
    # The straight line between the two samples, bent by their second differences.
    line = torch.lerp(samples.narrow(-1, 1, count), samples.narrow(-1, 2, count), t)
    bends = samples.diff(2)
    bend = torch.lerp(bends.narrow(-1, 0, count), bends.narrow(-1, 1, count), t)
    return torch.addcmul(line, bend, torch.addcmul(t, t, t, value=-1), value=-0.5)


@compiled_by(compiled.stretches_at, signals="... time", positions="... position")
def stretches_at(signals: Tensor, positions: Tensor, length: int) -> Tensor:
    """`length` samples from each position on, which may lie between samples; zero outside the signal, and for NaN.

    Shape: [..., time] and [..., n], broadcast → [..., n, length].
    """
    margin, shape = length + 3, broadcast_rows(signals, positions)
    positions = positions.nan_to_num(-float(margin))
    whole = positions.floor()
    starts = whole.clamp(1 - margin, signals.shape[-1] + 1).long()
    index = starts.unsqueeze(-1) + torch.arange(margin - 1, 2 * margin - 1, device=signals.device)
    samples = F.pad(signals, [margin, margin]).expand(shape).gather(-1, index.flatten(-2).expand(shape))
    return between_samples(samples.unflatten(-1, [positions.shape[-1], margin]), (positions - whole).unsqueeze(-1))


@takes_arrays
def sample_at(signals: Tensor, positions: Tensor) -> Tensor:
    """Cubic (Catmull-Rom) interpolation, as [..., n]. It is zero outside the signal, and for NaN.

    Parameters
    ----------
    signals, positions
        [..., time], and [..., n] in samples. Leading axes broadcast.
    """
    return stretches_at(signals, positions, 1).squeeze(-1)
