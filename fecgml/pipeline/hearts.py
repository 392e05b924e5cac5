"""What a pipeline gives."""

from typing import NamedTuple

from torch import Tensor

from fecgml.pipeline.beats import Beats
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.sources import Sources


class Hearts(NamedTuple):
    """What a pipeline finds in a batch of windows. Times are seconds from each window's start.

    Attributes
    ----------
    fetal, maternal, twin
        The beats. `twin` is a second fetus, and has none where there is none.
    waveform, twin_waveform
        [batch, lead, time] in µV, at the working rate.
    choices
        The canceller's.
    is_alone, is_twin_suspected
        [batch]: the fetus was the only heart; a second would have been noticed without being asked for.
    sources
        What is needed to give them their roles over the whole recording.
    machines
        [batch, machine, 3]: the rate in Hz and the first and last pulse of each, or NaN.
    doubt
        [batch]: why clear beats were not trusted, as one of `sources.naming.DOUBTS`.
    visibility
        [batch, 3, block]: how well a beat would have shown, for `quality.gaps`.
    unmade
        The arguments of `Pipeline.waveform_of`, where the waveform was left for later.
    """

    fetal: Beats
    maternal: Beats
    waveform: Tensor | None
    choices: list[str] | None
    is_alone: Tensor
    twin: Beats
    twin_waveform: Tensor | None
    is_twin_suspected: Tensor
    sources: Sources | None = None
    machines: Tensor | None = None
    doubt: Tensor | None = None
    visibility: Tensor | None = None
    unmade: tuple[Leads, Beats, Beats, Tensor] | None = None
