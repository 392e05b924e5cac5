"""The beats that stages exchange.

Windows hold different numbers of beats. So a train is a row of slots: its rising times come first, and NaN fills the
rest. NaN drops out of comparisons and of `nanmedian`, and `cut_cycles` gives zeros for it.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from fecgml import limits
from fecgml.functional.compiled import compiled_by, levels, trains
from fecgml.pipeline.rows import put, take

LEAST_SLOTS = 4  # so that intervals and their changes are never empty
CERTAIN_SUPPORT = 7.0  # of a beat with a confidence of 1, from a detector that has no log-odds


class Beats(NamedTuple):
    """One heart's beats in a batch of windows, each [batch, slot].

    Attributes
    ----------
    times
        float64 seconds from the window's start; NaN in an empty slot.
    confidence
        From 0 to 1; 0 in an empty slot, and for a beat that is not to be reported.
    support
        The log-odds for the beat, less the cost of its timing.
    choices
        What else the detector has to say of each window, as JSON.
    """

    times: Tensor
    confidence: Tensor
    support: Tensor
    choices: list[str] | None = None


def is_beat(times: Tensor) -> Tensor:
    return times == times


def n_beats(times: Tensor) -> Tensor:
    return is_beat(times).sum(-1)


def median_interval(times: Tensor) -> Tensor:
    return times.diff().nanmedian(-1)[0]


def interval_changes(times: Tensor) -> Tensor:
    """[batch, slot - 2]: the log of each interval's ratio to the one before."""
    return times.diff().log().diff()


def abrupt_share(times: Tensor) -> Tensor:
    """[batch]: the share of the beats at which the interval changes abruptly."""
    return (interval_changes(times).abs() > limits.ABRUPT_CHANGE).sum(-1) / n_beats(times).clamp(min=1)


@compiled_by(levels.median_over_beats, cycles="... lead slot offset", times="... slot")
def median_over_beats(cycles: Tensor, times: Tensor) -> Tensor:
    """[..., lead, slot, offset] and [..., slot] → [..., lead, offset]; zero where there is no beat."""
    absent = times.isnan().unsqueeze(-1).unsqueeze(-3)
    return cycles.masked_fill(absent, torch.nan).nanmedian(-2)[0].nan_to_num()


@compiled_by(trains.slots_of)
def slots_of(flags: Tensor, least_slots: int = LEAST_SLOTS) -> tuple[Tensor, Tensor]:
    """The indices of the true flags [..., n], at the front of as few slots as hold them, and which slots are used."""
    counts = flags.cumsum(-1)
    totals = counts.narrow(-1, counts.shape[-1] - 1, 1)
    ranks = torch.arange(1, max(least_slots, int(totals.max())) + 1, device=flags.device)
    index = torch.searchsorted(counts, ranks.expand(list(flags.shape[:-1]) + [-1]).contiguous())
    return index.clamp(max=flags.shape[-1] - 1), ranks <= totals


@compiled_by(trains.packed)
def packed(times: Tensor, keep: Tensor) -> Tensor:
    """Trains [..., slot] of those `times` [..., n] at which `keep` is true, filled up with NaN."""
    index, used = slots_of(keep)
    return torch.where(used, times.expand_as(keep).gather(-1, index), torch.nan)


def kept(beats: Beats, keep: Tensor) -> Beats:
    index, used = slots_of(keep.logical_and(is_beat(beats.times)))
    times = torch.where(used, beats.times.gather(-1, index), torch.nan)
    confidence, support = [torch.where(used, each.gather(-1, index), 0.0) for each in [beats.confidence, beats.support]]
    return Beats(times, confidence, support, beats.choices)


def beats_at(times: Tensor, certain_support: float = CERTAIN_SUPPORT) -> Beats:
    """`Beats` from their times alone. Each counts as certain.

    Parameters
    ----------
    times
        [batch, slot] in seconds, in any order and with NaN in any slot.
    certain_support
        The log-odds that each is given.
    """
    times = times.double().sort(-1)[0]
    certain = is_beat(times).float()
    return kept(Beats(times, certain, certain_support * certain), is_beat(times))


def no_beats(signals: Tensor, least_slots: int = LEAST_SLOTS) -> Beats:
    zeros = signals.new_zeros([signals.shape[0], least_slots])
    return Beats(torch.full_like(zeros, torch.nan, dtype=torch.float64), zeros, zeros)


def one_train(times: Tensor, least_slots: int = LEAST_SLOTS) -> Tensor:
    """The times [beat] of one window as a batch of one."""
    return F.pad(times.double(), [0, max(0, least_slots - len(times))], value=torch.nan).unsqueeze(0)


def with_times(beats: Beats, times: Tensor) -> Beats:
    return Beats(times, beats.confidence, beats.support, beats.choices)


def with_confidence(beats: Beats, confidence: Tensor) -> Beats:
    """The same `beats` with another `confidence` [batch, slot], from 0 to 1, for each of their times."""
    return Beats(beats.times, torch.where(is_beat(beats.times), confidence, 0.0), beats.support, beats.choices)


def take_beats(beats: Beats, windows: Tensor) -> Beats:
    return Beats(take(beats.times, windows), take(beats.confidence, windows), take(beats.support, windows))


def put_slots(values: Tensor, windows: Tensor, part: Tensor, empty: float) -> Tensor:
    """`put` for rows whose numbers of slots differ."""
    slots = max(values.shape[-1], part.shape[-1])
    values, part = [F.pad(each, [0, slots - each.shape[-1]], value=empty) for each in [values, part]]
    return put(values, windows, part)


def put_beats(beats: Beats, windows: Tensor, part: Beats) -> Beats:
    return Beats(
        put_slots(beats.times, windows, part.times, torch.nan),
        put_slots(beats.confidence, windows, part.confidence, 0.0),
        put_slots(beats.support, windows, part.support, 0.0),
    )


def first_from(train: Tensor, times: Tensor) -> Tensor:
    """For each of `times` [..., n], the slot of the first beat of `train` [..., slot] that is not earlier."""
    return torch.searchsorted(train.nan_to_num(torch.inf).contiguous(), times.nan_to_num().contiguous())


@compiled_by(trains.nearest)
def nearest(times: Tensor, train: Tensor) -> tuple[Tensor, Tensor]:
    """For each of `times`, the distance to the nearest beat of `train`, infinite if there is none, and its slot."""
    after = first_from(train, times).clamp(max=train.shape[-1] - 1)
    before = (after - 1).clamp(min=0)
    to_after, to_before = [(train.gather(-1, slot) - times).abs().nan_to_num(torch.inf) for slot in [after, before]]
    return torch.minimum(to_after, to_before), torch.where(to_after < to_before, after, before)


def distance_to_nearest(times: Tensor, beats: Tensor) -> Tensor:
    """`nearest` for one recording: [n] and [beat] → [n]."""
    return nearest(times.double().unsqueeze(0), one_train(beats))[0][0]


def in_slots(rows: list[Tensor], empty: float = torch.nan) -> Tensor:
    """Rows [beat] of any lengths → [row, slot]."""
    stacked = pad_sequence(rows, batch_first=True, padding_value=empty)
    return F.pad(stacked, (0, max(0, LEAST_SLOTS - stacked.shape[-1])), value=empty)


def by_window(beats: Beats, device: torch.device | str) -> list[Beats]:
    """Each window's own [beat], without empty slots, on that device. One transfer serves the batch."""
    rows = torch.stack([beats.times, beats.confidence.double(), beats.support.double()], 1).to(device)
    return [Beats(own[0], own[1].float(), own[2].float()) for own in (row[:, is_beat(row[0])] for row in rows)]
