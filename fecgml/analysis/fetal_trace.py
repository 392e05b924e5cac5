"""One trace in which the fetal beats can be checked by eye."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fecgml.data import Recording
from fecgml.extractors import Extraction
from fecgml.functional import moving_average
from fecgml.pipeline import Beats, Leads, preprocessed
from fecgml.pipeline.beats import one_train
from fecgml.pipeline.cancellation import TemplateCanceller
from fecgml.pipeline.cycles import cycle_model
from fecgml.pipeline.levels import robust_whitener, typical_rms
from fecgml.pipeline.tracking.priors import FETAL_QRS, in_band
from fecgml.pipeline.tracking.wiener import wiener_for, wiener_traces
from fecgml.pipeline.windows import windows_of
from fecgml.spans import Spans, merged

TRACE_FS = 250
MATERNAL_RANK = 2  # a freer model of her cycle takes more of the fetal beats with it
FEWEST_BEATS = 8  # to learn a filter from
LEAST_WEIGHT = 0.05  # so that a minute of doubted beats still has a filter
LEAST_HEIGHT = 0.4  # beats that are lower are mostly false, and are not scaled up to 1
NOISE_HEIGHT = 0.35  # of an envelope


class FetalTrace(NamedTuple):
    """`values` [time] at `fs` Hz, where a usual beat has the height 1. In the spans of `envelope_s` there were no
    beats to learn a filter from, and the values are the size of all leads together."""

    values: Tensor
    fs: float
    envelope_s: Spans


def _in_window(times: Tensor, confidence: Tensor, leads: Leads) -> Beats:
    times = (times.cpu() - leads.start_s) / leads.time_scale
    inside = (times >= 0) & (times < leads.duration_s)
    weights = one_train(confidence.cpu()[inside].clamp(min=LEAST_WEIGHT)).nan_to_num().float()
    return Beats(one_train(times[inside]), weights, weights)


def _envelope(white: Tensor, fs: float, maternal: Beats) -> Tensor:
    """Against its usual size at that point of her cycle, so that what is left of her does not look like beats."""
    size = moving_average(white.square().sum(1, keepdim=True), 5).sqrt()
    size = size / typical_rms(size, fs)
    usual = 1 + cycle_model(size - 1, fs, maternal.times, 0).nan_to_num().clamp(min=0)
    return (NOISE_HEIGHT * size / usual)[0, 0]


def _mixture(leads: Leads, fetal: Beats, maternal: Beats) -> tuple[Tensor, float, bool]:
    signals, fs = in_band(TemplateCanceller(rank=MATERNAL_RANK)(leads, maternal).signals, leads.fs, FETAL_QRS)
    white = robust_whitener(signals, fs) @ signals
    if fetal.times.isfinite().sum() < FEWEST_BEATS:
        return _envelope(white, fs, maternal), fs, True
    trace = wiener_traces(wiener_for(white, fs, FETAL_QRS), fetal.times[:, None], fetal.confidence[:, None])[0, 0]
    # A filter that is learnt from few beats draws others lower than its own.
    heights = trace[(fetal.times[0].nan_to_num() * fs).round().long().clamp(max=len(trace) - 1)]
    usual = (heights * fetal.confidence[0]).sum() / fetal.confidence.sum()
    return trace / usual.clamp(LEAST_HEIGHT, 1), fs, False


@torch.no_grad()
def fetal_trace(result: Extraction, recording: Recording) -> FetalTrace:
    """The mixture of all leads in which the fetal complex stands out most, without the mother.

    It is a filter of the signal, and nothing is pasted in. The filter for each half second is learnt from the
    beats around it, but not from its own, so a false beat draws no peak.

    Parameters
    ----------
    result
        Gives both hearts' beats.
    recording
        The one that it came from. The result's waveform does not serve, since a network or a template shapes it.
    """
    signals = recording.abdominal.detach().cpu()
    times_s = np.arange(math.ceil(result.duration_s * TRACE_FS)) / TRACE_FS
    values, envelope_s = np.zeros(len(times_s), np.float32), []
    for window in windows_of(signals.shape[-1], result.fs):
        if (leads := preprocessed(signals, result.fs, window=window)) is None:
            continue
        hers = _in_window(result.maternal_beats, result.maternal_confidence, leads)
        mixture, fs, is_envelope = _mixture(leads, _in_window(result.beats, result.confidence, leads), hers)
        core_s = window.core_start / result.fs, window.core_stop / result.fs
        core = slice(*np.searchsorted(times_s, core_s))
        own_s = float(leads.start_s) + np.arange(len(mixture)) * float(leads.time_scale) / fs
        values[core] = np.interp(times_s[core], own_s, mixture.nan_to_num().numpy())
        envelope_s += [core_s] * is_envelope
    return FetalTrace(torch.from_numpy(values), TRACE_FS, merged(envelope_s))
