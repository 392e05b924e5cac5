"""`hybrid`: a network finds the mother, a template cancels her, the network and a Wiener filter find the fetus."""

from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.base import TRUSTED, trusted_intervals
from fecgml.extractors.learnt import Learnt
from fecgml.extractors.neural_path import run_network
from fecgml.extractors.staged import Found
from fecgml.extractors.stages import quality
from fecgml.extractors.stages.conditioning import Conditioned
from fecgml.extractors.stages.evidence import WienerFilter, log_odds
from fecgml.extractors.stages.following import Followed, Follower, fetal_follower, is_settled, maternal_follower
from fecgml.extractors.stages.mother import Mother, refined
from fecgml.extractors.stages.search import FETUS, Search, Train
from fecgml.extractors.template import Template, Wiener
from fecgml.functional import lowpass, sample_at
from fecgml.nn.beat_network import ANTI_ALIAS_HZ, FS

WIENER_GAIN = 0.6
PLACING_STEPS_S = 0.0005
PLACING_REACH_S = 0.012


def _on_peaks(beats: Tensor, trace: Tensor) -> Tensor:
    """Where the Wiener filter's trace has a clear peak, that is finer than the network's timing."""
    shifts = torch.arange(-PLACING_REACH_S, PLACING_REACH_S, PLACING_STEPS_S, device=beats.device)
    height, best = sample_at(trace, ((beats.unsqueeze(-1) + shifts) * FS).flatten()).view(-1, len(shifts)).max(-1)
    return beats + shifts[best] * (height > 0.4)


def _train(beats: Tensor, confidence: Tensor, fs: float) -> Train:
    """The networks count in samples; the working rate is only near 500 Hz for an odd input rate."""
    return Train(beats * 2 * FS / fs, confidence, 2 * quality.SOUND_MATERNAL_SUPPORT * confidence)


def _is_unbroken(train: Train, duration_s: float) -> bool:
    """No stretch is lost, and none has only every other beat."""
    intervals = train.beats.diff()
    known = trusted_intervals(train.beats, train.probability, 1.6 * float(intervals.quantile(0.25)))
    return float(intervals[known].sum() + 2 * intervals.median()) > 0.97 * duration_s


def _for_network(leads: Tensor, fs: float) -> Tensor:
    return lowpass(leads, fs, ANTI_ALIAS_HZ, 4)[:, ::2]


@dataclass(frozen=True, kw_only=True)
class Hybrid(Learnt, Template):
    self_training: int = 4  # rounds in which a Wiener filter is fitted to the beats, and adds its evidence

    @cached_property
    def follower(self) -> Follower:
        return fetal_follower()

    def mother_of(self, abdomen: Conditioned, chest: Conditioned | None) -> Train:
        if chest:
            return super().mother_of(abdomen, chest)
        leads, follower = _for_network(abdomen.leads, abdomen.fs), maternal_follower()
        logits = run_network(self.model.to(leads.device), leads, torch.zeros_like(leads))[1]
        followed = follower.follow(logits)
        train = _train(followed.beats, follower.confidence(followed), abdomen.fs)
        if not quality.is_sound_mother(train):
            return super().mother_of(abdomen, chest)
        train = refined(train, abdomen.leads, abdomen.fs)
        if _is_unbroken(train, abdomen.duration_s):
            return train
        # Where the network loses her, or wavers between two large hearts, she would be left uncancelled.
        searched = Wiener().both_hearts(abdomen, chest)[1]
        return searched if quality.is_sound_mother(searched) else train

    def find(self, abdomen: Conditioned, mother: Mother) -> Found:
        fs, residual = abdomen.fs, self.cancel(abdomen.leads, abdomen.fs, mother)
        leads, maternal = _for_network(abdomen.leads, fs), _for_network(abdomen.leads - residual, fs)
        logits = run_network(self.model.to(leads.device), leads, maternal)[0]
        followed = self.follower.follow(logits) if self.self_training else self.follower(logits)
        beats = followed.beats
        if self.self_training and len(beats) >= 4:
            followed, trace = self._self_trained(followed, logits, Search(residual, fs, FETUS).white)
            beats = _on_peaks(followed.beats, trace)
        return Found(_train(beats, self.follower.confidence(followed), fs), residual)

    def _self_trained(self, followed: Followed, logits: Tensor, white: Tensor) -> tuple[Followed, Tensor]:
        wiener = WienerFilter(white, FS, FETUS.span_s, FETUS.block_s, FETUS.ridge)
        for _ in range(self.self_training):
            trace = wiener.fitted_to(followed.beats.unsqueeze(0), followed.probability.square().unsqueeze(0))
            odds = F.max_pool1d(log_odds(trace, FS, FETUS.interval_s), 3, 2, 1)[0, : len(logits)]
            followed = self.follower.follow(logits, followed.counts, WIENER_GAIN * odds)
            if is_settled(followed):
                break
        return followed, trace[0]

    def believed(self, fetus: Train, mother: Train, duration_s: float) -> Train:
        if not (quality.is_sound_mother(mother) or (fetus.probability >= TRUSTED).any()):
            return fetus[:0]  # with no heart of hers either, this is a dead lead and no faint fetus
        return quality.apart_from_mother(fetus, mother, fetus.probability >= quality.LEAST_CONFIDENCE)
