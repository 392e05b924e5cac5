"""From leads to the canceller's inputs: a maternal component, and one in which the fetus is enhanced."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml import limits
from fecgml.errors import require, require_choice
from fecgml.functional import bandpass, fastica, fir_bandpass, jade, moving_average, pca, rls
from fecgml.pipeline.beats import one_train
from fecgml.pipeline.cancellation.ica import SEPARATIONS
from fecgml.pipeline.cycles import cycle_model, median_complex
from fecgml.pipeline.levels import nonzero, per_block, typical_rms
from fecgml.pipeline.one_window import Mother
from fecgml.pipeline.rows import pick
from fecgml.pipeline.thesis.groups import in_groups

FETAL_RR_S = (0.28, 0.65)
LONGEST_SHIFT_S = 0.02
TRIAL_SPAN_S = 0.016


@dataclass(frozen=True, kw_only=True)
class FIRBand:
    """The thesis's band-pass, with the `low_hz`, `high_hz` and `order` of `functional.fir_bandpass`."""

    low_hz: float = 3.0
    high_hz: float = 150.0
    order: int = 500

    def __call__(self, leads: Tensor, fs: float) -> Tensor:
        return fir_bandpass(leads, fs, self.low_hz, self.high_hz, self.order)


@dataclass(frozen=True)
class Pair:
    leads: tuple[int, ...]
    reference: Tensor  # [time]
    desired: Tensor


def fetal_periodicity(residual: Tensor, fs: float) -> Tensor:
    """How strongly each signal's envelope repeats at a fetal interval, a few seconds at a time: [signal]."""
    envelope = moving_average(bandpass(residual, fs, 15.0, 70.0).square(), round(0.02 * fs))[:, ::4]
    blocks = per_block(envelope.sqrt(), round(fs))
    blocks = blocks - blocks.mean(-1, keepdim=True)
    echo = torch.fft.irfft(torch.fft.rfft(blocks, 2 * blocks.shape[-1]).abs().square())
    shortest, longest = (round(interval * fs / 4) for interval in FETAL_RR_S)
    return (echo[..., shortest:longest].amax(-1) / nonzero(echo[..., 0])).mean(-1)


def _mean_cycles(signals: Tensor, fs: float, mother: Mother) -> Tensor:
    return cycle_model(signals.unsqueeze(0), fs, one_train(mother.beats), rank=0)[0]


def _aligned(options: Tensor, fs: float, maternal_beats: Tensor) -> Tensor:
    """`options` [option, 2, time] at unit level, with each first signal's mQRS turned and shifted onto the second's."""
    options = options / typical_rms(options, fs)
    if len(maternal_beats) < limits.FEWEST_CYCLES:
        return options
    reach = round(LONGEST_SHIFT_S * fs)
    first, other = median_complex(options, fs, one_train(maternal_beats).expand(len(options), -1), 0.08).unbind(1)
    match = F.pad(other, (reach, reach)).unfold(-1, first.shape[-1], 1) @ first.unsqueeze(-1)
    best = match.abs().argmax(1)
    shifted = pick(F.pad(options[:, 0], (reach, reach)).unfold(-1, options.shape[-1], 1), 2 * reach - best)
    return torch.cat([torch.where(pick(match, best) >= 0, shifted, -shifted), options[:, 1:]], 1)


def _combined(references: Tensor, desired: Tensor) -> Tensor:
    """[subset, reference, time] and [subset, reference or 1, signal, time] → [subset, option, 2, time]"""
    return torch.stack(torch.broadcast_tensors(references.unsqueeze(2), desired), -2).flatten(1, 2)


@dataclass(frozen=True, kw_only=True)
class ICAPairs:
    """A maternal component and a signal with the fetus, for every subset of two or more leads: 11 for four leads.

    Parameters
    ----------
    separation
        `fastica`, `jade` or `pca`.
    n_components, tolerance, max_iterations
        Of that separation.
    most_leads
        Of more, those that show the fetus best are searched.
    with_leads
        Adds a second pair, in which the signal with the fetus is one of the leads, as the thesis allows.
    """

    n_components: int = 3
    tolerance: float = 1e-5
    max_iterations: int = 100
    most_leads: int = 4
    with_leads: bool = False
    separation: str = "fastica"

    def __post_init__(self) -> None:
        require(
            self.n_components >= 2 and 2 <= self.most_leads <= 8,
            "n_components must be 2 or more, and most_leads from 2 to 8.",
        )
        require_choice("separation", self.separation, SEPARATIONS)

    def _unmixing(self, leads: Tensor) -> Tensor:
        count = min(leads.shape[-2], self.n_components)
        if self.separation == "pca":
            return pca(leads, count)[1]
        return (jade if self.separation == "jade" else fastica)(leads, count, self.max_iterations, self.tolerance)[1]

    def _options(self, leads: Tensor, sources: Tensor, maternal: Tensor, chest: Tensor | None) -> list[Tensor]:
        """For each pair that a subset gives, the options [subset, option, 2, time] for it."""
        if chest is None:
            share = maternal.square().mean(-1) / nonzero(sources.square().mean(-1))
            most_maternal = share.argsort(descending=True)[:, :2]
            places = torch.arange(sources.shape[1] - 1, device=sources.device)
            others = places + (places >= most_maternal.unsqueeze(-1))
            references, desired = pick(sources, most_maternal), pick(sources, others.flatten(1)).unflatten(1, (2, -1))
        else:
            references, desired = chest[None, :1], sources.unsqueeze(1)
        kinds = [desired, leads.unsqueeze(1)] if self.with_leads else [desired]
        return [_combined(references, each) for each in kinds]

    def __call__(self, leads: Tensor, fs: float, mother: Mother) -> list[Pair]:
        if len(leads) == 1:
            only = torch.cat([mother.reference(leads, fs), leads]).unsqueeze(0)
            return [Pair((0,), *_aligned(only, fs, mother.beats)[0])]
        cycles = _mean_cycles(leads, fs, mother)
        rows = sorted(fetal_periodicity(leads - cycles, fs).argsort(descending=True)[: self.most_leads].tolist())
        scale, subsets, contests = typical_rms(leads, fs), [], []
        for size in range(2, len(rows) + 1):
            of_size = list(combinations(rows, size))
            index = torch.tensor(of_size, device=leads.device)
            unmixing = self._unmixing((leads / scale)[index])
            sources, maternal = (unmixing @ (each / scale)[index] for each in (leads, cycles))
            options = self._options(leads[index], sources, maternal, mother.chest)
            subsets += [subset for subset in of_size for _ in options]
            contests += [kind[number] for number in range(len(of_size)) for kind in options]
        groups = in_groups(contests, 2 * max(map(len, contests)), leads)
        winners = [best for group in groups for best in _best_of(group, fs, mother)]
        return [Pair(subset, *best) for subset, best in zip(subsets, winners, strict=True)]


def _best_of(contests: Sequence[Tensor], fs: float, mother: Mother) -> list[Tensor]:
    """Of each contest's options, the one [2, time] that leaves the most fetal rhythm after a trial cancellation."""
    aligned, sizes = _aligned(torch.cat(list(contests)), fs, mother.beats), [len(each) for each in contests]
    trials = rls(aligned[:, 0], aligned[:, 1], round(TRIAL_SPAN_S * fs), delta=1.0)
    merits = fetal_periodicity(trials - _mean_cycles(trials, fs, mother), fs)
    return [
        options.index_select(0, own.argmax(0, keepdim=True))[0]
        for options, own in zip(aligned.split(sizes), merits.split(sizes), strict=True)
    ]
