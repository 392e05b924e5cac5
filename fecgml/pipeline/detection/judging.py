"""From the beats that a network and its tracker found to reviewed beats with a learnt confidence."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.nn import beat_network
from fecgml.nn.checkpoints import load_checkpoint
from fecgml.nn.confidence import BeatConfidence
from fecgml.pipeline.beats import CERTAIN_SUPPORT, Beats, interval_changes, is_beat, n_beats, nearest
from fecgml.pipeline.detection.following import Followed, Neighbours, far_mean, lesser_side, neighbours_of
from fecgml.pipeline.detection.odds import at_beats
from fecgml.pipeline.detection.review import Reviewed, RhythmReview, commonness
from fecgml.pipeline.detection.wiener import Wiener
from fecgml.pipeline.leads import Leads

Calibration = dict[str, dict[str, Tensor]]  # the weights of a `BeatConfidence`, for each extractor


def _alternation(values: Tensor, used: Tensor) -> Tensor:
    """By how much every other beat nearby is weaker than its neighbours, as in a slow heart that is counted double."""
    dips = ((values[:, :-2] + values[:, 2:]) / 2 - values[:, 1:-1]) * used[:, 2:]
    signed = dips.clamp(-4.0, 4.0) * (1 - 2 * (torch.arange(dips.shape[1], device=dips.device) % 2))
    return F.max_pool1d(F.avg_pool1d(F.pad(signed, [1, 1]), 11, 1, 5).abs() * used, 11, 1, 5)


def _at_three_scales(values: Tensor, neighbours: Neighbours) -> list[Tensor]:
    return [values, lesser_side(values, neighbours), far_mean(values, neighbours)]


def signal_qualities(
    reviewed: Reviewed, followed: Followed, logits: Tensor, fs: float, maternal: Tensor, duration_s: Tensor
) -> Tensor:
    """[batch, slot, quality]: what is measured of each beat, in the order of `nn.confidence.QUALITIES`."""
    times, used, neighbours = reviewed.times, is_beat(reviewed.times), neighbours_of(reviewed.times)
    distance, partner = nearest(times, followed.times)
    probability = followed.probability.gather(-1, partner) * (distance < 0.04)
    logit = at_beats(logits, beat_network.EVIDENCE_FS, times, 2).clamp(-9.0, 4.0)
    # In the scale on which a faint beat and noise differ, and a clear beat stands no higher than a very clear one.
    odds = (at_beats(reviewed.odds, fs, times) / 2).asinh()
    change = interval_changes(times).abs().clamp(max=0.2).float().nan_to_num()
    usual = F.pad(commonness(times.diff().log()), [1, 1])
    qualities = (
        [probability.clamp(0.01, 0.995).logit(), far_mean(probability, neighbours), logit]
        + _at_three_scales(logit.sigmoid(), neighbours)[1:]
        + _at_three_scales(odds, neighbours)
        + [_alternation(logit, used), F.pad(change, [1, 1]), torch.maximum(usual[:, 1:], usual[:, :-1])]
        + [(nearest(times, maternal)[0] < 0.05).float()]
    )
    overall = [reviewed.clarity.clamp(0.5, 12.0).log(), reviewed.is_revised.float(), duration_s.float().rsqrt()]
    return torch.stack(qualities + [each.unsqueeze(-1).expand_as(logit) for each in overall], -1)


class Judge(nn.Module):
    """`calibration` is the checkpoint's. Without one for this `extractor`, that of the shipped model serves."""

    def __init__(self, extractor: str, calibration: Calibration | None) -> None:
        super().__init__()
        self.review, self.confidence, self.extractor = RhythmReview(), BeatConfidence(), extractor
        self.least_confidence, self.certain_support = 0.1, CERTAIN_SUPPORT
        self.calibrate(calibration)

    def calibrate(self, calibration: Calibration | None) -> None:
        if self.extractor not in (calibration or {}):
            calibration = load_checkpoint(self.extractor).calibration
        if calibration:
            self.confidence.load_state_dict(calibration[self.extractor])

    def forward(
        self, leads: Leads, followed: Followed, logits: Tensor, wiener: Wiener, trace: Tensor, maternal: Beats
    ) -> Beats:
        reviewed = self.review(wiener, trace, followed.times, maternal.times, leads.duration_s)
        qualities = signal_qualities(reviewed, followed, logits, wiener.fs, maternal.times, leads.duration_s)
        confidence = self.confidence(qualities).sigmoid()
        reported = (
            is_beat(reviewed.times)
            & (confidence >= self.least_confidence)
            & (n_beats(reviewed.times) >= 4).unsqueeze(-1)
        )
        confidence = torch.where(reported, confidence, 0.0)
        return Beats(reviewed.times, confidence, self.certain_support * confidence)
