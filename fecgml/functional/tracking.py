"""The beat tracker: the likeliest train of beats through a trace of evidence, and each beat's probability.

Time is cut into blocks as long as the shortest interval, so a block holds at most one beat and one tensor step
advances every trace by a block. A state is a candidate peak together with the beat before it: one of the
candidates in the blocks within reach, or none, after a gap.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require

IMPOSSIBLE = -1e9
# Transition scores are made for this many (trace, block) pairs at a time, to bound memory.
CHUNK = 256


@dataclass(frozen=True)
class Rhythm:
    """What the tracker expects of a heart. Costs are in the evidence's unit, the natural log of odds.

    A change of interval costs `stiffness · log(1 + (Δ log RR / jitter)²)`. The tail is heavy, so clear evidence
    buys an ectopic beat. `gap_cost` is the price of leaving the rhythm and taking it up later.
    """

    min_rr_s: float = 0.25
    max_rr_s: float = 1.0
    jitter: float = 0.03
    stiffness: float = 1.0
    gap_cost: float = 12.0
    peaks_per_block: int = 4

    def __post_init__(self) -> None:
        require(0 < self.min_rr_s < self.max_rr_s, "min_rr_s must be positive and under max_rr_s.")
        require(self.jitter > 0 and self.peaks_per_block > 0, "jitter and peaks_per_block must be positive.")


@dataclass(frozen=True)
class Track:
    """One entry for each block, so that a batch has one shape: `times[is_beat]` are a trace's beats."""

    times: Tensor  # [..., block], seconds
    is_beat: Tensor  # [..., block]
    score: Tensor  # [...], the train's evidence less its costs
    probability: Tensor | None = None  # [..., block]; zero where there is no beat
    log_partition: Tensor | None = None  # [...], log-sum-exp of the scores of all trains


def track_beats(evidence: Tensor, fs: float, rhythm: Rhythm | None = None, probabilities: bool = True) -> Track:
    """Track beats through `evidence` [..., time], the log-odds of a beat at each sample.

    `probabilities=False` skips the forward-backward pass, which costs more than the search.
    """
    rhythm = rhythm or Rhythm()
    block = int(rhythm.min_rr_s * fs)
    require(block >= rhythm.peaks_per_block, f"{fs} Hz is too slow to track intervals of {rhythm.min_rr_s} s.")
    reach = math.ceil(rhythm.max_rr_s * fs / block)
    positions, rewards = _candidates(evidence.reshape(-1, evidence.shape[-1]), block, rhythm.peaks_per_block)
    times = positions / fs
    chosen, score = _Trellis(times, rewards, rhythm, reach).best_train()
    is_beat, choice = chosen.any(-1), chosen.int().argmax(-1, keepdim=True)

    def of_chosen(values: Tensor) -> Tensor:
        return values.gather(-1, choice).reshape(*evidence.shape[:-1], -1)

    is_beat = is_beat.reshape(*evidence.shape[:-1], -1)
    track = of_chosen(times), is_beat, score.reshape(evidence.shape[:-1])
    if not probabilities:
        return Track(*track)
    marginals, log_partition = _marginals(times, rewards, rhythm, reach)
    probability = (of_chosen(marginals) * is_beat).to(evidence.dtype)
    return Track(*track, probability, log_partition.reshape(evidence.shape[:-1]).to(evidence.dtype))


def _candidates(evidence: Tensor, block: int, count: int) -> tuple[Tensor, Tensor]:
    """The highest local maxima of each block, [trace, block, count]: positions between samples, and heights."""
    length = evidence.shape[-1]
    before, after = F.pad(evidence, (1, -1), value=-IMPOSSIBLE), F.pad(evidence, (-1, 1), value=-IMPOSSIBLE)
    heights = torch.where((evidence > before).logical_and(evidence >= after), evidence, IMPOSSIBLE)
    rewards, offsets = F.pad(heights, (0, -length % block), value=IMPOSSIBLE).unflatten(-1, (-1, block)).topk(count)
    index = offsets + block * torch.arange(offsets.shape[1], device=evidence.device).unsqueeze(-1)
    left, right = (side.gather(-1, index.clamp(max=length - 1).flatten(1)).view_as(index) for side in (before, after))
    shift = 0.5 * (right - left) / (2 * rewards - left - right).clamp(min=1e-12)
    return index + torch.where(rewards > IMPOSSIBLE, shift, 0.0).double(), rewards


