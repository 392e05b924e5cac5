"""From a network's logits [batch, time] of one heart to beats."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import limits
from fecgml.functional.posterior import Pace, beat_posterior, intervals_of
from fecgml.nn.beat_network import EVIDENCE_FS, USUAL_LOGIT
from fecgml.pipeline.beats import CERTAIN_SUPPORT, Beats, n_beats, put_beats, slots_of
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.rows import put, rows_where, take
from fecgml.pipeline.tracking.evidence import stretched
from fecgml.pipeline.tracking.peak_train import is_plain, peak_train
from fecgml.pipeline.tracking.priors import FETAL_PACE, MATERNAL_PACE


class PosteriorTrack(NamedTuple):
    # The confidence is the probability of a beat within 40 ms, given that there is a heart. The support is the
    # network's logit.
    beats: Beats
    counts: Tensor  # [batch, interval]: how often each is expected


def is_unsettled(track: PosteriorTrack) -> Tensor:
    """[batch]: another pass might change the beats."""
    least = track.beats.confidence.masked_fill(track.beats.times.isnan(), torch.nan).nanquantile(0.02, -1)
    return (n_beats(track.beats.times) >= limits.FEWEST_BEATS) & (least <= 0.97)


def put_track(track: PosteriorTrack, windows: Tensor, part: PosteriorTrack) -> PosteriorTrack:
    return PosteriorTrack(put_beats(track.beats, windows, part.beats), put(track.counts, windows, part.counts))


def _closeness(apart_s: Tensor, width_s: float) -> Tensor:
    return (-0.5 * (apart_s / width_s).square()).clamp(min=-30.0).exp().nan_to_num()


class Neighbours(NamedTuple):
    """How much each beat counts in a mean around each other one, [batch, slot, slot]."""

    near: Tensor  # over about a second
    far: Tensor  # over about 15 s


def neighbours_of(times: Tensor) -> Neighbours:
    apart_s = (times.unsqueeze(-1) - times.unsqueeze(-2)).float()
    return Neighbours(_closeness(apart_s, 1.2), _closeness(apart_s, 15.0))


def _mean_nearby(values: Tensor, closeness: Tensor) -> Tensor:
    return (closeness @ values.unsqueeze(-1)).squeeze(-1) / nonzero(closeness.sum(-1))


def far_mean(values: Tensor, neighbours: Neighbours) -> Tensor:
    return _mean_nearby(values, neighbours.far)


def lower_side_mean(values: Tensor, neighbours: Neighbours) -> Tensor:
    """The lower of the means before and after each beat. Evidence on one side only suggests the edge of a gap."""
    return torch.minimum(_mean_nearby(values, neighbours.near.tril()), _mean_nearby(values, neighbours.near.triu()))


def maternal_beats(tracked: Beats, certain_support: float = CERTAIN_SUPPORT) -> Beats:
    """A tracker finds beats in any noise, so their confidence is scaled by the network's probabilities nearby."""
    probability, neighbours = tracked.support.sigmoid(), neighbours_of(tracked.times)
    presence = torch.minimum(far_mean(probability, neighbours), 2.5 * lower_side_mean(probability, neighbours))
    confidence = tracked.confidence * torch.sigmoid((presence - 0.35) / 0.04) * (tracked.support > -7.0)
    return Beats(tracked.times, confidence, certain_support * confidence)


