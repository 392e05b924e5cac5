"""An adult's beats as the screening networks take them, and simulated late potentials to add to them."""

import numpy as np
import torch
from torch import Tensor

from fecgml.data import Recording
from fecgml.errors import InputError
from fecgml.functional import bridge_gaps, highpass, resample
from fecgml.nn.higher_order import BEAT_AFTER, BEAT_BEFORE, FS
from fecgml.pipeline.detection import MaternalViterbiDetector

NEARLY_ORTHOGONAL_LEADS = ("I", "aVF", "V2")
N_BEATS = 10
LATE_POTENTIAL_S, LATE_POTENTIAL_START_S = 0.04, (0.045, 0.065)  # from the R peak
N_DEFLECTIONS = 7


def adult_beats(recording: Recording) -> Tensor:
    """Ten beats [3 leads, beat, time] in µV at 500 Hz, each cut at whole samples; fewer are repeated."""
    leads = recording.with_roles(NEARLY_ORTHOGONAL_LEADS).abdominal
    leads = highpass(resample(bridge_gaps(leads.float()), recording.fs, FS), FS, 0.5)
    (times,) = MaternalViterbiDetector().find(leads.unsqueeze(0), FS, leads.new_full((1,), leads.shape[-1] / FS)).times
    starts = (times[~times.isnan()] * FS).round().long() - BEAT_BEFORE
    starts = starts[(starts >= 0) & (starts < leads.shape[-1] - BEAT_BEFORE - BEAT_AFTER)]
    if not len(starts):
        raise InputError(f"no beat was found in {recording.name}. Leave it out with data.records.")
    return leads.unfold(-1, BEAT_BEFORE + 1 + BEAT_AFTER, 1)[:, starts[torch.arange(N_BEATS) % len(starts)]]


def with_late_potential(beats: Tensor, amplitudes_uv: Tensor, rng: np.random.Generator) -> Tensor:
    """Add to each record [record, lead, beat, time] a train of small, sharp deflections just after its QRS.

    It has a direction in space and repeats in every beat, as delayed conduction does. `amplitudes_uv` [record] are
    RMS values over its 40 ms and the leads. Nothing else is done to the beats, so at zero they are untouched.
    """
    count, times_s = len(beats), (np.arange(beats.shape[-1]) - BEAT_BEFORE) / FS
    centres_s = rng.uniform(*LATE_POTENTIAL_START_S, (count, 1, 1)) + rng.uniform(
        0, LATE_POTENTIAL_S, (count, N_DEFLECTIONS, 1)
    )
    phase = (times_s - centres_s) / rng.uniform(0.001, 0.002, (count, N_DEFLECTIONS, 1))
    deflections = -phase * np.exp(-0.5 * phase**2)
    directions = rng.normal(size=(count, beats.shape[1], 1)) + 0.5 * rng.normal(
        size=(count, beats.shape[1], N_DEFLECTIONS)
    )
    potential = directions @ deflections
    potential /= np.sqrt((potential**2).sum(-1, keepdims=True).mean(1, keepdims=True) / (LATE_POTENTIAL_S * FS))
    return beats + amplitudes_uv.view(-1, 1, 1, 1) * torch.from_numpy(potential).to(beats).unsqueeze(2)
