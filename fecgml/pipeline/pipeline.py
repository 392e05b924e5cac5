"""The stages in their order: maternal detection, cancellation, fetal detection, quality."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from fecgml.pipeline.beats import Beats, kept, no_beats, put_beats, take_beats, with_times
from fecgml.pipeline.contract import check_beats, check_leads
from fecgml.pipeline.cycles import on_r_peaks
from fecgml.pipeline.leads import Leads, put_choices, put_residual, take_windows
from fecgml.pipeline.preprocessing import Preprocessor
from fecgml.pipeline.quality import Identity, Quality, confidence
from fecgml.pipeline.quality.locking import locking
from fecgml.pipeline.quality.support import is_sound_mother
from fecgml.pipeline.rows import put, rows_where


class Hearts(NamedTuple):
    """What a pipeline finds in a batch of windows. Times are seconds from each window's start."""

    fetal: Beats
    maternal: Beats
    waveform: Tensor | None  # [batch, lead, time] in µV, at the working rate
    choices: list[str] | None  # the canceller's


def _reported(beats: Beats, leads: Leads, keep: Tensor) -> Beats:
    """The kept beats at which some lead held a signal, in true seconds."""
    valid = leads.valid.any(1)
    sample = (beats.times * leads.fs).nan_to_num().long().clamp(0, valid.shape[-1] - 1)
    return kept(with_times(beats, beats.times * leads.time_scale.unsqueeze(-1)), keep & valid.gather(-1, sample))


class Pipeline(nn.Module):
    """Finds both hearts in a batch of windows that its `preprocessor` made.

    Parameters
    ----------
    maternal_detector, detector
        Each maps `(leads, maternal)` to `Beats`. The first gets the uncancelled leads and no beats.
    canceller
        Maps `(leads, maternal)` to the `Leads` without the mother.
    waveform
        Maps `(residual, maternal, fetal)` to the fetal ECG [batch, lead, time]. Without it there is none.
    referee
        For a detector that gives no confidence: a second one, whose train is judged in its place.
    encoder
        Maps the leads to leads with `features`, for stages that share one network.
    swaps_hearts
        Whether to try again with the roles swapped where the heart that was taken for the mother's looks fetal.
    """

    def __init__(
        self,
        maternal_detector: nn.Module,
        canceller: nn.Module,
        detector: nn.Module,
        waveform: nn.Module | None = None,
        referee: nn.Module | None = None,
        encoder: nn.Module | None = None,
        quality: Quality | None = None,
        swaps_hearts: bool = True,
    ) -> None:
        super().__init__()
        self.preprocessor, self.encoder = Preprocessor(), encoder
        self.maternal_detector, self.canceller, self.detector = maternal_detector, canceller, detector
        self.referee, self.quality, self.identity = referee, quality or Quality(), Identity()
        self.waveform, self.swaps_hearts = waveform, swaps_hearts

    def forward(self, leads: Leads) -> Hearts:
        if self.encoder is not None:
            leads = self.encoder(leads)
        maternal = self.maternal_detector(leads, no_beats(leads.signals))
        if not torch.jit.is_scripting():
            check_beats(maternal, leads, self.maternal_detector)
        residual, fetal = self._fetus_beside(leads, maternal)
        swapped, unclear = self.identity(leads, maternal, fetal)
        windows = rows_where(swapped & self.swaps_hearts)
        if windows.shape[0] > 0:
            first_guess, other = take_beats(maternal, windows), take_beats(fetal, windows)
            other = with_times(other, on_r_peaks(take_windows(residual, windows).signals, leads.fs, other.times))
            second_residual, second = self._fetus_beside(take_windows(leads, windows), other)
            residual, maternal = put_residual(residual, windows, second_residual), put_beats(maternal, windows, other)
            choices, fetal = put_choices(fetal.choices, windows, second.choices), put_beats(fetal, windows, second)
            fetal = Beats(fetal.times, fetal.confidence, fetal.support, choices)
            # The swap holds if the fetus is now found where the mother was thought to be.
            swapped = put(swapped, windows, locking(second.times, first_guess.times) <= confidence.LOCKING_CERTAIN)
        fetal = confidence.doubted(fetal, (unclear | swapped).unsqueeze(-1))

        waveform: Tensor | None = None
        if self.waveform is not None:
            waveform = self.waveform(residual, maternal, fetal) * leads.valid
        if self.referee is not None:
            fetal = self.quality.vouched(self._detected(residual, maternal), fetal)
        return Hearts(
            _reported(fetal, leads, fetal.times == fetal.times),
            _reported(maternal, leads, is_sound_mother(maternal).unsqueeze(-1)),
            waveform,
            residual.choices,
        )

    def _fetus_beside(self, leads: Leads, maternal: Beats) -> tuple[Leads, Beats]:
        residual = self.canceller(leads, maternal)
        if not torch.jit.is_scripting():
            check_leads(residual, leads, self.canceller)
        if self.referee is not None:
            return residual, self.quality(self.referee(residual, maternal), maternal)
        return residual, self.quality(self._detected(residual, maternal), maternal)

    def _detected(self, residual: Leads, maternal: Beats) -> Beats:
        fetal = self.detector(residual, maternal)
        if not torch.jit.is_scripting():
            check_beats(fetal, residual, self.detector)
        return fetal