class PosteriorTracker(nn.Module):
    """Tracks one heart with `beat_posterior`. A module, so that its settings travel with an export."""

    pace: Pace

    def __init__(self, pace: Pace, usual_bpm: float) -> None:
        super().__init__()
        self.pace, self.fs, self.usual_logit = pace, EVIDENCE_FS, USUAL_LOGIT
        # The network has looked at a beat's neighbours already, so their logits count the same evidence again.
        self.faint_gain = 0.3
        # Where beats are clear the rhythm prior gets less weight, or it would move ectopic beats onto its grid.
        self.clear_gain, self.clear_surprise = 2.0, 1e-2
        self.least_probability = 0.25
        self.usual_bpm = usual_bpm
        # A third of the usual rate is far likelier to be a heart of which every other beat is missed.
        self.rare_log_rr, self.rare_weight = 1.07, 0.01

    def _log_rr(self, device: torch.device) -> Tensor:
        """Of each interval, against the usual one."""
        return (intervals_of(self.pace, self.fs, device) / self.fs * self.usual_bpm / 60).log()

    def _usual_rates(self, logits: Tensor) -> Tensor:
        log_rr = self._log_rr(logits.device)
        weights = torch.where(
            log_rr > self.rare_log_rr, self.rare_weight, (-2.5 * log_rr.square()).exp().clamp(min=0.5)
        )
        return weights.expand(logits.shape[0], -1)

    def posterior(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """The pass for faint beats, with gradients."""
        evidence = self.faint_gain * (logits - self.usual_logit)
        return beat_posterior(evidence, self.fs, self.pace, self._usual_rates(logits))

    def _clarity(self, logits: Tensor, inside: Tensor) -> Tensor:
        """From 0 to 1 at each sample: how clearly the network detects beats nearby."""
        span = int(0.8 * self.pace.max_rr_s * self.fs)
        highest, counted = F.max_pool1d(torch.stack([logits, inside.float()]), span, span // 4, span // 2).unbind()
        sums, counts = F.avg_pool1d(torch.stack([highest.sigmoid() * counted, counted]), 17, 1, 8).unbind()
        return stretched(((sums / nonzero(counts) - 0.5) / 0.3).clamp(0.0, 1.0), logits.shape[-1])

    def _inside(self, logits: Tensor, duration_s: Tensor) -> Tensor:
        return torch.arange(logits.shape[-1], device=logits.device) < self.fs * duration_s.unsqueeze(-1)

    def is_faint(self, logits: Tensor, duration_s: Tensor) -> Tensor:
        """[batch]: for a part of the time, the beats are too faint to find without the rhythm prior."""
        inside = self._inside(logits, duration_s)
        return (self._clarity(logits, inside) * inside).sum(-1) < 0.9 * inside.sum(-1)

    def track(
        self, logits: Tensor, duration_s: Tensor, counts: Tensor | None = None, more_evidence: Tensor | None = None
    ) -> PosteriorTrack:
        """One pass. With the `counts` of an earlier one, a faint heart is held to its own rates."""
        inside = self._inside(logits, duration_s)
        clarity, weights = self._clarity(logits, inside), self._usual_rates(logits)
        overall = (clarity * inside).sum(-1, keepdim=True) / inside.sum(-1, keepdim=True)
        if counts is not None:
            log_rr = self._log_rr(logits.device)
            seen = (counts * log_rr.exp()) @ _closeness(log_rr - log_rr.unsqueeze(-1), 0.05)
            shares = (seen / seen.amax(-1, keepdim=True)).nan_to_num(1.0)  # with no counts, no rate is favoured
            weights = weights * (shares + 0.02) ** (0.3 * (1 - overall))
        evidence = (self.faint_gain + (self.clear_gain - self.faint_gain) * clarity) * (logits - self.usual_logit)
        if more_evidence is not None:
            evidence = evidence + more_evidence
        surprise = self.pace.surprise * (self.clear_surprise / self.pace.surprise) ** overall.squeeze(-1)
        posterior, counts = beat_posterior(evidence * inside, self.fs, self.pace, weights, surprise)
        return self._peaks(posterior * inside, logits, counts)

    def first_track(self, logits: Tensor, duration_s: Tensor) -> tuple[PosteriorTrack, Tensor]:
        """As `track`, but where [batch] the logits' own peaks are plain, those are the beats. They have no `counts`."""
        train = peak_train(logits, duration_s, self.pace)
        track, plain = PosteriorTrack(train.beats, torch.zeros_like(self._usual_rates(logits))), is_plain(train)
        rows = rows_where(~plain)
        if rows.shape[0] > 0:
            track = put_track(track, rows, self.track(take(logits, rows), take(duration_s, rows)))
        return track, plain

    def _peaks(self, posterior: Tensor, logits: Tensor, counts: Tensor) -> PosteriorTrack:
        half, apart = int(0.04 * self.fs), int(0.88 * self.pace.min_rr_s * self.fs)
        offsets = torch.arange(-half, half + 1, device=logits.device)
        taper = (1 - (offsets / (half + 1)).square()).square()
        padded = F.pad(posterior, [half, half])
        windows = padded.unfold(-1, 2 * half + 1, 1).mT.contiguous()
        height, mass = (taper.unsqueeze(-1) * windows).sum(1), windows.sum(1)
        is_peak = (height == F.max_pool1d(height, 2 * apart + 1, 1, apart)) & (height > F.pad(height, [1, -1]))
        index, used = slots_of(is_peak & (mass >= self.least_probability))
        around = index.unsqueeze(-1) + (offsets + half)
        own = F.pad(logits, [half, half], value=-30.0).gather(-1, around.flatten(1)).view_as(around)
        # The posterior places a faint beat, and the network, which is finer than a sample, a clear one.
        weights = padded.gather(-1, around.flatten(1)).view_as(around) * taper + 10 * own.sigmoid().square()
        times = (index + ((weights * offsets).sum(-1) / weights.sum(-1)).double()) / self.fs
        probability, logit = mass.gather(-1, index).clamp(max=1.0), own[:, :, half - 2 : half + 3].amax(-1)
        return PosteriorTrack(Beats(torch.where(used, times, torch.nan), probability * used, logit * used), counts)

    def forward(self, logits: Tensor, duration_s: Tensor) -> Beats:
        """One pass, and a second where the first leaves doubt."""
        tracked = self.track(logits, duration_s)
        again = rows_where(is_unsettled(tracked))
        if again.shape[0] == 0:
            return tracked.beats
        second = self.track(take(logits, again), take(duration_s, again), take(tracked.counts, again))
        return put_beats(tracked.beats, again, second.beats)


def fetal_tracker() -> PosteriorTracker:
    return PosteriorTracker(FETAL_PACE, 140.0)


def maternal_tracker() -> PosteriorTracker:
    return PosteriorTracker(MATERNAL_PACE, 85.0)
