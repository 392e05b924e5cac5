"""The report of one heart-rate trace. Its first part, on the judged hour, prints as one sheet of A4."""

import numpy as np

from fecgml.analysis.ctg import Assessment, Score, Stage, course_of
from fecgml.analysis.ctg.cleaning import quick_median
from fecgml.analysis.ctg.reading import samples_of
from fecgml.report.ctg_files import CTG_NOTICE, risk_text, worth_text
from fecgml.report.ctg_plots import course_bar, rule_shares, strips
from fecgml.report.page import Page
from fecgml.report.tables import TextTable, number

HOUR_S = 3600.0
LEGEND = (
    "Black: the fetal rate. Green: its baseline. Orange: false signal, and grey: artefacts, both left out. Blue: the "
    "mother's rate. Accelerations are shaded green, decelerations red and contractions blue; pale ones are not "
    "prominent. M marks a fall that may be the mother's rate. A square is 1 min by 20 bpm."
)


def ctg_page(
    assessment: Assessment, score: Score | None, risk: Score | None = None, course: list[Stage] | None = None
) -> Page:
    page = Page(assessment.trace.name, notice=CTG_NOTICE, is_sheet=True)
    _add_class(page, assessment)
    page.figure("trace", strips(assessment, assessment.judged_s), LEGEND)
    page.figure(
        "course", course_bar(course or course_of(assessment)), "The class of the hour so far, every 10 minutes."
    )
    _add_scores(page, score, risk)
    page.end_sheet()
    _add_details(page, assessment, score)
    return page


def _add_class(page: Page, assessment: Assessment) -> None:
    figo, hers, (start_s, end_s) = assessment.figo, assessment.trace.mhr_bpm, assessment.judged_s
    if figo:
        page.headline(f"FIGO class: {figo.name}", f"{'; '.join(figo.criteria)}.", figo.name)
    else:
        page.headline("No FIGO class", f"The trace is {assessment.reason}.", "none")
    judged = samples_of(start_s, end_s)
    hers_bpm = np.nan if hers is None else quick_median(hers[judged])
    page.facts(
        [
            ("judged", f"min {start_s / 60:.0f} to {end_s / 60:.0f}"),
            ("with a fetal rate", f"{np.isfinite(assessment.fhr_bpm[judged]).mean():.0%}"),
            ("median baseline", _with_unit(assessment.features["baseline_bpm"], 0, "bpm")),
            ("short-term variation", _with_unit(assessment.features["stv_ms"], 1, "ms")),
            ("mother", _with_unit(hers_bpm, 0, "bpm")),
        ]
    )
    if assessment.trace.columns:
        page.text(f"The file's columns: {assessment.trace.columns_text}.")
    if figo:
        rows = [[each.criterion, each.name, each.text] for each in figo.findings]
        page.table(TextTable("Criteria", ["criterion", "class", "found"], rows))
    notes = [note for note in assessment.notes if not figo or note not in [each.text for each in figo.findings]]
    if not assessment.has_contractions:
        notes.append("there is no contraction signal, so early, late and type C decelerations are unknown")
    if notes:
        page.text(" ".join(f"{note[0].upper()}{note[1:]}." for note in notes), warning=True)


def _with_unit(value: float, digits: int, unit: str) -> str:
    return f"{number(value, digits)} {unit}" if np.isfinite(value) else "unknown"


def _add_scores(page: Page, score: Score | None, risk: Score | None) -> None:
    if score or risk:
        page.heading("Research figures, which do not change the class")
    if risk:
        chance = "none, for a baseline this unusual" if risk.probability is None else risk_text(risk.probability)
        page.text(f"Estimated risk of acidaemia: {chance}. {worth_text(risk)}.")
    if score:
        name = "Fuzzy score" if score.shares else "Score"
        page.text(f"{name}: {score.value:+.2f}, where 0 or more is abnormal. {worth_text(score)}.")


def _add_details(page: Page, assessment: Assessment, score: Score | None) -> None:
    page.heading("Details, which are not printed")
    if (start_s := assessment.judged_s[0]) > 60:
        earlier = strips(assessment, (max(0.0, start_s - HOUR_S), start_s))
        page.figure("earlier_trace", earlier, "Up to an hour before the judged one.")
    page.table(_events_table(assessment))
    if score and score.shares:
        page.figure("rules", rule_shares(score), "Each rule's share of the fuzzy score. They add up to it.")
    rows = [[name, number(value) if np.isfinite(value) else "unknown"] for name, value in assessment.features.items()]
    page.table(TextTable("Features of the judged span", ["feature", "value"], rows))


def _events_table(assessment: Assessment) -> TextTable:
    rows = [
        [
            f"{each.type} {each.event}".strip(),
            *(
                number(value, digits)
                for value, digits in ((each.start_s / 60, 1), (each.length_s, 0), (each.depth_bpm, 0))
            ),
            *("yes" if flag else "" for flag in (each.prominent, each.may_be_maternal)),
        ]
        for each in assessment.events
        if each.event != "contraction"
    ]
    return TextTable(
        "Events", ["event", "from, min", "length, s", "depth, bpm", "prominent", "may be the mother"], rows
    )
