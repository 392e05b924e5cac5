import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import pytest
import torch

import fecgml
from fecgml import forks
from fecgml.cores import torch_threads
from fecgml.extractors import build_extractor
from fecgml.forks import Forks
from tests.test_cores import needs_two_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks are made on Linux only")


def with_process(*values):
    return os.getpid(), *values


def misbehave(parent, how):
    if os.getpid() != parent:
        {
            "fails": lambda: 1 / 0,
            "warns": lambda: warnings.warn("in a fork", stacklevel=1),
            "dies": lambda: os.kill(os.getpid(), signal.SIGKILL),
            "hangs": lambda: time.sleep(600),
        }[how]()
    return os.getpid()


def test_a_call_runs_in_a_fork_that_ends_with_the_block():
    shared, view = threading.Lock(), torch.randn(3, 1000)[:, 5:9]
    with Forks(1, [shared]) as own:
        process, same, copy = own.call(with_process, shared, view)
    assert (process != os.getpid(), same is shared, copy.untyped_storage().nbytes()) == (True, True, 48)
    assert torch.equal(copy, view)
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


@pytest.mark.parametrize(("how", "lives"), [("fails", True), ("warns", True), ("dies", False), ("hangs", False)])
def test_what_goes_wrong_in_a_fork_is_done_again_here(monkeypatch, how, lives):
    monkeypatch.setattr(forks, "LONGEST_CALL_S", 60 if lives else 0.2)
    with Forks(1) as own:
        assert own.call(misbehave, os.getpid(), how) == os.getpid()
        assert (own.call(os.getpid) != os.getpid()) == lives


@pytest.fixture
def replies(monkeypatch):
    """What has come back from forks, on two cores."""
    seen, unpacked = [], Forks._unpacked
    monkeypatch.setattr(Forks, "_unpacked", lambda *given: seen.append(unpacked(*given)) or seen[-1])
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread()])  # pytest may have others
    with torch_threads(2):
        yield seen


@needs_two_cores
@pytest.mark.parametrize(
    ("method", "count", "duration_s"), [("rls", 8, 6), pytest.param("default", 2, 250, marks=pytest.mark.slow)]
)
def test_forks_change_no_digit(monkeypatch, replies, method, count, duration_s):
    recordings = [fecgml.simulate(seed=seed, duration_s=duration_s).recording() for seed in range(count)]
    forked, n_replies = fecgml.extract_many(recordings, method), len(replies)
    monkeypatch.setenv("FECGML_FORK", "0")
    for one, other in zip(forked, fecgml.extract_many(recordings, method), strict=True):
        for part in ("beats", "confidence", "maternal_beats", "waveform"):
            torch.testing.assert_close(getattr(one, part), getattr(other, part), rtol=0, atol=0)
    assert len(replies) == n_replies > 0


@needs_two_cores
def test_a_hook_sees_every_window(replies):
    extractor, calls = build_extractor("subtract"), []
    extractor.pipeline.register_forward_hook(lambda *_: calls.append(1))
    fecgml.extract_many(torch.randn(8, 2, 2500), extractor, fs=500, errors="raise")
    assert (len(calls), replies) == (8, [])


def test_none_is_made_beside_a_thread_at_work_and_a_wrong_switch_is_refused(monkeypatch):
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread(), threading.Thread(daemon=False)])
    assert not forks.may_fork()
    monkeypatch.setenv("FECGML_FORK", "no")
    with pytest.raises(fecgml.SettingError, match="FECGML_FORK"):
        forks.may_fork()


POOL = """
import multiprocessing, torch, fecgml
def count(seed):
    return len(fecgml.extract(torch.randn(4, 30_000), "subtract", fs=500).waveform)
count(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(count, [1]).get(60))
"""


@needs_two_cores
@pytest.mark.slow
def test_a_users_pool_works_after_its_parent_has_extracted():
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    run = subprocess.run([sys.executable, "-c", POOL], env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["4"], run.stderr
