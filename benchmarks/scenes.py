"""What a batch of training scenes costs one core and the stand-in for a GPU: `python -m benchmarks.scenes`."""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from fecgml.data import load_dataset
from fecgml.experiments.composing import Composer
from fecgml.targets import instantiate

IS_RELEASED = {"pretrain": True, "hybrid": True, "waveform": False}
SCALES = (1, 8)  # of the experiment's batch size
N_BATCHES = 20


def prepared(experiment):
    words = f"experiment={experiment}", "task.n_simulated=60", "task.adults=false", "start_from=null"
    task, records = instantiate(Composer("train").runs(words, False)[0].config["task"]), load_dataset("adfecgdb")
    stock = task.prepare([records.load(records.record_names()[0])])
    return [replace(task, batch_size=scale * task.batch_size) for scale in SCALES], stock


def milliseconds(task, stock):
    """Of the processor for a batch: the mean over batches of the best of three runs."""
    seconds = np.zeros((3, N_BATCHES))
    for run, seed in np.ndindex(seconds.shape):
        started = time.process_time()
        task.batch(stock, np.random.default_rng(seed))
        seconds[run, seed] = time.process_time() - started
    return 1000 * seconds.min(0).mean()


def counts(task, stock):
    from tests.devices import standin

    with standin.gpu() as seen:
        moved = task.on_device(stock, standin.DEVICE)
        for each in vars(seen).values():
            each.clear()
        for seed in range(N_BATCHES):
            task.batch(moved, np.random.default_rng(seed))
    return [each.total() / N_BATCHES for each in (seen.launches, seen.uploads, seen.syncs)]


def costs():
    from benchmarks.release import python  # the release, which also runs this file, has its own

    rows = {}
    for experiment, is_released in IS_RELEASED.items():
        now = python(False, __file__, experiment).split()
        before = python(True, __file__, experiment).split() if is_released else ["nan"] * len(SCALES)
        tasks, stock = prepared(experiment)
        for task, *times in zip(tasks, now, before, strict=True):
            rows[experiment, task.batch_size] = *counts(task, stock), *map(float, times)
    return pd.DataFrame(rows, ["launches", "uploads", "waits", "ms on one core", "ms in the release"]).T


if __name__ == "__main__":
    torch.set_num_threads(1)
    if sys.argv[1:]:  # in a process of either version
        tasks, stock = prepared(sys.argv[1])
        print(*(f"{milliseconds(task, stock):.1f}" for task in tasks))
    else:
        print(costs().round(1))
