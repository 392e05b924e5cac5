"""From the findings of a recording's windows to its Extraction."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from fecgml.extractors.base import Extraction
from fecgml.extractors.stages.search import Train
from fecgml.pipeline.beats import one_train
from fecgml.pipeline.cycles import mean_complex
from fecgml.pipeline.quality.status import Status, status_of
from fecgml.pipeline.windows import Window, blend_into, in_core, joined

SUSPECT_SHARE = 0.3  # of a recording's windows, in which a second fetus must show
LONE_NOTE = (
    "only one heart was found{}. It was taken for the fetus's, since it is fast, narrow and small; check that it is "
    "not the mother's"
)
TWIN_NOTE = "there seems to be a second fetus. These are the beats of one; ask for both with --fetuses 2"


@dataclass(frozen=True)
class Findings:
    """Of one window, with times from its start."""

    fetus: Train
    mother: Train
    waveform: Tensor  # [row, time] at the input's rate
    rows: list[int]  # the leads that held a signal
    choice: dict[str, Any] = field(default_factory=dict)
    is_alone: bool = False  # the fetus was the only heart
    twin: tuple[Train, Tensor] | None = None  # a second fetus's beats and waveform
    is_twin_suspected: bool = False


class _FetusJoiner:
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


class Joiner:
    """Joins each fetus's findings. A window knows nothing of which twin is which, so their complexes say."""

    def __init__(self, shape: torch.Size, fs: float, device: torch.device, n_fetuses: int) -> None:
        self.fetuses, self.n_leads, self.fs = [_FetusJoiner(shape, fs, device) for _ in range(n_fetuses)], shape[0], fs
        self.n_windows = self.n_alone = self.n_suspect = 0
        self.complexes: Tensor | None = None  # of both twins, as last seen together

    def _complex_of(self, train: Train, waveform: Tensor, rows: list[int]) -> Tensor:
        mean = mean_complex(waveform.unsqueeze(0), self.fs, one_train(train.beats.to(waveform.device)), 0.04)[0].cpu()
        whole = mean.new_zeros(self.n_leads, mean.shape[-1] - 1).index_copy(0, torch.tensor(rows), mean.diff())
        return torch.nn.functional.normalize(whole, dim=(0, 1))  # type: ignore[arg-type]

    def _in_order(self, found: Findings) -> list[tuple[Train, Tensor]]:
        pair = [(found.fetus, found.waveform), found.twin or (found.fetus[:0], found.waveform[:, :0])]
        if found.twin is None and (self.complexes is None or len(self.fetuses) == 1):
            return pair
        complexes = torch.stack([self._complex_of(*each, found.rows) for each in pair])
        if self.complexes is not None:
            # The best match over small shifts, since windows may mark different points of a complex.
            reach = complexes.shape[-1] // 3
            match = torch.nn.functional.conv1d(complexes, self.complexes, padding=reach).amax(-1)
            if match.flip(0).trace() > match.trace():
                pair, complexes = pair[::-1], complexes.flip(0)
        self.complexes = self.complexes if found.twin is None else complexes
        return pair

    def add(self, window: Window, found: Findings) -> None:
        self.n_windows, self.n_alone = self.n_windows + 1, self.n_alone + found.is_alone
        self.n_suspect += found.is_twin_suspected
        for joiner, (train, waveform) in zip(self.fetuses, self._in_order(found), strict=False):
            joiner.add(window, replace(found, fetus=train, waveform=waveform))

    def result(self, keeps_st: bool) -> Extraction:
        suspected = self.n_suspect > 0 and self.n_suspect >= SUSPECT_SHARE * self.n_windows
        first, *others = (replace(each.result(keeps_st), second_fetus_suspected=suspected) for each in self.fetuses)
        where = "" if self.n_alone == self.n_windows else f" in {self.n_alone} of {self.n_windows} minutes"
        notes = [LONE_NOTE.format(where)] * bool(self.n_alone and len(first.beats)) + [TWIN_NOTE] * (
            suspected and not others
        )
        return replace(first, notes=tuple(notes), twin=others[0] if others else None)
