"""Extracting a recording a window at a time, and joining the results."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from torch import Tensor

from fecgml.extractors.base import Extraction, Extractor, Status
from fecgml.extractors.stages.quality import status_of
from fecgml.extractors.stages.search import Train
from fecgml.extractors.stages.windows import Window, blend_into, in_core, joined, windows_of
from fecgml.progress import report_progress


@dataclass(frozen=True)
class Findings:
    """Of one window, with times from its start."""

    fetus: Train
    mother: Train
    waveform: Tensor  # [row, time] at the input's rate
    rows: list[int]  # the leads that held a signal
    choice: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class WindowedExtractor(Extractor):
    keeps_st: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """Subclasses check their settings here."""

    @abstractmethod
    def extract_window(self, signals: Tensor, fs: float, chest: Tensor | None, window: Window) -> Findings | None:
        """None if no lead holds a signal."""

    @torch.no_grad()
    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        windows = windows_of(signals.shape[-1], fs)
        waveform = signals.new_zeros(signals.shape, dtype=torch.float32)
        nothing = signals.new_zeros((2, 0), dtype=torch.float64)
        unused, fetal, maternal, choices = set(range(len(signals))), [nothing], [nothing], []
        for done, window in enumerate(windows, 1):
            if found := self.extract_window(signals, fs, chest, window):
                fetal.append(in_core(window, found.fetus.beats, found.fetus.probability, fs))
                maternal.append(in_core(window, found.mother.beats, found.mother.probability, fs))
                blend_into(waveform, window, found.rows, found.waveform, fs)
                unused -= set(found.rows)
                choices += [{"from_s": window.core_start / fs, **found.choice}] if found.choice else []
            report_progress(done / len(windows))

        beats, confidence = joined(fetal)
        status = status_of(beats, confidence, signals.shape[-1] / fs)
        if status == Status.NO_FETAL_HEART:
            beats, confidence = beats[:0], confidence[:0]
        return Extraction(
            beats,
            confidence,
            waveform,
            fs,
            status,
            *joined(maternal),
            unused_leads=tuple(sorted(unused)),
            keeps_st=self.keeps_st,
            choices=tuple(choices),
        )
