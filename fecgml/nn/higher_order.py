"""Higher-order features joined to their classifiers, so that gradients reach the signal. All work at 500 Hz."""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import functional as fn
from fecgml.errors import require, require_choice
from fecgml.nn.classifiers import FourLayerNet, Perceptron, RecurrentNet

FS = 500.0
N_INPUTS = 64
WINDOW = 125
STEP, MOST_STEPS = 24, 5  # the recurrent classifier's successive windows lie this many samples apart
NEITHER, FETAL, MATERNAL = range(3)
# A beat is cut from this many samples before its R peak to this many after.
BEAT_BEFORE, BEAT_AFTER = 56, 199
N_ADULT_LEADS = 3


def _kaiser(length: int, like: Tensor, beta: float = 6.0) -> Tensor:
    return torch.kaiser_window(length, False, beta, dtype=like.dtype, device=like.device)


def _asinh(values: Tensor) -> Tensor:
    """torch's own takes the numbers one at a time on a CPU."""
    one = values.new_ones([1])
    signs = one.copysign(values.detach())
    return signs * torch.addcmul(values.hypot(one), signs, values).log()


def class_odds(logits: Tensor) -> Tensor:
    """Each class's log-odds against all others. They stop at a million to one, so that no window outweighs the rest."""
    shares = logits.log_softmax(-1).clamp(max=-1e-6)
    return shares - (-shares.expm1()).log()


def span_of(model: nn.Module) -> int:
    """The samples that a classifier of windows reads."""
    return int(getattr(model, "span", WINDOW))


