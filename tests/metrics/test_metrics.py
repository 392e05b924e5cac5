import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn import metrics as peer
from wfdb.processing import compare_annotations

from fecgml import metrics
from fecgml.metrics.roc import best_threshold


@given(st.integers(0, 10_000))
def test_counts_equal_wfdb(seed):
    rng = np.random.default_rng(seed)
    reference = np.cumsum(rng.integers(300, 600, 80))
    detected = reference[rng.random(80) < 0.9]
    detected = np.unique(np.r_[detected + rng.integers(-70, 71, len(detected)), rng.integers(0, reference[-1], 15)])
    theirs = compare_annotations(reference, detected, 51)  # its window excludes the edge
    score = metrics.score_beats(reference / 1000, detected / 1000)
    assert (score.tp, score.fp, score.fn) == (theirs.tp, theirs.fp, theirs.fn)


@given(*[st.lists(st.integers(0, 600), min_size=1, max_size=15)] * 2)
def test_matches_as_many_as_possible_even_when_crowded(reference, detected):
    near = sparse.csr_array(np.abs(np.subtract.outer(reference, detected)) <= 50)
    most = (sparse.csgraph.maximum_bipartite_matching(near) >= 0).sum()
    assert metrics.score_beats(np.array(reference) / 1000, np.array(detected) / 1000).tp == most


def test_a_worked_example():
    score = metrics.score_beats([1.0, 2.0, 3.0, 4.0], torch.tensor([0.96, 1.01, 2.05, 3.051, 9.0], dtype=torch.float64))
    assert score.as_dict() == pytest.approx(
        {"tp": 2, "fp": 3, "fn": 2, "se": 50, "ppv": 40, "acc": 200 / 7, "f1": 400 / 9, "timing_error_ms": 30}
    )


def test_finding_nothing_scores_zero_and_nothing_to_find_has_no_score():
    assert (metrics.score_beats([1.0], []).f1, metrics.score_beats([1.0], []).ppv) == (0, 0)
    assert math.isnan(metrics.score_beats([], []).f1)


def test_rate_agreement():
    reference = np.arange(0, 60, 0.5)
    faster = metrics.rate_agreement(reference, np.arange(0, 60, 0.4))
    assert (faster.bias_bpm, faster.limits_bpm) == pytest.approx((30, 0), abs=1e-6)
    jittered = metrics.rate_agreement(reference + 0.1, reference + 0.1 + 0.005 * (np.arange(120) % 2))
    assert jittered.rr_error_ms == pytest.approx(5)
    assert jittered.limits_bpm == pytest.approx(1.96 * 1.2, rel=0.01)
    assert math.isnan(metrics.rate_agreement(reference, []).bias_bpm)


def test_waveform_metrics():
    truth, noise = torch.randn(2, 1000, dtype=torch.float64)
    assert metrics.snr_db(truth, 1.1 * truth) == pytest.approx(20)
    assert metrics.correlation(truth, truth + noise) == pytest.approx(np.corrcoef(truth, truth + noise)[0, 1])


def test_bootstrap_draws_subjects_not_records():
    values = np.random.default_rng(1).normal(size=20)
    theirs = stats.bootstrap([values], np.mean, method="percentile", random_state=0).confidence_interval
    tenfold = values.repeat(10)
    interval = metrics.bootstrap_interval(lambda counts: np.average(tenfold, weights=counts), np.arange(20).repeat(10))
    assert interval == pytest.approx(tuple(theirs), abs=0.03)


def test_wilcoxon_and_holm():
    assert metrics.paired_p_value(np.arange(1.0, 7), np.zeros(6)) == pytest.approx(2 / 2**6)
    assert metrics.paired_p_value(np.ones(6), np.ones(6)) == 1
    assert metrics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@given(st.integers(0, 1000))
def test_class_metrics_equal_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    labels, weights = np.arange(60) % 2, rng.integers(1, 4, 60)
    scores = (rng.normal(size=60) + labels - 0.5).round(1)  # with ties
    own = metrics.class_metrics(labels, scores, weights)
    assert own["roc_area"] == pytest.approx(peer.roc_auc_score(labels, scores, sample_weight=weights))
    # scikit-learn rescales the partial area so that chance is 0.5.
    rescaled = 0.5 * (1 + (own["partial_area"] - 0.005) / 0.095)
    assert rescaled == pytest.approx(peer.roc_auc_score(labels, scores, sample_weight=weights, max_fpr=0.1))
    assert own["youden"] == pytest.approx(
        peer.balanced_accuracy_score(labels, scores >= 0, sample_weight=weights, adjusted=True)
    )
    assert own["ppv"] == pytest.approx(100 * peer.precision_score(labels, scores >= 0, sample_weight=weights))


def test_the_best_threshold_separates_what_can_be_separated():
    assert best_threshold(np.array([0, 1, 0, 1]), np.array([1.0, 5, 3, 9])) == 4
