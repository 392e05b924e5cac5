"""What every extractor takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml.arrays import as_tensor
from fecgml.data.labels import USER, Labels, checked_spans
from fecgml.errors import InputError
from fecgml.extractors.blend import BlendedWhenRead
from fecgml.extractors.correcting import are_mostly, check_owner, checked_beats, correction_notes, disagreement_notes
from fecgml.extractors.notes import gap_notes, is_about_beats
from fecgml.limits import LONGEST_FETAL_RR_S, LONGEST_MATERNAL_RR_S
from fecgml.metrics.smoothing import RateSmoothing
from fecgml.pipeline.quality.rate import fetal_rate_bpm, median_rate_bpm
from fecgml.pipeline.quality.status import OK_CONFIDENCE, Status, covered_s, status_of, trusted_intervals
from fecgml.spans import merged, overlaps

GAP_EVENTS = "no_heartbeat", "signal_lost"

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fecgml.data import Recording


def _reporting(module: str) -> Any:
    """Reports build on this package, and are slow to import, so they are loaded when they are asked for."""
    return import_module(f"fecgml.report.{module}")


class Gap(NamedTuple):
    """From `start_s` to `end_s` there are no beats. The `event` says why: `no_heartbeat` or `signal_lost`."""

    event: str
    start_s: float
    end_s: float


class Interference(NamedTuple):
    """A machine that pulsed at `rate_hz` from `start_s` to `end_s`, and was cancelled."""

    rate_hz: float
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False, repr=False)
class Extraction:
    """What `extract` finds in a recording.

    Attributes
    ----------
    beats, confidence
        [beat]: the fetal beats in seconds from the start, and how sure each is, from 0 to 1. Only those with 0.5 or
        more give a rate.
    waveform
        The fetal ECG [abdominal lead, time] in µV. On the CPU it is made when it is first read.
    fs
        The rate in Hz of the waveform, which is that of the input.
    status
        `ok`, `low_quality` or `no_fetal_heart`. Rely on a rate only where it is `ok`.
    maternal_beats, maternal_confidence
        The same for the mother.
    notes
        What was assumed, left out, or is in doubt.
    unused_leads
        The rows of `waveform` that held no signal.
    keeps_st
        Whether the waveform is true enough in its low frequencies for ST and T measures.
    selection
        `oracle` if reference beats chose among runs, `corrected` after `with_beats`, and else `blind`.
    choices
        The run that a searching method kept in each minute.
    smoothed_fhr_bpm
        [beat - 1], from a method with its own repair of the rate.
    method, settings, lead_names, chest_names, name
        How it was made, and from which recording.
    second_fetus_suspected
        Whether there seems to be a twin. With `fetuses=2`, both are in `fetuses`.
    waveform_by
        The method that made the waveform, if this one makes none of its own.
    twin
        The second fetus. Take it from `fetuses`, which fills in what both share.
    gaps, interference
        The stretches with no heartbeat or no signal, and the machines that were found.
    labels
        What the user supplied, after `with_beats`.
    file, signature
        The recording's file, and a few numbers by which its signal is known again under any name.
    """

    beats: Tensor
    confidence: Tensor
    waveform: BlendedWhenRead = BlendedWhenRead()  # noqa: RUF009  a descriptor
    fs: float  # type: ignore[misc]  # the descriptor above is no default
    status: Status = Status.OK
    maternal_beats: Tensor = field(default_factory=lambda: torch.zeros(0, dtype=torch.float64))
    maternal_confidence: Tensor = field(default_factory=lambda: torch.zeros(0))
    notes: tuple[str, ...] = ()
    unused_leads: tuple[int, ...] = ()
    keeps_st: bool = True
    selection: str = "blind"
    choices: tuple[dict[str, Any], ...] = ()
    smoothed_fhr_bpm: Tensor | None = None
    method: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    lead_names: tuple[str, ...] = ()
    chest_names: tuple[str, ...] = ()
    second_fetus_suspected: bool = False
    twin: "Extraction | None" = None
    waveform_by: str | None = None
    name: str = "recording"
    gaps: tuple[Gap, ...] = ()
    interference: tuple[Interference, ...] = ()
    labels: Labels | None = None
    file: Path | None = None
    signature: list[list[float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for key in ("beats", "confidence", "maternal_beats", "maternal_confidence"):
            object.__setattr__(self, key, as_tensor(getattr(self, key)))
        if not self.lead_names:
            object.__setattr__(self, "lead_names", tuple(f"lead_{row + 1}" for row in range(self._shape[0])))

    @property
    def _shape(self) -> torch.Size:
        shape: torch.Size = vars(self)["waveform"].shape
        return shape

    def __repr__(self) -> str:
        rates = ", ".join(
            f"{who} {'unknown' if rate is None else f'{rate:.0f} bpm'}"
            for who, rate in (("fetus", self.median_fhr_bpm), ("mother", self.median_mhr_bpm))
        )
        return f"Extraction({self.name!r}, {self.status}, {len(self.beats)} beats in {self.duration_s:g} s, {rates})"

    def _repr_html_(self) -> str:
        return str(_reporting("display").html_of(self))

    @property
    def fetuses(self) -> tuple["Extraction", ...]:
        """One result for each fetus that was asked for. The first is this one."""
        if self.twin is None:
            return (self,)
        keys = "method", "settings", "lead_names", "chest_names", "name", "waveform_by", "interference"
        shared = {key: getattr(self, key) for key in (*keys, "file", "signature")}
        shared |= {
            "notes": self.twin.notes or self.notes,
            "selection": "oracle" if self.selection == "oracle" else self.twin.selection,
        }
        return self, changed(self.twin, **shared)

    @property
    def beat_samples(self) -> Tensor:
        """[beat]: the fetal beats as whole numbers of samples at the input's rate, counted from 0."""
        return (self.beats * self.fs).round().long().clamp(max=self._shape[-1] - 1)

    @property
    def used_leads(self) -> dict[int, str]:
        """The name of each row of `waveform` that held a signal."""
        return {row: name for row, name in enumerate(self.lead_names) if row not in self.unused_leads}

    @property
    def duration_s(self) -> float:
        """The length of the recording."""
        return self._shape[-1] / self.fs

    @property
    def coverage(self) -> float:
        """The share of the recording, 0 to 1, in which the fetal rate is known."""
        return covered_s(self.beats, self.confidence) / self.duration_s

    @property
    def median_fhr_bpm(self) -> float | None:
        """The fetal rate. None if too little is known, since a few trusted beats are often chance matches."""
        return fetal_rate_bpm(self.beats, self.confidence, self.duration_s)

    @property
    def median_mhr_bpm(self) -> float | None:
        """The mother's rate, if she was found."""
        return median_rate_bpm(self.maternal_beats, self.maternal_confidence, LONGEST_MATERNAL_RR_S)

    @property
    def labelled_by(self) -> str:
        """`user` for corrected beats, and else the method's name."""
        return USER if self.selection == "corrected" else self.method

    def with_beats(self, times_s: Tensor | ArrayLike, unusable_s: Sequence[Sequence[float]] = ()) -> "Extraction":
        """The result with corrected fetal beats, in seconds. Each is taken as certain, unless no heart is so fast.

        The status, the rate, the rhythm and the averaged beats follow from them. The waveform stays as it is.
        `unusable_s` holds the start and end of each stretch whose beats are unknown.
        """
        beats = checked_beats(times_s, self.duration_s)
        return self.with_labels(Labels(beats, checked_spans(unusable_s, "unusable_s")))

    def with_labels(self, labels: Labels) -> "Extraction":
        """`with_beats` for what `fecgml.data.read_labels` read, such as the file that a report saved."""
        check_owner(labels, self.signature, self.duration_s, self.name)
        labels = replace(labels, beats_s=checked_beats(labels.beats_s, self.duration_s))
        if not labels.began_as and are_mostly(labels.beats_s, self.beats):
            labels = replace(labels, began_as=self.labels.began_as if self.labels else self.method)
        if labels.unusable_s and labels.unusable_s[-1][0] >= self.duration_s:
            raise InputError(f"an unusable stretch starts after the recording's {self.duration_s:g} s. Give seconds.")
        times, is_certain = labels.certain_beats()
        beats, confidence = (torch.from_numpy(each).to(self.beats.device) for each in (times, is_certain.astype("f4")))
        # A gap that now has beats in it is none, and what was said of the old beats no longer holds.
        kept = [gap for gap in self.gaps if not ((beats > gap.start_s + 0.1) & (beats < gap.end_s - 0.1)).any()]
        stops = [gap for gap in kept if gap.event == "no_heartbeat" and not overlaps(*gap[1:], labels.unusable_s)]
        lost = merged([*(gap[1:] for gap in kept if gap not in stops), *labels.unusable_s])
        gaps = tuple(sorted([*stops, *(Gap("signal_lost", *span) for span in lost)], key=lambda gap: gap.start_s))
        notes = [each for each in self.notes if not is_about_beats(each)] + [*gap_notes(gaps)]
        if self.status == Status.OK and not self.labels:
            notes += disagreement_notes(times, labels, self.beats[self.confidence >= OK_CONFIDENCE], self.method)
        notes += correction_notes(times, labels, self.maternal_beats, self.duration_s)
        smoothed = None
        if self.smoothed_fhr_bpm is not None:
            own = {
                key: value
                for key, value in (self.settings.get("rate") or {}).items()
                if key in RateSmoothing.__annotations__
            }
            smoothed = torch.from_numpy(RateSmoothing(**own).smoothed(beats.cpu().numpy()))
        return changed(
            self,
            beats=beats,
            confidence=confidence,
            status=status_of(beats, confidence, self.duration_s),
            notes=tuple(dict.fromkeys(notes)),
            labels=labels,
            selection="corrected",
            gaps=gaps,
            smoothed_fhr_bpm=smoothed,
            twin=self.twin and self.fetuses[1],
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each fetal beat: `time_s`, `sample`, `confidence`, and `rr_ms` and `fhr_bpm` from the beat before.

        Those two are NaN across a gap, and beside a beat with a confidence under 0.5.
        """
        import pandas as pd  # slow to import

        beats, confidence = self.beats.cpu(), self.confidence.cpu()
        intervals = torch.full_like(beats, torch.nan)
        intervals[1:] = torch.where(trusted_intervals(beats, confidence, LONGEST_FETAL_RR_S), beats.diff(), torch.nan)
        columns = {"time_s": beats, "sample": self.beat_samples.cpu(), "confidence": confidence}
        columns |= {"rr_ms": 1000 * intervals, "fhr_bpm": 60 / intervals}
        return pd.DataFrame({name: values.detach().numpy() for name, values in columns.items()})

    def plot(
        self, start_s: float = 0.0, length_s: float = 6.0, recording: "Recording | None" = None, show: bool = False
    ) -> "Figure":
        """Both hearts' rates over the whole recording, and a stretch of the fetal ECG with its beats.

        Parameters
        ----------
        start_s, length_s
            The stretch to draw.
        recording
            If given, each abdominal lead is drawn over its fetal ECG.
        show
            Open a window, as `matplotlib.pyplot.show` does. A notebook displays the figure without.
        """
        figure: Figure = _reporting("display").plot(self, start_s, length_s, recording, show)
        return figure

    def save(self, folder: str | Path, report: bool = False, recording: "Recording | None" = None) -> Path:
        """Write the folder that `fecgml extract` writes for one file. `fecgml.load` reads it back.

        Parameters
        ----------
        folder
            Files of these names in it are replaced, and others stay.
        report
            Also write report.html.
        recording
            If given, the report shows the abdominal leads too.
        """
        path: Path = _reporting("extraction_files").save(self, folder, report, recording)
        return path


def changed(result: Extraction, **changes: Any) -> Extraction:
    """`dataclasses.replace`, which would read the waveform and so have it made."""
    return replace(result, **{"waveform": vars(result)["waveform"]} | changes)


class Extractor(ABC):
    """Handed signals only, so that labels and names cannot reach it."""

    @abstractmethod
    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        """`signals` are the abdominal leads and `chest` the chest leads, each [lead, time] in µV."""
