"""Extractors that run a `Pipeline`."""

import copy
import json
import threading
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import torch
from torch import Tensor, nn

from fecgml.extractors.blend import Part
from fecgml.extractors.joining import Findings
from fecgml.extractors.running import Cut, Job, WindowedExtractor
from fecgml.functional import resample
from fecgml.functional.precision import outside_autocast
from fecgml.pipeline import Beats, Hearts, Leads, Pipeline
from fecgml.pipeline.beats import by_window, take_beats
from fecgml.pipeline.leads import leads_from, take_windows, tensors_of, widened
from fecgml.pipeline.one_window import Train
from fecgml.pipeline.rows import take
from fecgml.pipeline.sources import Sources
from fecgml.pipeline.trained import TrainedStage
from fecgml.pipeline.windows import Window, padded_length

_moving = threading.Lock()


def _raw(signals: Tensor | None, cut: Cut, device: torch.device) -> Tensor:
    window = cut.part_of(cut.job.signals[:0] if signals is None else signals)
    return window.to(device, torch.float64 if window.dtype == torch.float64 else torch.float32)


def _preprocessed(pipeline: Pipeline, cuts: Sequence[Cut], device: torch.device) -> Iterator[tuple[list[int], Leads]]:
    """Batches, with the indices of their cuts. Windows of different rates meet once they are resampled."""
    alike, same_shape = defaultdict(list), defaultdict(list)
    for index, (job, window) in enumerate(cuts):
        montage = len(job.signals), 0 if job.chest is None else len(job.chest), job.signals.dtype
        alike[job.fs, padded_length(window.stop - window.start, job.fs), montage].append(index)
    for (fs, length, _), indices in alike.items():
        own = [cuts[index] for index in indices]
        signals, chests = [_raw(c.job.signals, c, device) for c in own], [_raw(c.job.chest, c, device) for c in own]
        for members, leads in pipeline.preprocessor(signals, chests, fs, [cut.window.start for cut in own], length):
            same_shape[leads.signals.shape[1:], leads.chest.shape[1]].append(([indices[m] for m in members], leads))
    for parts in same_shape.values():
        leads = parts[0][1]
        if len(parts) > 1:
            fields = zip(*(tensors_of(part) for _, part in parts), strict=True)
            leads = leads_from([torch.cat(tensors) for tensors in fields], leads.fs)
        yield [index for members, _ in parts for index in members], leads


def _at_own_rates(waveform: Tensor, working_fs: float, cuts: list[Cut]) -> list[Tensor]:
    resampled: dict[int, Tensor] = {}
    for fs in {cut.job.fs for cut in cuts}:
        own = [index for index, cut in enumerate(cuts) if cut.job.fs == fs]
        resampled |= dict(
            zip(own, resample(waveform if len(own) == len(cuts) else waveform[own], working_fs, fs), strict=True)
        )
    return [resampled[index] for index in range(len(cuts))]


def _is_on(module: nn.Module, device: torch.device) -> bool:
    """It is asked for each window, and `parameters()` would spend a millisecond on making names."""
    modules = [module]
    for each in modules:
        modules += [part for part in each._modules.values() if part is not None]
    weights = (own for each in modules for own in (*each._parameters.values(), *each._buffers.values()))
    return all(own is None or own.device == device for own in weights)


def _on_device(pipeline: Pipeline, device: torch.device) -> Pipeline:
    with _moving:
        if not _is_on(pipeline, device):
            pipeline.to(device)
    return pipeline


@outside_autocast
def _waveform(pipeline: Pipeline, leads: Leads, beats: list[Beats], is_alone: Tensor, fs: float) -> Tensor:
    with torch.inference_mode():
        made = _on_device(pipeline, is_alone.device).waveform_of(leads, beats[0], beats[1], is_alone)
        assert made is not None
        return resample(made[0], leads.fs, fs)


def _later(pipeline: Pipeline, unmade: tuple[Leads, Beats, Beats, Tensor], index: int, fs: float) -> Part:
    """What makes one window's waveform. It keeps only the wide leads."""
    row = torch.tensor([index])
    leads, beats = take_windows(widened(unmade[0]), row), [take_beats(each, row) for each in unmade[1:3]]
    return partial(_waveform, pipeline, leads, beats, take(unmade[3], row), fs)


def _findings(pipeline: Pipeline, hearts: Hearts, leads: Leads, cuts: list[Cut]) -> Iterator[Findings]:
    fetuses, mothers, rows = by_window(hearts.fetal, "cpu"), by_window(hearts.maternal, "cpu"), leads.rows.tolist()
    is_alone, is_suspected = torch.stack([hearts.is_alone, hearts.is_twin_suspected]).tolist()
    waveforms: Sequence[Part] = list(leads.wide[:, :, :0])
    if hearts.waveform is not None:
        waveforms = _at_own_rates(hearts.waveform, leads.fs, cuts)
    elif hearts.unmade is not None:
        waveforms = [_later(pipeline, hearts.unmade, index, cut.job.fs) for index, cut in enumerate(cuts)]
    twins = {}
    if hearts.twin_waveform is not None:
        pairs = zip(by_window(hearts.twin, "cpu"), _at_own_rates(hearts.twin_waveform, leads.fs, cuts), strict=True)
        twins = {index: pair for index, pair in enumerate(pairs) if len(pair[0].times)}
    assert hearts.sources is not None
    signatures, evidence, machines, doubts, visibility = (
        each.cpu() for each in (*hearts.sources, hearts.machines, hearts.doubt, hearts.visibility) if each is not None
    )
    for index in range(len(cuts)):
        choices = [json.loads(each[index]) for each in (hearts.choices, hearts.fetal.choices) if each]
        choice = {key: value for each in choices for key, value in each.items()}
        yield Findings(
            fetuses[index],
            mothers[index],
            waveforms[index],
            rows[index],
            choice,
            is_alone[index],
            twins.get(index),
            is_suspected[index],
            Sources(signatures[index : index + 1], evidence[index : index + 1]),
            machines[index],
            int(doubts[index]),
            visibility[index],
        )


