"""The search over lead subsets and canceller settings, and the choice among its runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from fecgml.extractors.base import Extraction
from fecgml.extractors.staged import Found, StagedExtractor
from fecgml.extractors.stages.conditioning import Conditioned
from fecgml.extractors.stages.fetus import unlocked_share
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stages.search import FETUS, Train, train_through
from fecgml.extractors.template import Template
from fecgml.extractors.thesis.cancellers import ANFISGrid, RLSGrid, Settings
from fecgml.extractors.thesis.components import FIRBand, ICAPairs, Pair
from fecgml.extractors.thesis.detectors import CWTDetector, WaveletDenoiser, damp_leftovers, fetal_evidence
from fecgml.extractors.thesis.rate import RateRepair
from fecgml.metrics import score_beats

STEADY_CHANGE = 0.05  # of the interval, from one beat to the next


def steady_beats(beats: Tensor, maternal_beats: Tensor) -> float:
    """The blind merit: how many beats continue a steady rhythm, discounted if they follow the mother."""
    return float((-(beats.diff().log().diff() / STEADY_CHANGE).square()).exp().sum()) * unlocked_share(
        beats, maternal_beats
    )


@dataclass(frozen=True, kw_only=True)
class ThesisHybrid(StagedExtractor):
    """Each stage is a setting with a `_target_`. The run is chosen by signal quality, once for each minute."""

    band: Callable[[Tensor, float], Tensor] = field(default_factory=FIRBand)
    components: Callable[[Tensor, float, Mother], Sequence[Pair]] = field(default_factory=ICAPairs)
    canceller: RLSGrid | ANFISGrid = field(default_factory=RLSGrid)
    damp_leftovers: bool = True  # of her complexes; not in the thesis
    denoiser: Callable[[Tensor], Tensor] | None = field(default_factory=WaveletDenoiser)
    detector: Callable[[Tensor, float], list[Tensor]] = field(default_factory=CWTDetector)
    rate: Callable[[Tensor], Tensor] | None = field(default_factory=RateRepair)

    def as_oracle(self, reference_beats: Tensor) -> "ThesisOracle":
        return ThesisOracle(**vars(self), reference_beats=reference_beats)

    def merit(self, beats: Tensor, abdomen: Conditioned, mother: Mother) -> float:
        return steady_beats(beats, mother.beats)

    def cancel(self, leads: Tensor, fs: float, mother: Mother) -> Tensor:
        """The search cancels in components. Judging its beats needs a residual in the leads too."""
        return Template(mode="mean").cancel(leads, fs, mother)

    def find(self, abdomen: Conditioned, mother: Mother) -> Found:
        fs, n_runs = abdomen.fs, 0
        best: tuple[float, Tensor, Tensor, Settings] | None = None

        def judge(pair: Pair, residuals: Tensor, settings: list[Settings]) -> list[float]:
            nonlocal best, n_runs
            if self.damp_leftovers:
                residuals = damp_leftovers(residuals, fs, mother.beats)
            detections = self.detector(self.denoiser(residuals) if self.denoiser else residuals, fs)
            merits = [self.merit(beats, abdomen, mother) for beats in detections]
            top = merits.index(max(merits))
            if best is None or merits[top] > best[0]:
                leads = [abdomen.rows[row] + 1 for row in pair.leads]
                best = merits[top], detections[top], residuals[top], {"leads": leads, **settings[top]}
            n_runs += len(settings)
            return merits

        self.canceller.search(self.components(self.band(abdomen.wide, fs), fs, mother), judge)
        assert best is not None
        _, beats, residual, chosen = best
        tracked = train_through(fetal_evidence(residual.unsqueeze(0), fs)[0], fs, FETUS.rhythm)
        return Found(tracked, self.cancel(abdomen.leads, fs, mother), chosen | {"runs": n_runs}, beats)

    def waveform(self, wide: Tensor, fs: float, mother: Mother, found: Found) -> Tensor:
        """The chosen canceller on each lead, and no wavelets, which would distort the ST segment."""
        return self.canceller.for_waveform(found.choice).cancel(wide, fs, mother)

    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        result = super().__call__(signals, fs, chest)
        return replace(result, smoothed_fhr_bpm=self.rate(result.beats)) if self.rate else result


@dataclass(frozen=True, kw_only=True)
class ThesisOracle(ThesisHybrid):
    """Keeps the run that best matches the reference beats, as the thesis does. Its scores are upper bounds."""

    reference_beats: Tensor = field(repr=False)

    def merit(self, beats: Tensor, abdomen: Conditioned, mother: Mother) -> float:
        reference = self.reference_beats - abdomen.start_s
        reference = reference[(reference >= 0) & (reference < abdomen.duration_s)]
        return score_beats(reference, beats).f1 if len(reference) else 0.0

    def kept(self, beats: Tensor, believed: Train) -> Tensor:
        """The thesis keeps every beat; those that the quality tests would drop have no confidence."""
        return torch.ones_like(beats, dtype=torch.bool)

    def __call__(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> Extraction:
        return replace(super().__call__(signals, fs, chest), selection="oracle")
