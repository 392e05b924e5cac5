"""Finding the mother's beats, and a signal to cancel her against."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fecgml.extractors.stages.evidence import unit_peaks
from fecgml.extractors.stages.levels import calm_whitener, typical_rms
from fecgml.extractors.stages.search import MOTHER, Search, Train
from fecgml.extractors.stages.templates import align, centre, cycle_model
from fecgml.functional import bandpass, cut_cycles, moving_average

# Even where the fetal complex is the taller, the mother's is wider, and so has far more energy in this band.
WIDE_COMPLEX_BAND_HZ = (5.0, 18.0)
# A further component serves as a reference only if this much of it is hers: the rest may be the fetus.
PURE_COMPONENT_SHARE = 0.9


@dataclass(frozen=True)
class Mother:
    """What a canceller may know of her."""

    beats: Tensor  # seconds
    chest: Tensor | None  # [lead, time], filtered as the abdominal leads are

    def reference(self, leads: Tensor, fs: float, n_leads: int = 1) -> Tensor:
        """Up to `n_leads` signals of her heart alone: the chest leads, else her components of `leads`."""
        if self.chest is not None:
            return self.chest[:n_leads]
        repeating = cycle_model(leads, fs, self.beats, rank=1)
        whitener = calm_whitener(leads, fs)
        if len(whitener) == 1:  # a lead's only component is itself, and would cancel the fetus too
            return whitener @ repeating * typical_rms(leads, fs).mean()
        # In whitened leads, the directions with the most repeating power have the least of anything else.
        white = whitener @ repeating
        shares, directions = torch.linalg.eigh(white @ white.mT / white.shape[-1])
        count = max(1, min(n_leads, len(whitener) - 1, int((shares > PURE_COMPONENT_SHARE).sum())))
        return directions.flip(-1)[:, :count].mT @ whitener @ leads * typical_rms(leads, fs).mean()


def find_mother(leads: Tensor, fs: float) -> Train:
    """The well-tracked train with the largest wide complex."""
    search = Search(leads, fs, MOTHER)
    levelled = bandpass(search.leads, search.fs, *WIDE_COMPLEX_BAND_HZ)
    levelled = levelled / typical_rms(levelled, search.fs)
    energy = moving_average(levelled.square().mean(0, keepdim=True), round(0.04 * search.fs))
    seeds = torch.cat([unit_peaks(energy, search.fs, 1.5 * MOTHER.interval_s).sqrt(), search.seeds()])
    half = round(0.05 * search.fs)

    def merit(beats: Tensor, score: float) -> float:
        if len(beats) < 3:
            return 0.0
        size = cut_cycles(levelled, beats * search.fs, half, half).median(1).values.square().mean().sqrt()
        return float(size) * max(score, 1.0) / len(beats) ** 0.5

    return refined(search.best_train(seeds, merit, rounds=2), leads, fs)


def refined(train: Train, leads: Tensor, fs: float) -> Train:
    """The train with its beats on the maternal R peak, and aligned finer than a sample."""
    if len(train) < 3:
        return train
    qrs = bandpass(leads, fs, 5.0, 45.0)
    return replace(train, beats=align(qrs, fs, centre(qrs, fs, train.beats, reach_s=0.06)))
