"""The sources of a batch of windows, as far as they have been tracked."""

from typing import NamedTuple

from torch import Tensor

from fecgml.pipeline.beats import Beats, put_beats, take_beats
from fecgml.pipeline.leads import Leads, put_choices, put_windows, take_choices, take_windows
from fecgml.pipeline.rows import put, take
from fecgml.pipeline.sources.memory import Sources, put_sources, take_sources


class Tracked(NamedTuple):
    residual: Leads
    maternal: Beats
    fetal: Beats  # with the detector's own confidence
    sources: Sources
    probabilities: Tensor  # [batch, source, role]


def put_with_choices(beats: Beats, windows: Tensor, part: Beats) -> Beats:
    merged, choices = put_beats(beats, windows, part), beats.choices
    if part.choices is not None:
        choices = put_choices(choices, windows, part.choices)
    return Beats(merged.times, merged.confidence, merged.support, choices)


def take_tracked(tracked: Tracked, windows: Tensor) -> Tracked:
    fetal = take_beats(tracked.fetal, windows)
    return Tracked(
        take_windows(tracked.residual, windows),
        take_beats(tracked.maternal, windows),
        Beats(fetal.times, fetal.confidence, fetal.support, take_choices(tracked.fetal.choices, windows)),
        take_sources(tracked.sources, windows),
        take(tracked.probabilities, windows),
    )


def put_tracked(tracked: Tracked, windows: Tensor, part: Tracked) -> Tracked:
    return Tracked(
        put_windows(tracked.residual, windows, part.residual),
        put_beats(tracked.maternal, windows, part.maternal),
        put_with_choices(tracked.fetal, windows, part.fetal),
        put_sources(tracked.sources, windows, part.sources),
        put(tracked.probabilities, windows, part.probabilities),
    )
