"""Zero-phase filters over the last axis."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.errors import require
from fecgml.functional.compiled import compiled_by, traces
from fecgml.functional.compiled import filters as compiled
from fecgml.functional.precision import outside_autocast
from fecgml.functional.sizes import fast_length, faster_length, with_leading_axes


def _extend(signals: Tensor, margin: int) -> Tensor:
    """Mirror both ends. Point reflection would turn an end that falls inside a QRS into a step."""
    rows = F.pad(signals.reshape(-1, 1, signals.shape[-1]), [margin, margin], mode="reflect")
    return with_leading_axes(rows, signals)


def _check_band(fs: float, low_hz: float | None, high_hz: float | None) -> None:
    cutoffs = [cutoff for cutoff in (low_hz, high_hz) if cutoff is not None]
    require(
        cutoffs and all(0 < cutoff < fs / 2 for cutoff in cutoffs) and cutoffs == sorted(set(cutoffs)),
        f"cutoffs {low_hz} and {high_hz} Hz must rise, and lie between 0 and half the rate ({fs / 2:g} Hz).",
    )


def _power(values: Tensor, exponent: int) -> Tensor:
    """A CPU raises to a power over 3 by logarithms, which takes far longer than squaring twice."""
    return values.square().square() if exponent == 4 else values**exponent


def _butterworth_gain(
    n_fft: int, fs: float, low_hz: float | None, high_hz: float | None, order: int, device: torch.device
) -> Tensor:
    warped = torch.linspace(0, math.pi / 2, n_fft // 2 + 1, dtype=torch.float64, device=device).tan().square()
    gain = warped.new_ones(1)
    if low_hz is not None:
        gain = gain - (1 + _power(warped * math.tan(math.pi * low_hz / fs) ** -2, order)).reciprocal()
    if high_hz is not None:
        gain = gain / (1 + _power(warped * math.tan(math.pi * high_hz / fs) ** -2, order))
    return gain


@takes_arrays
@outside_autocast
def bandpass(signals: Tensor, fs: float, low_hz: float | None, high_hz: float | None, order: int = 2) -> Tensor:
    """Butterworth high-pass and low-pass, each run forwards and backwards.

    Parameters
    ----------
    signals
        [..., time]; the result has the same shape. One NaN spoils its whole row, so call `bridge_gaps` first.
    fs
        The sampling rate in Hz.
    low_hz, high_hz
        The cutoffs, at which half the amplitude passes. None leaves that side open.
    order
        Of each filter, in one direction.
    """
    if not torch.jit.is_scripting():
        _check_band(fs, low_hz, high_hz)
    length, slowest_hz = signals.shape[-1], fs
    for cutoff in [low_hz, high_hz]:
        if cutoff is not None:
            slowest_hz = min(slowest_hz, min(cutoff, fs / 2 - cutoff))
    # The ringing has died away after three periods for each pair of poles.
    margin = min(length - 1, math.ceil(1.5 * order * fs / slowest_hz))
    return _butterworth(signals, fs, low_hz, high_hz, order, margin)


@compiled_by(compiled.butterworth, signals="... time")
def _butterworth(
    signals: Tensor, fs: float, low_hz: float | None, high_hz: float | None, order: int, margin: int
) -> Tensor:
    length = signals.shape[-1]
    n_fft = faster_length(length + 2 * margin)
    gain = _butterworth_gain(n_fft, fs, low_hz, high_hz, order, signals.device)
    offset = signals.mean(-1, keepdim=True)
    spectrum = torch.fft.rfft(_extend(signals - offset, margin), n_fft)
    filtered = torch.fft.irfft(spectrum * gain.to(signals.dtype), n_fft).narrow(-1, margin, length)
    return filtered + offset if low_hz is None else filtered


@takes_arrays
def highpass(signals: Tensor, fs: float, cutoff_hz: float, order: int = 2) -> Tensor:
    """The high-pass of `bandpass` alone: `signals` [..., time] at `fs` Hz, a `cutoff_hz`, and the filter's `order`."""
    return bandpass(signals, fs, cutoff_hz, None, order)


@takes_arrays
def lowpass(signals: Tensor, fs: float, cutoff_hz: float, order: int = 2) -> Tensor:
    """The low-pass of `bandpass` alone: `signals` [..., time] at `fs` Hz, a `cutoff_hz`, and the filter's `order`."""
    return bandpass(signals, fs, None, cutoff_hz, order)


@outside_autocast
def convolve(signals: Tensor, kernels: Tensor) -> Tensor:
    """With kernels [..., tap] of odd length, centred, and mirrored ends. Leading axes broadcast."""
    length, half = signals.shape[-1], kernels.shape[-1] // 2
    margin = min(half, length - 1)
    n_fft = fast_length(length + 2 * half + margin)
    spectrum = torch.fft.rfft(_extend(signals, margin), n_fft) * torch.fft.rfft(kernels, n_fft)
    return torch.fft.irfft(spectrum, n_fft).narrow(-1, half + margin, length)