class _Trellis:
    """States are [trace, block, peak, predecessor]; the last predecessor stands for a gap."""

    def __init__(self, times: Tensor, rewards: Tensor, rhythm: Rhythm, reach: int) -> None:
        self.rewards, self.rhythm, self.reach = rewards, rhythm, reach
        self.n_traces, self.n_blocks, self.n_peaks = rewards.shape
        intervals = (times.unsqueeze(-1) - self._within_reach(times).unsqueeze(-2)).to(rewards.dtype)
        allowed = (intervals >= rhythm.min_rr_s).logical_and(intervals <= rhythm.max_rr_s)
        self.log_rr = intervals.clamp(rhythm.min_rr_s, rhythm.max_rr_s).log() / rhythm.jitter
        self.arrival = torch.where(allowed, rewards.unsqueeze(-1), IMPOSSIBLE)
        # A train that starts, or ends, within reach of the trace's edge has left no gap.
        self.edge = (torch.arange(self.n_blocks, device=rewards.device) >= reach) * -rhythm.gap_cost

    def _within_reach(self, values: Tensor) -> Tensor:
        """[trace, block, peak, ...] → [trace, block, predecessor, ...]"""
        padding = (0, 0) * (values.ndim - 2) + (self.reach, -1)
        return F.pad(values, padding).unfold(1, self.reach, 1).movedim(-1, 2).flatten(2, 3)

    def change_scores(self, log_rr: Tensor, other_log_rr: Tensor) -> Tensor:
        """Minus the cost of each pair of intervals; a last entry of zero serves the other interval's gap."""
        change = log_rr.unsqueeze(-1) - other_log_rr
        return F.pad(torch.log(1 + change * change) * -self.rhythm.stiffness, (0, 1))

    def _steps(self) -> Iterator[tuple[Tensor, ...]]:
        """For each block: transitions [trace, peak, predecessor, its predecessor], arrivals, rewards, edge."""
        size = max(1, CHUNK // self.n_traces)
        earlier = self._within_reach(self.log_rr).unsqueeze(2)
        parts = (self.log_rr, earlier, self.arrival, self.rewards.unsqueeze(-1), self.edge.unsqueeze(0))
        for log_rr, earlier_log_rr, *rest in zip(*(part.split(size, 1) for part in parts), strict=True):
            chunk = (self.change_scores(log_rr, earlier_log_rr), *rest)
            yield from zip(*(part.unbind(1) for part in chunk), strict=True)

    def forward(self, best_only: bool) -> tuple[Tensor, list[Tensor]]:
        """Each state's score: of the best train into it, with back-pointers, or the log-sum-exp of all."""
        join = torch.maximum if best_only else torch.logaddexp
        total = torch.amax if best_only else torch.logsumexp
        width = self.reach * self.n_peaks
        nothing = self.rewards.new_full((self.n_traces, self.n_peaks, width + 1), IMPOSSIBLE)
        states, pointers = [nothing] * self.reach, []
        # The trains that have ended so far. A gap skips at least one block, which keeps its beats apart.
        ended = [self.rewards.new_full((self.n_traces, 1, 1), IMPOSSIBLE)] * 2
        for transitions, arrival, reward, edge in self._steps():
            options = torch.cat(states[-self.reach :], 1).unsqueeze(1) + transitions
            if best_only:
                continued, pointer = options.max(-1)
                pointers.append(pointer)
            else:
                continued = _logsumexp(options)
            resumed = join(ended[-2] - self.rhythm.gap_cost, edge)
            states.append(torch.cat([continued + arrival, resumed + reward], -1))
            ended.append(join(ended[-1], total(states[-1], (1, 2), keepdim=True)))
        return torch.stack(states[self.reach :], 1), pointers

    def endings(self, states: Tensor) -> Tensor:
        """Scores of whole trains by their last state, then that of the empty train: [trace, state + 1]."""
        return F.pad((states + self.edge.flip(0).view(-1, 1, 1)).flatten(1), (0, 1), value=-self.rhythm.gap_cost)

    def best_train(self) -> tuple[Tensor, Tensor]:
        """Which candidates [trace, block, peak] the best train holds, and its score."""
        states, pointers = self.forward(best_only=True)
        score, path = self.endings(states).max(-1, keepdim=True)
        n_options, per_block = states.shape[-1], states.shape[-2] * states.shape[-1]
        nowhere = self.n_blocks * per_block
        starts = torch.arange(self.n_blocks, device=states.device) * per_block

        predecessors = torch.arange(n_options - 1, device=states.device) * n_options - self.reach * per_block
        after_beat = (torch.stack(pointers, 1) + starts.view(-1, 1, 1) + predecessors).clamp(min=0)
        block_best, block_state = states.flatten(2).max(-1)
        ended, ended_block = F.pad(block_best, (2, 0), value=IMPOSSIBLE).narrow(1, 0, self.n_blocks).cummax(1)
        ended_state = (block_state + starts).gather(1, (ended_block - 2).clamp(min=0))
        after_gap = torch.where(ended - self.rhythm.gap_cost > self.edge, ended_state, nowhere)
        after_gap = after_gap.view(self.n_traces, -1, 1, 1).expand(-1, -1, self.n_peaks, 1)
        parent = F.pad(torch.cat([after_beat, after_gap], -1).flatten(1), (0, 1), value=nowhere)
        # Pointer doubling walks back through n beats in log n steps.
        for _ in range(self.n_blocks.bit_length()):
            path = torch.cat([path, parent.gather(1, path)], 1)
            parent = parent.gather(1, parent)
        marks = torch.zeros((self.n_traces, nowhere // n_options + 1), dtype=torch.bool, device=states.device)
        chosen = marks.scatter(1, path // n_options, True).narrow(1, 0, nowhere // n_options)
        return chosen.reshape(self.rewards.shape), score.squeeze(-1)


def _logsumexp(scores: Tensor) -> Tensor:
    """Over the last axis. Flooring the terms keeps exp off its slow path for results that underflow."""
    top = scores.detach().amax(-1, keepdim=True)
    return (scores - top).clamp(min=-60).exp().sum(-1).log() + top.squeeze(-1)


def _marginals(times: Tensor, rewards: Tensor, rhythm: Rhythm, reach: int) -> tuple[Tensor, Tensor]:
    """Each candidate's probability of being a beat, and the log partition function.

    The model reads the same in both directions, so the backward pass is the forward pass of the mirror image.
    """
    rewards = rewards.double()  # a probability is a small difference of long sums
    mirrored_times = times.amax((1, 2), keepdim=True) - times.flip(1)
    both = _Trellis(torch.cat([times, mirrored_times]), torch.cat([rewards, rewards.flip(1)]), rhythm, reach)
    states = both.forward(best_only=False)[0]
    (past, future), (past_log_rr, future_log_rr) = states.chunk(2), both.log_rr.chunk(2)
    log_partition = both.endings(past).logsumexp(-1)
    changes = F.pad(both.change_scores(past_log_rr, future_log_rr.flip(1).unsqueeze(-2)), (0, 0, 0, 1))
    through = _logsumexp((past.unsqueeze(-1) + changes + future.flip(1).unsqueeze(-2)).flatten(-2)) - rewards
    return (through - log_partition.view(-1, 1, 1)).clamp(max=0).exp(), log_partition
