"""The thesis's repair and smoothing of the beat-to-beat rate."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class RateRepair:
    most_in_a_row: int = 5
    jump: float = 0.15  # from the median of the rates around, that makes an outlier; the thesis gives none
    window: int = 10
    wide_window: int = 30
    wide_from_share: float = 0.2  # of repaired rates

    def __call__(self, beats: Tensor) -> Tensor:
        """The rate in bpm of each interval [beat - 1]. A run of outliers too long to repair is NaN."""
        from scipy.ndimage import label, median_filter, uniform_filter1d  # slow to import

        rates = 60 / beats.diff().cpu().numpy()
        if not len(rates):
            return beats.new_zeros(0)
        outlier = np.abs(rates / median_filter(rates, 4 * self.most_in_a_row + 1, mode="mirror") - 1) > self.jump
        if outlier.all():
            return torch.full_like(beats[1:], torch.nan)
        runs = label(outlier)[0]
        lost = outlier & (np.bincount(runs)[runs] > self.most_in_a_row)
        index = np.arange(len(rates))
        repaired = np.interp(index, index[~outlier], rates[~outlier])
        window = self.wide_window if (outlier & ~lost).mean() >= self.wide_from_share else self.window
        return torch.from_numpy(np.where(lost, np.nan, uniform_filter1d(repaired, window, mode="nearest"))).to(
            beats.device
        )
