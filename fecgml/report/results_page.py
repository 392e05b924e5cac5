"""The report of a comparison or a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fecgml.experiments.ranking import Contest, Fit
from fecgml.report import result_tables as tables
from fecgml.report import sweep_plots as plots
from fecgml.report.agreement_plots import add_agreement
from fecgml.report.labels import relabelled
from fecgml.report.outcome_tables import features_table, joinings_table
from fecgml.report.overlay_plot import overlay_plot, typical_record
from fecgml.report.page import Page

FOLDED_FROM_ROWS = 16


def _add_plots(page: Page, contest: Contest) -> None:
    def add(name: str, figure: Figure, caption: str) -> None:
        page.figure(f"{contest.name}_{name}", figure, caption)

    add(
        "ranking",
        plots.ranking_plot(contest),
        "Each score with its 95% interval over subjects. Open dots are not ranked.",
    )
    settings = plots.settings_table(contest)
    if grid := plots.settings_map(contest, settings):
        add("settings", grid, "The score of each pair of settings.")
    for setting in (each for each in contest.swept_numbers if each in plots.swept_keys(settings)):
        add(setting, plots.curve_plot(contest, settings, setting), f"The score over {setting}, with 95% intervals.")
    if (record := typical_record(contest)) and (overlay := overlay_plot(contest, record)):
        add("waveforms", overlay, f"Each method's waveform over the true one, in black, in {record}: a typical record.")
    if not contest.pooled:
        add("records", plots.record_map(contest), "Each record under each method; white is missing.")
    if "bias_bpm" in contest.rows and contest.rows.bias_bpm.notna().sum() > 1:
        add(
            "agreement",
            plots.agreement_plot(contest),
            "Bland–Altman plots of the rate: a point is one record's mean, and the lines are the bias and the limits "
            "of agreement over records.",
        )
    for standing in contest.standings[: plots.MOST_PANELS]:
        add_agreement(page, standing.method, contest.smoothed_rates(standing.method))
    if tables.confidence_table(contest).rows:
        add(
            "reliability",
            plots.reliability_plot(contest),
            "How often beats are right, by the confidence that they were given. Under the dotted line a method is too "
            f"sure of itself. Bands with under {plots.FEWEST_BEATS} beats are left out.",
        )


def _add_contest(page: Page, contest: Contest) -> None:
    page.heading(contest.name)
    for error in contest.errors:
        page.text(error, warning=True)
    contest, labels = relabelled(contest)
    page.table(tables.ranking_table(contest))
    for table, folded in ((tables.choices_table(contest), False), (labels, True)):
        if table.rows:
            page.table(table, folded)
    if any(np.isfinite(standing.score) for standing in contest.standings):
        _add_plots(page, contest)
    by_record = tables.records_table, tables.agreement_table, tables.subsets_table
    of_traces = joinings_table, features_table
    for table_of in (*of_traces, tables.confidence_table, tables.worst_table, tables.tests_table, *by_record):
        if (table := table_of(contest)).rows:
            page.table(table, folded=len(table.rows) >= FOLDED_FROM_ROWS)


def results_page(contests: Sequence[Contest], fits: Sequence[Fit] = ()) -> Page:
    page = Page("fecgml results")
    for contest in contests:
        _add_contest(page, contest)
    if (final := tables.final_models_table(fits)).rows:
        page.table(final)
    if curves := [each for each in fits if len(each.about["history"]) > 1]:
        page.heading("Learning curves")
        caption = "on the validation subjects. A line is a fold, and its dot the epoch that was kept."
        page.figure("learning_curves", plots.learning_curves(curves, "loss/validation", "loss"), f"The loss {caption}")
        if any(each.get("score/validation") for fit in curves for each in fit.about["history"]):
            scores = plots.learning_curves(curves, "score/validation", tables.metric_title(curves[0].about["metric"]))
            page.figure("learning_scores", scores, f"The score {caption}")
    return page
