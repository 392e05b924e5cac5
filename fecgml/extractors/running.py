"""Running extractors on a stream of recordings, with their windows in batches of bounded size."""

import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from fecgml.arrays import takes_arrays
from fecgml.cores import map_on_cores, torch_threads, usable_cores
from fecgml.errors import require
from fecgml.extractors.joining import Findings, Joiner
from fecgml.extractors.result import Extraction, Extractor
from fecgml.forks import Forks, may_fork
from fecgml.functional.precision import outside_autocast
from fecgml.pipeline import Beats
from fecgml.pipeline.sources import Sources
from fecgml.pipeline.windows import Window, windows_of
from fecgml.progress import report_progress

# In minutes of four leads at 1 kHz. A GPU needs many to be kept busy. A CPU gains little from a batch, and takes one
# window on each core instead.
GPU_BATCH_SIZE = 64
BATCHES_FOR_A_FORK = 4  # with fewer, it costs more than it saves


@dataclass(frozen=True, eq=False)
class Job:
    """One recording for one extractor."""

    extractor: Extractor
    signals: Tensor
    fs: float
    chest: Tensor | None
    device: torch.device
    windowed: "WindowedExtractor | None"  # the extractor again, if it takes windows
    n_fetuses: int = 1
    known: Sources | None = None  # from other windows of the recording
    first_sample: int = 0  # of the recording, at which the `signals` start


class Cut(NamedTuple):
    job: Job
    window: Window

    @property
    def size(self) -> float:
        """In the unit of a batch's size. Fewer leads or a lower rate save little memory, so they count no less."""
        n_leads = len(self.job.signals) + (0 if self.job.chest is None else len(self.job.chest))
        minutes = (self.window.core_stop - self.window.core_start) / self.job.fs / 60
        return minutes * max(1, n_leads / 4) * max(1, self.job.fs / 1000)

    def part_of(self, signals: Tensor) -> Tensor:
        return signals[:, self.window.start - self.job.first_sample : self.window.stop - self.job.first_sample]

    def alone(self) -> "Cut":
        """Without the rest of its recording."""
        signals, chest = self.part_of(self.job.signals), self.job.chest
        chest = None if chest is None else self.part_of(chest)
        return Cut(replace(self.job, signals=signals, chest=chest, first_sample=self.window.start), self.window)


@dataclass(frozen=True, kw_only=True)
class WindowedExtractor(Extractor):
    """An extractor that takes a recording a window at a time."""

    keeps_st: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """Subclasses check their settings here."""

    @abstractmethod
    def extract_window(self, signals: Tensor, fs: float, chest: Tensor | None, window: Window) -> Findings | None:
        """None if no lead holds a signal."""

    def extract_windows(self, cuts: Sequence[Cut], device: torch.device) -> list[Findings | None]:
        """Several windows, which may be of different recordings."""
        found = (self.extract_window(cut.job.signals, cut.job.fs, cut.job.chest, cut.window) for cut in cuts)
        return [
            each and each.with_beats_as(lambda train: Beats(train.beats, train.probability, train.support))
            for each in found
        ]

    def takes_batches(self) -> bool:
        """Whether `extract_windows` gains by taking many, and moves them to the device itself."""
        return False

    def is_thread_safe(self) -> bool:
        """Whether several of its windows may be computed at once, on different cores."""
        return False

    def shared_with_forks(self) -> tuple[object, ...]:
        """Itself, and those parts that its findings refer to. Nothing, if its work could have side effects."""
        return ()

    def gives_st(self, has_chest: bool) -> bool:
        """Whether its waveform of such a recording is true enough for ST measures."""
        return self.keeps_st

    def finished(self, result: Extraction) -> Extraction:
        """The last step, on a whole recording's result."""
        return result

    @takes_arrays
    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        (outcome,) = run_jobs([Job(self, signals, fs, chest, signals.device, windowed=self)], n_jobs=1)
        return outcome.or_raise()


