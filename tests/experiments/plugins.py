"""Classes such as a user would bring."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import torch

from fecgml.experiments.splits import Split
from fecgml.experiments.tasks import Task
from fecgml.extractors import Template


@dataclass(frozen=True, kw_only=True)
class Picky(Template):
    refuse_while: str = ""

    def cancel(self, leads, fs, mother):
        if Path(self.refuse_while).is_file():
            raise RuntimeError("not today")
        return super().cancel(leads, fs, mother)


class Memoriser(torch.nn.Module):
    """The planted leak: it knows the answer for everyone that it was trained or validated on, and no one else."""

    def __init__(self):
        super().__init__()
        self.known = []


@dataclass(frozen=True, kw_only=True)
class Recall(Task):
    def metric_for(self, recording):
        return "recalled"

    def prepare(self, recordings):
        return [recording.subject for recording in recordings]

    def start(self, model, examples):
        model.known += examples

    calibrate = start

    def batch(self, examples, rng):
        return ()

    def loss(self, model, batch):
        return torch.zeros(())

    def evaluate(self, model, checkpoint, recordings):
        return [{"recalled": 100.0 * (recording.subject in model.known)} for recording in recordings]


@dataclass(frozen=True, kw_only=True)
class ByRecord(Split):
    def outer(self, items, test_items):
        return [(items[::2], items[1::2])]


class Filter(torch.nn.Module):
    """A linear canceller with dropout. While the file `trap` exists, it removes it and acts at its 9th step."""

    def __init__(self, taps: int = 5, trap: str = "", action: str = "kill"):
        super().__init__()
        self.filter, self.dropout = torch.nn.Conv1d(1, 1, taps, padding="same"), torch.nn.Dropout(0.1)
        self.trap, self.action, self.steps = Path(trap), action, 0

    def forward(self, reference, lead):
        self.steps += self.training
        if self.steps == 9 and self.trap.is_file():
            self.trap.unlink()
            if self.action == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            os.system("scancel --signal=USR2 $SLURM_JOB_ID")  # Slurm's warning before it pre-empts a job
            time.sleep(60)
        return lead - self.filter(self.dropout(reference).unsqueeze(1)).squeeze(1)
