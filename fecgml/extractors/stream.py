"""`Stream`: an extractor on a live signal. It runs the pipeline on the latest seconds, or follows the hearts on."""

import math
from collections import deque
from typing import NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml import limits
from fecgml.arrays import as_tensor
from fecgml.cores import torch_threads
from fecgml.errors import InputError, require
from fecgml.extractors import notes
from fecgml.extractors.api import checked_device, extractor_of
from fecgml.extractors.joining import Findings
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.extractors.result import Extractor, Gap, Interference
from fecgml.extractors.running import Cut, Job
from fecgml.extractors.stream_follower import Follower
from fecgml.extractors.stream_history import History
from fecgml.functional.precision import outside_autocast
from fecgml.pipeline.quality.rate import median_rate_bpm
from fecgml.pipeline.quality.status import SHOWN_CONFIDENCE, Status, status_of
from fecgml.pipeline.windows import SEAM_S, Window
from fecgml.progress import listening

TICK_S = 0.5  # how often each lead is checked for a signal
FIRST_TICKS, HOP_TICKS = 30, 4
# A beat is final once this much has followed it. With the hop, that bounds its delay.
SETTLING_S = 0.75
RECENT_S = 10.0  # of beats, that the status and the rate describe
STARTING, SIGNAL_LOST, NO_HEARTBEAT = "starting", "signal_lost", "no_heartbeat"


class StatusChange(NamedTuple):
    """A stream's `status` from `time_s` on, and its `lost_leads`: the rows of its input, from 0, with no signal."""

    time_s: float
    status: str
    lost_leads: tuple[int, ...]


class Update(NamedTuple):
    """What became final with a chunk.

    Attributes
    ----------
    beats, confidence
        [beat]: fetal beats in seconds from the start of the stream, and their confidences from 0 to 1.
    changes
        Each change of the status or of the lost leads.
    status
        The status now: `starting`, `ok`, `low_quality`, `no_fetal_heart`, `no_heartbeat` or `signal_lost`.
    fhr_bpm
        The median rate of the last 10 s. None unless the status is `ok`.
    """

    beats: Tensor
    confidence: Tensor
    changes: tuple[StatusChange, ...]
    status: str
    fhr_bpm: float | None


def _notes_on(found: Findings, fs: float) -> tuple[str, ...]:
    """A stream's notes describe the present."""
    rates_hz = [] if found.machines is None else found.machines[:, 0][found.machines[:, 0].isfinite()].tolist()
    return (
        *notes.lone_notes(found.is_alone, 1),
        *([f"{notes.DISTRUST}: {notes.REASONS[found.doubt]}"] if found.doubt in notes.REASONS else []),
        *(f"pulses at {rate_hz:.2f} Hz are taken for a machine's" for rate_hz in rates_hz),
        *notes.sampling_notes(found.fetus.times[found.fetus.confidence >= SHOWN_CONFIDENCE], found.mother.times, fs),
    )


