"""How many cores this process may use, and working on all of them."""

import contextvars
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


def granted_cores() -> int:
    """The fewest that the machine, Slurm and a container allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if "SLURM_JOB_ID" in os.environ or "SLURM_CPUS_PER_TASK" in os.environ:
        # Slurm need not bind a job to its cores, and grants one for each task unless it is asked for more.
        shared = os.environ.get("SLURM_NTASKS", "1") != "1"
        granted = os.environ.get("SLURM_CPUS_PER_TASK") or (
            "1" if shared else os.environ.get("SLURM_CPUS_ON_NODE", "1")
        )
        limits += [int(granted)] if granted.isdecimal() else []
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    return max(1, min(limits))


def usable_cores() -> int:
    """Those that are granted, or fewer if OMP_NUM_THREADS or `torch.set_num_threads` say so."""
    return min(granted_cores(), torch.get_num_threads())


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    if count != before:
        torch.set_num_threads(count)
    try:
        yield
    finally:
        if count != before:
            torch.set_num_threads(before)


def _one_thread() -> None:
    torch.get_num_threads()  # a new thread takes torch's count on first use, which would undo the next line
    torch.set_num_threads(1)


@cache
def _prepare_process() -> None:
    # Once it has freed a block this large, glibc reuses smaller ones, and a window meets no page faults.
    np.empty(31 << 20, np.uint8)
    if hasattr(os, "register_at_fork"):  # a worker of `multiprocessing` would wait for OpenMP's threads, which it lacks
        os.register_at_fork(after_in_child=_one_thread)


def map_on_cores(
    work: Callable[[Item], Result], items: Iterable[Item], in_thread: Callable[[Item], bool]
) -> Iterator[Result]:
    """`map`, with the items that may run `in_thread` spread over the cores. Only a few items are read ahead.

    Each such item gets one of torch's threads, so its result has the same digits on any number of cores.
    """
    _prepare_process()
    n_cores, before = usable_cores(), torch.get_num_threads()
    pool, pending = ThreadPoolExecutor(n_cores, "fecgml", _one_thread), deque[Future[Result]]()
    try:
        for item, is_alone in _with_loneliness(items):
            if in_thread(item) and n_cores > 1 and not is_alone:
                pending.append(pool.submit(contextvars.copy_context().run, work, item))
                if len(pending) > 2 * n_cores:
                    yield pending.popleft().result()
                continue
            while pending:
                yield pending.popleft().result()
            with torch_threads(1 if in_thread(item) else n_cores):
                result = work(item)
            yield result
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        if n_cores > 1:
            torch.set_num_threads(before)  # the count that new threads start with is the last one set


def _with_loneliness(items: Iterable[Item]) -> Iterator[tuple[Item, bool]]:
    """Each item, and whether it is the only one."""
    rest = iter(items)
    first = deque(islice(rest, 2))
    is_alone = len(first) == 1
    while first:
        yield first.popleft(), is_alone
    yield from ((item, False) for item in rest)
