"""Combs, the memory of sources, and gaps, each on inputs whose answer is known."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fecgml.nn.roles import FETUS, MOTHER
from fecgml.pipeline import beats_at, preprocessed
from fecgml.pipeline.beats import one_train
from fecgml.pipeline.preprocessing.presence import signal_present
from fecgml.pipeline.quality import Identity, LoneHeart
from fecgml.pipeline.quality.gaps import gaps_of
from fecgml.pipeline.sources.clock import best_comb, pulses_of
from fecgml.pipeline.sources.machines import LEAST_PROMINENCE, merged_machines
from fecgml.pipeline.sources.memory import Sources, in_dispute, probabilities_of

SECONDS = torch.arange(10_000) / 500


@given(st.floats(0.6, 12), st.floats(0, 1), st.integers(0, 100))
def test_a_comb_gives_the_rate_and_the_times_of_pulses_in_noise(rate_hz, phase, seed):
    noise = torch.randn(1, 2, 10_000, generator=torch.Generator().manual_seed(seed))
    since_s = ((SECONDS.double() * rate_hz - phase + 0.5) % 1 - 0.5).float() / rate_hz
    comb = best_comb(noise + 12 * (-0.5 * (since_s / 0.003).square()).exp(), 500.0)
    assert (float(comb.rate_hz), bool(comb.prominence > LEAST_PROMINENCE)) == (pytest.approx(rate_hz, rel=1e-3), True)
    pulses = pulses_of(comb, 500.0, torch.tensor([20.0]))[0]
    assert (((pulses[pulses.isfinite()] * rate_hz - phase + 0.5) % 1 - 0.5) / rate_hz).abs().max() < 0.015
    assert best_comb(noise, 500.0).prominence < LEAST_PROMINENCE / 2


def test_a_machine_is_listed_once_across_windows():
    spans = torch.tensor([[2, 0, 62], [torch.nan] * 3, [5, 10, 20], [2.001, 58, 120], [2, 300, 360]])
    assert merged_machines(spans).tolist() == [[2, 0, 120], [5, 10, 20], [2, 300, 360]]


def sources_with(fetal_log_odds, sizes):
    """In each window a large source, and a second of that size with those odds of being the fetus of the two."""
    signatures, evidence = torch.zeros(len(sizes), 2, 64, 7), torch.full((len(sizes), 2, 4), -20.0)
    signatures[:, 0, :4], signatures[:, 1, :4] = 1000.0, torch.tensor(sizes).view(-1, 1, 1)
    evidence[:, :, MOTHER], evidence[:, 1, FETUS] = 0.0, torch.tensor(fetal_log_odds)
    evidence[:, 0, FETUS] = -evidence[:, 1, FETUS]
    signatures[:, 0] *= signatures[:, 1] / 20
    return Sources(signatures, evidence.log_softmax(-1))


def test_a_source_takes_its_role_from_the_windows_that_show_the_same_complex():
    known = sources_with([6.0, 6.0, -1.0, 6.0, 0.0], [20.0, 22.0, 21.0, 19.0, 150.0])
    fetal = probabilities_of(known, known)[:, 1, FETUS]
    assert (fetal[:4] > 0.9).all()
    assert fetal[4] == pytest.approx(0.5, abs=0.02)
    assert in_dispute(known).tolist() == [False, False, True, False, False]


def test_the_released_stages_still_answer(clear):
    leads = preprocessed(clear.abdominal, clear.fs)
    mother, fetus = (beats_at(one_train(each)) for each in (clear.maternal_beats, clear.fetal_beats))
    assert [each.item() for each in Identity()(leads, mother, fetus)] == [False, False]
    assert [each.item() for each in Identity()(leads, fetus, mother)] == [True, False]
    assert LoneHeart()(leads, mother, fetus).tolist() == []


def gaps_with(noise=1.0, missing=0.0, peak=2.5, mother_stays=True, confidence=0.99):
    """A minute of clear beats, with none from 20 to 24 s. The arguments say what is there instead."""
    beats, hers = torch.arange(0.25, 60, 0.4).double(), torch.arange(0.1, 60, 0.7).double()
    beats, visibility = beats[(beats < 20) | (beats > 24)], torch.tensor([[1.0], [2.5], [0.0]]).repeat(1, 600)
    visibility[1, (10 * beats).long()] = 20.0
    visibility[0, 199:242], visibility[2, 199:242], visibility[1, 202:242:4] = noise, missing, peak
    hers = hers if mother_stays else hers[(hers < 15) | (hers > 29)]
    return [each.tolist() for each in gaps_of(visibility, beats, torch.full((len(beats),), confidence), hers)]


def test_a_quiet_gap_is_no_heartbeat():
    assert gaps_with() == [[pytest.approx([19.85, 24.25], abs=0.11)], []]


@pytest.mark.parametrize(
    "cause", [{"noise": 4.0}, {"missing": 1.0}, {"peak": 20.0}, {"mother_stays": False}, {"confidence": 0.6}], ids=str
)
def test_a_gap_in_which_beats_could_hide_is_lost_signal(cause):
    assert gaps_with(**cause) == [[], [pytest.approx([19.85, 24.25], abs=0.11)]]


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_short_packet_counts_as_missing_and_coarse_steps_do_not(filling):
    leads = torch.stack([torch.randn(5000), (3 * torch.sin(torch.arange(5000) / 12)).round()]).unsqueeze(0)
    leads[0, 0, 1000:1020] = filling
    present = signal_present(leads, 500.0)[0]
    assert (bool(present[0, 1002:1018].any()), int((~present[0]).sum()) < 25, bool(present[1].all())) == (
        False,
        True,
        True,
    )
