"""Recordings as training sees them: preprocessed by the pipeline's own stage, with the mother found."""

from collections.abc import Iterator

from torch import Tensor

from fecgml.data import Recording
from fecgml.limits import MIN_DURATION_S
from fecgml.pipeline import Beats, Leads, preprocessed
from fecgml.pipeline.beats import no_beats
from fecgml.pipeline.detection import MaternalViterbiDetector
from fecgml.pipeline.windows import Window, windows_of
from fecgml.spans import Spans, between


def windows_outside(recording: Recording, spans: Spans) -> Iterator[Window]:
    """Without margins, which could reach into the spans."""
    for first_s, last_s in between(spans, recording.duration_s):
        first, is_long = round(first_s * recording.fs), last_s - first_s >= MIN_DURATION_S
        for window in windows_of(round(last_s * recording.fs) - first, recording.fs) if is_long else ():
            start, stop = first + window.core_start, first + window.core_stop
            yield Window(start, start, stop, stop)


def minutes_of(recording: Recording, with_chest: bool = False, without: Spans = ()) -> Iterator[tuple[Window, Leads]]:
    """Each window that holds a signal, as a batch of one."""
    whole = windows_of(recording.signals.shape[-1], recording.fs)
    for window in windows_outside(recording, without) if without else whole:
        leads = preprocessed(recording.abdominal, recording.fs, recording.chest if with_chest else None, window)
        if leads is not None:
            yield window, leads


def maternal_beats(leads: Leads) -> Beats:
    beats: Beats = MaternalViterbiDetector()(leads, no_beats(leads.signals))
    return beats


def only_train(times: Tensor) -> Tensor:
    """The beats of a batch of one: [1, slot] → [beat]."""
    return times[~times.isnan()]
