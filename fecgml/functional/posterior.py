"""The probability of a beat at every sample, from evidence that may be too weak to have peaks of its own.

`track_beats` chooses among peaks. Here every sample may be a beat: a state is a sample and the interval that led to
it. No interval is shorter than a block, so a block of the forward pass is one matrix product. The model reads the
same in both directions, so the backward pass is the forward pass of the mirror image.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.functional.compiled import break_even, checks_shapes, compiled_by, may_write_in_place, on_host
from fecgml.functional.compiled.posterior import posterior
from fecgml.functional.precision import outside_autocast
from fecgml.functional.segments import SETTLED, is_checked, n_segments


class Pace(NamedTuple):
    """What `beat_posterior` expects of a heart's intervals.

    Attributes
    ----------
    min_rr_s, max_rr_s
        The range of intervals.
    jitter, surprise
        A change of interval has the weight (1 + (Δ log RR / jitter)²)^-2.5 + surprise, before it is normalised.
    """

    min_rr_s: float = 0.25
    max_rr_s: float = 1.25
    jitter: float = 0.015
    surprise: float = 2e-5


def intervals_of(pace: Pace, fs: float, device: torch.device) -> Tensor:
    """Every interval that the pace allows, in samples."""
    return torch.arange(max(1, int(pace.min_rr_s * fs)), int(pace.max_rr_s * fs) + 1, device=device)


@takes_arrays
@outside_autocast
@checks_shapes(evidence="batch time", weights="batch interval", surprise="batch|1")
def beat_posterior(
    evidence: Tensor, fs: float, pace: Pace, weights: Tensor | None = None, surprise: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The probability of a beat at every sample, given the evidence and a heart's usual rhythm.

    Parameters
    ----------
    evidence
        [batch, time]: the log-likelihood ratio of a beat.
    fs
        Its rate in Hz.
    pace
        The rhythm to expect.
    weights
        [batch, interval]: favours some of the intervals of `intervals_of`.
    surprise
        [batch]: takes the place of the pace's.

    Returns
    -------
    probability
        [batch, time]
    counts
        [batch, interval]: how often each interval is expected to occur.
    """
    intervals = intervals_of(pace, fs, evidence.device)
    length, count, block = evidence.shape[1], intervals.shape[0], max(1, int(pace.min_rr_s * fs))
    if weights is None:
        weights = evidence.new_ones([evidence.shape[0], count])
    if surprise is None:
        surprise = evidence.new_full([1], pace.surprise)
    logs = intervals.to(evidence.dtype).log()
    changes = (1 + ((logs - logs.unsqueeze(-1)) / pace.jitter).square()) ** -2.5
    sides = (weights / (changes.sum(-1) + count * surprise.unsqueeze(-1))).sqrt()
    padded_length = (max(length, 2 * (block + count - 1)) + block - 1) // block * block
    # Bounded, so that single precision holds the range of three blocks.
    ratios = F.pad(evidence.clamp(-12.0, 12.0), [0, padded_length - length]).exp()
    return _posterior(ratios, length, block, changes, sides, surprise)


def _sweep(ratios: Tensor, transitions: Tensor, block: int, span: int) -> tuple[Tensor, Tensor, Tensor]:
    """The forward pass of all rows, which is rescaled after each `span` of samples.

    It gives the weights [row / 2, time, interval] of leaving each sample, for the first half of the rows, and of
    arriving there, for the second half; and the scales [row, span].
    """
    rows, count = transitions.shape[0], transitions.shape[1]
    batch, reach = rows // 2, block + count - 1
    # The weight of leaving each of the last `reach` samples by each interval.
    recent = ratios.new_ones([rows, reach, count])
    departures, arrivals, scales = [], [], []
    for own_ratios in ratios.split(span, 1):
        for ratio in own_ratios.split(block, 1):
            arriving = recent.as_strided([rows, block, count], [reach * count, count, count + 1])
            leaving = (arriving * ratio) @ transitions
            recent = torch.cat([recent.narrow(1, block, reach - block), leaving], 1)
            departures.append(leaving.narrow(0, 0, batch))
            arrivals.append(arriving.narrow(0, batch, batch))
        scales.append(recent.detach().amax([1, 2], keepdim=True))
        recent = (recent / scales[-1]).clamp(min=1e-18)  # products stay clear of denormal numbers, which are slow
    return torch.cat(departures, 1), torch.cat(arrivals, 1), torch.cat(scales, 1).squeeze(-1)


