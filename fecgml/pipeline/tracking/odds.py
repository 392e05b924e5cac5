"""What a Wiener filter's trace [batch, time] says of a beat, measured against its own noise."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional import moving_median, sample_at
from fecgml.functional.compiled import compiled_by, traces, trains
from fecgml.functional.filters import median
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import is_beat
from fecgml.pipeline.levels import nonzero, per_block, typical_level
from fecgml.pipeline.tracking.evidence import softly_capped, stretched


def seconds_of(trace: Tensor, fs: float) -> Tensor:
    """[time]"""
    return torch.arange(trace.shape[-1], dtype=torch.float64, device=trace.device) / fs


@compiled_by(traces.peaks_of, trace="batch time")
def peaks_of(trace: Tensor, reach: int) -> Tensor:
    """The samples that are the highest within `reach`."""
    return trace == F.max_pool1d(trace, 2 * reach + 1, 1, reach)


def noise_level(trace: Tensor, fs: float) -> Tensor:
    """The standard deviation nearby, from a median, which the beats hardly move."""
    levels = median(per_block(trace[:, ::2].abs(), n_samples(0.25, fs))) / 0.6745
    level = torch.maximum(0.5 * (levels + moving_median(levels, 5)), 0.7 * typical_level(levels))
    return stretched(level, trace.shape[-1])


def near_beats(like: Tensor, fs: float, times: Tensor, reach_s: float) -> Tensor:
    """1 within `reach_s` of a beat and 0 elsewhere, in the shape of `like`."""
    return _near(like, times * fs, n_samples(reach_s, fs))


@compiled_by(trains.near_beats, like="batch time", positions="batch slot")
def _near(like: Tensor, positions: Tensor, reach: int) -> Tensor:
    index = positions.nan_to_num(-1e6).long().unsqueeze(-1) + torch.arange(1 - reach, reach + 2, device=like.device)
    marks = like.new_zeros([like.shape[0], like.shape[1] + 2])
    return marks.scatter(-1, index.flatten(1).clamp(0, like.shape[1] + 1), 1.0)[:, 1:-1]


@compiled_by(trains.at_beats, values="batch time", times="batch slot")
def at_beats(values: Tensor, fs: float, times: Tensor, reach: int = 3) -> Tensor:
    """The highest value within `reach` samples of each beat; 0 in an empty slot."""
    index = (times * fs).nan_to_num().round().long().unsqueeze(-1) + torch.arange(
        -reach, reach + 1, device=times.device
    )
    nearby = values.gather(-1, index.flatten(1).clamp(0, values.shape[-1] - 1)).view_as(index)
    return nearby.amax(-1) * is_beat(times)


def _beat_height(trace: Tensor, noise: Tensor, fs: float, times: Tensor) -> Tensor:
    """[batch, 1]: that of the real beats among `times`, however many others were invented.

    With a share p of real ones, the mean height is p · h, and the mean square less the noise's is p · h².
    """
    heights, power = sample_at(trace, times * fs), sample_at(noise, times * fs).square()
    noise_weights = 1 / nonzero(power)
    noise_weights = torch.minimum(
        noise_weights, typical_level(noise_weights.masked_fill(times.isnan(), torch.nan))
    ) * is_beat(times)
    squares = ((heights * heights.clamp(-8.0, 8.0) - power) * noise_weights).sum(-1, keepdim=True)
    return (squares / nonzero((heights * noise_weights).sum(-1, keepdim=True))).clamp(0.5, 4.0)


def beat_odds(
    trace: Tensor,
    fs: float,
    times: Tensor,
    maternal: Tensor,
    tempering: float = 0.7,  # noise is heavier-tailed than the Gaussian that the odds assume
    threshold: float = 0.45,
    most_clarity: float = 6.3,  # beyond it, an artefact is likelier than the noise's tail
) -> tuple[Tensor, Tensor]:
    """The log-odds of a beat at each sample, with no rhythm assumed, and the beats' height over the noise [batch].

    So the evidence outweighs a rhythm just as far as the recording's own signal-to-noise ratio warrants. It counts
    less under the mother's complexes, where the canceller leaves some mECG and takes some fECG.
    """
    noise = noise_level(trace, fs)
    height, usual_noise = _beat_height(trace, noise, fs, times), typical_level(noise[:, ::64])
    weight = tempering * (1 - 0.6 * near_beats(trace, fs, maternal, 0.04))
    odds = weight * (height / noise).clamp(max=most_clarity).square() * (softly_capped(trace / height) - threshold)
    return odds, (height / usual_noise * (usual_noise > 1e-6)).squeeze(-1)
