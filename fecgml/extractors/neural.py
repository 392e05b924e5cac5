"""`neural`: one network from the leads to both hearts' beats and the fetal waveform."""

from dataclasses import dataclass
from typing import ClassVar

from fecgml.extractors.learnt import Learnt
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.pipeline import Pipeline
from fecgml.pipeline.cancellation import NoCanceller
from fecgml.pipeline.detection.encoded import (
    EncodedFetalDetector,
    EncodedMaternalDetector,
    EncodedWaveform,
    NetworkEncoder,
)


@dataclass(frozen=True, kw_only=True)
class Neural(Learnt, PipelineExtractor):
    """Chest leads are not used."""

    keeps_st: ClassVar[bool] = False  # the network sees nothing under 4 Hz

    def build_pipeline(self) -> Pipeline:
        stages = (
            EncodedMaternalDetector(),
            NoCanceller(),
            EncodedFetalDetector(self.stored.calibration),
            EncodedWaveform(),
        )
        # The network is not told the mother's beats, so a second attempt would find the same.
        return Pipeline(*stages, encoder=NetworkEncoder(self.model), swaps_hearts=False)