class Stream:
    """Fetal beats from chunks of signal as they arrive.

    The first beats come after 15 s. From then on each is final within 2.75 s, and is never taken back. The beats do not
    depend on how the signal is cut into chunks.

    Parameters
    ----------
    fs
        The sampling rate in Hz.
    n_leads
        The number of abdominal leads.
    method, device, **settings
        As in `extract`.
    n_chest
        The number of maternal chest leads. They follow the abdominal ones in each chunk.
    history_s
        How much of the past each run of the pipeline sees, from 10 to 60 s. More finds a fainter fetus, and is slower.
    refresh_s
        While both hearts go on plainly, `default` follows them with filters fitted to their beats. It still runs whole
        this often, or more often if `history_s` is under 4 s more. With 0, it always does.

    Attributes
    ----------
    gaps, interference
        Those of the last ten minutes, as in an `Extraction`. The last of each may still grow.
    notes
        What is in doubt now, and why.

    Examples
    --------
    >>> stream = fecgml.Stream(fs=1000, n_leads=4)
    >>> new = stream.push(chunk)  # [lead, time] in µV
    >>> new.beats, new.confidence, new.status
    """

    def __init__(
        self,
        fs: float,
        n_leads: int,
        method: str | Extractor = "default",
        device: str | torch.device | None = None,
        *,
        n_chest: int = 0,
        history_s: float = 20.0,
        refresh_s: float = 16.0,
        **settings: object,
    ) -> None:
        require(n_leads >= 1 and n_chest >= 0, "n_leads must be 1 or more, and n_chest 0 or more.")
        require(10 <= history_s <= 60, f"history_s must be from 10 to 60, not {history_s}.")
        require(0 <= refresh_s <= 60, f"refresh_s must be from 0 to 60, not {refresh_s}.")
        limits.check_limits("the stream", n_leads + n_chest, fs, math.ceil(history_s * fs) if 0 < fs < math.inf else 0)
        self.fs, self.n_leads, self.n_chest, self.device = float(fs), n_leads, n_chest, checked_device(device or "cpu")
        self.extractor = extractor_of(method, settings, self.device)
        self._pipelined: PipelineExtractor | None = None
        if isinstance(self.extractor, PipelineExtractor) and self.extractor.is_its_pipeline():
            self.extractor = self._pipelined = self.extractor.for_beats_only()
        self.gaps, self.interference, self.notes = tuple[Gap, ...](), tuple[Interference, ...](), tuple[str, ...]()
        self.status, self.lost_leads = STARTING, tuple[int, ...]()
        self._ticks, self._present = (
            deque[Tensor](maxlen=round(history_s / TICK_S)),
            deque[Tensor](maxlen=round(history_s / TICK_S)),
        )
        self._waiting, self._n_ticks, self._n_samples = torch.zeros(n_leads + n_chest, 0, dtype=torch.float64), 0, 0
        self._history, self._has_no_heartbeat = History(), False
        self._has_ended = False
        self._rate_bpm: float | None = None
        # A whole run must still see all that was only followed.
        self._follower = Follower(self._pipelined, min(refresh_s, history_s - 4))

    @property
    def time_s(self) -> float:
        """How much signal has been pushed."""
        return (self._n_samples + self._waiting.shape[-1]) / self.fs

    def _checked(self, chunk: Tensor | ArrayLike) -> Tensor:
        require(not self._has_ended, "the stream has been flushed. Start a new one.")
        try:
            signals, count = as_tensor(chunk).detach().to("cpu", torch.float64), len(self._waiting)
        except (TypeError, ValueError) as error:
            raise InputError("a chunk must be numbers [lead, time], with NaN for a missing sample.") from error
        signals = signals.unsqueeze(0) if signals.ndim == 1 == count else signals
        if signals.ndim != 2 or len(signals) != count:
            raise InputError(f"a chunk must be [{count} leads, time], not {list(signals.shape)}. Transpose or cut it.")
        return signals

    def push(self, chunk: Tensor | ArrayLike) -> Update:
        """Take the next samples, [lead, time] in µV of any length, with NaN for missing ones."""
        self._waiting, found, changes = torch.cat([self._waiting, self._checked(chunk)], -1), [], []
        while (length := round((self._n_ticks + 1) * TICK_S * self.fs) - self._n_samples) <= self._waiting.shape[-1]:
            self._take(length)
            status = self.status
            if self._n_ticks >= FIRST_TICKS and (self._n_ticks - FIRST_TICKS) % HOP_TICKS == 0:
                found.append(self._advance(self._n_samples / self.fs - SETTLING_S))
                status = self._recent_status()
            changes += self._change_to(status)
        return self._update(found, changes)

    def flush(self) -> Update:
        """End the stream, and give the beats that were still open."""
        if self._has_ended:
            return self._update([], [])
        if self._waiting.shape[-1]:
            self._take(self._waiting.shape[-1], is_whole=False)
        self._has_ended = True
        if self.time_s < limits.MIN_DURATION_S:
            return self._update([], [])
        return self._update([self._advance(self.time_s)], self._change_to(self._recent_status()))

    def _take(self, length: int, is_whole: bool = True) -> None:
        tick, self._waiting = self._waiting[:, :length].clone(), self._waiting[:, length:]
        self._ticks.append(tick)
        self._present.append((tick.diff().abs() > 0).any(-1) if is_whole or not self._present else self._present[-1])
        self._n_ticks, self._n_samples = self._n_ticks + 1, self._n_samples + length

    def _rows_in_use(self) -> tuple[list[int], list[int]]:
        """The abdominal and the chest leads. One that was off for long would spoil the fits, so it waits."""
        present = torch.stack(list(self._present))
        alive = present[-HOP_TICKS - 2 :].any(0)
        share = present.sum(0) * alive
        rows = (alive & (share >= 0.9 * share[: self.n_leads].max())).nonzero().flatten().tolist()
        return [row for row in rows if row < self.n_leads], [row for row in rows if row >= self.n_leads]

    @property
    def _final_s(self) -> float:
        """All beats before it have been given."""
        return self._history.until_s

    @property
    def _recent(self) -> Tensor:
        return self._history.fetal[:, self._history.fetal[0] > self._final_s - RECENT_S]

    def _extracted(self, window: Tensor, rows: list[int], chest_rows: list[int]) -> tuple[Tensor, Findings | None]:
        """The window's beats [2, beat] with their confidences, and what else a pipeline found in it."""
        chest = window[chest_rows] if chest_rows else None
        if rows and self._pipelined is None:
            result = self.extractor(window[rows], self.fs, chest)
            return torch.stack([result.beats, result.confidence]).cpu().double(), None
        found = None
        if rows and self._pipelined is not None:
            # Each lead keeps its place, so that a source is known again when another lead has come off.
            signals = torch.full_like(window[: self.n_leads], torch.nan)
            signals[rows] = window[rows]
            job = Job(self._pipelined, signals, self.fs, chest, self.device, self._pipelined, 1, self._history.known())
            length = window.shape[-1]
            with torch.no_grad():
                (found,) = self._pipelined.extract_windows([Cut(job, Window(0, 0, length, length))], self.device)
        if found is None:
            return torch.zeros(2, 0, dtype=torch.float64), None
        return torch.stack([found.fetus.times, found.fetus.confidence.double()]), found

    @outside_autocast
    def _advance(self, until_s: float) -> Tensor:
        """The beats [2, beat], with their confidences, that are new up to that time."""
        window, before_s = torch.cat(list(self._ticks), -1).to(self.device), self._final_s
        start_s, rows = (self._n_samples - window.shape[-1]) / self.fs, self._rows_in_use()
        with torch_threads(1), listening(lambda share: None):
            if not self._has_ended:
                new = self._follower.advance(self._history, window, self.fs, rows, start_s, until_s)
                if new is not None:
                    return new
            (beats, confidence), found = self._extracted(window, *rows)
            beats = beats + start_s
            # A beat at the seam may move a little from one run to the next, and must be neither lost nor doubled.
            last_s = float(self._recent[0, -1]) if self._recent.shape[-1] else -math.inf
            is_new = (beats > max(before_s - SEAM_S, last_s + 1.6 * SEAM_S)) & (beats <= until_s)
            new = torch.stack([beats, confidence])[:, is_new]
            self._history.add(new, found, start_s, until_s)
            if self._pipelined is not None:
                self.gaps, self.interference = self._history.gaps(), self._history.interference()
        self._has_no_heartbeat = any(gap.event == NO_HEARTBEAT and gap.end_s > before_s for gap in self.gaps)
        self.notes = () if found is None else _notes_on(found, self.fs)
        self._follower.restart(
            until_s, rows, is_plain=found is not None and not self.notes and not self._has_no_heartbeat
        )
        return new

    def _recent_status(self) -> str:
        if self._has_no_heartbeat:
            return NO_HEARTBEAT
        beats, confidence = self._recent
        status = status_of(beats, confidence, min(RECENT_S, self._final_s))
        # The status must not rest on beats that have stopped.
        has_stopped = not (
            (beats > self._final_s - 2 * limits.LONGEST_FETAL_RR_S) & (confidence >= limits.TRUSTED_CONFIDENCE)
        ).any()
        return str(Status.LOW_QUALITY if status == Status.OK and has_stopped else status)

    def _change_to(self, status: str) -> list[StatusChange]:
        lost = tuple(self._present[-1].logical_not().nonzero().flatten().tolist())
        if not self._present[-1][: self.n_leads].any():
            status = SIGNAL_LOST
        elif status == SIGNAL_LOST:
            status = STARTING
        if (status, lost) == (self.status, self.lost_leads):
            return []
        self.status, self.lost_leads = status, lost
        return [StatusChange(self._n_samples / self.fs, status, lost)]

    def _update(self, found: list[Tensor], changes: list[StatusChange]) -> Update:
        beats, confidence = torch.cat([self._history.fetal[:, :0], *found], -1)
        if found or changes:
            times, confidences = self._recent
            is_ok = self.status == Status.OK
            self._rate_bpm = median_rate_bpm(times, confidences, limits.LONGEST_FETAL_RR_S) if is_ok else None
        return Update(beats, confidence.float(), tuple(changes), self.status, self._rate_bpm)