@dataclass(frozen=True, kw_only=True)
class PipelineExtractor(WindowedExtractor):
    """Runs the stages on batches of windows.

    Parameters
    ----------
    steady_is_machine
        Whether a source that keeps time like a clock is cancelled. Set it to false for a synthetic fetus at a fixed
        rate.
    """

    steady_is_machine: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.pipeline  # the stages check their settings, so a wrong one fails before any work

    @abstractmethod
    def build_pipeline(self) -> Pipeline: ...

    @cached_property
    def pipeline(self) -> Pipeline:
        pipeline = self.build_pipeline().eval()
        pipeline.steady_is_machine &= self.steady_is_machine
        return pipeline

    @cached_property
    def _is_all_ours(self) -> bool:
        homes = ("fecgml.pipeline.", "fecgml.nn.", "torch.nn.")
        modules = {type(part).__module__ for part in self.pipeline.modules()}
        has_callables = any(".thesis." in module for module in modules)  # a search's parts may be a user's functions
        return self.takes_batches() and not has_callables and all(module.startswith(homes) for module in modules)

    @cached_property
    def _waveform_can_wait(self) -> bool:
        """It must be the same whenever it is made, so no model in it may be one that is still being trained."""
        stage = self.pipeline.waveform
        if stage is None or not (self._is_all_ours and getattr(stage, "reads_wide_leads", False)):
            return False
        return all(each.stored for each in stage.modules() if isinstance(each, TrainedStage))

    def takes_batches(self) -> bool:
        return type(self).extract_window is PipelineExtractor.extract_window

    def is_thread_safe(self) -> bool:
        return self.takes_batches()

    def shared_with_forks(self) -> tuple[object, ...]:
        watched = (nn.modules.module._global_forward_hooks, nn.modules.module._global_forward_pre_hooks)
        has_hooks = any(watched) or any(
            each._forward_hooks or each._forward_pre_hooks for each in self.pipeline.modules()
        )
        is_ours = self._is_all_ours and type(self).__module__.startswith("fecgml.")
        return (self, self.pipeline) if is_ours and not has_hooks else ()

    def gives_st(self, has_chest: bool) -> bool:
        canceller = getattr(self.pipeline.waveform, "canceller", None)
        lacks_chest = getattr(canceller, "st_needs_chest", False) and not has_chest
        return self.keeps_st and getattr(canceller, "keeps_st", True) and not lacks_chest

    def is_its_pipeline(self) -> bool:
        """Whether its beats are its pipeline's, with no step of a subclass around that."""
        return self.takes_batches() and type(self).__call__ is WindowedExtractor.__call__

    def for_beats_only(self) -> Self:
        """A copy that spends no time on the waveform, and gives zeros for it."""
        own, pipeline = copy.copy(self), copy.copy(self.pipeline)
        pipeline._modules = {name: each for name, each in pipeline._modules.items() if name != "waveform"}
        pipeline.waveform = None
        vars(own).update(pipeline=pipeline, _waveform_can_wait=False)
        return own

    def extract_window(self, signals: Tensor, fs: float, chest: Tensor | None, window: Window) -> Findings | None:
        (found,) = self._run([Cut(Job(self, signals, fs, chest, signals.device, self), window)], signals.device)
        return found and found.with_beats_as(lambda beats: Train(*beats[:3]))

    def extract_windows(self, cuts: Sequence[Cut], device: torch.device) -> list[Findings | None]:
        if not self.takes_batches():
            return super().extract_windows(cuts, device)
        # A GPU makes the waveforms of a batch in a moment, and has little memory to keep their leads in.
        return self._run(cuts, device, device.type == "cpu" and self._waveform_can_wait)

    def _run(self, cuts: Sequence[Cut], device: torch.device, defers: bool = False) -> list[Findings | None]:
        pipeline, job = _on_device(self.pipeline, device), cuts[0].job
        known = job.known and Sources(*(each.to(device) for each in job.known))
        found: dict[int, Findings] = {}
        # It makes each operator cheaper, but would break a user's stage that asks for gradients.
        with torch.inference_mode() if self._is_all_ours and device.type == "cpu" else nullcontext():
            for indices, leads in _preprocessed(pipeline, cuts, device):
                hearts = pipeline(leads, job.n_fetuses > 1, known, defers)
                found |= dict(
                    zip(indices, _findings(pipeline, hearts, leads, [cuts[each] for each in indices]), strict=True)
                )
        return [found.get(index) for index in range(len(cuts))]
