"""`assess`: everything that follows from one trace."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fecgml.analysis.ctg.baseline import baseline_of
from fecgml.analysis.ctg.cleaning import bridged, cleaning_notes, without_artefacts
from fecgml.analysis.ctg.events import Event, Rules, accelerations_of, contractions_of, decelerations_of, spells_of
from fecgml.analysis.ctg.features import labour_features, published_features
from fecgml.analysis.ctg.figo import CLASSES, Figo, classify
from fecgml.analysis.ctg.variation import MINUTE, Minutes, minutes_of
from fecgml.analysis.rate import heart_rate
from fecgml.data.traces import RATE_FS, Trace
from fecgml.nn.outcome import FEATURES

JUDGED_MIN = 60  # the last hour with a signal: the paper's traces last an hour, and FIGO's longest criterion 50 min
LEAST_USABLE_MIN, LEAST_USABLE_SHARE, LEAST_QUIET_MIN = 10, 0.5, 2


@dataclass(frozen=True, eq=False)
class Assessment:
    trace: Trace
    fhr_bpm: np.ndarray  # without artefacts, and with short gaps bridged
    baseline_bpm: np.ndarray
    usable_share: float  # of the whole trace; bridged gaps do not count
    events: list[Event]  # of the whole trace, in order of time
    has_contractions: bool
    judged_s: tuple[float, float]  # the span that the features and the class are of
    features: dict[str, float]
    figo: Figo | None
    reason: str | None  # why there is no class
    notes: tuple[str, ...] = ()  # on what the reader assumed and the cleaning removed

    def inputs(self) -> Tensor:
        """For a scorer: [feature], in the order of `nn.outcome.FEATURES`."""
        known = self.features | {"figo_rank": CLASSES.index(self.figo.name) if self.figo else math.nan}
        return torch.tensor([known[name] for name in FEATURES], dtype=torch.float32)


def trace_of_beats(beats: Tensor, duration_s: float, confidence: Tensor | None = None) -> Trace:
    return Trace(heart_rate(beats, duration_s, confidence)[1])


def _reason_against(measured: np.ndarray, minutes: Minutes) -> str | None:
    if (usable_min := measured.sum() / MINUTE) < LEAST_USABLE_MIN:
        return f"too short: {usable_min:.1f} min of usable signal, and a class needs {LEAST_USABLE_MIN}"
    if measured.mean() < LEAST_USABLE_SHARE:
        return (
            f"too broken: {measured.mean():.0%} of the judged span is usable, and a class needs "
            f"{LEAST_USABLE_SHARE:.0%}"
        )
    if np.isfinite(minutes.swing_bpm).sum() < LEAST_QUIET_MIN:
        return f"too broken: under {LEAST_QUIET_MIN} min are free of gaps and events, so the baseline is uncertain"
    return None


def assess(trace: Trace, rules: Rules | None = None) -> Assessment:
    rules = rules or Rules()
    cleaned = without_artefacts(trace.fhr_bpm)
    measured, rate = np.isfinite(cleaned), bridged(cleaned)
    baseline, contractions = baseline_of(rate), contractions_of(trace.contractions, rules)
    departures = accelerations_of(rate, baseline, measured, rules)
    departures += decelerations_of(rate, baseline, measured, contractions, rules)
    events = sorted(departures + (contractions or []) + spells_of(baseline, measured), key=lambda each: each.start_s)
    quiet = cleaned.copy()
    for event in departures:
        quiet[round(event.start_s * RATE_FS) : round(event.end_s * RATE_FS)] = np.nan

    first, last = np.flatnonzero(measured)[[0, -1]] if measured.any() else (0, len(rate) - 1)
    judged = slice(max(int(first), int(last) + 1 - JUDGED_MIN * MINUTE), int(last) + 1)
    judged_s = judged.start / RATE_FS, judged.stop / RATE_FS
    within = [each for each in events if each.end_s > judged_s[0] and each.start_s < judged_s[1]]
    minutes = minutes_of(quiet[judged], rate[judged])
    features = published_features(rate[judged], baseline[judged], minutes, within, contractions is not None)
    features |= labour_features(rate[judged], baseline[judged])
    figo = None
    if not (reason := _reason_against(measured[judged], minutes)):
        falls = [each for each in within if each.event == "deceleration" and each.is_figo]
        tightenings = None if contractions is None else [each for each in within if each.event == "contraction"]
        figo = classify(features["baseline_bpm"], minutes, falls, tightenings, judged_s)
    return Assessment(
        trace,
        rate,
        baseline,
        float(measured.mean()),
        events,
        contractions is not None,
        judged_s,
        features,
        figo,
        reason,
        (*trace.notes, *cleaning_notes(trace.fhr_bpm, cleaned)),
    )