@dataclass(frozen=True)
class JobResult:
    result: Extraction | Exception
    seconds: float = 0.0  # its share of the time of the batches that it was in

    def or_raise(self) -> Extraction:
        if isinstance(self.result, Exception):
            raise self.result
        return self.result


@dataclass(eq=False)
class _Progress:
    """Of one job."""

    job: Job | Exception
    n_cuts: int = 1
    n_done: int = 0
    seconds: float = 0.0
    joiner: Joiner | None = None
    result: Extraction | Exception | None = None

    @outside_autocast
    def add(self, cut: Cut | None, found: Findings | Extraction | Exception | None, seconds: float) -> None:
        self.n_done, self.seconds = self.n_done + 1, self.seconds + seconds
        if isinstance(found, Extraction | Exception):
            self.result, self.joiner = self.result or found, None
        elif self.result is None and cut is not None and (extractor := cut.job.windowed) is not None:
            self.joiner = self.joiner or Joiner(cut.job.signals.shape, cut.job.fs, cut.job.device, cut.job.n_fetuses)
            if found is not None:
                self.joiner.add(cut.window, found)
            if self.n_done == self.n_cuts:
                if extractor.takes_batches():
                    _settle_roles(cut.job, self.joiner)
                has_chest = cut.job.chest is not None and len(cut.job.chest) > 0
                self.result = extractor.finished(self.joiner.result(extractor.gives_st(has_chest)))


@dataclass
class _Batch:
    """Windows for one extractor on one device, or else one job that is not cut into windows."""

    owners: list[_Progress] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    found: list[Findings | Extraction | Exception | None] = field(default_factory=list)
    seconds: float = 0.0

    def may_run_in_thread(self) -> bool:
        job = self.owners[0].job
        if isinstance(job, Exception):
            return True
        return job.device.type == "cpu" and job.windowed is not None and job.windowed.is_thread_safe()

    def has_room_for(self, cut: Cut, batch_size: float | None) -> bool:
        if not self.cuts:
            return True
        job = self.cuts[0].job
        alike = job.windowed is cut.job.windowed and (job.device, job.n_fetuses) == (cut.job.device, cut.job.n_fetuses)
        limit = batch_size or (0 if job.device.type == "cpu" else GPU_BATCH_SIZE)
        batched = job.windowed is not None and job.windowed.takes_batches()
        return alike and batched and sum(each.size for each in (*self.cuts, cut)) <= limit + 1e-6


def _batches(jobs: Iterable[Job | Exception], batch_size: float | None) -> Iterator[_Batch]:
    batch = _Batch()
    for job in jobs:
        owner = _Progress(job)
        if isinstance(job, Exception) or job.windowed is None:
            yield from [batch] * bool(batch.cuts) + [_Batch([owner])]
            batch = _Batch()
            continue
        cuts = [Cut(job, window) for window in windows_of(job.signals.shape[-1], job.fs)]
        owner.n_cuts = len(cuts)
        for cut in cuts:
            if owner.result is not None:  # it has failed, so its other windows are skipped
                break
            if not batch.has_room_for(cut, batch_size):
                yield batch
                batch = _Batch()
            batch.owners.append(owner)
            batch.cuts.append(cut)
    yield from [batch] * bool(batch.cuts)


@outside_autocast
def _extracted(cuts: list[Cut]) -> list[Findings | None]:
    job = cuts[0].job
    assert job.windowed is not None
    with torch.no_grad():
        return job.windowed.extract_windows(cuts, job.device)


