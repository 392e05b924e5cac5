"""Where `hybrid` spares its network a pass, and its tracker a run."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fecgml
from fecgml.extractors import build_extractor
from fecgml.nn import BeatNetwork
from fecgml.pipeline.detection import NetworkDetector
from fecgml.pipeline.tracking.peak_train import is_plain, peak_train
from fecgml.pipeline.tracking.posterior import fetal_tracker, maternal_tracker


@pytest.fixture
def passes(monkeypatch):
    calls, real = [], BeatNetwork.logits
    monkeypatch.setattr(BeatNetwork, "logits", lambda self, *inputs: calls.append(self) or real(self, *inputs))
    return calls


def test_a_clear_fetus_takes_one_pass_and_has_the_beats_of_two(clear, passes):
    once, n_passes = fecgml.extract(clear.abdominal, fs=clear.fs), len(passes)
    twice = fecgml.extract(clear.abdominal, build_extractor("hybrid", encoder=None), fs=clear.fs)
    assert (n_passes, len(passes)) == (1, 3)
    torch.testing.assert_close(once.beats, twice.beats, atol=0.003, rtol=0)


@pytest.mark.parametrize(
    "settings", [{"fetal_hr_bpm": 80}, {"fetal_ectopic_share": 0.2}, {"snr_db": -14}], ids=["slow", "ectopic", "faint"]
)
def test_any_other_takes_a_second(passes, settings):
    fecgml.extract(fecgml.simulate(seed=3, **{"duration_s": 20, "snr_db": 12, "n_chest": 0} | settings).recording())
    assert len(passes) > 1


def test_the_first_pass_never_stands_in_for_another_network_or_canceller(clear, passes):
    own = build_extractor("hybrid", **{"detector.checkpoint": "hybrid_fold0"})
    fecgml.extract(clear.abdominal, own, fs=clear.fs)
    assert passes == [own.pipeline.maternal_detector.model, own.pipeline.detector.model]
    assert build_extractor("hybrid", canceller="rls").pipeline.encoder is None
    method = build_extractor("hybrid", encoder={"_target_": "fecgml.pipeline.detection.first_pass.SharedNetwork"})
    assert replace(method, detector=NetworkDetector(BeatNetwork())).pipeline.encoder is None


def logits_of(beats, heights):
    seconds = torch.arange(2500) / 125
    return (-8 + (8 + heights[:, None]) * (-(((seconds - beats[:, None]) / 0.03) ** 2)).exp()).amax(0)[None].float()


@given(
    st.integers(0, 10_000), st.floats(0.35, 1.1), st.floats(0, 0.08), st.sampled_from([fetal_tracker, maternal_tracker])
)
def test_a_plain_train_is_the_one_that_the_tracker_finds(seed, interval_s, spread, make_tracker):
    generator, tracker, duration_s = torch.Generator().manual_seed(seed), make_tracker(), torch.tensor([20.0])
    beats = (interval_s * (1 + spread * (2 * torch.rand(70, generator=generator) - 1))).cumsum(0) - interval_s / 2
    logits = logits_of(beats, 0.5 + 4 * torch.rand(70, generator=generator))
    (first, plain), tracked = tracker.first_track(logits, duration_s), tracker.track(logits, duration_s)
    assert plain.item() or (beats - 20).abs().min() < 0.1
    inner = [each.beats.times[each.beats.times < 19.9] for each in (first, tracked)]
    torch.testing.assert_close(*inner, atol=0.002, rtol=0)
    assert (tracked.beats.confidence[tracked.beats.times < 19.9] > 0.95).all()


@pytest.mark.parametrize("flaw", ["missing", "extra", "premature", "late start", "early end", "faint"])
def test_a_flawed_train_is_not_plain(flaw):
    beats, heights = torch.arange(0.3, 20, 0.45), torch.full([44], 3.0)
    duration_s, pace = torch.tensor([20.0]), fetal_tracker().pace
    assert is_plain(peak_train(logits_of(beats, heights), duration_s, pace))
    if flaw in ("extra", "premature"):
        beats = torch.cat([beats[:20], beats[20:21] - 0.15, beats[20 + (flaw == "premature") :]])
        heights = torch.full_like(beats, 3.0)
    else:
        index, height = {"missing": (20, -7), "late start": (0, -7), "early end": (43, -7), "faint": ([3, 9], -0.5)}[
            flaw
        ]
        heights[index] = height
    assert not is_plain(peak_train(logits_of(beats, heights), duration_s, pace))


def test_a_plain_train_can_be_tracked_again():
    tracker, duration_s = fetal_tracker(), torch.tensor([20.0])
    logits = logits_of(torch.arange(0.3, 20, 0.45), torch.full([44], 0.6))
    first, plain = tracker.first_track(logits, duration_s)
    again = tracker.track(logits, duration_s, first.counts)
    assert plain
    torch.testing.assert_close(again.beats.times, first.beats.times, atol=0.002, rtol=0)
