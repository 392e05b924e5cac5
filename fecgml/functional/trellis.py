"""Viterbi and forward-backward over candidate beats, given as `times` and `rewards` [trace, block, peak].

A state is a candidate together with the beat before it, which lies in one of the `reach` blocks before. Each block
gets one more candidate, the gap, which stands for "the train has ended, or not begun". Leaving the rhythm and taking
it up again are then steps like any other, and three operators advance every trace by a block.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional.compiled import break_even, compiled_by, may_write_in_place, on_host
from fecgml.functional.compiled import trellis as compiled
from fecgml.functional.segments import SETTLED, is_checked, n_segments

IMPOSSIBLE = compiled.IMPOSSIBLE


class Costs(NamedTuple):
    """The fields of a `Rhythm`."""

    min_rr_s: float
    max_rr_s: float
    jitter: float
    stiffness: float
    gap_cost: float
    peaks_per_block: int


class _Steps(NamedTuple):
    """Each [trace, block, candidate, predecessor]."""

    log_rr: Tensor  # in units of the jitter; NaN to or from a gap
    arrival: Tensor  # the reward, less what a gap costs


def _within_reach(values: Tensor, reach: int) -> Tensor:
    """[trace, block, candidate, ...] → [trace, block, predecessor, ...]"""
    padding = [0, 0] * (values.dim() - 2) + [reach, -1]
    return F.pad(values, padding, value=torch.nan).unfold(1, reach, 1).movedim(-1, 2).flatten(2, 3)


def _steps(times: Tensor, rewards: Tensor, costs: Costs, reach: int, impossible: float = IMPOSSIBLE) -> _Steps:
    n_peaks, device = rewards.shape[-1], rewards.device
    times = F.pad(times, [0, 1], value=torch.nan)
    intervals = (times.unsqueeze(-1) - _within_reach(times, reach).unsqueeze(-2)).to(rewards.dtype)
    allowed = (intervals >= costs.min_rr_s).logical_and(intervals <= costs.max_rr_s)

    block = torch.arange(rewards.shape[1], device=device).view(-1, 1, 1)
    predecessor = torch.arange(reach * (n_peaks + 1), device=device)
    its_block = block - reach + torch.div(predecessor, n_peaks + 1, rounding_mode="floor")
    from_gap, to_gap = predecessor % (n_peaks + 1) == n_peaks, torch.arange(n_peaks + 1, device=device) == n_peaks
    from_start, from_last = from_gap.logical_and(its_block == -1), (its_block == block - 1).logical_and(block > 0)
    # A train that starts within reach of the trace's edge has left no gap. Any other gap skips a whole block.
    resuming = torch.where(from_start, 0.0, torch.where(from_gap.logical_and(from_last), -costs.gap_cost, impossible))
    resting = torch.where(from_last.logical_or(from_start.logical_and(block == reach - 1)), 0.0, impossible)
    by_gap = torch.where(to_gap.unsqueeze(-1), resting, resuming)
    arrival = torch.where(allowed, 0.0, by_gap) + F.pad(rewards, [0, 1]).unsqueeze(-1)
    return _Steps(intervals.clamp(costs.min_rr_s, costs.max_rr_s).log() / costs.jitter, arrival)


def _change_costs(log_rr: Tensor, other_log_rr: Tensor) -> Tensor:
    """Of each pair of intervals, before the stiffness; nothing where one is a gap."""
    change = (log_rr.unsqueeze(-1) - other_log_rr).nan_to_num()
    return torch.log(1 + change * change)


def _blocks_at_a_time(steps: _Steps) -> int:
    """Transition scores are made in chunks that fit a CPU's cache, or a small share of a GPU's memory."""
    return max(1, (64 if steps.arrival.is_cpu else 8192) // steps.arrival.shape[0])


def _logsumexp(scores: Tensor) -> Tensor:
    """Over the last axis. Flooring the terms keeps a CPU's exp off its slow path for results that underflow."""
    if not scores.is_cpu:
        return scores.logsumexp(-1)
    top = scores.detach().amax(-1, keepdim=True)
    return (scores - top).clamp(min=-60).exp().sum(-1).log() + top.squeeze(-1)