def centred(stretches: Tensor, span: int) -> Tensor:
    return stretches.narrow(-1, (stretches.shape[-1] - span) // 2, span)


class FeatureClassifier(nn.Module):
    """features → standardised → network → logits. `threshold` is the log-odds from which class 1 is called."""

    mean: Tensor
    spread: Tensor
    threshold: Tensor

    def __init__(self, n_steps: int, n_features: int, network: nn.Module) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("mean", torch.zeros(n_steps, n_features))
        self.register_buffer("spread", torch.ones(n_steps, n_features))
        self.register_buffer("threshold", torch.zeros(()))

    def features(self, signals: Tensor) -> Tensor:
        raise NotImplementedError

    @torch.no_grad()
    def standardise_on(self, signals: Tensor) -> None:
        spread, self.mean = torch.std_mean(self.features(signals), 0)
        self.spread = spread + 0.05 * spread.mean() + 1e-12

    def classify(self, features: Tensor) -> Tensor:
        return self.network((features - self.mean) / self.spread)

    def forward(self, signals: Tensor) -> Tensor:
        return self.classify(self.features(signals))


class WindowClassifier(FeatureClassifier):
    """Stretches [..., span] of a trace whose beats peak near 1 → logits of neither, fetal and maternal at the centre.

    The perceptron's `span` is one window, of 125 samples.

    Parameters
    ----------
    features
        `cumulant`, `bispectrum` or `power`; or `normalised_cumulant`, whose slices are scaled to their own peak. That
        is for raw leads, where a fetus at a fifth of the mother's size has under a hundredth of her cumulants.
    hidden
        The size of the hidden layer.
    angles_deg
        Of the 1, 2 or 4 cumulant slices.
    network, steps
        `perceptron`, or `recurrent`, which reads the features of `steps` successive windows, 48 ms apart.
    """

    def __init__(
        self,
        features: str = "cumulant",
        hidden: int = 25,
        angles_deg: Sequence[float] = (45.0, 0.0),
        network: str = "perceptron",
        steps: int = 3,
    ) -> None:
        require_choice("kind of features", features, ("cumulant", "normalised_cumulant", "bispectrum", "power"))
        require_choice("network", network, ("perceptron", "recurrent"))
        require(len(angles_deg) in (1, 2, 4), f"angles_deg must list 1, 2 or 4 slices, not {angles_deg}.")
        require(1 <= steps <= MOST_STEPS, f"steps must be from 1 to {MOST_STEPS}, not {steps}.")
        if network == "recurrent":
            super().__init__(steps, N_INPUTS, RecurrentNet(N_INPUTS, hidden, n_classes=3))
        else:
            super().__init__(1, N_INPUTS, Perceptron(N_INPUTS, hidden, 3))
        self.kind, self.angles_deg, self.span = features, tuple(angles_deg), WINDOW + STEP * (len(self.mean) - 1)

    def features(self, signals: Tensor) -> Tensor:
        starts = range(0, self.span - WINDOW + 1, STEP)
        windows = torch.stack([signals[..., start : start + WINDOW] for start in starts], -2)
        # These statistics do not change with a shift, so only the taper says where in the window a beat is.
        windows = (windows - windows.mean(-1, keepdim=True)) * _kaiser(WINDOW, signals)
        if self.kind == "power":
            spectrum = torch.view_as_real(torch.fft.rfft(windows, 256).narrow(-1, 1, N_INPUTS))
            return (spectrum.square().sum(-1) + 1e-2).log()
        return self._contours(windows) if self.kind == "bispectrum" else self._slices(windows)

    def _slices(self, windows: Tensor) -> Tensor:
        count = N_INPUTS // len(self.angles_deg)
        each: list[Tensor] = []
        for number, angle in enumerate(self.angles_deg):
            is_mirror = number > 0 and angle == 0.0 and self.angles_deg[0] == 45.0  # the wall is the diagonal reversed
            each.append(each[0].flip(-1) if is_mirror else fn.cumulant_slice(windows, count // 2, angle))
        slices = torch.cat([own.narrow(-1, 0, count) for own in each], -1)
        if self.kind == "cumulant":
            return _asinh(300 * slices)
        peak = slices.abs().amax(-1, keepdim=True) + 1e-9
        return torch.cat([peak.log(), slices.narrow(-1, 1, N_INPUTS - 1) / peak], -1)  # it replaces the farthest lag

    def _contours(self, windows: Tensor) -> Tensor:
        """An 8 × 8 map from 12 to 39 Hz. It is symmetric, so one corner is free to hold the peak's own height."""
        frequencies_hz = torch.arange(3, 11, dtype=windows.dtype, device=windows.device) * FS / 128
        weights = fn.dual_band_gain(frequencies_hz, FS) * (1 + fn.kaiser_weights(frequencies_hz, margin_hz=FS / 256))
        plane = fn.bispectrum(windows, 128, 11).narrow(-1, 3, 8).narrow(-2, 3, 8)
        magnitude = (torch.view_as_real(plane).square().sum(-1) + 1e-8).sqrt() * (
            weights * weights.unsqueeze(-1)
        ).sqrt()
        contours = fn.contour_levels(magnitude, softness_db=0.25).flatten(-2)
        peak = magnitude.amax((-2, -1)).log().unsqueeze(-1)
        return torch.cat([contours.narrow(-1, 0, 7), peak, contours.narrow(-1, 8, N_INPUTS - 8)], -1)


class BeatClassifier(FeatureClassifier):
    """An adult's beats [..., 3 leads, beat, 256] in µV, with R at sample 56 → logits of two classes.

    Each lead gives 64 features, and is one step of the recurrent net.

    Parameters
    ----------
    features
        `biphase`, `mean_beat` or `st_cumulants`.
    network, hidden
        `recurrent`, `perceptron` or `four_layer`, and the size of its hidden layer.
    """

    ST_SAMPLES, ST_STARTS, ST_MAX_LAG = 30, (20, 26, 32, 38), 15

    def __init__(self, features: str = "biphase", network: str = "recurrent", hidden: int = 16) -> None:
        require_choice("kind of features", features, ("biphase", "mean_beat", "st_cumulants"))
        require_choice("network", network, ("recurrent", "perceptron", "four_layer"))
        lags = [abs(lag) for lag in range(-self.ST_MAX_LAG, self.ST_MAX_LAG + 1)]
        built: nn.Module
        if network == "recurrent":
            built = RecurrentNet(N_INPUTS, hidden)
        elif network == "perceptron":
            built = Perceptron(N_ADULT_LEADS * N_INPUTS, hidden, 2)
        else:
            built = FourLayerNet(
                [*lags, *lags, 0, 0] if features == "st_cumulants" else [0] * N_INPUTS, N_ADULT_LEADS, hidden
            )
        super().__init__(N_ADULT_LEADS, N_INPUTS, built)
        self.kind = features

    def features(self, signals: Tensor) -> Tensor:
        if self.kind == "st_cumulants":
            return self._st_cumulants(signals)
        if self.kind == "mean_beat":
            beat = signals.mean(-2).unflatten(-1, (N_INPUTS, -1)).mean(-1)
            return beat - beat.narrow(-1, 4, 3).mean(-1, keepdim=True)  # from the PQ segment
        segments = signals.narrow(-1, BEAT_BEFORE, 150) / 1000
        segments = (segments - segments.mean(-1, keepdim=True)) * _kaiser(150, signals, 3.0)
        return fn.biphase(segments, 150, 9, smoothing=3).narrow(-1, 1, 8).narrow(-2, 1, 8).flatten(-2) / math.pi

    def _st_cumulants(self, beats: Tensor) -> Tensor:
        """Slices, skewness and kurtosis of the 60 ms after the QRS that look most like a late potential."""
        fast = fn.highpass(beats, FS, 100.0)
        segments = torch.stack([fast.narrow(-1, BEAT_BEFORE + start, self.ST_SAMPLES) for start in self.ST_STARTS], -3)
        with torch.no_grad():
            frequencies_hz = torch.linspace(10, 250, 25, device=beats.device)
            pseudo = fn.music_spectrum(segments.mean(-2), FS, frequencies_hz, n_tones=2, order=8).log()
            in_band = (pseudo * (frequencies_hz >= 100)).sum(-1) / pseudo.sum(-1).clamp(min=1e-12)
            likeness = in_band * fn.bicoherence(segments, 32, 9).mean((-2, -1))
            chosen = F.one_hot(likeness.argmax(-1), len(self.ST_STARTS)).view(*likeness.shape, 1, 1)
        segment = (segments * chosen).sum(-3)
        slices = [fn.cumulant_slice(segment, self.ST_MAX_LAG, angle).mean(-2).asinh() for angle in (45.0, 0.0)]
        return torch.cat(
            [*slices, *(moment(segment).mean(-1, keepdim=True) for moment in (fn.skewness, fn.kurtosis))], -1
        )
