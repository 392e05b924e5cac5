"""The released way to write a method: a subclass with hooks that get one window at a time. New ones are stages."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from torch import Tensor, nn

from fecgml.errors import SettingError, require
from fecgml.extractors.configs import Config, Preset
from fecgml.pipeline import Beats, Leads, Pipeline, with_signals
from fecgml.pipeline.detection import ViterbiDetector
from fecgml.pipeline.leads import widened
from fecgml.pipeline.one_window import Mother, Train, beats_of, each_window, padded_like, trains_of
from fecgml.pipeline.quality.support import above_noise
from fecgml.pipeline.waveform import residual_waveform

# Nothing calls these, so a subclass that has one would silently run without it.
NOT_HOOKS = ("find", "mother_of", "believed", "reported", "kept", "both_hearts")


@dataclass(frozen=True)
class Found:
    fetus: Train
    residual: Tensor  # [lead, time], without the mother
    choice: dict[str, Any] = field(default_factory=dict)


class _HookStage(nn.Module):
    """A stage that calls a method for each window in turn."""

    def __init__(self, hook: Callable[..., Any], fits_cycles: bool = False) -> None:
        super().__init__()
        self.hook, self.fits_cycles = hook, fits_cycles


class _CancelHook(_HookStage):
    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        residuals = [self.hook(signals, leads.fs, mother) for signals, mother in each_window(leads, maternal)]
        return with_signals(leads, padded_like(residuals, leads))


class _DetectHook(_HookStage):
    gives_confidence = True

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        trains = [self.hook(signals, leads.fs, mother) for signals, mother in each_window(leads, maternal)]
        return above_noise(beats_of(trains), leads.duration_s)


class _WaveformHook(_HookStage):
    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        windows = zip(
            each_window(widened(residual), maternal),
            residual.signals,
            trains_of(fetal, fetal.times.device),
            strict=True,
        )
        waveforms = [
            self.hook(wide, residual.fs, mother, Found(fetus, left[:, : wide.shape[-1]]))
            for (wide, mother), left, fetus in windows
        ]
        return padded_like(waveforms, residual)


@dataclass(frozen=True, kw_only=True)
class StagedExtractor(Preset):
    """A preset whose subclass may replace a stage: with a `build_` method, or with a hook for one window.

    The hooks are `cancel`, `detect` and `waveform`. They are not batched, and cannot be exported. Here they run the
    preset's own stage, so `super()` works.

    Parameters
    ----------
    self_training
        Rounds of fitting a Wiener filter to the tracked beats.
    """

    _config: ClassVar[str | Config] = {"canceller": "none", "detector": "viterbi"}
    _tracking_stage: ClassVar[str] = "detector"  # the one that `detect` replaces

    self_training: int = 0

    def __post_init__(self) -> None:
        for name in NOT_HOOKS:
            require(
                not callable(getattr(type(self), name, None)),
                f"{type(self).__name__}.{name} would never be called. Write cancel, detect or waveform, or a stage "
                "for extractors=[pipeline].",
            )
        super().__post_init__()

    def build_canceller(self) -> nn.Module | None:
        return None if self._config is StagedExtractor._config else self._method.canceller

    def build_detector(self) -> nn.Module:
        detector: nn.Module = self._method.stages[self._tracking_stage]
        return detector

    def build_maternal_detector(self) -> nn.Module:
        detector: nn.Module = self._method.stages["maternal_detector"]
        return detector

    def has_own(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(StagedExtractor, hook)

    def is_thread_safe(self) -> bool:
        """A hook may keep state between its calls."""
        return super().is_thread_safe() and not any(map(self.has_own, ("cancel", "detect", "waveform")))

    @property
    def keeps_st(self) -> bool:  # type: ignore[override]
        return self.has_own("waveform") or super().keeps_st

    def _canceller(self) -> nn.Module:
        canceller = self.build_canceller()
        if self.has_own("cancel"):
            return _CancelHook(self.cancel, getattr(canceller, "fits_cycles", False))
        if canceller is None:
            raise SettingError(f"{type(self).__name__} has no canceller. Give it a method cancel(leads, fs, mother).")
        return canceller

    def build_pipeline(self) -> Pipeline:
        method, stages = self._method, dict[str, Any](maternal_detector=self.build_maternal_detector())
        stages[self._tracking_stage] = _DetectHook(self.detect) if self.has_own("detect") else self.build_detector()
        stages |= {"canceller": self._canceller()} if method.search is None else {}
        own = {group: stage for group, stage in stages.items() if stage is not method.stages[group]}
        own |= {"referee": None} if "detector" in own else {}  # its own confidences count
        own |= {"waveform": _WaveformHook(self.waveform)} if self.has_own("waveform") else {}
        return (replace(method, **own) if own else method).pipeline

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        """The leads [lead, time] in µV without the mother."""
        canceller = self.build_canceller()
        return leads if canceller is None else canceller.to(leads.device)(*mother.as_batch(leads, fs)).signals[0]

    def detect(self, residual: Tensor, fs: float, mother: Mother) -> Train:
        """The tracked fetal beats, before the tests of quality."""
        track = getattr(self.build_detector(), "track", None) or ViterbiDetector(self.self_training).track
        return trains_of(track(*mother.as_batch(residual, fs)), residual.device)[0]

    def waveform(self, wide: Tensor, fs: float, mother: Mother, found: Found) -> Tensor:
        """The fetal ECG, from leads that keep the ST segment."""
        leads, maternal = mother.as_batch(wide, fs)
        residual = with_signals(leads, found.residual.unsqueeze(0))
        return residual_waveform(self._canceller()).to(wide.device)(residual, maternal, beats_of([found.fetus]))[0]
