"""A signal quality index (SQI) for each lead and each ten seconds."""

from itertools import pairwise

import torch
from torch import Tensor

from fecgml.extractors import Extraction
from fecgml.functional import bandpass, cut_cycles
from fecgml.limits import FEWEST_BEATS
from fecgml.metrics import correlation
from fecgml.pipeline.quality.status import TRUSTED

BLOCK_S, HALF_COMPLEX_S, BAND_HZ = 10.0, 0.05, (10.0, 80.0)


def signal_quality(result: Extraction) -> tuple[Tensor, Tensor]:
    """How plainly each lead of a `result` shows the fetus.

    Returns
    -------
    edges_s
        [block + 1]. The last block takes what is left over.
    index
        [lead, block], 0 to 1: the mean correlation of a trusted beat's complex with the mean of the block's others.
        It is 0 where there are too few of them.
    """
    n_blocks, fs = max(1, round(result.duration_s / BLOCK_S)), result.fs
    edges_s = [*(BLOCK_S * block for block in range(n_blocks)), result.duration_s]
    trusted, half = result.beats[result.confidence >= TRUSTED].cpu(), round(HALF_COMPLEX_S * fs)
    index = torch.zeros(len(result.waveform), n_blocks)
    for block, (start_s, end_s) in enumerate(pairwise(edges_s)):
        beats = trusted[(trusted >= start_s + HALF_COMPLEX_S) & (trusted < end_s - HALF_COMPLEX_S)]
        if len(beats) >= FEWEST_BEATS:
            first = round(start_s * fs)
            signals = bandpass(result.waveform[:, first : round(end_s * fs)].cpu(), fs, *BAND_HZ)
            complexes = cut_cycles(signals, beats * fs - first, half, half)
            index[:, block] = correlation(complexes, complexes.sum(1, keepdim=True) - complexes).mean(1)
    return torch.tensor(edges_s, dtype=torch.float64), index.nan_to_num().clamp(0, 1)
