"""Zgallai's extractors: a perceptron that reads the cumulants or the bispectrum of each 250 ms window."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require_choice
from fecgml.extractors.learnt import Learnt
from fecgml.extractors.staged import Found, StagedExtractor
from fecgml.extractors.stages.conditioning import Conditioned
from fecgml.extractors.stages.evidence import seed_traces, unit_peaks
from fecgml.extractors.stages.fetus import unlocked_share
from fecgml.extractors.stages.levels import calm_whitener, typical_rms
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stages.search import FETUS, MOTHER
from fecgml.extractors.template import Template
from fecgml.functional import bandpass, cut_cycles, map_windows, track_beats
from fecgml.functional.volterra import CUBIC_STEPS, QUADRATIC_STEPS, linearise
from fecgml.nn.higher_order import FETAL, MATERNAL, WINDOW, class_odds

HOP = 12  # windows overlap by 90%
VOLTERRA_STEPS = {"none": (), "quadratic": QUADRATIC_STEPS, "cubic": CUBIC_STEPS}
MODES = ("cancelled", "published")
MOST_LEADS = 8
PLACING_REACH_S = 0.04
# A classifier's log-odds are low beside the tracker's costs, since each looks at one window alone.
EVIDENCE_GAIN, EVIDENCE_PRIOR = 1.5, 2.5


def check_front_end(mode: str, volterra: str) -> None:
    require_choice("mode", mode, MODES)
    require_choice("volterra filter", volterra, VOLTERRA_STEPS)


def traces_for(leads: Tensor, fs: float, mode: str, volterra: str) -> Tensor:
    """What the classifier reads, [trace, time], scaled so that the larger heart's beats peak at 1.

    `leads` are raw for the published mode, and otherwise without the mother; their components are then read too.
    """
    if mode == "published":
        traces, interval_s = leads[:MOST_LEADS], MOTHER.interval_s
    else:
        leads = bandpass(leads, fs, *FETUS.band_hz)
        traces, interval_s = seed_traces(leads, calm_whitener(leads, fs) @ leads), FETUS.interval_s
    if steps := VOLTERRA_STEPS[volterra]:
        # A prediction lags by about its delay, which is given back.
        traces = F.pad(linearise(traces / typical_rms(traces, fs), steps, delay=3), (-3, 3))
    return unit_peaks(traces, fs, 1.5 * interval_s).clamp(-4, 4)


@dataclass(frozen=True)
class Classified:
    """The classifier's verdicts on traces, with window k centred on sample k · HOP."""

    traces: Tensor
    fs: float
    fetal: Tensor  # [trace, window], log-odds less the threshold
    maternal: Tensor

    @staticmethod
    def by(model: torch.nn.Module, traces: Tensor, fs: float) -> "Classified":
        odds = class_odds(map_windows(model, F.pad(traces, (WINDOW // 2, WINDOW // 2)), WINDOW, HOP))
        return Classified(traces, fs, odds[..., FETAL] - getattr(model, "threshold", 0.0), odds[..., MATERNAL])

    def peaks(self, odds: Tensor, apart_s: float) -> Tensor:
        """The centres of the windows [window] that are called, and beat their neighbours."""
        reach = round(apart_s * self.fs / HOP)
        highest = F.max_pool1d(odds.unsqueeze(0), 2 * reach + 1, 1, reach)[0]
        return (
            ((odds >= 0) & (odds == highest) & (odds > F.pad(odds, (1, -1), value=-torch.inf)))
            .nonzero()
            .flatten()
            .double()
            * HOP
            / self.fs
        )

    def untracked(self, maternal_beats: Tensor) -> tuple[int, Tensor]:
        """The trace with the most odds in its called windows, and those windows' centres."""
        called = [self.peaks(odds, FETUS.rhythm.min_rr_s) for odds in self.fetal]
        merits = [
            float(odds[(beats * self.fs / HOP).round().long()].sum()) * unlocked_share(beats, maternal_beats)
            for odds, beats in zip(self.fetal, called, strict=True)
        ]
        return (best := merits.index(max(merits))), called[best]

    def tracked(self, maternal_beats: Tensor) -> tuple[int, Tensor]:
        """The best-tracked trace and its beats, each moved onto the trace's peak, which a window cannot place."""
        track = track_beats(
            EVIDENCE_GAIN * self.fetal + EVIDENCE_PRIOR, self.fs / HOP, FETUS.rhythm, probabilities=False
        )
        trains = [times[kept] for times, kept in zip(track.times, track.is_beat, strict=True)]
        # With the prior in full, the fastest train through noise would beat a weak fetus.
        merits = [
            max(float(score) - EVIDENCE_PRIOR * len(beats) / 2, 0) * unlocked_share(beats, maternal_beats)
            for score, beats in zip(track.score, trains, strict=True)
        ]
        best, reach = merits.index(max(merits)), round(PLACING_REACH_S * self.fs)
        if not len(trains[best]):
            return best, trains[best]
        around = cut_cycles(self.traces[best], trains[best] * self.fs, reach, reach)
        return best, trains[best] + (around.argmax(-1) - reach) / self.fs

    def counted_rate_bpm(self, trace: int, beats: Tensor) -> float | None:
        """The paper's rate: the mother's, times the fetal beats in one of her cycles."""
        hers = self.peaks(self.maternal[trace], MOTHER.rhythm.min_rr_s)
        if len(hers) < 3:
            return None
        per_cycle = float(((beats >= hers[0]) & (beats < hers[-1])).sum()) / (len(hers) - 1)
        return per_cycle * 60 / float(hers.diff().mean())


@dataclass(frozen=True, kw_only=True)
class HigherOrder(Learnt, StagedExtractor):
    """`mode` and `volterra` must be those that the checkpoint was trained with.

    The waveform, and the judgement of whether there is a fetus at all, are those of `template`.
    """

    mode: str = "cancelled"  # or `published`: the raw leads
    volterra: str = "none"
    tracker: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_front_end(self.mode, self.volterra)
        self.require_trained_with(mode=self.mode, volterra=self.volterra)

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        return Template().cancel(leads, fs, mother)

    def waveform(self, wide: Tensor, fs: float, mother: Mother, found: Found) -> Tensor:
        return Template().waveform(wide, fs, mother, found)

    def find(self, abdomen: Conditioned, mother: Mother) -> Found:
        judged = super().find(abdomen, mother)
        traces = traces_for(
            abdomen.leads if self.mode == "published" else judged.residual, abdomen.fs, self.mode, self.volterra
        )
        verdicts = Classified.by(self.model.to(traces.device), traces, abdomen.fs)
        trace, beats = verdicts.tracked(mother.beats) if self.tracker else verdicts.untracked(mother.beats)
        choice = {"counted_fhr_bpm": verdicts.counted_rate_bpm(trace, beats)} if self.mode == "published" else {}
        return Found(judged.fetus, judged.residual, choice, beats)
