"""The compiled forms within the pipeline's stages and networks, against their torch forms."""

import torch
from hypothesis import given
from hypothesis import strategies as st

from fecgml.cores import torch_threads
from fecgml.functional.compiled import torch_only
from fecgml.functional.filters import median
from fecgml.functional.posterior import Pace
from fecgml.nn import BeatNetwork
from fecgml.nn.time_layers import TimeConvolution
from fecgml.pipeline.beats import beats_at as certain
from fecgml.pipeline.beats import kept, nearest, packed, slots_of
from fecgml.pipeline.cycles import align, cycle_model
from fecgml.pipeline.levels import robust_whitener, typical_level
from fecgml.pipeline.preprocessing.presence import signal_present
from fecgml.pipeline.quality.locking import locking
from fecgml.pipeline.sources.clock import best_comb
from fecgml.pipeline.tracking.evidence import stretched
from fecgml.pipeline.tracking.odds import at_beats, near_beats, peaks_of
from fecgml.pipeline.tracking.peak_train import peak_train
from fecgml.pipeline.tracking.priors import FETAL_QRS
from fecgml.pipeline.tracking.second_shape import _favoured_heights, _intervals_around
from fecgml.pipeline.tracking.wiener import wiener_for, wiener_trace
from tests.functional.test_compiled import check_both_forms, noise, seeds


def trains(seed, counts, interval_s=0.45):
    """One for each count, with NaN in the other slots. The first beat may lie before the signal."""
    times = (interval_s * (1 + 0.15 * noise(seed, len(counts), max(4, *counts)).clamp(-3, 3))).cumsum(-1) - 0.5
    return times.masked_fill(torch.arange(times.shape[-1]) >= torch.tensor(counts).unsqueeze(-1), torch.nan)


counts = st.lists(st.integers(0, 30), min_size=2, max_size=2)


@given(seeds, counts, counts, st.integers(0, 12))
def test_trains(seed, own, others, reach):
    times, other, trace = trains(seed, own), trains(seed + 1, others, 0.7), noise(seed, 2, 900)
    keep = noise(seed + 2, *times.shape) > 0
    check_both_forms(lambda: (nearest(times, other), packed(times, keep), kept(certain(times), keep)[:3]), 0)
    check_both_forms(lambda: (locking(times, other), locking(times, times - 0.2, 0.016)), 1e-6)
    check_both_forms(lambda: (at_beats(trace, 100.0, times, reach), near_beats(trace, 100.0, times, reach / 100)), 0)


@given(seeds, st.integers(1, 40), st.floats(-4, 4))
def test_slots(seed, length, threshold):
    values = noise(seed, 2, 3, length)
    check_both_forms(lambda: (slots_of(values > threshold), packed(values[0, 0], values > threshold)), 0)


@given(seeds, counts, st.floats(2, 10))
def test_peak_train(seed, own, duration_s):
    with torch_only():
        logits = 6 * near_beats(noise(seed, 2, 1250), 125.0, trains(seed, own), 0.02) + 0.7 * noise(seed, 2, 1250) - 5

    def parts():
        train = peak_train(logits, torch.tensor([duration_s, 10.0], dtype=torch.float64), Pace())
        return train.beats[:3], train.n_unsure, train.n_breaks

    check_both_forms(parts, 1e-6)


@given(seeds, counts)
def test_seeds_of_a_second_shape(seed, own):
    guide, lags = noise(seed, 2, 900), (10 * noise(seed + 1, 2, 900).abs()).long().clamp(max=19)
    check_both_forms(lambda: _intervals_around(guide, 100.0, trains(seed, own).abs().sort()[0], 0.45), 1e-9)
    check_both_forms(lambda: _favoured_heights(guide, noise(seed + 2, 2, 900) > 0, lags, 20), 1e-6)


@given(seeds, counts)
def test_align(seed, own):
    check_both_forms(lambda: align(noise(seed, 2, 3, 3000), 250.0, trains(seed, own)), 1e-7)


@given(seeds, st.integers(1, 60), st.integers(8, 40), st.integers(0, 70))
def test_traces(seed, count, factor, reach):
    levels = noise(seed, 3, count).round(decimals=1)  # with ties
    holed = levels.masked_fill(levels > 2, torch.nan)
    check_both_forms(lambda: stretched(levels, factor * count + reach), 1e-9)
    check_both_forms(lambda: (peaks_of(levels, reach), median(holed), typical_level(holed.clamp(min=0))), 0)


@given(seeds, st.lists(st.tuples(st.integers(-50, 1000), st.integers(1, 130)), max_size=6))
def test_missing_and_flat_runs(seed, runs):
    signals = noise(seed, 1, 2, 1000).round(decimals=seed % 3)
    for number, (start, length) in enumerate([(400, 20), *runs]):
        signals[0, number % 2, max(0, start) : max(0, start + length)] = (torch.nan, 3.0, 0.0)[number % 3]
    check_both_forms(lambda: signal_present(signals, 500.0), 0)


@given(seeds, counts, st.sampled_from([0, 1, 3]))
def test_cycle_model(seed, own, rank):
    leads, times = noise(seed, 2, 3, 3000), trains(seed, own)
    check_both_forms(lambda: cycle_model(leads, 250.0, times, rank), 1e-4)


@given(seeds, st.integers(1, 10), st.integers(100, 3000))
def test_robust_whitener(seed, n_leads, length):
    leads = noise(seed, 2, n_leads, n_leads) @ noise(seed + 1, 2, n_leads, length) + 0.3
    leads[0, :, : length // 5] *= 10
    leads[1, -1] = 2 * leads[1, 0]
    check_both_forms(lambda: robust_whitener(leads, 250.0), 1e-6, 1e-5)


@given(seeds, st.integers(1, 5), st.integers(700, 3000), counts)
def test_wiener_filter(seed, n_leads, length, own):
    leads, times = noise(seed, 2, n_leads, length, dtype=torch.float32), trains(seed, own)
    check_both_forms(lambda: wiener_trace(wiener_for(leads, 250.0, FETAL_QRS), times), 1e-3, 1e-3)


@given(seeds, st.integers(2500, 6000), st.integers(100, 400))
def test_comb(seed, length, period):
    signals = noise(seed, 2, 2, length, dtype=torch.float32)
    signals[:, :, :: period + period % 2] += 20
    check_both_forms(lambda: best_comb(signals, 500.0)[:2], 1e-3, 1e-3)


@given(seeds, st.integers(1, 40), st.integers(1, 70), st.sampled_from([(1, 1, 1), (3, 1, 9), (6, 2, 1)]), st.booleans())
def test_convolution(seed, n_inputs, n_outputs, shape, rectify):
    layer, features = TimeConvolution(n_inputs, n_outputs, *shape), noise(seed, 2, n_inputs, 3, 2 + seed % 700).float()
    with torch.no_grad(), torch_threads(1):
        with torch_only():
            added = layer(features).flip(-1) if seed % 2 else None
        check_both_forms(lambda: layer(features, rectify, added), 1e-4)


def test_beat_network():
    network, (leads, maternal) = BeatNetwork(), 20 * noise(0, 2, 2, 3, 1280, dtype=torch.float32)
    with torch.no_grad(), torch_threads(1):
        check_both_forms(lambda: network(leads, maternal), 1e-3, 1e-3)
