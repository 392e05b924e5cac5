"""`neural`: one network from raw leads to both hearts' beats and the fetal waveform."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from fecgml.extractors.learnt import Learnt
from fecgml.extractors.neural_path import NeuralPath, respaced
from fecgml.extractors.stages.search import Train
from fecgml.extractors.stages.windows import Window
from fecgml.extractors.windowed import Findings


@dataclass(frozen=True, kw_only=True)
class Neural(Learnt):
    """Runs the very module that `fecgml export` scripts. Chest leads are not used."""

    keeps_st: ClassVar[bool] = False  # the network sees nothing under 4 Hz

    @cached_property
    def path(self) -> NeuralPath:
        return NeuralPath(self.model)

    def extract_window(self, signals: Tensor, fs: float, chest: Tensor | None, window: Window) -> Findings | None:
        heard = self.path.to(signals.device).listen(signals[:, window.start : window.stop], fs)
        if not len(heard.rows):
            return None
        fetus, mother = (
            Train(beats, belief, torch.zeros_like(belief)) for beats, belief in (heard.fetus, heard.mother)
        )
        return Findings(fetus, mother, respaced(heard.waveform, window.stop - window.start), heard.rows.tolist())