def _best_in_segments(chunk: Tensor, before: Tensor, settled: float = SETTLED) -> tuple[Tensor, Tensor]:
    """The scores and pointers of a `chunk` of transitions. Each block's scores go straight to where the next reads."""
    n_traces, n_blocks, n_candidates, width, _ = chunk.shape
    count = n_segments(chunk, n_traces, n_blocks, 12, 2048)
    length = (n_blocks + count - 1) // count
    chunk = F.pad(chunk, [0, 0, 0, 0, 0, 0, 0, count * length - n_blocks]).unflatten(1, [count, length])
    tables = F.pad(before.unsqueeze(1), [0, 0, 0, length * n_candidates, 0, count - 1])
    earlier = tables.unfold(2, width, n_candidates).mT.unsqueeze(3)  # [trace, segment, block, 1, predecessor, its own]
    states = tables.narrow(2, width, length * n_candidates).unflatten(2, [length, n_candidates])
    starts, ends = earlier[:, 1:, 0, 0], earlier[:, :-1, length, 0]
    tops = ends
    for n_passes in range(1, count + 1):
        for block in range(length):
            torch.amax(chunk.select(2, block) + earlier.select(2, block), -1, out=states.select(2, block))
        tops = ends.amax([2, 3], keepdim=True)
        behind = (ends - tops).clamp(min=-1e6)  # all impossible states are alike
        if n_passes == count or (is_checked(n_passes) and float(torch.dist(starts, behind, math.inf)) < settled):
            break
        starts.copy_(behind)
    scores = states + F.pad(tops, [0, 0, 0, 0, 1, 0]).cumsum(1).unsqueeze(-1)
    pointers = chunk.add_(earlier.narrow(2, 0, length)).argmax(-1)
    return scores.flatten(1, 2).narrow(1, 0, n_blocks), pointers.flatten(1, 2).narrow(1, 0, n_blocks)


def _forward(
    steps: _Steps, stiffness: Tensor, reach: int, best_only: bool, impossible: float = IMPOSSIBLE
) -> tuple[Tensor, list[Tensor]]:
    """Each state's score: of the best train into it, with back-pointers, or the log-sum-exp of all."""
    n_traces, n_blocks, n_candidates, width = steps.arrival.shape
    start = F.pad(steps.arrival.new_zeros([n_traces, 1, 1]), [width - 1, 0, n_candidates - 1, 0], value=impossible)
    states = [torch.full_like(start, impossible)] * (reach - 1) + [start]
    pointers: list[Tensor] = []
    in_place = best_only and not start.is_cpu and may_write_in_place([steps.arrival, stiffness])
    earlier, size = _within_reach(steps.log_rr, reach).unsqueeze(2), _blocks_at_a_time(steps)
    for first in range(0, n_blocks, size):
        count = min(size, n_blocks - first)
        changes = _change_costs(steps.log_rr.narrow(1, first, count), earlier.narrow(1, first, count))
        arrival = steps.arrival.narrow(1, first, count).unsqueeze(-1)
        chunk = arrival - changes * stiffness.view(-1, 1, 1, 1, 1)
        if in_place:
            best, pointer = _best_in_segments(chunk, torch.cat(states[-reach:], 1))
            states += best.unbind(1)
            pointers += pointer.unbind(1)
        else:
            for transitions in chunk.unbind(1):
                options = torch.cat(states[-reach:], 1).unsqueeze(1) + transitions
                if best_only:
                    best, pointer = options.max(-1)
                    states.append(best)
                    pointers.append(pointer)
                else:
                    states.append(_logsumexp(options))
    return torch.stack(states[reach:], 1), pointers


def _endings(states: Tensor, costs: Costs, reach: int, impossible: float = IMPOSSIBLE) -> Tensor:
    """Scores of whole trains by their last state, then that of the empty train: [trace, state + 1]."""
    n_blocks, n_candidates = states.shape[1], states.shape[2]
    early = torch.arange(n_blocks, device=states.device).view(-1, 1, 1) < n_blocks - reach
    is_gap = torch.arange(n_candidates, device=states.device).view(-1, 1) == n_candidates - 1
    ending = torch.where(is_gap, impossible, early * -costs.gap_cost)
    return F.pad((states + ending).flatten(1), [0, 1], value=-costs.gap_cost)


