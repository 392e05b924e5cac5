"""Searching leads for a heart: many seeds, each tracked and self-trained, and the best of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fecgml.extractors.stages.evidence import WienerFilter, log_odds, seed_traces, unit_beats, unit_peaks
from fecgml.extractors.stages.levels import calm_whitener
from fecgml.functional import Rhythm, Track, bandpass, sample_at, track_beats

# A train this clear gains nothing from further rounds. Nor does it need much help from the rhythm, which would iron
# out its ectopic beats.
CLEAR_SCORE_PER_S = 12.0
CLEAR_STIFFNESS_SHARE = 0.6


@dataclass(frozen=True)
class Heart:
    """How one kind of heart shows in the leads."""

    band_hz: tuple[float, float]
    decimation: int  # from the working rate
    interval_s: float  # a usual one
    span_s: float  # the Wiener filter's reach to each side
    block_s: float  # how often that filter adapts
    ridge: float
    rhythm: Rhythm
    needs_probabilities: bool = True  # they cost a tenth of an extraction


FETUS = Heart((10.0, 80.0), 2, 0.45, 0.024, 0.5, 0.003, Rhythm(0.25, 1.2, peaks_per_block=4))
MOTHER = Heart(
    (5.0, 30.0), 4, 0.8, 0.048, 1.0, 0.1, Rhythm(0.33, 1.9, jitter=0.06, stiffness=0.7, peaks_per_block=2), False
)


@dataclass(frozen=True)
class Train:
    """One heart's beats, each [beat]."""

    beats: Tensor  # seconds
    probability: Tensor  # the tracker's, given that there is a heart
    support: Tensor  # evidence for the beat, less the cost of its timing

    @staticmethod
    def empty(device: torch.device) -> "Train":
        return Train(torch.zeros(0, dtype=torch.float64, device=device), *torch.zeros(2, 0, device=device))

    def __len__(self) -> int:
        return len(self.beats)

    def __getitem__(self, keep: Tensor | slice) -> "Train":
        return Train(self.beats[keep], self.probability[keep], self.support[keep])


# Rates one hypothesis from its beats and its tracker score; higher is better.
Merit = Callable[[Tensor, float], float]


class Search:
    def __init__(self, leads: Tensor, fs: float, heart: Heart) -> None:
        self.heart, self.fs = heart, fs / heart.decimation
        self.leads = bandpass(leads, fs, *heart.band_hz)[:, :: heart.decimation].contiguous()
        self.white = calm_whitener(self.leads, self.fs) @ self.leads

    def seeds(self) -> Tensor:
        return unit_peaks(seed_traces(self.leads, self.white), self.fs, 1.5 * self.heart.interval_s)

    def best_train(self, traces: Tensor, merit: Merit, rounds: int) -> Train:
        """Track each trace, refit a filter to its beats `rounds` times, and keep the best by `merit`."""
        track = self._track(traces)
        ranking = _distinct_by_merit(track, merit)

        def is_clear() -> bool:
            return bool(track.score[ranking[0]] > CLEAR_SCORE_PER_S * traces.shape[-1] / self.fs)

        if not rounds:
            return self._train(traces[ranking[0]], is_clear())
        wiener = WienerFilter(self.white, self.fs, self.heart.span_s, self.heart.block_s, self.heart.ridge)
        for finished in range(rounds - 1):
            # A weak seed may still grow, so the field narrows only after the first refit.
            ranking = ranking[: max(2, len(traces) >> finished)]
            track = self._track(wiener.fitted_to(track.times[ranking], track.is_beat[ranking]))
            ranking = _distinct_by_merit(track, merit)
            if is_clear():
                break
        best = track.times[ranking[:1]], track.is_beat[ranking[:1]]
        return self._train(unit_beats(wiener.fitted_to(*best), self.fs, *best)[0], is_clear())

    @torch.inference_mode()  # the tracker's time goes into many small calls, which this makes cheaper
    def _track(self, traces: Tensor) -> Track:
        return track_beats(log_odds(traces, self.fs, self.heart.interval_s), self.fs, self.heart.rhythm, False)

    def _train(self, trace: Tensor, is_clear: bool) -> Train:
        evidence = log_odds(trace, self.fs, self.heart.interval_s)
        return train_through(evidence, self.fs, self.heart.rhythm, is_clear, self.heart.needs_probabilities)


def train_through(
    evidence: Tensor, fs: float, rhythm: Rhythm, is_clear: bool = False, probabilities: bool = True
) -> Train:
    """The beats along one trace of log-odds [time]. Without `probabilities`, each beat's own odds serve."""
    loose = replace(rhythm, stiffness=CLEAR_STIFFNESS_SHARE * rhythm.stiffness)
    with torch.inference_mode():
        track = track_beats(evidence, fs, loose if is_clear else rhythm, probabilities)
    beats = track.times[track.is_beat]
    support = sample_at(evidence, beats * fs)
    probability = support.sigmoid() if track.probability is None else track.probability[track.is_beat]
    if len(beats) > 2:
        change = beats.diff().log().diff() / rhythm.jitter
        support[1:-1] -= rhythm.stiffness * torch.log1p(change.square()).to(support.dtype)
    return Train(beats, probability, support)


def _distinct_by_merit(track: Track, merit: Merit) -> list[int]:
    """The hypotheses, best first, without those that repeat a better one."""
    merits = [
        merit(times[kept], float(score))
        for times, kept, score in zip(track.times, track.is_beat, track.score, strict=True)
    ]
    shared = ((track.times - track.times.unsqueeze(1)).abs() < 0.01) & track.is_beat & track.is_beat.unsqueeze(1)
    repeats = (shared.sum(-1) > 0.9 * track.is_beat.sum(-1)).tolist()
    ranking: list[int] = []
    for index in sorted(range(len(merits)), key=lambda index: -merits[index]):
        if not any(repeats[better][index] for better in ranking):
            ranking.append(index)
    return ranking
