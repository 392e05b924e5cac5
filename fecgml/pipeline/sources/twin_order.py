"""Twins over a whole recording. A window knows nothing of which twin is which, so their complexes say."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.pipeline.beats import one_train
from fecgml.pipeline.cycles import mean_complex


def suspects_twin(is_suspected: list[bool], least_share: float = 0.3) -> bool:
    """Whether a second fetus showed in enough of a recording's windows."""
    return any(is_suspected) and is_suspected.count(True) >= least_share * len(is_suspected)


class TwinOrder:
    """Takes the windows of one recording in turn."""

    def __init__(self, n_leads: int, fs: float) -> None:
        self.n_leads, self.fs = n_leads, fs
        self.complexes = torch.jit.annotate(Tensor | None, None)  # of both twins, as last seen together

    def _complex_of(self, times: Tensor, waveform: Tensor, rows: list[int]) -> Tensor:
        slopes = mean_complex(waveform.unsqueeze(0), self.fs, one_train(times.to(waveform.device)), 0.04)[0].diff()
        index = torch.tensor(rows, device=slopes.device)
        whole = slopes.new_zeros(self.n_leads, slopes.shape[-1]).index_copy(0, index, slopes)
        return whole / whole.norm().clamp(min=1e-12)

    def is_swapped(self, times: list[Tensor], waveforms: list[Tensor], rows: list[int]) -> bool:
        """Whether this window's first fetus is the recording's second.

        Each of the two has its beats [beat] and its waveform [row, time]. The second has no beats if it did not show.
        """
        last, has_both = self.complexes, len(times[1]) > 0
        if last is None and not has_both:
            return False
        complexes, swapped = torch.stack([self._complex_of(times[n], waveforms[n], rows) for n in range(2)]), False
        if last is not None:
            # The best match over small shifts, since windows may mark different points of a complex.
            match = F.conv1d(complexes, last, padding=complexes.shape[-1] // 3).amax(-1)
            swapped = bool(match.flip(0).diagonal().sum() > match.diagonal().sum())
        if has_both:
            self.complexes = complexes.flip(0) if swapped else complexes
        return swapped
