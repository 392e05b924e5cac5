"""Noticing a second fetus, and keeping the two apart by the shapes of their complexes."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import limits
from fecgml.functional import moving_average
from fecgml.functional.filters import median
from fecgml.functional.sizes import n_samples
from fecgml.functional.tracking import tracked
from fecgml.functional.trellis import Costs
from fecgml.pipeline.beats import Beats, interval_changes, is_beat, n_beats, packed, take_beats, with_times
from fecgml.pipeline.cycles import centre, cycles_at, mean_complex, mean_complexes
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import nonzero, per_block, robust_whitener, typical_level
from fecgml.pipeline.quality import status
from fecgml.pipeline.quality.locking import locking
from fecgml.pipeline.quality.support import above_noise
from fecgml.pipeline.rows import rows_where, take
from fecgml.pipeline.tracking.evidence import log_odds, stretched
from fecgml.pipeline.tracking.odds import near_beats
from fecgml.pipeline.tracking.priors import FETAL_COSTS, FETAL_QRS, QRSPrior, in_band
from fecgml.pipeline.tracking.search import train_through
from fecgml.pipeline.tracking.wiener import wiener_for, wiener_trace


class Twins(NamedTuple):
    windows: Tensor  # those of the batch that hold two fetuses; the other fields are theirs
    first: Beats
    second: Beats
    is_suspected: Tensor  # the second would have been noticed without being asked for


def _by_shape(white: Tensor, fs: float, first: Tensor, second: Tensor, block_s: float = 2.0) -> tuple[Tensor, Tensor]:
    """Swap the trains wherever a tracker has changed over, as it may where their beats meet.

    In each block, the difference of their mean complexes points one way or the opposite one.
    """
    n_blocks = int(white.shape[-1] / fs / block_s) + 1
    blocks = torch.arange(n_blocks, device=white.device).unsqueeze(-1)
    homes = [(times / block_s).nan_to_num(-1.0).floor().long() for times in [first, second]]
    means: list[Tensor] = []
    for index, times in enumerate([first, second]):
        members = (homes[index].unsqueeze(1) == blocks).to(white.dtype)
        means.append(F.normalize(members @ cycles_at(white, fs, times, 0.03).transpose(1, 2).flatten(2), dim=-1))
    apart = means[0] - means[1]
    sides = torch.linalg.eigh(apart @ apart.mT)[1][:, :, -1]
    sides = F.avg_pool1d(sides * sides.sum(-1, keepdim=True).sign(), 3, 1, 1) < 0
    swapped = [sides.gather(-1, home.clamp(0, n_blocks - 1)) for home in homes]
    both, to_second = torch.cat([first, second], -1), torch.cat([swapped[0], ~swapped[1]], -1)
    trains = [torch.where(to_second == side, both, torch.nan).sort(-1)[0] for side in [False, True]]
    return packed(trains[0], is_beat(trains[0])), packed(trains[1], is_beat(trains[1]))


class TwinSearch(nn.Module):
    prior: QRSPrior
    costs: Costs

    def __init__(self) -> None:
        super().__init__()
        self.prior, self.costs, self.rounds = FETAL_QRS, FETAL_COSTS, 3
        # Of the track through what both hearts leave. Singletons reached 1.1, and nine twins in ten exceed this.
        self.least_score_per_s = 1.15
        self.least_coverage, self.noise_support_per_s, self.most_locking = 0.5, 4.0, 0.45

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats, asked_for: bool) -> Twins:
        signals, fs = in_band(residual.signals, residual.fs, self.prior)
        white = robust_whitener(signals, fs) @ signals
        seed, score = self._leftover_train(white, fs, fetal.times, maternal.times)
        hinted = score > self.least_score_per_s * residual.duration_s + 5
        windows = rows_where((hinted | asked_for) & (n_beats(fetal.times) >= limits.FEWEST_BEATS))
        if windows.shape[0] > 0:
            other = self._tracked_without(
                take(white, windows), fs, take(seed, windows), take(fetal.times, windows), False
            )
            # A burst of noise gives a hint too, and separating is costly.
            lasting = rows_where(
                other.support.nansum(-1) > self.noise_support_per_s * take(residual.duration_s, windows)
            )
            windows, seed = take(windows, lasting), take(other.times, lasting)
        first = take_beats(fetal, windows)
        if windows.shape[0] == 0:
            return Twins(windows, first, first, hinted[:0])
        white, duration_s, own_maternal = (
            take(white, windows),
            take(residual.duration_s, windows),
            take(maternal.times, windows),
        )
        first, second = self._separated(white, fs, first.times, seed, duration_s)
        covered = [
            (each.confidence >= status.TRUSTED).sum(-1) > self.least_coverage * duration_s / self.prior.interval_s
            for each in [first, second]
        ]
        locked = torch.stack(
            [
                locking(second.times, first.times),
                locking(first.times, own_maternal),
                locking(second.times, own_maternal),
            ]
        )
        # On one very clear lead, what is left of both known hearts passes for a third. It is small and unsteady.
        sizes = [mean_complex(white, fs, each.times, 0.03).square().sum([1, 2]) for each in [first, second]]
        is_heart = (sizes[1] > 0.25 * sizes[0]) | (interval_changes(second.times).abs().nanmedian(-1)[0] < 0.02)
        two = rows_where(covered[0] & covered[1] & is_heart & (locked.amax(0) < self.most_locking))
        windows = take(windows, two)
        return Twins(windows, take_beats(first, two), take_beats(second, two), take(hinted, windows))

    def _leftover_train(self, white: Tensor, fs: float, fetal: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor]:
        """The best train through the leads' energy away from both known hearts' beats, and its score."""
        levels = median(per_block(white[:, :, ::2].abs(), n_samples(0.25, fs)))
        energy = moving_average(
            (white / nonzero(stretched(levels, white.shape[-1])).clamp(min=1e-3)).square().sum(1), 5
        )
        known = torch.maximum(near_beats(energy, fs, fetal, 0.04), near_beats(energy, fs, maternal, 0.048))
        excess = (energy / typical_level(energy[:, ::16])).clamp(0.3, 30.0).log() * (1 - known)
        times, chosen, score, _ = tracked(3 * excess - 1.5, fs, self.costs, False)
        return packed(times, chosen), score

    def _tracked_without(self, white: Tensor, fs: float, own: Tensor, other: Tensor, is_last: bool) -> Beats:
        rest = white - mean_complexes(white - mean_complexes(white, fs, own), fs, other)
        trace = wiener_trace(wiener_for(rest, fs, self.prior), own)
        beats = train_through(log_odds(trace, fs, self.prior.interval_s), fs, self.costs, is_last)
        return with_times(beats, centre(rest, fs, beats.times, self.prior.span_s))

    def _separated(
        self, white: Tensor, fs: float, first: Tensor, second: Tensor, duration_s: Tensor
    ) -> tuple[Beats, Beats]:
        """Each is tracked in turn, with the other's complexes taken out."""
        beats: list[Beats] = []
        for finished in range(self.rounds):
            first, second = _by_shape(white, fs, first, second)
            beats = [self._tracked_without(white, fs, first, second, finished == self.rounds - 1)]
            beats.append(self._tracked_without(white, fs, second, beats[0].times, finished == self.rounds - 1))
            first, second = beats[0].times, beats[1].times
        return above_noise(beats[0], duration_s), above_noise(beats[1], duration_s)
