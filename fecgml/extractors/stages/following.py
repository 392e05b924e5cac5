"""From a network's logits to beats with confidences. It compiles to TorchScript, for the exported `neural`."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.functional.posterior import Pace, beat_posterior, intervals_of
from fecgml.nn.beat_network import EVIDENCE_FS, USUAL_LOGIT


class Followed(NamedTuple):
    beats: Tensor  # seconds
    probability: Tensor  # [beat], of a beat within 40 ms, given that there is a heart
    logit: Tensor  # [beat], the network's
    counts: Tensor  # [1, interval]


def is_settled(followed: Followed) -> bool:
    """Another pass would change nothing."""
    return followed.beats.shape[0] < 4 or float(followed.probability.quantile(0.02)) > 0.97


def _mean_nearby(values: Tensor, beats: Tensor, width_s: float, side: int = 0) -> Tensor:
    """A Gaussian mean of the beats' values around each beat, or with a `side` of ±1, up to it or from it on."""
    distance = ((beats.unsqueeze(-1) - beats) / width_s).float()
    weights = (-0.5 * distance.square()).clamp(min=-30.0).exp() * (side * distance >= 0)
    return weights @ values / weights.sum(-1)


def _alternation(logits: Tensor) -> Tensor:
    """By how much every other beat nearby is heard less than its neighbours: a slow heart, counted double."""
    dips = (logits[:-2] + logits[2:]) / 2 - logits[1:-1]
    signed = dips.clamp(-4.0, 4.0) * (1 - 2 * (torch.arange(dips.shape[0], device=dips.device) % 2))
    return F.max_pool1d(F.avg_pool1d(F.pad(signed, [1, 1]).unsqueeze(0), 11, 1, 5).abs(), 11, 1, 5)[0]


