"""The Viterbi tracker. A state is [block, peak, predecessor], and its last predecessor stands for a gap.

A candidate's states are also kept as odds against its best one. The cost of a change of interval is then a division,
and only the result needs a logarithm.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, NotCompiled

Array = np.ndarray
IMPOSSIBLE = -1e9
NO_REWARDS = np.zeros(1)
NEGLIGIBLE = 30.0  # a term this far under the largest of a log-sum-exp adds under 1e-13


@Kernel
def _peaks(evidence: Array, block: int, positions: Array, rewards: Array) -> None:
    count = rewards.shape[2]
    for trace in range(len(evidence)):
        values = evidence[trace]
        for number in range(rewards.shape[1]):
            heights, places = rewards[trace, number], positions[trace, number]
            heights[:], places[:] = IMPOSSIBLE, number * block
            for sample in range(max(1, number * block), min(len(values) - 1, (number + 1) * block)):
                before, height, after = values[sample - 1], values[sample], values[sample + 1]
                if (height > before) & (height >= after) & (height > heights[count - 1]):
                    rank = count - 1
                    while rank > 0 and heights[rank - 1] < height:
                        heights[rank], places[rank] = heights[rank - 1], places[rank - 1]
                        rank -= 1
                    heights[rank] = height
                    places[rank] = sample + 0.5 * (after - before) / max(2.0 * height - before - after, 1e-12)


@Kernel
def _forward(
    times: Array,
    rewards: Array,
    costs: Array,
    interval_rewards: Array,
    stiffness: float,
    best_only: bool,
    states: Array,
    tops: Array,
    odds: Array,
    log_rr: Array,
    pointers: Array,
) -> None:
    """One trace. `pointers` name each state's predecessor's predecessor, or after a gap the state before it, or -1.

    For the best train, the odds are kept to the power 1 / stiffness, which leaves the best one the best.
    """
    min_rr_s, max_rr_s, jitter, gap_cost = costs[0], costs[1], costs[2], costs[4]
    n_blocks, n_peaks, gap = states.shape[0], states.shape[1], states.shape[2] - 1
    reach, unit = gap // n_peaks, stiffness if best_only else 1.0
    # A state this far under the best cannot win, or count, even if the best has to pay for the largest change.
    prune_below = -stiffness * math.log(1 + (math.log(max_rr_s / min_rr_s) / jitter) ** 2) - NEGLIGIBLE * (
        not best_only
    )
    first_bin, bins_per_unit = (
        math.log(min_rr_s) / jitter,
        len(interval_rewards) * jitter / math.log(max_rr_s / min_rr_s),
    )
    ended, ended_at = np.full(n_blocks + 2, IMPOSSIBLE), np.full(n_blocks + 2, -1)
    live, n_live = np.empty(odds.shape, np.uint32), np.zeros(tops.shape, np.uint64)  # the states that are not pruned
    most_reward = interval_rewards.max()
    for block in range(n_blocks):
        edge = 0.0 if block < reach else -gap_cost
        resumed, source = ended[block] - gap_cost, ended_at[block]
        if resumed <= edge:
            source = -1
        resumed = max(resumed, edge) if best_only else np.logaddexp(resumed, edge)
        ended[block + 2], ended_at[block + 2] = ended[block + 1], ended_at[block + 1]
        for peak in range(n_peaks):
            reward, top = rewards[block, peak], gap
            if reward <= IMPOSSIBLE:
                continue
            states[block, peak, gap], pointers[block, peak, gap] = resumed + reward, source
            best = resumed + reward
            for back in range(min(block, reach)):  # the latest first, since their scores are the highest
                its_block = np.uint64(block - 1 - back)
                for its_peak in range(np.uint64(n_peaks)):
                    interval = times[block, peak] - times[its_block, its_peak]
                    if not min_rr_s <= interval <= max_rr_s or rewards[its_block, its_peak] <= IMPOSSIBLE:
                        continue
                    if best_only and tops[its_block, its_peak] + reward + most_reward < best + prune_below:
                        continue
                    here, joined, pointer = math.log(interval) / jitter, odds[its_block, its_peak, gap], gap
                    if best_only:
                        for entry in range(n_live[its_block, its_peak]):
                            option = live[its_block, its_peak, entry]
                            change_factor = 1 + (here - log_rr[its_block, its_peak, option]) ** 2
                            if odds[its_block, its_peak, option] > joined * change_factor:
                                joined, pointer = odds[its_block, its_peak, option] / change_factor, np.int64(option)
                    elif stiffness == 1:
                        for option in range(np.uint64(gap)):
                            joined += odds[its_block, its_peak, option] / (
                                1 + (here - log_rr[its_block, its_peak, option]) ** 2
                            )
                    else:
                        for option in range(np.uint64(gap)):
                            if odds[its_block, its_peak, option] > 0:
                                change_factor = 1 + (here - log_rr[its_block, its_peak, option]) ** 2
                                joined += odds[its_block, its_peak, option] * change_factor**-stiffness
                    earlier = (np.int64(its_block) - block + reach) * n_peaks + np.int64(its_peak)
                    states[block, peak, earlier] = (
                        tops[its_block, its_peak]
                        + unit * math.log(joined)
                        + reward
                        + interval_rewards[
                            np.uint64(min(max((here - first_bin) * bins_per_unit, 0), len(interval_rewards) - 1))
                        ]
                    )
                    log_rr[block, peak, earlier], pointers[block, peak, earlier] = here, pointer
                    best = max(best, states[block, peak, earlier])
            tops[block, peak], total = best, 0.0
            for state in range(gap + 1):
                behind = states[block, peak, state] - best
                if behind >= prune_below:
                    odds[block, peak, state] = math.exp(behind / unit)
                    total += odds[block, peak, state]
                    live[block, peak, n_live[block, peak]] = state
                    n_live[block, peak] += np.uint64(state < gap)
                    top = state if states[block, peak, state] > states[block, peak, top] else top
            if not best_only:
                ended[block + 2] = np.logaddexp(ended[block + 2], tops[block, peak] + math.log(total))
            elif tops[block, peak] > ended[block + 2]:
                ended[block + 2], ended_at[block + 2] = tops[block, peak], (block * n_peaks + peak) * (gap + 1) + top


@Kernel
def _backtrack(pointers: Array, state: int, choice: Array) -> None:
    n_peaks, n_options = pointers.shape[1:]
    reach = (n_options - 1) // n_peaks
    while state >= 0:
        block, peak, earlier = state // n_options // n_peaks, state // n_options % n_peaks, state % n_options
        choice[block], state = peak, pointers[block, peak, earlier]
        if earlier < n_options - 1:
            state += ((block - reach) * n_peaks + earlier) * n_options


@Kernel
def _candidate_posteriors(
    bounds: Array, past: Array, past_log_rr: Array, future: Array, future_log_rr: Array, stiffness: float, shares: Array
) -> None:
    """The sum over each candidate's pairs of a state of the past and one of the mirror image, given as odds."""
    n_blocks, n_peaks, gap = past.shape[0], past.shape[1], past.shape[2] - 1
    for block in range(n_blocks):
        mirror = n_blocks - 1 - block
        for peak in range(n_peaks):
            if bounds[block, peak] < -NEGLIGIBLE:
                continue
            total = past[block, peak, gap] * future[mirror, peak].sum()
            for before in range(gap):
                if past[block, peak, before] > 0:
                    joined = future[mirror, peak, gap]
                    for after in range(gap):
                        if future[mirror, peak, after] > 0:
                            change_factor = (
                                1 + (past_log_rr[block, peak, before] - future_log_rr[mirror, peak, after]) ** 2
                            )
                            joined += future[mirror, peak, after] / (
                                change_factor if stiffness == 1 else change_factor**stiffness
                            )
                    total += past[block, peak, before] * joined
            shares[block, peak] = min(1.0, total * math.exp(bounds[block, peak]))


