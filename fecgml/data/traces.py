"""Heart-rate traces: a CTG file, the fhr.csv that `extract` writes, or a list of beats."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fecgml.data.beat_files import LIST_FORMATS, read_beat_times
from fecgml.data.formats.opening import open_source
from fecgml.data.formats.signatures import format_of, locate
from fecgml.data.formats.source import Channel, FileContent
from fecgml.data.formats.table_files import TRACE_FS, at_4_hz
from fecgml.data.formats.tables import read_table
from fecgml.data.formats.time_axis import Options
from fecgml.data.leads import fold
from fecgml.data.trace_columns import CONTRACTION_NAME, CONTRACTIONS, FETUS, MOTHER, RATE_NAME, Wanted, roles_of
from fecgml.errors import InputError, blaming
from fecgml.limits import (
    LONGEST_FETAL_RR_S,
    LONGEST_MATERNAL_RR_S,
    SHORTEST_FETAL_RR_S,
    TRUSTED_CONFIDENCE,
    check_duration,
)

if TYPE_CHECKING:  # it imports torch, which `fecgml score` does without
    from fecgml.data.recording import Recording

RATE_FS = TRACE_FS
DISAGREE_BPM, DISAGREE_S = 15.0, 30.0  # by so much, and for so long in all


@dataclass(frozen=True, eq=False)
class Trace:
    """A heart-rate trace at 4 Hz.

    Attributes
    ----------
    fhr_bpm, mhr_bpm
        [time]: the fetal rate, and the mother's if it is known. NaN is lost signal.
    contractions
        [time], in any unit.
    name, notes
        Its name, and what the reader had to assume or leave out.
    is_of_beats
        Whether it was made from an ECG's beats. It then has none of a monitor's false signals.
    sensors_bpm
        Each sensor's own rate by its name, where `fhr_bpm` is the higher of two that disagree.
    columns
        The name of the file's column that was taken as the `fetal rate`, the `maternal rate` and the `contractions`.
    """

    fhr_bpm: np.ndarray
    contractions: np.ndarray | None = None
    name: str = "trace"
    mhr_bpm: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    is_of_beats: bool = False
    sensors_bpm: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(fhr_bpm: np.ndarray, contractions: np.ndarray | None = None, name: str = "trace") -> "Trace":
        """From a monitor's channels, in which 0 stands for no signal."""
        return Trace(_with_gaps(fhr_bpm), None if contractions is None else np.asarray(contractions, float), name)

    @property
    def columns_text(self) -> str:
        """Which column was taken for what, in words. Empty if the trace comes from no file of rates."""
        roles = (FETUS, MOTHER, CONTRACTIONS) if self.columns else ()
        return "; ".join(f"{role}: {self.columns.get(role, 'none')}" for role in roles)

    def part(self, span: slice) -> "Trace":
        """The samples of a `span`."""
        pressure, hers = (None if each is None else each[span] for each in (self.contractions, self.mhr_bpm))
        sensors = {name: rate[span] for name, rate in self.sensors_bpm.items()}
        return replace(self, fhr_bpm=self.fhr_bpm[span], contractions=pressure, mhr_bpm=hers, sensors_bpm=sensors)


def trace_of_recording(recording: "Recording") -> Trace:
    """A dataset's record, whose signals are the fetal rate and then any contractions and maternal rate."""
    rate, *others = recording.signals.numpy()
    pressure, hers, *_ = *(None if np.isnan(each).all() else each for each in others), None, None
    return replace(Trace.of(rate, pressure, recording.name), mhr_bpm=None if hers is None else _with_gaps(hers))


def _with_gaps(rate: np.ndarray) -> np.ndarray:
    return np.where(np.asarray(rate, float) > 0, np.asarray(rate, float), np.nan)


