"""The folder that `fecgml ctg` writes for a trace."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fecgml.analysis.ctg import Assessment, Score, Stage, course_of
from fecgml.analysis.ctg.cleaning import quick_median
from fecgml.analysis.ctg.false_signals import FALSE_FROM
from fecgml.data.traces import RATE_FS
from fecgml.storage import write_csv, write_json, write_series
from fecgml.version import __version__

FORMAT = 1
CTG_NOTICE = "For research, not for clinical decisions. fecgml is not a medical device."
EVENTS = ("acceleration", "deceleration", "contraction", "tachycardia", "bradycardia")
EVENT_COLUMNS = ("event", "type", "start_s", "end_s", "depth_bpm", "prominent", "may_be_maternal")


def risk_text(probability: float) -> str:
    """Never 0%, which would read as a promise."""
    return f"{probability:.0%}" if probability >= 0.01 else "under 1%"


def worth_text(score: Score) -> str:
    return str(score.worth or "What it is worth has not been measured")


def _median(rates: np.ndarray | None) -> float | None:
    median = np.nan if rates is None else quick_median(rates)
    return None if np.isnan(median) else round(median, 1)


def ctg_summary(
    assessment: Assessment, score: Score | None, scorer: str, source: Path, risk: Score | None = None
) -> dict[str, Any]:
    figo, events = assessment.figo, assessment.events
    falls = [event for event in events if event.event == "deceleration"]
    counts: dict[str, int | None] = {name: sum(event.event == name for event in events) for name in EVENTS}
    return {
        "format": FORMAT,
        "source": str(source),
        "method": "ctg",
        "status": "ok" if figo else "low_quality" if assessment.usable_share else "no_fetal_heart",
        "figo_class": figo and figo.name,
        "figo_criteria": list(figo.criteria) if figo else [],
        "figo_findings": [each._asdict() for each in figo.findings] if figo else [],
        "reason": assessment.reason,
        "columns": assessment.trace.columns,
        "notes": list(assessment.notes),
        "scorer": scorer,
        "score": score and round(score.value, 4),
        "verdict": score and score.verdict,
        "rule_shares": {rule: round(share, 4) for rule, share in score.shares.items()} if score else {},
        "rule_names": score.rule_names if score else {},
        "score_worth": asdict(score.worth) if score and score.worth else None,
        "risk_score": risk and round(risk.value, 4),
        "risk_probability": risk and risk.probability and round(risk.probability, 4),
        "risk_worth": asdict(risk.worth) if risk and risk.worth else None,
        "median_fhr_bpm": _median(assessment.fhr_bpm),
        "median_mhr_bpm": _median(assessment.trace.mhr_bpm),
        "coverage": round(assessment.usable_share, 4),
        "false_signal_s": float((assessment.false_signal >= FALSE_FROM).sum() / RATE_FS),
        "duration_s": len(assessment.fhr_bpm) / RATE_FS,
        "judged_s": assessment.judged_s,
        "features": {name: round(value, 3) for name, value in assessment.features.items()},
        "events": counts | ({} if assessment.has_contractions else {"contraction": None}),
        "faint_decelerations": sum(not event.prominent for event in falls),
        "deceleration_types": Counter(event.type for event in falls),
        "version": __version__,
        "notice": CTG_NOTICE,
    }


def write_ctg(folder: Path, assessment: Assessment, summary: dict[str, Any], course: list[Stage] | None = None) -> None:
    events = (
        (
            each.event,
            each.type,
            each.start_s,
            each.end_s,
            each.depth_bpm and round(each.depth_bpm, 1),
            each.prominent,
            each.may_be_maternal,
        )
        for each in assessment.events
    )
    write_csv(folder / "events.csv", EVENT_COLUMNS, events)
    write_csv(folder / "false_signals.csv", ("start_s", "end_s"), assessment.false_spans_s)
    stages = (
        (start_s, end_s, figo and figo.name, "; ".join(figo.criteria) if figo else reason)
        for start_s, end_s, figo, reason in course or course_of(assessment)
    )
    write_csv(folder / "classes.csv", ("start_s", "end_s", "figo_class", "criteria"), stages)
    times = (np.arange(len(assessment.fhr_bpm)) / RATE_FS).tolist()
    for file, column, values in (
        ("fhr.csv", "fhr_bpm", assessment.fhr_bpm),
        ("baseline.csv", "baseline_bpm", np.where(np.isfinite(assessment.fhr_bpm), assessment.baseline_bpm, np.nan)),
    ):
        step = 1 if file == "fhr.csv" else round(5 * RATE_FS)
        write_series(folder / file, column, times[::step], values[::step].round(2).tolist())
    write_json(folder / "summary.json", summary)
