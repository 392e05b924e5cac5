import os
import threading

import pytest
import torch

import fecgml
from fecgml.cores import granted_cores, torch_threads
from fecgml.extractors import Assembled, Template
from fecgml.functional.compiled import torch_only
from fecgml.functional.compiled.kernel import Kernel
from fecgml.pipeline.cancellation import NoCanceller

needs_two_cores = pytest.mark.skipif(granted_cores() < 2, reason="one core")


@pytest.mark.parametrize(
    ("slurm", "cores"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "6"}, 3),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_NTASKS": "6"}, 1),
        ({"SLURM_CPUS_PER_TASK": "99"}, 8),
    ],
)
def test_slurms_grant_is_kept_even_where_it_binds_nothing(monkeypatch, slurm, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("fecgml.cores.Path.read_text", lambda _: "max 100000")
    monkeypatch.setattr(os, "environ", {"SLURM_JOB_ID": "1"} | slurm)
    assert granted_cores() == cores


class Meeting(NoCanceller):
    """Its first two calls return only if they run at the same time."""

    def __init__(self, parties):
        super().__init__()
        self.barrier, self.threads = threading.Barrier(parties, timeout=60), {}

    def forward(self, leads, maternal):
        if threading.get_ident() not in self.threads:
            self.threads[threading.get_ident()] = torch.get_num_threads()
            self.barrier.wait()
        return leads


@needs_two_cores
@pytest.mark.parametrize(("shape", "granted"), [((4, 1, 2500), 2), ((1, 1, 60_000), 2), ((4, 1, 2500), 1)])
def test_windows_are_spread_over_the_granted_cores(monkeypatch, shape, granted):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", str(granted))
    with torch_threads(2):
        fecgml.extract_many(
            torch.randn(shape), extractor := Assembled(canceller=Meeting(granted)), fs=500, errors="raise"
        )
        assert torch.get_num_threads() == 2
    assert list(extractor.canceller.threads.values()) == [1] * granted


@needs_two_cores
@pytest.mark.parametrize("method", ["default", "hos_cumulant"])
@pytest.mark.slow
def test_the_digits_depend_neither_on_the_cores_nor_on_the_neighbours(method):
    recordings = [fecgml.simulate(seed=seed, duration_s=10, n_chest=0).recording() for seed in range(4)]
    with torch_threads(2):
        together = fecgml.extract_many(recordings, method)
    for recording, result in zip(recordings, together, strict=True):
        alone = fecgml.extract(recording, method)
        for part in ("beats", "confidence", "waveform"):
            torch.testing.assert_close(getattr(alone, part), getattr(result, part), rtol=0, atol=0)


@needs_two_cores
def test_threads_keep_the_choice_of_form_and_a_hook_stays_on_one(monkeypatch):
    threads = set()

    class Own(Template):
        def cancel(self, leads, fs, mother):
            threads.add(threading.get_ident())
            return leads

    monkeypatch.setattr(Kernel, "__call__", None)
    with torch_threads(2), torch_only():
        for method in ("template", Own()):
            fecgml.extract_many(torch.randn(3, 1, 2500), method, fs=500, errors="raise")
    assert threads == {threading.get_ident()}
