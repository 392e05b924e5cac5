import math
from itertools import pairwise, product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fecgml.functional import Rhythm, track_beats

FS, BLOCK, REACH = 40.0, 10, 3
RHYTHM = Rhythm(0.26, 0.74, jitter=0.2, gap_cost=2.0, peaks_per_block=2)


def every_train(peaks, n_blocks):
    """Brute force: each subset of peaks, with each way of linking them, and its score."""
    by_block = [[None, *(peak for peak in peaks if peak // BLOCK == block)] for block in range(n_blocks)]
    yield (), -RHYTHM.gap_cost
    for choice in product(*by_block):
        beats = tuple(peak for peak in choice if peak is not None)
        for links in product((True, False), repeat=len(beats) - 1) if beats else ():
            steps = [
                (b - a, b // BLOCK - a // BLOCK, linked) for (a, b), linked in zip(pairwise(beats), links, strict=True)
            ]
            if all(BLOCK < step < REACH * BLOCK if linked else blocks >= 2 for step, blocks, linked in steps):
                gaps = links.count(False) + (beats[0] // BLOCK >= REACH) + (beats[-1] // BLOCK < n_blocks - REACH)
                changes = sum(
                    math.log(1 + (math.log(a[0] / b[0]) / RHYTHM.jitter) ** 2)
                    for a, b in pairwise(steps)
                    if a[2] and b[2]
                )
                yield beats, sum(peaks[beat] for beat in beats) - RHYTHM.gap_cost * gaps - changes


@given(st.integers(0, 10_000))
def test_equals_brute_force(seed):
    rng, n_blocks = np.random.default_rng(seed), 6
    peaks = {
        block * BLOCK + int(offset): rng.normal(0.5, 3)
        for block in range(n_blocks)
        for offset in rng.choice([1, 3, 5, 8], 2, False)
    }
    evidence = torch.full((n_blocks * BLOCK,), -50.0, dtype=torch.float64)
    evidence[list(peaks)] = torch.tensor(list(peaks.values()), dtype=torch.float64)
    trains = list(every_train(peaks, n_blocks))
    best, best_score = max(trains, key=lambda train: train[1])
    total = sum(math.exp(score) for _, score in trains)

    track = track_beats(evidence, FS, RHYTHM)
    assert (track.times[track.is_beat] * FS).round().tolist() == list(best)
    assert track.score == pytest.approx(best_score)
    assert track.log_partition == pytest.approx(math.log(total))
    expected = [sum(math.exp(score) for beats, score in trains if beat in beats) / total for beat in best]
    assert track.probability[track.is_beat].tolist() == pytest.approx(expected)


def evidence_for(beats, heights=10.0):
    t = torch.arange(5000) / 250
    return (
        torch.exp(-0.5 * ((t - beats.unsqueeze(-1)) / 0.008) ** 2) * (torch.as_tensor(heights).view(-1, 1) + 8)
    ).amax(0) - 8


def beats_in(evidence):
    track = track_beats(evidence, 250.0)
    return track.times[track.is_beat].float()


def test_keeps_an_ectopic_beat_and_invents_none_in_a_gap():
    beats = torch.arange(0.2, 20, 0.43)
    beats[10] -= 0.14
    beats = beats[(beats < 9) | (beats > 14)]
    torch.testing.assert_close(beats_in(evidence_for(beats)), beats, atol=1e-3, rtol=0)


def test_rhythm_prefers_a_weak_beat_to_a_strong_artefact():
    beats, heights = torch.arange(0.2, 20, 0.43), torch.full((48,), 5.0)
    heights[20], heights[-1] = -1.0, 6.0
    with_artefact = torch.cat([beats, beats[20:21] + 0.15])
    torch.testing.assert_close(beats_in(evidence_for(with_artefact, heights)), beats, atol=1e-3, rtol=0)


def test_flat_evidence_has_no_beats():
    assert len(beats_in(torch.zeros(2000))) == 0
