"""A trace's score under a trained scorer."""

from dataclasses import dataclass

import torch

from fecgml.analysis.ctg.assessment import Assessment
from fecgml.errors import SettingError
from fecgml.limits import BRADYCARDIA_BPM, TACHYCARDIA_BPM
from fecgml.nn import FuzzyScorer, load_checkpoint
from fecgml.nn.outcome import OutcomeModel


@dataclass(frozen=True)
class Score:
    value: float  # from 0 up it calls pathology
    shares: dict[str, float]  # each rule that fired, with its part of the value; empty if the scorer has no rules
    has_usual_baseline: bool = True

    @property
    def verdict(self) -> str:
        """A scorer weighs the baseline against all else, and would call a heart block normal."""
        return "pathological" if self.value >= 0 else "normal" if self.has_usual_baseline else "unknown"


def load_scorer(name: str = "fuzzy") -> OutcomeModel:
    model = load_checkpoint(name).build()
    if not isinstance(model, OutcomeModel):
        raise SettingError(f"{name} holds no scorer of traces. Train one with experiment=ctg_outcome.")
    return model


@torch.no_grad()
def score(assessment: Assessment, scorer: OutcomeModel) -> Score | None:
    """None for a trace that is too short or too broken for a class."""
    if assessment.figo is None:
        return None
    inputs, shares = assessment.inputs(), {}
    if isinstance(scorer, FuzzyScorer):
        parts = zip(scorer.rules, scorer.shares(inputs).tolist(), scorer.memberships(inputs).tolist(), strict=True)
        shares = {rule: share for rule, share, membership in parts if membership > 0}
    is_usual = BRADYCARDIA_BPM <= assessment.features["baseline_bpm"] <= TACHYCARDIA_BPM
    return Score(float(scorer(inputs)), shares, is_usual)
