"""Finding the fetal beats in leads from which the mother was cancelled."""

from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.stages.search import FETUS, Search, Train
from fecgml.extractors.stages.templates import centre
from fecgml.metrics.beats import distance_to_nearest

LOCK_WIDTH_S = 0.05
LOCK_LAGS_S = (-0.45, 0.65)  # from before her P wave to after her T wave


def locking(
    beats: Tensor, maternal_beats: Tensor, width_s: float = LOCK_WIDTH_S, lags_s: tuple[float, float] = LOCK_LAGS_S
) -> float:
    """How far `beats` follow the mother at one lag, whichever: 0 by chance, 1 if her every beat has one."""
    if len(beats) < 3 or len(maternal_beats) < 3:
        return 0.0
    lags = (beats - maternal_beats.unsqueeze(-1)).flatten()
    lags = lags[(lags > lags_s[0]) & (lags < lags_s[1])].sort().values
    if len(lags) == 0:
        return 0.0
    most = (torch.searchsorted(lags, lags + width_s) - torch.arange(len(lags), device=lags.device)).max()
    chance = width_s / float(beats.diff().median())
    return max(0.0, (float(most) / min(len(maternal_beats), len(beats)) - chance) / (1 - chance))


def may_be_hers(beats: Tensor, maternal_beats: Tensor, width_s: float = 0.035, unknown_s: float = 2.0) -> Tensor:
    """The beats of stretches in which the train falls on hers, or in which her heart was not found beside it.

    `locking` judges a whole train, and would pass one that follows her for only a part of the time.
    """
    if len(beats) == 0:
        return beats > 0
    distance = distance_to_nearest(beats, maternal_beats).unsqueeze(0)
    on_hers = F.avg_pool1d((distance < width_s).float(), 9, 1, 4) > 0.75
    return F.max_pool1d((on_hers | (distance > unknown_s)).float(), 9, 1, 4)[0] > 0


def unlocked_share(beats: Tensor, maternal_beats: Tensor) -> float:
    """The factor by which a train's merit is cut for following the mother."""
    return min(1.0, max(0.02, 1.5 - 2 * locking(beats, maternal_beats)))


def find_fetus(residual: Tensor, fs: float, maternal_beats: Tensor, rounds: int) -> Train:
    """The best-tracked train that is not locked to the mother."""

    def merit(beats: Tensor, score: float) -> float:
        return max(score, 0.0) * unlocked_share(beats, maternal_beats)

    search = Search(residual, fs, FETUS)
    train = search.best_train(search.seeds(), merit, rounds)
    if len(train) < 3:
        return train
    return replace(train, beats=centre(search.leads, search.fs, train.beats, reach_s=FETUS.span_s))
