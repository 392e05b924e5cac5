"""The report of one heart-rate trace."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from fecgml.analysis.ctg import Assessment, Score
from fecgml.analysis.ctg.variation import MINUTE
from fecgml.report.ctg_files import CTG_NOTICE
from fecgml.report.page import Page
from fecgml.report.recording_page import FETAL, MATERNAL, figo_bands
from fecgml.report.tables import TextTable, number

STRIP_MIN, MOST_STRIPS = 30, 4  # 30 min across a page is near the usual 1 cm a minute
GREEN = "#3a9b55"
SHADES = {"acceleration": GREEN, "deceleration": FETAL, "contraction": MATERNAL}


def ctg_page(assessment: Assessment, score: Score | None) -> Page:
    page, figo, features = Page(assessment.trace.name), assessment.figo, assessment.features
    page.text(CTG_NOTICE, warning=True)
    page.facts(
        [
            ("FIGO class", figo.name if figo else "none"),
            ("score", f"{score.value:+.2f}, {score.verdict}" if score else "none"),
            ("baseline", f"{number(features['baseline_bpm'], 0)} bpm"),
            ("short-term variation", f"{number(features['stv_ms'], 1)} ms"),
            ("usable", f"{assessment.usable_share:.0%}"),
            ("judged", "min {:.0f} to {:.0f}".format(*np.divide(assessment.judged_s, 60))),
        ]
    )
    page.text(
        f"Criteria: {'; '.join(figo.criteria)}." if figo else f"No class. The trace is {assessment.reason}.", not figo
    )
    for note in assessment.notes:
        page.text(f"{note}.", warning=True)
    if not assessment.has_contractions:
        page.text("There is no contraction signal, so early, late and type C decelerations are unknown.")
    page.heading("Trace")
    page.figure(
        "trace",
        _strips(assessment),
        "The rate in black, its baseline in blue, and what was removed as an artefact in grey. Accelerations are "
        "green, decelerations red with their type (pale where faint), and contractions blue. At most the last "
        f"{MOST_STRIPS * STRIP_MIN} "
        "minutes are drawn.",
    )
    if score and score.shares:
        page.heading("Fuzzy score")
        page.figure(
            "rules", _shares(score), "Each rule's share. They add up to the score; from 0 up it calls pathology."
        )
    rows = [[name, number(value) if np.isfinite(value) else "unknown"] for name, value in features.items()]
    page.table(TextTable("Features of the judged span", ["feature", "value"], rows), folded=True)
    return page


def _strips(assessment: Assessment) -> Figure:
    trace, per_strip = assessment.trace, STRIP_MIN * MINUTE
    end = round(assessment.judged_s[1] / 60 * MINUTE)
    first = max(0, end - MOST_STRIPS * per_strip)
    starts = range(first, max(end - MINUTE // 2, first + 1), per_strip)
    heights = (2.4, 0.9) if assessment.has_contractions else (2.4,)
    figure = Figure(figsize=(11, len(starts) * (sum(heights) + 0.2)), layout="constrained")
    panels = figure.subplots(len(starts) * len(heights), squeeze=False, height_ratios=heights * len(starts))
    for start, (rate_axes, *below) in zip(starts, panels.reshape(len(starts), -1), strict=True):
        span = slice(start, start + per_strip)
        minutes, rate = np.arange(len(trace.fhr_bpm))[span] / MINUTE, assessment.fhr_bpm[span]
        removed = np.where(rate == trace.fhr_bpm[span], np.nan, trace.fhr_bpm[span])
        rate_axes.plot(minutes, removed, color="0.65", linewidth=0.8)
        rate_axes.plot(minutes, rate, color="0.05", linewidth=0.6)
        rate_axes.plot(minutes, assessment.baseline_bpm[span] + 0 * rate, color=MATERNAL, linewidth=1.2)
        figo_bands(rate_axes)
        rate_axes.yaxis.set_major_locator(MultipleLocator(20))
        for axes in below if trace.contractions is not None else ():
            axes.plot(minutes, np.asarray(trace.contractions)[span], color="0.05", linewidth=0.6)
            axes.set(ylim=(0, max(100, np.nanmax(np.asarray(trace.contractions)))), ylabel="contractions")
        limits = start / MINUTE, (start + per_strip) / MINUTE
        for event in assessment.events:
            begins, ends = event.start_s / 60, event.end_s / 60
            if event.is_figo and event.event in SHADES and begins < limits[1] and ends > limits[0]:
                axes = below[0] if event.event == "contraction" else rate_axes
                axes.axvspan(
                    begins, ends, color=SHADES[event.event], alpha=0.22 if event.is_plain else 0.07, linewidth=0
                )
                rate_axes.text(
                    max(begins, limits[0]),
                    217,
                    event.type * event.is_plain,
                    fontsize=7,
                    rotation=90,
                    va="top",
                    clip_on=True,
                )
        for axes in (rate_axes, *below):
            axes.set_xlim(limits)
            axes.xaxis.set_minor_locator(MultipleLocator(1))
            axes.grid(which="both", color="#e8b4a0", linewidth=0.3)
    panels[-1, 0].set_xlabel("time, min")
    return figure


def _shares(score: Score) -> Figure:
    figure = Figure(figsize=(9, 1 + 0.26 * len(score.shares)), layout="constrained")
    axes = figure.subplots()
    values = list(score.shares.values())
    axes.barh(list(score.shares), values, color=[FETAL if value > 0 else GREEN for value in values])
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel(f"share of the score, {score.value:+.2f}")
    return figure
