"""The pipeline that the extractors share. A method supplies `cancel`, and may replace `detect`."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require
from fecgml.extractors.base import Extraction, Extractor, Status
from fecgml.extractors.stages import quality
from fecgml.extractors.stages.conditioning import Conditioned, condition, usable_leads
from fecgml.extractors.stages.fetus import find_fetus, locking
from fecgml.extractors.stages.identity import Roles, judge_roles
from fecgml.extractors.stages.mother import Mother, find_mother, refined
from fecgml.extractors.stages.search import Train
from fecgml.extractors.stages.windows import join_trains, windows_of
from fecgml.functional import resample
from fecgml.progress import report_progress


@dataclass(frozen=True, kw_only=True)
class StagedExtractor(Extractor):
    """condition → maternal beats → cancel → evidence → track → judge, a window at a time."""

    self_training: int = 0  # rounds of fitting a Wiener filter to the tracked beats

    def __post_init__(self) -> None:
        require(0 <= self.self_training <= 20, f"self_training must be from 0 to 20, not {self.self_training}.")

    @abstractmethod
    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        """The leads [lead, time] in µV without the mother."""

    def detect(self, residual: Tensor, fs: float, mother: Mother) -> Train:
        return find_fetus(residual, fs, mother.beats, self.self_training)

    def waveform(self, wide: Tensor, fs: float, mother: Mother, residual: Tensor, beats: Tensor) -> Tensor:
        """The fetal ECG in leads that keep the ST segment; `residual` and `beats` are what detection found."""
        return self.cancel(wide, fs, mother)

    @torch.no_grad()
    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        length = signals.shape[-1]
        windows = windows_of(length, fs)
        waveform = signals.new_zeros(signals.shape, dtype=torch.float32)
        ever_used = torch.zeros(len(signals), dtype=torch.bool, device=signals.device)
        fetal, maternal = [], []
        for done, window in enumerate(windows, 1):
            part = signals[:, window.start : window.stop]
            used = usable_leads(part, fs)
            ever_used |= used
            fetus = mother = Train.empty(signals.device)
            if used.any():
                abdomen = condition(part[used], fs)
                fetus, mother, fetal_leads = self._extract_window(
                    abdomen, _chest_part(chest, window.start, window.stop, fs)
                )
                restored = waveform.new_zeros(part.shape)
                at_input_rate = resample(fetal_leads * abdomen.present, abdomen.fs, fs)
                restored[used] = F.pad(at_input_rate, (0, part.shape[-1] - at_input_rate.shape[-1]))
                window.blend_into(waveform, restored, fs)
            fetal.append(fetus)
            maternal.append(mother)
            report_progress(done / len(windows))

        beats, confidence = join_trains(windows, fetal, fs)
        status = quality.status_of(beats, confidence, length / fs)
        if status == Status.NO_FETAL_HEART:
            beats, confidence = beats[:0], confidence[:0]
        unused = tuple((~ever_used).nonzero().flatten().tolist())
        return Extraction(
            beats, confidence, waveform, fs, status, *join_trains(windows, maternal, fs), unused_leads=unused
        )

    def _extract_window(self, abdomen: Conditioned, chest: Conditioned | None) -> tuple[Train, Train, Tensor]:
        fs, leads = abdomen.fs, abdomen.leads
        duration_s = leads.shape[-1] / fs

        def fetus_beside(mother: Train) -> tuple[Train, Tensor]:
            known = Mother(mother.beats, chest.leads if chest else None)
            residual = self.cancel(leads, fs, known)
            return quality.believed(self.detect(residual, fs, known), mother, duration_s), residual

        mother = find_mother(torch.cat([chest.leads, leads]) if chest else leads, fs)
        fetus, residual = fetus_beside(mother)
        roles = judge_roles(leads, fs, mother.beats, fetus.beats)
        if roles == Roles.SWAPPED:  # the second maternal hypothesis
            first_guess, mother = mother, refined(fetus, residual, fs)
            fetus, residual = fetus_beside(mother)
            roles = Roles.RIGHT if locking(fetus.beats, first_guess.beats) > quality.LOCKING_CERTAIN else Roles.UNCLEAR
        if roles == Roles.UNCLEAR:
            fetus = replace(fetus, probability=fetus.probability.clamp(max=quality.DOUBTED))
        known = Mother(mother.beats, chest.wide if chest else None)
        waveform = self.waveform(abdomen.wide, fs, known, residual, fetus.beats)
        if not quality.is_sound_mother(mother):
            mother = mother[:0]
        return _with_signal(fetus, abdomen), _with_signal(mother, abdomen), waveform


def _chest_part(chest: Tensor | None, start: int, stop: int, fs: float) -> Conditioned | None:
    if chest is None:
        return None
    used = usable_leads(chest[:, start:stop], fs)
    return condition(chest[used, start:stop], fs) if used.any() else None


def _with_signal(train: Train, abdomen: Conditioned) -> Train:
    present = abdomen.present.any(0)
    return train[present[(train.beats * abdomen.fs).long().clamp(0, len(present) - 1)]]