def candidates(evidence: Tensor, block: int, count: int) -> tuple[Tensor, Tensor]:
    rewards = evidence.new_empty(len(evidence), -(-evidence.shape[-1] // block), count)
    positions = torch.empty_like(rewards, dtype=torch.float64)
    _peaks(evidence, block, positions, rewards)
    return positions, rewards


class _Pass:
    """The forward pass over one trace."""

    def __init__(
        self,
        times: Array,
        rewards: Array,
        costs: tuple[float, ...],
        stiffness: float,
        reach: int,
        best_only: bool,
        interval_rewards: Array = NO_REWARDS,
    ) -> None:
        if not stiffness > 0:
            raise NotCompiled
        shape, gap_cost = (*rewards.shape, reach * rewards.shape[1] + 1), costs[4]
        self.states, self.tops = np.full(shape, IMPOSSIBLE), np.full(rewards.shape, IMPOSSIBLE)
        self.odds, self.log_rr, self.pointers = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64)
        _forward(
            times,
            rewards,
            np.array(costs, float),
            interval_rewards,
            stiffness,
            best_only,
            self.states,
            self.tops,
            self.odds,
            self.log_rr,
            self.pointers,
        )
        # The score of the best train that ends with each candidate, and last that of the empty train.
        early = np.arange(len(rewards))[:, None] < len(rewards) - reach
        self.endings = np.append(self.tops - gap_cost * early, -gap_cost)


def _traces(times: Tensor, rewards: Tensor, stiffness: Tensor) -> Iterator[tuple[Array, Array, float]]:
    return zip(times.detach().numpy(), rewards.detach().double().numpy(), stiffness.tolist(), strict=True)


def best_train(
    times: Tensor,
    rewards: Tensor,
    costs: tuple[float, ...],
    stiffness: Tensor,
    reach: int,
    interval_rewards: Tensor | None,
) -> tuple[Tensor, Tensor]:
    choice, scores = np.full(rewards.shape[:2], -1), []
    for trace, (own_times, own, own_stiffness) in enumerate(_traces(times, rewards, stiffness)):
        forward = _Pass(
            own_times,
            own,
            costs,
            own_stiffness,
            reach,
            True,
            NO_REWARDS if interval_rewards is None else interval_rewards[trace].double().numpy(),
        )
        last, states = int(forward.endings.argmax()), forward.states.reshape(own.size, -1)
        if last < own.size:
            _backtrack(forward.pointers, last * states.shape[1] + int(states[last].argmax()), choice[trace])
        scores.append(forward.endings[last])
    return torch.from_numpy(choice), rewards.new_tensor(scores)


def marginals(
    times: Tensor, rewards: Tensor, costs: tuple[float, ...], stiffness: Tensor, reach: int
) -> tuple[Tensor, Tensor]:
    shares, log_partitions = np.zeros(rewards.shape), np.zeros(len(rewards))
    for trace, (own_times, own, own_stiffness) in enumerate(_traces(times, rewards, stiffness)):
        past = _Pass(own_times, own, costs, own_stiffness, reach, False)
        future = _Pass(own_times.max() - own_times[::-1], own[::-1].copy(), costs, own_stiffness, reach, False)
        best = past.endings.max()
        log_partitions[trace] = best + np.log(np.exp(past.endings - best) @ np.append(past.odds.sum(-1), 1))
        bounds = past.tops + future.tops[::-1] - own - log_partitions[trace]
        _candidate_posteriors(bounds, past.odds, past.log_rr, future.odds, future.log_rr, own_stiffness, shares[trace])
    return torch.from_numpy(shares), torch.from_numpy(log_partitions)
