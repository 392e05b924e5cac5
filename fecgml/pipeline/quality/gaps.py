"""Why beats are missing: the signal was lost, or the heart did not beat.

A window's `visibility` says how well a beat would have shown in each tenth of a second. Those of all windows are put
side by side, so a stretch is held against the nearest known beats, in whichever window they lie.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.functional import moving_average, moving_median
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import Beats, kept, nearest, with_times
from fecgml.pipeline.cycles import cycle_model
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import nonzero, per_block, robust_whitener, typical_level
from fecgml.pipeline.quality import status
from fecgml.pipeline.quality.confidence import doubted
from fecgml.pipeline.tracking.odds import near_beats
from fecgml.pipeline.tracking.priors import QRSPrior, in_band
from fecgml.pipeline.windows import Window


def visibility_of(leads: Leads, maternal: Tensor, prior: QRSPrior) -> Tensor:
    """[batch, 3, block]: the noise in µV; the highest peak's energy against the noise's; 1 if samples are missing."""
    rest, fs = in_band(leads.recorded - cycle_model(leads.recorded, leads.fs, maternal, 0), leads.fs, prior)
    block = n_samples(limits.GAP_STEP_S, fs)
    levels = moving_median(per_block(rest.square(), block).mean(-1), 11)
    usual = typical_level(levels)
    loudness = (levels / usual).mean(1)
    energy = moving_average((robust_whitener(rest, fs) @ rest).square().sum(1), 5)
    means = moving_median(per_block(energy, block).mean(-1), 11)
    peaks = per_block(energy * (1 - near_beats(energy, fs, maternal, limits.MQRS_HALF_WIDTH_S)), block).amax(
        -1
    ) / nonzero(means)
    missing = per_block(1 - leads.valid.any(1).to(rest.dtype), n_samples(limits.GAP_STEP_S, leads.fs)).amax(-1)
    count = min(missing.shape[-1], peaks.shape[-1])
    noise = (loudness * usual.log().mean(1).exp()).sqrt()
    return torch.stack([noise[:, :count], peaks[:, :count], missing[:, :count]], 1)


def reported(beats: Beats, leads: Leads, bridged_s: float = 0.024) -> Beats:
    """The beats at which some lead held a signal, in true seconds. A gap of `bridged_s` cannot hide a whole complex.

    A long interval across missing samples may hide a beat. The beat that ends it is doubted, so that it gives no rate.
    """
    valid, reach = leads.valid.any(1), n_samples(bridged_s, leads.fs)
    sample = (beats.times * leads.fs).nan_to_num().long().clamp(0, valid.shape[-1] - 1)
    around = sample.unsqueeze(-1) + torch.arange(-reach, reach + 1, device=sample.device)
    shows = valid.gather(-1, around.clamp(0, valid.shape[-1] - 1).flatten(1)).view_as(around).sum(-1) > reach
    beats = kept(beats, valid.gather(-1, sample) | shows)
    sample, intervals = (beats.times * leads.fs).nan_to_num().long().clamp(0, valid.shape[-1] - 1), beats.times.diff()
    is_broken = valid.logical_not().cumsum(-1).gather(-1, sample).diff() > 0
    nearby = F.pad(intervals, [4, 4], value=torch.nan).unfold(-1, 9, 1).nanquantile(0.3, -1)
    hides = is_broken & (intervals > 1.4 * nearby) & (intervals <= limits.LONGEST_FETAL_RR_S)
    return with_times(doubted(beats, F.pad(hides, [1, 0])), beats.times * leads.time_scale.unsqueeze(-1))


def place_visibility(whole: Tensor, window: Window, part: Tensor, fs: float) -> None:
    """Write the core of a window's [3, block] into the recording's."""
    samples = [window.start, window.core_start, window.core_stop]
    offset, first, stop = [int(each / fs / limits.GAP_STEP_S + 0.5) for each in samples]
    index = torch.arange(first, min(stop, whole.shape[-1]), device=whole.device)
    whole.index_copy_(1, index, part.index_select(1, (index - offset).clamp(0, part.shape[-1] - 1)))


def no_visibility(duration_s: float, device: torch.device) -> Tensor:
    """Of a recording before any window is placed: all of it is missing."""
    return torch.ones([3, int(duration_s / limits.GAP_STEP_S + 1e-6)], device=device)


def _runs(flags: Tensor, least: int = 1) -> Tensor:
    """[run, 2]: the first block of each run of at least so many true flags, and the one after its last."""
    edges = F.pad(flags.to(torch.int8), [1, 1]).diff().nonzero().view(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= least]


def _inside(runs: Tensor, like: Tensor) -> Tensor:
    blocks = torch.arange(like.shape[-1], device=like.device)
    return torch.searchsorted(runs.flatten().contiguous(), blocks, right=True) % 2 == 1


def _between(beats: Tensor, seconds: Tensor) -> Tensor:
    """The blocks that lie in too long an interval. At an end, where a beat is easily missed, it must be longer."""
    ends = torch.cat([seconds[:1] - limits.GAP_STEP_S, beats, seconds[-1:] + limits.GAP_STEP_S]).sort()[0]
    slots = (torch.searchsorted(ends, seconds) - 1).clamp(0, ends.shape[0] - 2)
    is_at_an_end = (slots == 0) | (slots == ends.shape[0] - 2)
    return ends.diff().index_select(0, slots) >= limits.LONGEST_FETAL_RR_S * (1 + 0.5 * is_at_an_end)


def _is_silent(
    visibility: Tensor, seconds: Tensor, beats: Tensor, confidence: Tensor, least_confidence: float = 0.97
) -> Tensor:
    """The blocks in which a beat like the nearest trusted `beats` would have shown, and nothing of their size did."""
    noise, peaks, _ = visibility.unbind()
    own = (beats / limits.GAP_STEP_S).long().clamp(0, noise.shape[0] - 1)
    at_beats = torch.stack([noise[own], F.max_pool1d(peaks.unsqueeze(0), 3, 1, 1)[0][own], confidence.to(noise.dtype)])
    nearby = F.pad(at_beats, [8, 8], value=torch.nan).unfold(-1, 17, 1).nanmedian(-1)[0]
    known_noise, known_peak, known_confidence = nearby[:, nearest(seconds[None], beats[None])[1][0]].unbind()
    # Noise alone peaks at about 2.5 times its mean energy. The higher a beat stands, the more noise it bears.
    headroom = known_peak / 5
    is_quiet = noise <= known_noise * (headroom / 2).sqrt().clamp(1.15, 2.5)
    shows = (headroom > 1.5) & (peaks * noise.square() > 0.6 * known_peak * known_noise.square())
    return is_quiet & ~shows & (known_confidence >= least_confidence)


def gaps_of(visibility: Tensor, beats: Tensor, confidence: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor]:
    """The spans [gap, 2] in seconds with no heartbeat, and those in which the signal was lost.

    `visibility` is the whole recording's, and the others are [beat].
    """
    step_s, missing = limits.GAP_STEP_S, visibility[2] > 0
    is_trusted = confidence >= status.TRUSTED
    if int(is_trusted.sum()) < 2 * limits.FEWEST_BEATS:  # the size of a beat is not known
        return visibility.new_zeros([0, 2], dtype=torch.float64), _runs(missing).double() * step_s
    seconds = (torch.arange(missing.shape[0], dtype=torch.float64, device=beats.device) + 0.5) * step_s
    empty = _between(beats[confidence >= status.SHOWN_CONFIDENCE], seconds)
    silent = empty & ~missing & _is_silent(visibility, seconds, beats[is_trusted], confidence[is_trusted])
    if maternal.shape[0] >= limits.FEWEST_BEATS:  # where she vanishes too, the electrodes have come off
        silent = silent & (nearest(seconds[None], maternal[None])[0][0] < limits.LONGEST_MATERNAL_RR_S)
    # The blocks of the beats at both ends are not silent.
    arrests = _runs(silent, int(limits.LONGEST_FETAL_RR_S / step_s + 0.5) - 2)
    unseen = _inside(_runs(empty & ~_inside(arrests, empty), 5), empty)
    return arrests.double() * step_s, _runs(unseen | missing).double() * step_s
