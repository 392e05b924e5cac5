"""The beats that a network's logits show by themselves, with no rhythm assumed, and how much doubt they leave."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional.compiled import compiled_by
from fecgml.functional.compiled import peak_train as compiled
from fecgml.functional.posterior import Pace
from fecgml.nn import beat_network
from fecgml.pipeline.beats import Beats, interval_changes, is_beat, n_beats, slots_of
from fecgml.pipeline.tracking.odds import peaks_of


class PeakTrain(NamedTuple):
    beats: Beats  # the support is the logit
    n_unsure: Tensor  # [batch]: the peaks that are neither likely to be beats nor too low to be
    n_breaks: Tensor  # [batch]: the places at which the rhythm is broken, by a beat too many or too few


@compiled_by(compiled.peak_times, logits="batch time", duration_s="batch")
def _peak_times(
    logits: Tensor, fs: float, duration_s: Tensor, usual_logit: float, least_logit: float, reach: int, half: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The times and the logits [batch, slot] of the peaks over `least_logit`, and `n_unsure`."""
    offsets = torch.arange(2 * half + 1, device=logits.device)
    inside = torch.arange(logits.shape[-1], device=logits.device) < fs * duration_s.unsqueeze(-1)
    rises = logits > F.pad(logits, [1, -1], value=-30.0)  # of two equal samples, one counts
    is_peak = peaks_of(logits, reach) & rises & (logits > usual_logit) & inside
    index, used = slots_of(is_peak & (logits > least_logit))
    around = index.unsqueeze(-1) + offsets
    weights = F.pad(logits, [half, half], value=-30.0).gather(-1, around.flatten(1)).view_as(around).sigmoid().square()
    times = torch.where(used, (index - half + ((weights * offsets).sum(-1) / weights.sum(-1)).double()) / fs, torch.nan)
    return times, logits.gather(-1, index) * used, (is_peak & (logits < 0)).sum(-1)


@compiled_by(compiled.n_breaks, times="batch slot", duration_s="batch")
def _n_breaks(times: Tensor, duration_s: Tensor, pace: Pace, most_change: float, fewest: int) -> Tensor:
    intervals, count = times.diff(), n_beats(times)
    is_odd = F.pad(interval_changes(times).abs() > most_change, [1, 0])
    is_odd = is_odd | (intervals < pace.min_rr_s) | (intervals > pace.max_rr_s)
    last_two = times.gather(-1, (count.unsqueeze(-1) - torch.arange(1, 3, device=times.device)).clamp(min=0))
    # The next beat would have lain outside, or so near the end that it is cut.
    starts = times[:, 0] < 1.05 * intervals[:, 0]
    ends = duration_s - last_two[:, 0] < 1.05 * (last_two[:, 0] - last_two[:, 1])
    return is_odd.sum(-1) + ~starts + ~ends + (count < fewest)


def peak_train(
    logits: Tensor, duration_s: Tensor, pace: Pace, least_logit: float = -1.0, most_change: float = 0.2, half: int = 5
) -> PeakTrain:
    """Of logits [batch, time]."""
    fs, usual_logit = beat_network.EVIDENCE_FS, beat_network.USUAL_LOGIT
    times, support, n_unsure = _peak_times(logits, fs, duration_s, usual_logit, least_logit, int(0.1 * fs), half)
    n_breaks = _n_breaks(times, duration_s, pace, most_change, limits.FEWEST_BEATS)
    return PeakTrain(Beats(times, is_beat(times).to(logits.dtype), support), n_unsure, n_breaks)


def _few(counts: Tensor, train: PeakTrain, share: float = 0.035) -> Tensor:
    return counts < share * n_beats(train.beats.times)


def is_plain(train: PeakTrain) -> Tensor:
    """[batch]: the evidence and the rhythm agree at every beat, so a tracker would be certain of this very train."""
    return (train.n_breaks == 0) & _few(train.n_unsure, train)


def is_clear(train: PeakTrain) -> Tensor:
    """[batch]: all but a few of the beats are plain."""
    return _few(train.n_unsure + train.n_breaks, train)
