"""A method is the stages that its config names."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from torch import Tensor, nn

from fecgml.errors import require
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.extractors.result import Extraction, changed
from fecgml.pipeline import Pipeline
from fecgml.pipeline.quality import Quality
from fecgml.pipeline.trained import TrainedStage
from fecgml.targets import STAGE_GROUPS, instantiate, named_config

STAGES = ("encoder", *STAGE_GROUPS)
OPTIONAL_STAGES = ("encoder", "referee")


@dataclass(frozen=True, kw_only=True)
class Method(PipelineExtractor):
    """An extractor from any stages. Each is a module, a name from `fecgml list`, or the path of a YAML config.

    Parameters
    ----------
    maternal_detector, canceller, detector, waveform
        They find the mQRS, remove the mECG, find the fQRS, and make the fECG.
    referee
        A second detector, which sets the confidence of each beat of the first. It adds and drops none.
    encoder
        A network that runs first, and whose outputs several stages share.
    search
        Tries each setting of the canceller and keeps the best run, as `pipeline.thesis.ThesisSearch` does.
    rate
        From the beats to a smoothed rate, for a method that has its own.
    waveform_by
        The method whose waveform this one borrows. It is then not scored.
    quality_test
        If false, a detector with its own confidences also reports the beats to which it gives 0.
    """

    maternal_detector: Any = "viterbi"
    canceller: Any = "template"
    detector: Any = "wiener"
    referee: Any = "auto"
    waveform: Any = "residual"
    encoder: Any = None
    search: Any = None
    rate: Any = None
    waveform_by: str | None = None
    quality_test: bool = True

    def __post_init__(self) -> None:
        for group in STAGE_GROUPS:
            if isinstance(name := getattr(self, group), str):
                object.__setattr__(self, group, instantiate(named_config(group, name)))
        super().__post_init__()

    @cached_property
    def stages(self) -> dict[str, Any]:
        """By group. A stage that builds on others has been given them through its `with_stages`."""
        stages = {group: getattr(self, group) for group in STAGES}
        if self.search is not None:
            stages["canceller"], stages["detector"] = self.search.stages(self.canceller, self.detector)
        for group, stage in stages.items():
            require(
                isinstance(stage, nn.Module) or (stage is None and group in OPTIONAL_STAGES),
                f"{group} must be a torch.nn.Module, or the name of one in `fecgml list`, not {type(stage).__name__}."
                + (f" Build it: {stage.__name__}()." if isinstance(stage, type) else ""),
            )
            stages[group] = stage.with_stages(stages) if hasattr(stage, "with_stages") else stage
        return stages

    def build_pipeline(self) -> Pipeline:
        referee = self.stages["referee"]
        require(
            referee is None or getattr(referee, "gives_confidence", False),
            f"{type(referee).__name__} measures no confidence, so it cannot be a referee. If it does, give its class "
            "`gives_confidence = True`.",
        )
        return Pipeline(
            **self.stages,
            quality=Quality(keep_all=not self.quality_test),
            swaps_hearts=getattr(self.detector, "uses_maternal_beats", True),
            cancels_in_leads=self.search is None,
        )

    @property
    def keeps_st(self) -> bool:  # type: ignore[override]
        return getattr(self.waveform, "keeps_st", False)

    def finished(self, result: Extraction) -> Extraction:
        return changed(
            result,
            waveform_by=self.waveform_by,
            smoothed_fhr_bpm=self.rate(result.beats) if self.rate else None,
            selection="blind" if getattr(self.search, "reference_beats", None) is None else "oracle",
        )

    def as_oracle(self, reference_beats: Tensor) -> Self:
        """The method whose search keeps the run that best matches those beats. Its scores are upper bounds."""
        require(self.search is not None, "this method has no runs to choose among. Use selection=blind.")
        return replace(self, search=replace(self.search, reference_beats=reference_beats))

    @property
    def trained_stages(self) -> dict[str, TrainedStage]:
        stages = {group: getattr(self, group) for group in STAGES}
        return {group: stage for group, stage in stages.items() if isinstance(stage, TrainedStage) and stage.stored}

    @property
    def checkpoints(self) -> list[str]:
        return [stage.checkpoint for stage in self.trained_stages.values()]

    @property
    def training_subjects(self) -> list[str]:
        stored = (stage.stored for stage in self.trained_stages.values())
        return sorted({subject for each in stored if each for subject in each.training_subjects})

    def without_subject(self, subject: str) -> Self:
        """For scoring: with the fold checkpoint that never saw the subject, for each shipped model that did."""
        stages: dict[str, Any] = {group: stage.without_subject(subject) for group, stage in self.trained_stages.items()}
        return self if stages == self.trained_stages else replace(self, **stages)


@dataclass(frozen=True, kw_only=True)
class Assembled(Method):
    """The `Method` whose stages the groups of `fecgml compare` choose: `pipeline`."""