def _sweep_segments(
    parts: list[Tensor], start: Tensor, transitions: Tensor, block: int, weighted: Tensor
) -> tuple[Tensor, list[Tensor]]:
    """One pass over the spans of ratios. `weighted` [row, time, interval] gets the arrivals times their ratios.

    It gives the end, which is like the `start` [row, reach, interval], and each span's scale.
    """
    (rows, reach, count), span = start.shape, parts[0].shape[1]
    # Two tables of departures take turns. Each starts with the rescaled end of the other.
    tables = start.new_empty([2, rows, reach + span, count])
    starts, ends = tables.narrow(2, 0, reach).unbind(), tables.narrow(2, span, reach).unbind()
    departures = [each.split(block, 1) for each in tables.narrow(2, reach, span).unbind()]
    skewed = tables.as_strided([2, rows, span, count], [tables.stride(0), tables.stride(1), count, count + 1])
    arrivals, products = [each.split(block, 1) for each in skewed.unbind()], weighted.split(block, 1)
    floor, scales = start.new_full([1], 1e-18), []
    starts[0].copy_(start)
    for number, ratios in enumerate(parts):
        own = number % 2
        for place, ratio in enumerate(ratios.split(block, 1)):
            product = torch.mul(arrivals[own][place], ratio, out=products[number * (span // block) + place])
            torch.bmm(product, transitions, out=departures[own][place])
        scales.append(ends[own].amax([1, 2], keepdim=True))
        if start.is_cpu:  # where `addcdiv` takes the numbers one at a time
            torch.div(ends[own], scales[-1], out=starts[1 - own]).add_(floor)
        else:
            torch.addcdiv(floor, ends[own], scales[-1], out=starts[1 - own])
    return starts[len(parts) % 2], scales


def _sweep_in_place(
    ratios: Tensor, transitions: Tensor, block: int, span: int, settled: float = SETTLED
) -> tuple[Tensor, Tensor, Tensor]:
    """`_sweep` without gradients. Each block goes straight to where the next reads it, which saves launches."""
    rows, length, count = ratios.shape[0], ratios.shape[1], transitions.shape[1]
    batch, n_spans = rows // 2, (length + span - 1) // span
    segments = n_segments(ratios, rows, n_spans, 5, 512)
    each = (n_spans + segments - 1) // segments
    parts = F.pad(ratios, [0, 0, 0, segments * each * span - length], value=1.0).view(-1, each, span, 1).unbind(1)
    start, repeated = (
        ratios.new_ones([rows, segments, block + count - 1, count]),
        transitions.repeat_interleave(segments, 0),
    )
    weighted, scales = ratios.new_empty([rows * segments, each * span, count]), [ratios]
    for n_passes in range(1, segments + 1):
        end, scales = _sweep_segments(list(parts), start.flatten(0, 1), repeated, block, weighted)
        assumed, reached = start[:, 1:], end.unflatten(0, [rows, segments])[:, :-1]
        if n_passes == segments or (is_checked(n_passes) and float((assumed / reached).log().abs().max()) < settled):
            break
        assumed.copy_(reached)
    forward, backward = weighted.view(rows, -1, count).narrow(1, 0, length).chunk(2)
    return (
        forward @ transitions.narrow(0, 0, batch),
        backward.div_(ratios.narrow(0, batch, batch)),
        torch.cat(scales, 1).view(rows, -1).narrow(1, 0, n_spans),
    )


@on_host("ratios", break_even.POSTERIOR)
@compiled_by(posterior, ratios="batch time", changes="interval interval", sides="batch interval", surprise="batch|1")
def _posterior(
    ratios: Tensor, length: int, block: int, changes: Tensor, sides: Tensor, surprise: Tensor
) -> tuple[Tensor, Tensor]:
    """A step from one interval to another has the weight (`changes` + `surprise`) times the `sides` of both."""
    batch, padded_length, count = ratios.shape[0], ratios.shape[1], changes.shape[0]
    reach, intervals = block + count - 1, torch.arange(block, block + count, device=ratios.device)
    transitions = (changes + surprise.view(-1, 1, 1)) * sides.unsqueeze(-1) * sides.unsqueeze(-2)
    # With the longest interval first, what arrives in a block is a skewed view of `recent`, and needs no copy.
    transitions, intervals = transitions.flip([1, 2]).repeat(2, 1, 1), intervals.flip(0)
    both_ways, span = torch.cat([ratios, ratios.flip(1)]).unsqueeze(-1), 3 * block
    if may_write_in_place([both_ways, transitions]):
        departures, arrivals, scales = _sweep_in_place(both_ways, transitions, block, span)
    else:
        departures, arrivals, scales = _sweep(both_ways, transitions, block, span)

    logs = F.pad(scales.double().log(), [1, -1]).cumsum(1).repeat_interleave(span, 1).narrow(1, 0, padded_length)
    log_scale = logs.narrow(0, 0, batch) + logs.narrow(0, batch, batch).flip(1)
    middle = padded_length // 2
    rescale = (log_scale - log_scale.narrow(1, middle, 1)).exp()
    joint = departures * arrivals.flip(1)
    # Exactly one interval spans any moment, which gives the normaliser.
    spans = torch.arange(-reach, 0, device=ratios.device).unsqueeze(-1) + intervals >= 0
    spanning = (joint.narrow(1, middle - reach, reach) * spans).sum(2) * rescale.narrow(1, middle - reach, reach)
    shares = (rescale / spanning.sum(1, keepdim=True)).narrow(1, 0, length).to(ratios.dtype)
    joint = joint.narrow(1, 0, length)
    return joint.sum(2) * shares, (shares.unsqueeze(1) @ joint).squeeze(1).flip(1)
