"""Classes such as a user would bring."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import submitit
import torch

from fecgml.experiments.splits import Split
from fecgml.experiments.tasks import Task
from fecgml.extractors import Template

# What Slurm sends before a job's time is up, and when it pre-empts one; and a user's own scancel.
SCANCEL = {"warn": "--signal=USR2", "pre_empt": "--signal=TERM", "pre_empt_all": "--full --signal=TERM", "cancel": ""}


@dataclass(frozen=True, kw_only=True)
class Picky(Template):
    refuse_while: str = ""

    def cancel(self, leads, fs, mother):
        if Path(self.refuse_while).is_file():
            raise RuntimeError("not today")
        return super().cancel(leads, fs, mother)


@dataclass(frozen=True, kw_only=True)
class Gated(Template):
    """In a Slurm array, it leaves its task's name in `folder`, and waits there for the file `open`."""

    folder: str = ""

    def cancel(self, leads, fs, mother):
        if "SLURM_ARRAY_JOB_ID" in os.environ:
            Path(self.folder, submitit.JobEnvironment().job_id).touch()
            deadline = time.monotonic() + 600
            while not Path(self.folder, "open").exists() and time.monotonic() < deadline:
                time.sleep(0.1)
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
            if self.action in ("kill", "term", "int"):
                os.kill(os.getpid(), getattr(signal, f"SIG{self.action.upper()}"))
            else:
                os.system(f"scancel {SCANCEL[self.action]} {submitit.JobEnvironment().job_id}")
            time.sleep(60)
        return lead - self.filter(self.dropout(reference).unsqueeze(1)).squeeze(1)


class Dial(torch.nn.Module):
    """Its score is highest where `value` is the number of the subject that it is scored on."""

    def __init__(self, value: float = 0.0):
        super().__init__()
        self.value = value


@dataclass(frozen=True, kw_only=True)
class Nearness(Recall):
    shifted: str = ""  # a record whose best value is another

    def start(self, model, examples):
        pass

    calibrate = start

    def evaluate(self, model, checkpoint, recordings):
        best = [int(each.name[-1]) + 5 * (each.name == self.shifted) for each in recordings]
        return [{"recalled": -abs(model.value - each)} for each in best]


class Silent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.zeros(()))

    def forward(self, leads):
        return 0 * self.gain * leads


class Shrinker(torch.nn.Module):
    """Under the loss of task=cancellation, its best gain is 0."""

    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(0.05))

    def forward(self, reference, lead):
        return self.gain * lead


class Flat(Silent):
    def forward(self, leads):
        return self.gain * leads[:, 0]
