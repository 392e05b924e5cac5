"""The folder that `fecgml ctg` writes for a trace."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from fecgml.analysis.ctg import Assessment, Score
from fecgml.data.traces import RATE_FS
from fecgml.storage import write_csv, write_json
from fecgml.version import __version__

FORMAT = 1
CTG_NOTICE = "For research, not for clinical decisions. fecgml is not a medical device."
EVENTS = ("acceleration", "deceleration", "contraction", "tachycardia", "bradycardia")


def ctg_summary(assessment: Assessment, score: Score | None, scorer: str, source: Path) -> dict[str, Any]:
    figo, events = assessment.figo, [event for event in assessment.events if event.is_plain]
    counts: dict[str, int | None] = {name: sum(event.event == name for event in events) for name in EVENTS}
    measured = assessment.fhr_bpm[np.isfinite(assessment.fhr_bpm)]
    return {
        "format": FORMAT,
        "source": str(source),
        "method": "ctg",
        "status": "ok" if figo else "low_quality" if len(measured) else "no_fetal_heart",
        "figo_class": figo and figo.name,
        "figo_criteria": list(figo.criteria) if figo else [],
        "reason": assessment.reason,
        "notes": list(assessment.notes),
        "scorer": scorer,
        "score": score and round(score.value, 4),
        "verdict": score and score.verdict,
        "rule_shares": {rule: round(share, 4) for rule, share in score.shares.items()} if score else {},
        "median_fhr_bpm": round(float(np.median(measured)), 1) if len(measured) else None,
        "median_mhr_bpm": None,
        "coverage": round(assessment.usable_share, 4),
        "duration_s": len(assessment.fhr_bpm) / RATE_FS,
        "judged_s": assessment.judged_s,
        "features": {name: round(value, 3) for name, value in assessment.features.items()},
        "events": counts | ({} if assessment.has_contractions else {"contraction": None}),
        "faint_decelerations": sum(event.is_figo and not event.is_plain for event in assessment.events),
        "deceleration_types": Counter(event.type for event in events if event.event == "deceleration"),
        "version": __version__,
        "notice": CTG_NOTICE,
    }


def write_ctg(folder: Path, assessment: Assessment, summary: dict[str, Any]) -> None:
    events = ((each.event, each.type, each.start_s, each.end_s) for each in assessment.events if each.is_plain)
    write_csv(folder / "events.csv", ("event", "type", "start_s", "end_s"), events)
    times = (np.arange(len(assessment.fhr_bpm)) / RATE_FS).tolist()
    for file, column, values in (
        ("fhr.csv", "fhr_bpm", assessment.fhr_bpm),
        ("baseline.csv", "baseline_bpm", np.where(np.isfinite(assessment.fhr_bpm), assessment.baseline_bpm, np.nan)),
    ):
        step = 1 if file == "fhr.csv" else round(5 * RATE_FS)
        write_csv(folder / file, ("time_s", column), zip(times[::step], values[::step].round(2).tolist(), strict=True))
    write_json(folder / "summary.json", summary)