@on_host("times", break_even.BEST_TRAIN, axis=-2)
@compiled_by(
    compiled.best_train,
    times="trace block peak",
    rewards="trace block peak",
    stiffness="trace",
    interval_rewards="trace bin",
)
def best_train(
    times: Tensor, rewards: Tensor, costs: Costs, stiffness: Tensor, reach: int, interval_rewards: Tensor | None
) -> tuple[Tensor, Tensor]:
    """The peak that the best train holds in each block [trace, block], or -1, and its score [trace]."""
    steps = _steps(times, rewards, costs, reach)
    if interval_rewards is not None:
        share = (steps.log_rr * costs.jitter - math.log(costs.min_rr_s)) / math.log(costs.max_rr_s / costs.min_rr_s)
        bins = (share.nan_to_num() * interval_rewards.shape[1]).long().clamp(0, interval_rewards.shape[1] - 1)
        own = interval_rewards.gather(1, bins.flatten(1)).view_as(bins)
        steps = _Steps(steps.log_rr, steps.arrival + own * (share == share))
    states, pointers = _forward(steps, stiffness, reach, True)
    n_traces, n_blocks, n_candidates, width = states.shape
    score, path = _endings(states, costs, reach).max(-1, keepdim=True)
    nowhere = n_blocks * n_candidates * width
    block_starts = (torch.arange(n_blocks, device=states.device) - reach) * (n_candidates * width)
    parent = torch.stack(pointers, 1) + block_starts.view(-1, 1, 1) + torch.arange(width, device=states.device) * width
    parent = F.pad(torch.where(parent < 0, nowhere, parent).flatten(1), [0, 1], value=float(nowhere))
    while path.shape[1] < n_blocks:  # pointer doubling walks back through n blocks in log n steps
        path = torch.cat([path, parent.gather(1, path)], 1)
        parent = parent.gather(1, parent)
    candidates = torch.div(path, width, rounding_mode="floor")
    choice = path.new_full([n_traces, n_blocks + 1], -1).scatter(
        1, torch.div(candidates, n_candidates, rounding_mode="floor"), (candidates + 1) % n_candidates - 1
    )
    return choice.narrow(1, 0, n_blocks), score.squeeze(-1)


@on_host("times", break_even.MARGINALS, axis=-2)
@compiled_by(compiled.marginals, times="trace block peak", rewards="trace block peak", stiffness="trace")
def marginals(times: Tensor, rewards: Tensor, costs: Costs, stiffness: Tensor, reach: int) -> tuple[Tensor, Tensor]:
    """Each candidate's probability of being a beat, and the log partition function.

    The model reads the same in both directions, so the backward pass is the forward pass of the mirror image.
    """
    rewards, stiffness = rewards.double(), stiffness.double()  # a probability is a small difference of long sums
    mirrored_times = times.amax([1, 2], keepdim=True) - times.flip(1)
    both = _steps(torch.cat([times, mirrored_times]), torch.cat([rewards, rewards.flip(1)]), costs, reach)
    past, future = _forward(both, stiffness.repeat(2), reach, False)[0].chunk(2)
    past_log_rr, future_log_rr = both.log_rr.chunk(2)
    log_partition = _endings(past, costs, reach).logsumexp(-1)
    size, n_peaks = _blocks_at_a_time(both), rewards.shape[-1]
    parts = [each.narrow(2, 0, n_peaks).split(size, 1) for each in [past, future.flip(1)]]
    log_rr = [each.narrow(2, 0, n_peaks).split(size, 1) for each in [past_log_rr, future_log_rr.flip(1)]]
    through: list[Tensor] = []
    for chunk in range(len(parts[0])):
        changes = _change_costs(log_rr[0][chunk], log_rr[1][chunk].unsqueeze(-2)) * stiffness.view(-1, 1, 1, 1, 1)
        through.append(
            _logsumexp((parts[0][chunk].unsqueeze(-1) - changes + parts[1][chunk].unsqueeze(-2)).flatten(-2))
        )
    return (torch.cat(through, 1) - rewards - log_partition.view(-1, 1, 1)).clamp(max=0).exp(), log_partition