def _findings(cuts: list[Cut], forks: Forks | None = None) -> list[Findings | Extraction | Exception | None]:
    """If a batch fails, its halves are tried apart, until the window at fault fails alone."""
    try:
        return list(forks.call(_extracted, [cut.alone() for cut in cuts]) if forks else _extracted(cuts))
    except Exception as error:
        if len(cuts) == 1:
            return [error]
    return _findings(cuts[: len(cuts) // 2]) + _findings(cuts[len(cuts) // 2 :])


def _settle_roles(job: Job, joiner: Joiner) -> None:
    """Extract again those windows that named a source otherwise than the whole recording does."""
    known, windows = joiner.disputed_windows()
    informed = replace(job, known=known)
    for window in windows:
        with torch_threads(1):  # as in the first pass, so that the digits do not depend on the cores
            (found,) = _findings([Cut(informed, window)])
        if isinstance(found, Exception):
            raise found
        if isinstance(found, Findings):
            joiner.add(window, found)


def _whole(job: Job | Exception) -> Extraction | Exception:
    if isinstance(job, Exception):
        return job
    try:
        result = job.extractor(job.signals, job.fs, job.chest)
        require(
            isinstance(result, Extraction),
            f"{type(job.extractor).__name__} returned a {type(result).__name__}. An extractor must return "
            "fecgml.Extraction(beats, confidence, waveform, fs).",
        )
        return result
    except Exception as error:
        return error


def _run(forks: Forks | None, batch: _Batch) -> _Batch:
    started, forks = time.perf_counter(), forks if batch.may_run_in_thread() else None
    batch.found = _findings(batch.cuts, forks) if batch.cuts else [_whole(batch.owners[0].job)]
    batch.seconds = time.perf_counter() - started
    return batch


def _finished(batches: Iterator[_Batch], sole: Extractor | None) -> Iterator[_Batch]:
    """With enough batches for the CPU, each thread but one passes its own to a fork."""
    ahead, n_cores = deque(islice(batches, 1)), usable_cores()
    is_for_cpu = all(batch.may_run_in_thread() for batch in ahead)
    if isinstance(sole, WindowedExtractor) and is_for_cpu and n_cores > 1 and may_fork():
        ahead.extend(islice(batches, BATCHES_FOR_A_FORK * n_cores - 1))
    count = len(ahead) // BATCHES_FOR_A_FORK - 1
    shared = sole.shared_with_forks() if isinstance(sole, WindowedExtractor) and count > 0 else ()
    batches = chain((ahead.popleft() for _ in range(len(ahead))), batches)
    with Forks(count, shared) if shared else nullcontext() as forks:
        yield from map_on_cores(partial(_run, forks), batches, _Batch.may_run_in_thread)


def run_jobs(
    jobs: Iterable[Job | Exception],
    batch_size: float | None = None,
    n_jobs: int | None = None,
    sole: Extractor | None = None,
) -> Iterator[JobResult]:
    """Each job's outcome, in order. Jobs are read only as batches need them, and one that fails does so alone.

    With their number, progress is reported. If all have the `sole` extractor, forks of the process may help.
    """
    n_finished = 0
    last: _Progress | None = None
    for batch in _finished(_batches(jobs, batch_size), sole):
        total = sum(cut.size for cut in batch.cuts)
        for owner, found, cut in zip_longest(batch.owners, batch.found, batch.cuts):
            if owner is last:
                continue
            try:
                owner.add(cut, found, batch.seconds * (cut.size / total if cut else 1))
            except Exception as error:
                owner.result = error
            if n_jobs:
                report_progress((n_finished + owner.n_done / owner.n_cuts) / n_jobs)
            if owner.result is not None:
                last, n_finished = owner, n_finished + 1
                yield JobResult(owner.result, owner.seconds)


def _as_windowed(extractor: Extractor) -> WindowedExtractor | None:
    """An extractor with a `__call__` of its own is called on the whole recording."""
    if isinstance(extractor, WindowedExtractor) and type(extractor).__call__ is WindowedExtractor.__call__:
        return extractor
    return None


def takes_batches(extractor: Extractor) -> bool:
    """Whether it is a pipeline of stages, which can also look for twins."""
    windowed = _as_windowed(extractor)
    return windowed is not None and windowed.takes_batches()


def job_for(
    extractor: Extractor, signals: Tensor, fs: float, chest: Tensor | None, device: torch.device, n_fetuses: int
) -> Job:
    if not takes_batches(extractor):
        require(n_fetuses == 1, f"{type(extractor).__name__} looks for one fetus only. For twins, use `default`.")
        signals, chest = signals.to(device), None if chest is None else chest.to(device)
    return Job(extractor, signals, fs, chest, device, _as_windowed(extractor), n_fetuses)