@takes_arrays
def fir_bandpass(signals: Tensor, fs: float, low_hz: float, high_hz: float, order: int = 500) -> Tensor:
    """A Hamming-windowed FIR band-pass, with its delay removed.

    Parameters
    ----------
    signals, fs, low_hz, high_hz
        As in `bandpass`.
    order
        An even number: the taps less one.
    """
    from scipy.signal import firwin  # slow to import

    require(order >= 2 and order % 2 == 0, f"order must be even, not {order}.")
    require(0 < low_hz < high_hz < fs / 2, f"cutoffs {low_hz} and {high_hz} Hz must rise, and lie under {fs / 2:g} Hz.")
    taps = firwin(order + 1, [low_hz, high_hz], pass_zero=False, fs=fs).tolist()
    return convolve(signals, torch.tensor(taps, dtype=signals.dtype, device=signals.device))


@takes_arrays
@compiled_by(compiled.moving_average, signals="... time")
def moving_average(signals: Tensor, width: int) -> Tensor:
    """The centred mean of `signals` [..., time] over `width` samples, made odd, or over fewer near the ends."""
    length, half = signals.shape[-1], width // 2
    # float64, because a running sum loses the small terms that follow large ones.
    sums = F.pad(signals, (half + 1, half)).cumsum(-1, dtype=torch.float64)
    edges = torch.arange(-half, length + half + 1, device=signals.device).clamp(0, length)
    count = edges.narrow(0, 2 * half + 1, length) - edges.narrow(0, 0, length)
    return (sums.narrow(-1, 2 * half + 1, length) - sums.narrow(-1, 0, length)).to(signals.dtype) / count


@compiled_by(traces.median, values="... n")
def median(values: Tensor) -> Tensor:
    """Over the last axis; the lower of two middle values."""
    return values.median(-1)[0]


@takes_arrays
def moving_median(values: Tensor, width: int) -> Tensor:
    """The centred median of short series `values` [..., n] over `width` of them, made odd, with mirrored ends."""
    half = min(width // 2, values.shape[-1] - 1)
    return median(_extend(values, half).unfold(-1, 2 * half + 1, 1))


@takes_arrays
@outside_autocast
def notch(signals: Tensor, fs: float, frequency_hz: float, width_hz: float = 1.0) -> Tensor:
    """Remove a tone whose size and phase may drift.

    The tone is fitted in a sliding window and subtracted, so unlike a recursive notch it does not ring at the ends.

    Parameters
    ----------
    signals
        [..., time]; the result has the same shape.
    fs, frequency_hz
        The sampling rate and the tone, in Hz.
    width_hz
        Of the stop band, at half gain.
    """
    if not torch.jit.is_scripting():
        require(0 < frequency_hz < fs / 2, f"a notch at {frequency_hz} Hz needs a rate over {2 * frequency_hz} Hz.")
        require(width_hz > 0, f"width_hz must be positive, not {width_hz}.")
    frequency = torch.full([1], frequency_hz, dtype=torch.float64, device=signals.device)
    return signals - fitted_tone(signals, fs, frequency, width_hz)


def fitted_tone(
    signals: Tensor, fs: float, frequency_hz: Tensor, width_hz: float = 1.0, inside: Tensor | None = None
) -> Tensor:
    """What `notch` subtracts, with a frequency [..., 1] for each signal. Only the samples `inside` are fitted."""
    samples = torch.arange(signals.shape[-1], dtype=torch.float64, device=signals.device)
    phase = 2 * math.pi / fs * frequency_hz * samples
    carriers = torch.stack([phase.cos(), phase.sin()], -2).to(signals.dtype)
    width = int(0.886 * fs / width_hz + 0.5)  # two boxcars of this length pass half at ±width_hz / 2
    envelopes = signals.unsqueeze(-2) * carriers
    for _ in range(2):
        if inside is None:
            envelopes = moving_average(envelopes, width)
        else:
            weights = inside.unsqueeze(-2).to(signals.dtype)
            envelopes = moving_average(envelopes * weights, width) / moving_average(weights, width).clamp(min=1e-6)
    return 2 * (envelopes * carriers).sum(-2)


@takes_arrays
def bridge_gaps(signals: Tensor) -> Tensor:
    """Replace the samples of `signals` [..., time] that are not finite by straight lines. With none, a lead is zero."""
    length = signals.shape[-1]
    known = signals.isfinite()
    values = torch.where(known, signals, 0.0)
    position = torch.arange(length, device=signals.device)
    before = torch.where(known, position, -1).cummax(-1).values
    after = torch.where(known, position, length).flip(-1).cummin(-1).values.flip(-1)
    before, after = torch.where(before < 0, after, before), torch.where(after == length, before, after)
    before, after = before.clamp(0, length - 1), after.clamp(0, length - 1)
    share = (position - before).to(signals.dtype) / (after - before).clamp(min=1)
    return torch.lerp(values.gather(-1, before), values.gather(-1, after), share)
