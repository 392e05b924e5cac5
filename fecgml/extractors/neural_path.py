"""The whole path of `neural`, from raw µV to beat times, as one module that compiles to TorchScript."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import limits
from fecgml.extractors.stages.conditioning import DETECTION_BAND_HZ, MAINS_HZ, signal_present, usable_leads
from fecgml.extractors.stages.fetus import locking, may_be_hers
from fecgml.extractors.stages.following import fetal_follower, maternal_follower
from fecgml.extractors.stages.identity import could_be_either, size_and_sharpness
from fecgml.extractors.stages.quality import DOUBTED, LEAST_CONFIDENCE, LOCKING_CERTAIN, LOCKING_DOUBTFUL
from fecgml.extractors.stages.windows import in_core, joined, windows_of
from fecgml.functional import bridge_gaps, notch
from fecgml.nn.beat_network import ANTI_ALIAS_HZ, FS, STRIDE


class Heard(NamedTuple):
    fetus: tuple[Tensor, Tensor]  # beats in seconds, and confidences
    mother: tuple[Tensor, Tensor]
    waveform: Tensor  # [row, time] at about 250 Hz
    rows: Tensor  # the leads that held a signal


def _mirrored_spectrum(signals: Tensor) -> Tensor:
    """Followed by its mirror image, a signal repeats without a step."""
    return torch.fft.rfft(torch.cat([signals, signals.flip(-1)], -1), norm="forward")


def respaced(signals: Tensor, length: int) -> Tensor:
    """The same span in `length` samples."""
    return torch.fft.irfft(_mirrored_spectrum(signals), 2 * length, norm="forward").narrow(-1, 0, length)


def run_network(network: nn.Module, leads: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """On one record [lead, time] at 250 Hz, of any length."""
    padding = [0, -leads.shape[-1] % STRIDE]
    fetal, mother, waveform = network(F.pad(leads, padding).unsqueeze(0), F.pad(maternal, padding).unsqueeze(0))
    return fetal[0, : leads.shape[-1] // 2], mother[0, : leads.shape[-1] // 2], waveform[0, :, : leads.shape[-1]]


class NeuralPath(nn.Module):
    """signals [batch, lead, time] in µV, fs → for each item, the fetal beats in seconds."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network, self.fetus, self.mother = network, fetal_follower(), maternal_follower()
        # TorchScript reads numbers from attributes, not from globals.
        self.fs, self.stride = FS, STRIDE
        self.low_hz, self.high_hz, self.mains_hz = DETECTION_BAND_HZ[0], ANTI_ALIAS_HZ, list(MAINS_HZ[:4])
        self.locking_doubtful, self.locking_certain = LOCKING_DOUBTFUL, LOCKING_CERTAIN
        self.doubted, self.least_confidence = DOUBTED, LEAST_CONFIDENCE

    def conditioned(self, signals: Tensor, length: int) -> Tensor:
        """Any rate becomes the network's, and is filtered, in one transform."""
        signals = bridge_gaps(signals)
        spectrum = _mirrored_spectrum((signals - signals.mean(-1, keepdim=True)).float())[:, : length + 1]
        hertz = torch.arange(spectrum.shape[-1], device=signals.device) * (self.fs / 2 / length)
        gain = (1 - 1 / (1 + (hertz / self.low_hz) ** 4)) / (1 + (hertz / self.high_hz) ** 8)
        leads = torch.fft.irfft(spectrum * gain, 2 * length, norm="forward").narrow(-1, 0, length)
        for tone in self.mains_hz:
            leads = notch(leads, self.fs, tone, 0.7)
        return leads

    def listen(self, signals: Tensor, fs: float) -> Heard:
        """One window [lead, time]."""
        rows = usable_leads(signals, fs).nonzero().flatten()
        if rows.shape[0] == 0:
            nothing = (signals.new_zeros([0], dtype=torch.float64), signals.new_zeros([0], dtype=torch.float32))
            return Heard(nothing, nothing, signals[rows], rows)
        length = max(2, int(signals.shape[-1] * self.fs / fs + 0.5))
        present = signal_present(signals[rows], fs)
        leads = self.conditioned(torch.where(present, signals[rows], torch.nan), length)
        present = F.interpolate(present.float().unsqueeze(0), length)[0]
        padded = F.pad(leads * present, [0, -length % self.stride]).unsqueeze(0)
        fetal_logits, maternal_logits, waveform = self.network(padded, torch.zeros_like(padded))

        fetus, mother = (
            self.fetus(fetal_logits[0, : length // 2]),
            self.mother.follow(maternal_logits[0, : length // 2]),
        )
        belief, her_belief = self.fetus.confidence(fetus), self.mother.confidence(mother)
        hers = mother.beats[her_belief > self.doubted]
        locked = locking(fetus.beats, hers)
        # With no heart of hers either, faint beats are those of a dead lead.
        if locked >= self.locking_certain or (hers.shape[0] < 3 and not bool((belief > self.doubted).any())):
            belief = torch.zeros_like(belief)
        elif locked >= self.locking_doubtful or hers.shape[0] < 3 or self._look_alike(leads, hers, fetus.beats):
            belief = belief.clamp(max=self.doubted)
        else:
            belief = torch.where(may_be_hers(fetus.beats, hers), belief.clamp(max=self.doubted), belief)
        stretch = signals.shape[-1] * self.fs / fs / length
        anywhere = present.amax(0)
        return Heard(
            self._kept(fetus.beats, belief, anywhere, stretch),
            self._kept(mother.beats, her_belief, anywhere, stretch),
            waveform[0, :, :length] * present,
            rows,
        )

    def _look_alike(self, leads: Tensor, hers: Tensor, others: Tensor) -> bool:
        if others.shape[0] < 4:
            return False
        levelled = leads / leads.abs().median(-1, keepdim=True)[0].clamp(min=1e-20)
        larger, sharper = size_and_sharpness(levelled, levelled, self.fs, hers, others)
        return could_be_either(larger, sharper)

    def _kept(self, beats: Tensor, belief: Tensor, present: Tensor, stretch: float) -> tuple[Tensor, Tensor]:
        keep = belief * present[(beats * self.fs).long().clamp(0, present.shape[0] - 1)] >= self.least_confidence
        return beats[keep] * stretch, belief[keep]

    @torch.jit.export
    def with_confidence(self, signals: Tensor, fs: float) -> list[tuple[Tensor, Tensor]]:
        """For each item, the fetal beats and their confidences; both are empty where there is no fetal heart."""
        if signals.dim() != 3 or signals.shape[1] < 1 or signals.shape[1] > limits.MAX_LEADS:
            raise ValueError("signals must be [batch, lead, time], with 1 to 64 leads.")
        duration_s = signals.shape[-1] / max(fs, 1.0)
        if not (limits.MIN_FS <= fs <= limits.MAX_FS and limits.MIN_DURATION_S <= duration_s <= limits.MAX_DURATION_S):
            raise ValueError("the rate must be from 200 Hz to 10 kHz, and the length from 5 s to 24 h.")
        results: list[tuple[Tensor, Tensor]] = []
        for record in signals.detach():
            parts: list[Tensor] = []
            for window in windows_of(record.shape[-1], fs):
                part = record[:, window.start : window.stop]
                beats, belief = self.listen(part if part.is_floating_point() else part.float(), fs).fetus
                parts.append(in_core(window, beats, belief, fs))
            beats, belief = joined(parts)
            results.append((beats, belief) if beats.shape[0] >= 4 else (beats[:0], belief[:0]))
        return results

    def forward(self, signals: Tensor, fs: float) -> list[Tensor]:
        return [beats for beats, _ in self.with_confidence(signals, fs)]
