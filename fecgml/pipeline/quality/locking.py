"""Whether a train follows the mother's beats. `times` are trains [..., slot], and `maternal` is the mother's."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional.compiled import compiled_by, trains
from fecgml.functional.sizes import broadcast_rows
from fecgml.pipeline.beats import first_from, is_beat, median_interval, n_beats, nearest


def locking(
    times: Tensor, maternal: Tensor, width_s: float = 0.05, earliest_s: float = -0.45, latest_s: float = 0.65
) -> Tensor:
    """How far each train follows the mother at one lag, whichever: 0 by chance, 1 if her every beat has one.

    The lags run from before her P wave to after her T wave.
    """
    maternal = maternal.expand(broadcast_rows(times, maternal))
    return _locking(times, maternal, width_s, earliest_s, latest_s, limits.FEWEST_CYCLES)


@compiled_by(trains.locking)
def _locking(
    times: Tensor, maternal: Tensor, width_s: float, earliest_s: float, latest_s: float, fewest: int
) -> Tensor:
    most_in_range = 7
    slots = first_from(times, maternal + earliest_s).unsqueeze(-1) + torch.arange(most_in_range, device=times.device)
    nearby = F.pad(times, [0, most_in_range], value=torch.nan).gather(-1, slots.flatten(-2)).view_as(slots)
    lags = (nearby - maternal.unsqueeze(-1)).flatten(-2)
    lags = torch.where(lags < latest_s, lags, torch.inf).sort(-1)[0]
    most = (torch.searchsorted(lags, lags + width_s) - torch.arange(lags.shape[-1], device=lags.device)).amax(-1)
    fewer, chance = torch.minimum(n_beats(times), n_beats(maternal)), width_s / median_interval(times)
    return torch.where(fewer >= fewest, ((most / fewer - chance) / (1 - chance)).clamp(min=0), 0.0)


def unlocked_share(times: Tensor, maternal: Tensor) -> Tensor:
    """The factor by which a train's merit is cut for following the mother."""
    return (1.5 - 2 * locking(times, maternal)).clamp(0.02, 1.0)


def _in_step(times: Tensor, maternal: Tensor, distance: Tensor, fewest: int = 40, most_spread: float = 0.04) -> Tensor:
    """[batch]: the trains pair off, one for one and at one distance. They are then two shapes of one heart.

    By chance the distances spread by an eighth of an interval. Hearts of like rates can keep step for a few beats.
    """
    count = n_beats(times)
    distance = distance.masked_fill(times.isnan(), torch.nan)
    spread = (distance - distance.nanmean(-1, keepdim=True)).abs().nanmean(-1)
    is_paired = (count >= fewest) & ((count - n_beats(maternal)).abs() < 0.15 * count)
    return is_paired & (spread < most_spread * median_interval(times))


def may_be_maternal(times: Tensor, maternal: Tensor, width_s: float = 0.035, unknown_s: float = 2.0) -> Tensor:
    """The beats [batch, slot] of stretches in which the train falls on the mQRS, or in which no mQRS was found.

    `locking` judges a whole train, and would pass one that follows her for only a part of the time.
    A train that is in step with her is flagged whole: in one lead, large ventricular beats can pass for hers.
    """
    distance = nearest(times, maternal)[0]
    on_mqrs = F.avg_pool1d((distance < width_s).float(), 9, 1, 4) > 0.75
    flags = torch.stack([on_mqrs, distance > unknown_s]).logical_and(is_beat(times))
    on_mqrs, unknown = (F.max_pool1d(flags.float(), 9, 1, 4) > 0).unbind()
    return unknown | (on_mqrs & (distance < 1.5 * width_s)) | _in_step(times, maternal, distance).unsqueeze(-1)
