"""What each kind of model becomes when it is exported, and the inputs that it is tried on."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from fecgml.data import simulate
from fecgml.errors import SettingError, require
from fecgml.experiments.export.portable import scripted
from fecgml.extractors import ANFIS as ANFISExtractor
from fecgml.extractors import RLS, Extractor, Neural, build_extractor
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.extractors.presets import Learnt, LearntCanceller
from fecgml.functional import rls
from fecgml.nn import ANFIS, ANFISCanceller, BeatClassifier, BeatNetwork, UNet, WindowClassifier, WNet, load_checkpoint
from fecgml.nn.beat_network import STRIDE
from fecgml.nn.checkpoints import checkpoint_path
from fecgml.nn.false_signals import FalseSignalDetector
from fecgml.nn.higher_order import BEAT_AFTER, BEAT_BEFORE, N_ADULT_LEADS
from fecgml.nn.outcome import OutcomeModel
from fecgml.nn.trace_segmenter import TraceSegmenter
from fecgml.pipeline import Pipeline
from fecgml.pipeline.standalone import Standalone
from fecgml.pipeline.trained import TrainedStage
from fecgml.pipeline.waveform import WaveformNetwork
from fecgml.targets import config_files

Inputs = tuple[Any, ...]


@dataclass(frozen=True)
class Exportable:
    module: nn.Module
    examples: Sequence[Inputs]  # the first is traced; the others differ in every size that may vary
    call: str  # how to call it, in words
    inputs: tuple[str, ...] = ("inputs",)
    outputs: tuple[str, ...] = ("output",)
    axes: tuple[str, ...] = ("batch",)  # the leading axes of the inputs, which may vary
    part_of: str = ""  # the extractor of which this is only a part
    checked: str = "__call__"  # the method whose outputs the file must reproduce


class RLSFilter(nn.Module):
    def __init__(self, order: int, forgetting: float, delta: float) -> None:
        super().__init__()
        self.order, self.forgetting, self.delta = order, float(forgetting), float(delta)

    def forward(self, reference: Tensor, desired: Tensor) -> Tensor:
        return rls(reference, desired, self.order, self.forgetting, self.delta)


def _random(*shapes: Sequence[int], count: int = 1) -> list[Inputs]:
    generator = torch.Generator().manual_seed(0)
    return [tuple(torch.randn(*shape, generator=generator) for _ in range(count)) for shape in shapes]


def _compiles(stage: nn.Module | None) -> bool:
    try:
        return stage is not None and torch.jit.script(stage) is not None
    except Exception:
        return False


def standalone(pipeline: Pipeline) -> Exportable:
    """A copy of the pipeline, from raw µV on. A waveform stage that does not compile is left out."""
    pipeline = copy.deepcopy(pipeline).cpu().eval().requires_grad_(False)
    for stage in list(pipeline.modules()):
        if isinstance(stage, TrainedStage):
            stage.model = scripted(stage.model, stage.example_inputs())
    if not _compiles(pipeline.waveform):
        pipeline.waveform = None
    # Clear recordings, on which no rounding error can turn a decision.
    clear: dict[str, Any] = {"n_chest": 0, "snr_db": 15, "fetal_to_maternal_db": -10, "fetal_movement_deg": 0}
    examples = [
        (simulate(count, duration_s=duration_s, fs=fs, n_abdominal=n_leads, **clear).signals, fs)
        for count, duration_s, fs, n_leads in ((2, 10, 1000.0, 4), (1, 22, 360.0, 1))
    ]
    call = (
        "model(signals [batch, lead, time] in µV, fs) gives a tensor of fetal beats in seconds for each item; "
        "model.analyse(signals, fs) gives a dict for each, with the status (0 ok, 1 low_quality, 2 no_fetal_heart), "
        "the beats"
    ) + (
        ", the rate and the waveform"
        if pipeline.waveform is not None
        else " and the rate, but no waveform, since that stage does not compile to TorchScript"
    )
    return Exportable(Standalone(pipeline), examples, call, checked="analyse")


def _network(network: nn.Module) -> Exportable:
    call = (
        f"model(leads, maternal), each [batch, lead, time] in µV, 4-95 Hz at 250 Hz, time a multiple of {STRIDE}, "
        "gives fetal and maternal logits at 125 Hz and the fetal waveform; maternal is a canceller's estimate, or zeros"
    )
    examples = _random((2, 3, 40 * STRIDE), (3, 5, 71 * STRIDE), (1, 1, 45 * STRIDE), count=2)
    outputs = ("fetal_logits", "maternal_logits", "waveform")
    return Exportable(network, examples, call, ("leads", "maternal"), outputs, ("batch", "lead", "time"))


def _canceller(module: nn.Module) -> Exportable:
    call = "model(reference, lead), each [batch, time], gives the lead less what the reference explains"
    examples = _random((2, 3000), (3, 20_001), count=2)
    return Exportable(module, examples, call, ("reference", "lead"), ("fetal",), ("batch", "time"))


def _waveform_network(stage: WaveformNetwork) -> Exportable:
    call = (
        f"model(leads [batch, {stage.leads}, {stage.length}]), 0.5-95 Hz at {stage.fs:g} Hz and each with a power of "
        "1, gives their fetal waveforms"
    )
    examples = _random(*((batch, stage.leads, stage.length) for batch in (3, 5)))
    return Exportable(stage.model, examples, call, ("leads",), ("fetal",))


def _of_module(module: nn.Module) -> Exportable:
    if isinstance(module, BeatNetwork):
        return _network(module)
    if isinstance(module, UNet | WNet):
        return _waveform_network(WaveformNetwork(module, leads=module.leads))
    if isinstance(module, ANFISCanceller | RLSFilter):
        return _canceller(module)
    if isinstance(module, ANFIS):
        records, width = module.consequents.shape[:-2], module.n_inputs
        examples = _random((*records, 50, width), (*records, 777, width))
        return Exportable(module, examples, f"model(inputs [..., time, {width}]) gives [..., time]", axes=())
    if isinstance(module, WindowClassifier):
        call = f"model(windows [batch, {module.span}] at 500 Hz) gives logits of neither, fetal and maternal"
        return Exportable(module, _random((4, module.span), (37, module.span)), call)
    if isinstance(module, BeatClassifier):
        length = BEAT_BEFORE + 1 + BEAT_AFTER
        call = f"model(beats [batch, {N_ADULT_LEADS}, beat, {length}] in µV) gives logits of two classes"
        return Exportable(module, _random((2, N_ADULT_LEADS, 6, length), (5, N_ADULT_LEADS, 6, length)), call)
    if isinstance(module, TraceSegmenter):
        call = "model(inputs [batch, 4, step]) gives logits [batch, member, 3, step] of baseline, fall and rise"
        return Exportable(module, [(x.abs(),) for (x,) in _random((2, 4, 700), (3, 4, 700))], call)
    if isinstance(module, FalseSignalDetector):
        call = (
            "model(rates and contractions [batch, 3, time] at 4 Hz) gives the log-odds [batch, time] of a false signal"
        )
        return Exportable(module, [((120 + 20 * x).abs(),) for (x,) in _random((2, 3, 1920), (3, 3, 1920))], call)
    if isinstance(module, OutcomeModel):
        call = f"model(features [batch, {module.n_features}]) gives a score; from 0 up it calls a poor outcome"
        return Exportable(
            module, [(10 * x.abs(),) for (x,) in _random((3, module.n_features), (9, module.n_features))], call
        )
    raise SettingError(
        f"the inputs of {type(module).__name__} are unknown. Pass some: fecgml.export(model, path, examples=[(x,)])."
    )


def exportable_of(source: str | Path | nn.Module, whole_path: bool = True, **settings: Any) -> Exportable:
    """Of a module, an extractor's name, or a checkpoint. `whole_path=False` gives the network of `neural` alone."""
    if isinstance(source, nn.Module):
        return _of_module(source)
    name = str(source)
    if _is_checkpoint(name) and (stored := load_checkpoint(name)).extractor is None:
        require(set(settings) <= {"model_class"}, "this checkpoint takes no setting but model_class.")
        return _of_module(stored.build(**settings))
    extractor = extractor_named(name, **settings)
    if isinstance(extractor, Neural) and whole_path:
        return standalone(extractor.pipeline)
    return replace(_part_of(extractor, name), part_of=name)


def _is_checkpoint(name: str) -> bool:
    return name.endswith(".ckpt") or (
        not Path(name).suffix and name not in config_files("extractor") and checkpoint_path(name).is_file()
    )


def extractor_named(name: str, /, **settings: Any) -> Extractor:
    return build_extractor(str(checkpoint_path(name)) if _is_checkpoint(name) else name, **settings)


def _part_of(extractor: Extractor, name: str) -> Exportable:
    if isinstance(extractor, PipelineExtractor) and isinstance(extractor.pipeline.waveform, WaveformNetwork):
        return _waveform_network(extractor.pipeline.waveform)
    if isinstance(extractor, Neural):
        return _network(extractor.model)
    if isinstance(extractor, LearntCanceller):
        return _canceller(extractor.model)
    if isinstance(extractor, Learnt):
        return _of_module(extractor.model)
    if isinstance(extractor, RLS):
        return _canceller(RLSFilter(extractor.order, extractor.forgetting, extractor.delta))
    if isinstance(extractor, ANFISExtractor):
        return _canceller(ANFISCanceller(extractor.n_memberships, extractor.membership))
    raise SettingError(f"{name} has no model that could be exported alone. For raw µV to beats, add --whole.")