class Follower(nn.Module):
    """Every method takes the logits [time] of one heart. A module, so that its settings travel with an export."""

    def __init__(self, pace: Pace, usual_bpm: float, most_alternation: float = math.inf) -> None:
        super().__init__()
        self.min_rr_s, self.max_rr_s, self.jitter, self.surprise = pace
        self.usual_bpm, self.fs, self.usual_logit = usual_bpm, EVIDENCE_FS, USUAL_LOGIT
        # The network has looked at a beat's neighbours already, so their logits count the same evidence again.
        self.faint_gain = 0.3
        # Where beats are clear the rhythm steps back, or it would iron out ectopic beats.
        self.clear_gain, self.clear_surprise = 2.0, 1e-2
        self.least_probability, self.most_alternation = 0.25, most_alternation

    def _pace(self, surprise: float) -> Pace:
        return Pace(self.min_rr_s, self.max_rr_s, self.jitter, surprise)

    def _log_rr(self, device: torch.device) -> Tensor:
        """Of each interval, against the usual one."""
        return (intervals_of(self._pace(0.0), self.fs, device) / self.fs * self.usual_bpm / 60).log()

    def _usual_rates(self, device: torch.device) -> Tensor:
        return (-2.5 * self._log_rr(device).square()).exp().clamp(min=0.5).unsqueeze(0)

    def posterior(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """The pass for faint beats, on a batch [batch, time] and with gradients."""
        weights = self._usual_rates(logits.device).expand(logits.shape[0], -1)
        return beat_posterior(
            self.faint_gain * (logits - self.usual_logit), self.fs, self._pace(self.surprise), weights
        )

    def _clarity(self, logits: Tensor) -> Tensor:
        """From 0 to 1 at each sample: how plainly the network hears beats nearby."""
        span = int(0.8 * self.max_rr_s * self.fs)
        highest = F.max_pool1d(logits.unsqueeze(0), span, span // 4, span // 2).sigmoid()
        clarity = (F.avg_pool1d(highest, 17, 1, 8, count_include_pad=False) - 0.5) / 0.3
        return F.interpolate(clarity.clamp(0.0, 1.0).unsqueeze(0), logits.shape[0], mode="linear")[0, 0]

    def follow(self, logits: Tensor, counts: Tensor | None = None, more_evidence: Tensor | None = None) -> Followed:
        """One pass. With the `counts` of an earlier one, a faint heart is held to its own rates."""
        clarity, weights = self._clarity(logits), self._usual_rates(logits.device)
        overall = float(clarity.mean())
        if counts is not None:
            log_rr = self._log_rr(logits.device)
            alike = (-0.5 * ((log_rr - log_rr.unsqueeze(-1)) / 0.05).square()).clamp(min=-30.0).exp()
            seen = (counts * log_rr.exp()) @ alike
            weights = weights * (seen / seen.max() + 0.02) ** (0.3 * (1 - overall))
        evidence = (self.faint_gain + (self.clear_gain - self.faint_gain) * clarity) * (logits - self.usual_logit)
        if more_evidence is not None:
            evidence = evidence + more_evidence
        pace = self._pace(self.surprise * (self.clear_surprise / self.surprise) ** overall)
        posterior, counts = beat_posterior(evidence.unsqueeze(0), self.fs, pace, weights)
        return self._peaks(posterior[0], logits, counts)

    def _peaks(self, posterior: Tensor, logits: Tensor, counts: Tensor) -> Followed:
        half, apart = int(0.04 * self.fs), int(0.88 * self.min_rr_s * self.fs)
        offsets = torch.arange(-half, half + 1, device=logits.device)
        taper = (1 - (offsets / (half + 1)).square()).square()
        around = F.pad(posterior, [half, half]).unfold(0, 2 * half + 1, 1)
        height = around @ taper
        is_peak = (height == F.max_pool1d(height.unsqueeze(0), 2 * apart + 1, 1, apart)[0]) & (
            height > F.pad(height, [1, -1])
        )
        index = (is_peak & (around.sum(-1) >= self.least_probability)).nonzero().flatten()
        own = F.pad(logits, [half, half], value=-30.0).unfold(0, 2 * half + 1, 1)[index]
        # The posterior places a faint beat, and the network, which is finer than a sample, a clear one.
        mass = around[index] * taper + 10 * own.sigmoid().square()
        beats = (index + (mass @ offsets.float() / mass.sum(-1)).double()) / self.fs
        return Followed(beats, around[index].sum(-1).clamp(max=1.0), own[:, half - 2 : half + 3].amax(-1), counts)

    def confidence(self, followed: Followed) -> Tensor:
        """The probability that each beat is right; 0 for one that is not to be reported.

        The tracker follows something in any noise, and is too sure of it. So its probability is tempered, and stays
        under the trusted level unless the network hears the beats better than it does in recordings with no fetus.
        A short stretch of those can be lucky. The figures were fitted to both kinds of recording.
        """
        beats, heard = followed.beats, followed.logit.sigmoid()
        if beats.shape[0] < 4:
            return torch.zeros_like(heard)
        own, overall = followed.probability, _mean_nearby(followed.probability, beats, 15.0)
        odds = 0.45 * own.clamp(0.01, 0.995).logit() + 0.55 * overall.clamp(0.01, 0.995).logit()
        tempered = torch.sigmoid(odds + 0.15 * followed.logit.clamp(-8.0, 3.0) - 1.2)
        # Heard on one side only, a beat is the rhythm carried on into lost signal.
        nearby = torch.minimum(_mean_nearby(heard, beats, 1.2, 1), _mean_nearby(heard, beats, 1.2, -1))
        presence = torch.minimum(_mean_nearby(heard, beats, 15.0), 2.5 * nearby)
        luck = max(1.0, float(beats[-1] - beats[0])) ** -0.5
        ceiling = 0.4 + 0.6 * torch.sigmoid((presence - 0.25 - 0.7 * luck) / 0.025)
        ceiling = ceiling.masked_fill(_alternation(followed.logit) > self.most_alternation, 0.4)
        return torch.minimum(tempered, ceiling) * ((presence > 0.7 * luck) & (followed.logit > -7.0))

    def forward(self, logits: Tensor) -> Followed:
        followed = self.follow(logits)
        return followed if is_settled(followed) else self.follow(logits, followed.counts)


def fetal_follower() -> Follower:
    return Follower(Pace(), 140.0, 2.3)


def maternal_follower() -> Follower:
    return Follower(Pace(0.33, 1.9, 0.04, 1e-3), 85.0)
