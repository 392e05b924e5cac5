"""From the findings of a recording's windows to its Extraction."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from fecgml.extractors.base import Extraction
from fecgml.extractors.stages.search import Train
from fecgml.pipeline.quality.status import Status, status_of
from fecgml.pipeline.windows import Window, blend_into, in_core, joined


@dataclass(frozen=True)
class Findings:
    """Of one window, with times from its start."""

    fetus: Train
    mother: Train
    waveform: Tensor  # [row, time] at the input's rate
    rows: list[int]  # the leads that held a signal
    choice: dict[str, Any] = field(default_factory=dict)


class Joiner:
    """Takes the windows in order. Beats are few, so they are joined on the CPU."""

    def __init__(self, shape: torch.Size, fs: float, device: torch.device) -> None:
        self.fs, self.waveform = fs, torch.zeros(shape, device=device)
        self.unused, nothing = set(range(shape[0])), torch.zeros((2, 0), dtype=torch.float64)
        self.fetal, self.maternal = [nothing], [nothing]
        self.choices: list[dict[str, Any]] = []

    def add(self, window: Window, found: Findings) -> None:
        for parts, train in ((self.fetal, found.fetus), (self.maternal, found.mother)):
            parts.append(in_core(window, train.beats.cpu(), train.probability.cpu(), self.fs))
        blend_into(self.waveform, window, found.rows, found.waveform, self.fs)
        self.unused -= set(found.rows)
        self.choices += [{"from_s": window.core_start / self.fs, **found.choice}] if found.choice else []

    def result(self, keeps_st: bool) -> Extraction:
        beats, confidence = joined(self.fetal)
        status = status_of(beats, confidence, self.waveform.shape[-1] / self.fs)
        if status == Status.NO_FETAL_HEART:
            beats, confidence = beats[:0], confidence[:0]
        beats, confidence, hers, her_confidence = (
            each.to(self.waveform.device) for each in (beats, confidence, *joined(self.maternal))
        )
        return Extraction(
            beats,
            confidence,
            self.waveform,
            self.fs,
            status,
            hers,
            her_confidence,
            unused_leads=tuple(sorted(self.unused)),
            keeps_st=keeps_st,
            choices=tuple(self.choices),
        )
