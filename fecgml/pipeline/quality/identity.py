"""Which of two hearts is the mother's. Giving her rate as the baby's is the worst error that an extractor can make."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.functional import lowpass
from fecgml.pipeline.beats import Beats, median_interval, n_beats
from fecgml.pipeline.cycles import cycle_model, mean_complex
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import nonzero, typical_rms


def _ratio(first: Tensor, second: Tensor) -> Tensor:
    return (first.square().sum([1, 2]) / nonzero(second.square().sum([1, 2]))).sqrt()


class Identity(nn.Module):
    """Judges the roles of two hearts by their size, width and rate."""

    def __init__(self) -> None:
        super().__init__()
        self.half_width_s = 0.08
        self.plainly_larger = 10.0  # no fetus on an abdomen is this many times the mother's size
        # Beyond this size, a fast and narrow complex may as well be that of a mother with a fever or in pain.
        self.largest_fetus = 2.0
        # A fetal complex is about half as wide as hers; a ratio of sharpness beyond this one tells them apart.
        self.plainly_sharper = 1.25

    def forward(self, leads: Leads, maternal: Beats, fetal: Beats) -> tuple[Tensor, Tensor]:
        """In which windows [batch] the hearts are swapped, and in which their roles are unclear."""
        signals, fs = lowpass(leads.signals, leads.fs, 70.0), leads.fs
        signals = signals / typical_rms(signals, fs)
        hers = mean_complex(signals, fs, maternal.times, self.half_width_s)
        other = mean_complex(signals - cycle_model(signals, fs, maternal.times, 0), fs, fetal.times, self.half_width_s)
        larger = _ratio(hers, other)
        sharper = larger * _ratio(other.diff(), hers.diff())
        # Over pairs of intervals: in bigeminy a single one is too short or too long.
        her_rr_s, other_rr_s = [median_interval(each.times[:, ::2]) / 2 for each in [maternal, fetal]]

        fetal_rr_s, like_size = 60 / limits.SLOWEST_USUAL_FETUS_BPM, larger < self.largest_fetus
        only_other_is_fast = other_rr_s < (0.9 * her_rr_s).clamp(max=fetal_rr_s)
        only_she_is_fast = her_rr_s < (0.9 * other_rr_s).clamp(max=fetal_rr_s)
        # Of two hearts of like size, a fetal rate alone does not make one the fetus: it must be the narrower too.
        right = torch.where(
            only_other_is_fast,
            sharper > torch.where(like_size, 1.0, 0.6),
            (sharper > self.plainly_sharper) & ~(only_she_is_fast & like_size),
        )
        too_few = torch.minimum(n_beats(fetal.times), n_beats(maternal.times)) < 4
        wrong = ~(right | too_few | (larger > self.plainly_larger))
        swapped = wrong & only_she_is_fast & like_size & (sharper < 0.9)
        return swapped, wrong & ~swapped