def rate_of_intervals(beats_s: np.ndarray, times_s: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The rate in bpm of the interval that holds each time; NaN outside the `usable` intervals [beat - 1]."""
    with np.errstate(divide="ignore"):
        rates = np.where(usable, 60 / np.diff(beats_s), np.nan)
    return np.concatenate([[np.nan], rates, [np.nan]])[np.searchsorted(beats_s, times_s, "right")]


def _disagreement(sensors: list[Channel]) -> str | None:
    """What two sensors of one monitor say that the higher of their rates would hide."""
    if len(sensors) != 2:
        return None
    apart = np.abs(_with_gaps(sensors[0].load()) - _with_gaps(sensors[1].load()))
    if (length_s := (apart > DISAGREE_BPM).sum() / sensors[0].fs) < DISAGREE_S:
        return None
    worst_min = np.nanargmax(apart) / sensors[0].fs / 60
    return (
        f"its two sensors disagree for {length_s / 60:.1f} min, by up to {np.nanmax(apart):.0f} bpm at min "
        f"{worst_min:.0f}, as those of twins would. The higher rate was taken. Choose one with --fhr {sensors[0].name} "
        f"or --fhr {sensors[1].name}"
    )


def _with_sensor(source: FileContent, fhr: str | None) -> tuple[FileContent, str | None]:
    """The source with the sensor that `fhr` names in the place of the merged rate. Those that disagree have numbers."""
    for number, sensor in enumerate(source.sensors, 1):
        if fold(fhr or "") == fold(sensor.name) or (
            fhr == str(number) and (number > 1 or _disagreement(source.sensors))
        ):
            return replace(source, channels=[sensor, *source.channels[1:]], sensors=[]), sensor.name
    return source, fhr


def _of_beats(path: Path, options: Options) -> Trace | None:
    """None unless the file lists beats, in order, at a fetus's intervals, and less evenly than a clock."""
    with suppress(InputError) if format_of(path) is not None else blaming(path):
        beats, trusted = read_beat_times(path, options.fs, options.variable), True
        if format_of(path) in ("table", "workbook"):
            table = read_table(path)
            names = [fold(name) for name in table.names]
            if any(re.search(f"{RATE_NAME}|{CONTRACTION_NAME}", name) and "beat" not in name for name in names) or (
                not any((np.diff(column) > 0).all() for column in table.columns)
            ):
                return None
            trusted = table.columns[names.index("confidence")] >= TRUSTED_CONFIDENCE if "confidence" in names else True
        intervals, is_trusted = np.diff(beats), np.broadcast_to(trusted, len(beats))
        if (
            len(intervals) > 1
            and SHORTEST_FETAL_RR_S <= np.median(intervals) <= LONGEST_FETAL_RR_S
            and np.ptp(intervals) > 1e-6
        ):
            check_duration(str(path), beats[-1])
            usable = (intervals <= LONGEST_FETAL_RR_S) & is_trusted[1:] & is_trusted[:-1]
            notes = ("it was read as a list of beats, which were taken to be the fetus's",)
            return Trace(
                rate_of_intervals(beats, np.arange(0, beats[-1], 1 / RATE_FS), usable), notes=notes, is_of_beats=True
            )
    return None


def _maternal_beside(path: Path, length: int) -> np.ndarray | None:
    """Her rate, where the trace is that of a folder from `extract`."""
    if path.name != "fhr.csv" or not (file := path.with_name("maternal_beats.csv")).is_file():
        return None
    with suppress(InputError, ValueError, IndexError):  # it is only drawn, so a damaged file must not stop the rest
        table = read_table(file)
        beats, confidence = (table.columns[table.names.index(name)] for name in ("time", "confidence"))
        usable = (np.diff(beats) <= LONGEST_MATERNAL_RR_S) & (
            np.minimum(confidence[1:], confidence[:-1]) >= TRUSTED_CONFIDENCE
        )
        return rate_of_intervals(beats, np.arange(length) / RATE_FS, usable)
    return None


def locate_trace(path: str | Path) -> Path:
    return Path(path) / "fhr.csv" if (Path(path) / "fhr.csv").is_file() else locate(path)


def read_trace(
    path: str | Path,
    fs: float | None = None,
    fhr: str | None = None,
    uc: str | None = None,
    variable: str | None = None,
    mhr: str | None = None,
) -> Trace:
    """Read a heart-rate trace.

    Parameters
    ----------
    path
        A file of rates in any format, a list of beats, or a folder from `extract`.
    fs
        The sampling rate in Hz, for a file that states none.
    fhr, uc, mhr
        The columns of the fetal rate, the contractions and the mother's rate, by name or by number from 1.
        `FHR1` and `FHR2` are the two sensors of a `.fhr` file.
    variable
        Chooses among the arrays of a MATLAB or NumPy file.
    """
    return read_trace_fully(locate_trace(path), Options(fs, variable, is_ecg=False), fhr, uc, mhr)[0]


def read_trace_fully(
    path: Path, options: Options, fhr: str | None, uc: str | None, mhr: str | None = None
) -> tuple[Trace, FileContent, dict[str, Channel]]:
    """The trace, what the file holds, and the channels that were used."""
    name = path.parent.name if path.name in ("fhr.csv", "beats.csv") else path.stem
    with blaming(path):
        try:
            source, fhr = _with_sensor(open_source(path, options), fhr)
            channels = [
                replace(each, name=each.name or f"column {number + 1}", column=number)
                for place, each in enumerate(source.channels)
                for number in [place if each.column is None else each.column]
                if not each.fault
            ]
            roles, guesses = roles_of(path, channels, Wanted(fhr, uc, mhr))
        except InputError:
            if fhr or format_of(path) not in LIST_FORMATS or (trace := _of_beats(path, options)) is None:
                raise
            return replace(trace, name=name), FileContent("list of beats", []), {}
        rate = roles[FETUS]
        check_duration(str(path), rate.length / rate.fs)
        if options.fs and source.format not in ("table", "MATLAB", "NumPy") and abs(options.fs / rate.fs - 1) > 0.01:
            raise InputError(
                f"{path} states a rate of {rate.fs:g} Hz, not {options.fs:g}. Leave out --fs, or mend the file."
            )
        values = {
            role: at_4_hz(np.arange(each.length) / each.fs, each.load().astype(float)) for role, each in roles.items()
        }
    length = len(values[FETUS])
    values = {
        role: np.pad(each[:length], (0, max(0, length - len(each))), constant_values=np.nan)
        for role, each in values.items()
    }
    notes = [note for note in source.notes if "WFDB's default, mV" not in note]
    notes += guesses
    hers = _with_gaps(values[MOTHER]) if MOTHER in values else _maternal_beside(path, length)
    sensors = {}
    if rate.column == 0 and (disagreement := _disagreement(source.sensors)):
        notes.append(disagreement)
        sensors = {each.name: _with_gaps(each.load()) for each in source.sensors}
    is_of_beats = path.name == "fhr.csv" and path.with_name("beats.csv").is_file()
    columns = {role: each.name for role, each in roles.items()}
    columns |= {MOTHER: "maternal_beats.csv"} if hers is not None and MOTHER not in roles else {}
    trace = Trace(
        _with_gaps(values[FETUS]), values.get(CONTRACTIONS), name, hers, tuple(notes), is_of_beats, sensors, columns
    )
    return trace, replace(source, channels=channels), roles
