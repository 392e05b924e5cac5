"""Recordings as training sees them: preprocessed by the pipeline's own stage, with the mother found."""

from collections.abc import Iterator

from torch import Tensor

from fecgml.data import Recording
from fecgml.pipeline import Beats, Leads, preprocessed
from fecgml.pipeline.beats import no_beats
from fecgml.pipeline.detection import MaternalViterbiDetector
from fecgml.pipeline.windows import Window, windows_of


def minutes_of(recording: Recording, with_chest: bool = False) -> Iterator[tuple[Window, Leads]]:
    """Each window that holds a signal, as a batch of one."""
    for window in windows_of(recording.signals.shape[-1], recording.fs):
        leads = preprocessed(recording.abdominal, recording.fs, recording.chest if with_chest else None, window)
        if leads is not None:
            yield window, leads


def maternal_beats(leads: Leads) -> Beats:
    beats: Beats = MaternalViterbiDetector()(leads, no_beats(leads.signals))
    return beats


def only_train(times: Tensor) -> Tensor:
    """The beats of a batch of one: [1, slot] → [beat]."""
    return times[~times.isnan()]
