"""The pipeline that the extractors share. A method supplies `cancel`, and may replace any other step."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from fecgml.errors import require
from fecgml.extractors.base import LONGEST_FETAL_RR_S
from fecgml.extractors.stages import quality
from fecgml.extractors.stages.conditioning import Conditioned, condition_window
from fecgml.extractors.stages.fetus import find_fetus, locking
from fecgml.extractors.stages.identity import Roles, judge_roles
from fecgml.extractors.stages.mother import Mother, find_mother, refined
from fecgml.extractors.stages.search import Train
from fecgml.extractors.stages.windows import Window
from fecgml.extractors.windowed import Findings, WindowedExtractor
from fecgml.functional import resample
from fecgml.metrics.beats import distance_to_nearest, match_beats


@dataclass(frozen=True)
class Found:
    fetus: Train
    residual: Tensor  # [lead, time], without the mother
    choice: dict[str, Any] = field(default_factory=dict)  # what a method that searches settled on
    detections: Tensor | None = None  # the beats of a method's own detector, if the tracker only judges them


@dataclass(frozen=True, kw_only=True)
class StagedExtractor(WindowedExtractor):
    """condition → maternal beats → cancel → evidence → track → judge, a window at a time."""

    self_training: int = 0  # rounds of fitting a Wiener filter to the tracked beats

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.self_training <= 20, f"self_training must be from 0 to 20, not {self.self_training}.")

    @abstractmethod
    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        """The leads [lead, time] in µV without the mother."""

    def detect(self, residual: Tensor, fs: float, mother: Mother) -> Train:
        return find_fetus(residual, fs, mother.beats, self.self_training)

    def find(self, abdomen: Conditioned, mother: Mother) -> Found:
        residual = self.cancel(abdomen.leads, abdomen.fs, mother)
        return Found(self.detect(residual, abdomen.fs, mother), residual)

    def reported(self, found: Found) -> Train:
        """The beats to give out. A method's own detections take the confidence of the tracked beats they match."""
        if found.detections is None:
            return found.fetus
        beats, tracked = found.detections, found.fetus
        confidence, support = tracked.probability.new_zeros(2, len(beats))
        theirs, own = match_beats(tracked.beats, beats)
        confidence[own], support[own] = tracked.probability[theirs], tracked.support[theirs]
        return Train(beats, confidence, support)[self.kept(beats, tracked)]

    def kept(self, beats: Tensor, believed: Train) -> Tensor:
        """The beats of those stretches in which there is a fetus to be believed."""
        return distance_to_nearest(beats, believed.beats) < LONGEST_FETAL_RR_S

    def waveform(self, wide: Tensor, fs: float, mother: Mother, found: Found) -> Tensor:
        """The fetal ECG, from leads that keep the ST segment."""
        return self.cancel(wide, fs, mother)

    def mother_of(self, abdomen: Conditioned, chest: Conditioned | None) -> Train:
        return find_mother(torch.cat([chest.leads, abdomen.leads]) if chest else abdomen.leads, abdomen.fs)

    def believed(self, fetus: Train, mother: Train, duration_s: float) -> Train:
        """The beats that stand out from noise, with confidences for probabilities."""
        return quality.believed(fetus, mother, duration_s)

    def extract_window(self, signals: Tensor, fs: float, chest: Tensor | None, window: Window) -> Findings | None:
        abdomen, thorax = (condition_window(leads, fs, window.start, window.stop) for leads in (signals, chest))
        if abdomen is None:
            return None
        found, mother = self.both_hearts(abdomen, thorax)
        waveform = self.waveform(abdomen.wide, abdomen.fs, Mother(mother.beats, thorax.wide if thorax else None), found)
        return Findings(
            _with_signal(self.reported(found), abdomen),
            _with_signal(mother if quality.is_sound_mother(mother) else mother[:0], abdomen),
            resample(waveform * abdomen.present, abdomen.fs, fs),
            list(abdomen.rows),
            found.choice,
        )

    def both_hearts(self, abdomen: Conditioned, chest: Conditioned | None) -> tuple[Found, Train]:
        def beside(mother: Train) -> Found:
            found = self.find(abdomen, Mother(mother.beats, chest.leads if chest else None))
            return replace(found, fetus=self.believed(found.fetus, mother, abdomen.duration_s))

        mother = self.mother_of(abdomen, chest)
        found = beside(mother)
        roles = judge_roles(abdomen.leads, abdomen.fs, mother.beats, found.fetus.beats)
        if roles == Roles.SWAPPED:  # the second maternal hypothesis
            first_guess, mother = mother, refined(found.fetus, found.residual, abdomen.fs)
            found = beside(mother)
            swap_held = locking(found.fetus.beats, first_guess.beats) > quality.LOCKING_CERTAIN
            roles = Roles.RIGHT if swap_held else Roles.UNCLEAR
        return replace(found, fetus=quality.doubted(found.fetus)) if roles == Roles.UNCLEAR else found, mother


def _with_signal(train: Train, abdomen: Conditioned) -> Train:
    present = abdomen.present.any(0)
    return train[present[(train.beats * abdomen.fs).long().clamp(0, len(present) - 1)]]
