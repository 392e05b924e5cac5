"""The tables that sum up a comparison or a sweep."""

import math
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from fecgml.experiments.ranking import NESTED, Contest, Fit, Standing, paired_tests
from fecgml.experiments.store import BY_LEADS
from fecgml.metrics.beats import CONFIDENCE_BANDS
from fecgml.report.tables import TextTable, number

TITLES = {
    "f1": "F1",
    **{f"{name}_f1": f"{name} F1" for name in ("event", "deceleration", "acceleration")},
    "trusted_f1": "trusted F1",
    "trusted_ppv": "trusted PPV",
    "wrong_rate": "% wrong rate",
    "named": "% named",
    "misnamed": "% misnamed",
    "called_ok": "% ok",
    "called_regular": "% regular",
    "no_heartbeat": "% no heartbeat",
    "interference": "% machine found",
    "slow_trusted": "% of slow beats trusted",
    "second_fetus_suspected": "% twins flagged",
    "score_before": "before",
    "se": "SE",
    "ppv": "PPV",
    "acc": "ACC",
    "cc": "CC",
    "sp": "SP",
    "qi": "QI",
    "snr_gain_db": "SNR gain, dB",
    "silence_gain_db": "gain of silence, dB",
    "snr_out_db": "output SNR, dB",
    "si_sdr_db": "SI-SDR, dB",
    "waveform_correlation": "correlation",
    "scalp_correlation": "correlation with the scalp lead",
    "t_qrs_slope": "T/QRS slope",
    "qrs_width_slope": "QRS width slope",
    "ventricular_correlation": "ventricular beat's correlation",
    "roc_area": "ROC area",
    **{
        f"sample_{name}": title
        for name, title in (("roc_area", "ROC area"), ("f1", "F1"), ("se", "SE"), ("ppv", "PPV"))
    },
    "motherless_roc_area": "area without her rate",
    "motherless_f1": "F1 without her rate",
    "partial_area": "partial area",
    "youden": "Youden",
    "coincident_se": "SE under her QRS",
    "classification_rate": "class. rate",
    "maternal_classification_rate": "maternal class. rate",
}
FRACTIONS = ("roc_area", "partial_area", "youden", "motherless_roc_area")
WORST_RECORDS = 3


def metric_title(metric: str) -> str:
    return TITLES.get(metric, metric)


def _beside(standing: Standing, metric: str) -> str:
    if metric not in standing.beside_intervals:
        return number(standing.beside[metric], 3 if metric in FRACTIONS else 2)
    values = (standing.beside[metric], *standing.beside_intervals[metric])
    return "{} ({} to {})".format(*(number(value, 3 if metric in FRACTIONS else 1) for value in values))


def ranking_table(contest: Contest) -> TextTable:
    digits, beside = contest.digits, contest.side_metrics
    columns = [
        "method",
        metric_title(contest.metric),
        "95% low",
        "95% high",
        *map(metric_title, beside),
        "records",
        "s each",
        "note",
    ]
    rows = [
        [
            standing.method,
            *(number(value, digits) for value in (standing.score, *standing.interval)),
            *(_beside(standing, metric) for metric in beside),
            str(standing.n_records),
            number(standing.seconds),
            standing.note,
        ]
        for standing in contest.standings
    ]
    if not any(row[-1] for row in rows):
        columns, rows = columns[:-1], [row[:-1] for row in rows]
    return TextTable(f"{contest.title}, by {metric_title(contest.metric)}", columns, rows, contest.notes)


def stages_table(contest: Contest) -> TextTable:
    """Each canceller against each detector, where a sweep has several of both."""
    swept = [each for each in contest.standings if {"canceller", "detector"} <= set(each.settings)]
    scores = {(each.settings["canceller"], each.settings["detector"]): each for each in swept}
    # Best first, as the standings are. With a third swept setting, a cell would stand for several methods.
    cancellers, detectors = (list(dict.fromkeys(pair[side] for pair in scores)) for side in range(2))
    if len(scores) < len(swept) or min(len(cancellers), len(detectors)) < 2:
        cancellers = []

    def cell(standing: Standing | None) -> str:
        return number(standing.score if standing and standing.ranked else None, 1)

    rows = [[str(name), *(cell(scores.get((name, detector))) for detector in detectors)] for name in cancellers]
    title = f"{metric_title(contest.metric)} by canceller and detector: {contest.name}"
    return TextTable(title, ["canceller", *map(str, detectors)], rows)


def choices_table(contest: Contest) -> TextTable:
    """The setting that the nested choice took in each fold."""
    nested = contest.rows[(contest.rows.method == NESTED) & ~contest.rows.status.isin(["failed", "pending"])]
    rows = [
        [
            f"{row['fold']:.0f}",
            row["chosen"],
            *(str(row[key]) for key in contest.searched),
            number(row["inner_score"], contest.digits),
        ]
        for row in nested.drop_duplicates("fold").to_dict("records")
    ]
    return TextTable(
        f"The {NESTED} of each fold: {contest.name}", ["fold", "method", *contest.searched, "inner score"], rows
    )


def final_models_table(fits: Sequence[Fit]) -> TextTable:
    final = [each for each in fits if each.is_final]
    rows = [
        [
            each.name,
            metric_title(each.about["metric"]),
            *(
                number(each.about.get(key), 3 if each.about["metric"] in FRACTIONS else 2)
                for key in ("score_before", "score")
            ),
            *(str(each.about[key]) for key in ("n_records", "best_epoch")),
        ]
        for each in final
    ]
    notes = ["These records chose the epoch, so they are no test. For one, use split=kfold."]
    if any((each.about.get("score_before") or -math.inf) > (each.about["score"] or 0) for each in final):
        notes.append("Where the score fell, keep the model that the fit started from.")
    columns = ["model", "metric", "before", "after", "records", "best epoch"]
    return TextTable("Models without a test set, on their validation records", columns, rows, notes)


def tests_table(contest: Contest) -> TextTable:
    pairs = list(combinations([standing.method for standing in contest.standings if standing.ranked], 2))
    rows = [
        [
            test.first,
            test.second,
            str(test.n_subjects),
            number(test.difference, contest.digits),
            number(test.p, 4),
            number(test.p_holm, 4),
        ]
        for test in paired_tests(contest, pairs)
    ]
    columns = ["method", "against", "subjects", "difference", "p", "Holm p"]
    return TextTable(
        f"Paired Wilcoxon tests over subjects, of {metric_title(contest.metric)}: {contest.name}", columns, rows
    )


def worst_table(contest: Contest) -> TextTable:
    rows = []
    if not contest.pooled:
        for standing in contest.standings:
            scored = contest.scored(standing.method)
            worst = scored.sort_values(contest.metric, ascending=contest.higher_is_better, kind="stable").head(
                WORST_RECORDS
            )
            if len(worst):
                rows.append(
                    [
                        standing.method,
                        ", ".join(
                            f"{row.record} {number(getattr(row, contest.metric), 1)}" for row in worst.itertuples()
                        ),
                    ]
                )
    return TextTable(f"Worst records: {contest.name}", ["method", metric_title(contest.metric)], rows)


def confidence_table(contest: Contest) -> TextTable:
    rows = []
    for standing in contest.standings:
        given, right = contest.reliability(standing.method)
        if sure := given[CONFIDENCE_BANDS.index(90) :].sum():
            share_right = right[CONFIDENCE_BANDS.index(90) :].sum() / sure
            rows.append([standing.method, number(100 * sure / given.sum(), 1), number(100 * share_right, 2)])
    columns = ["method", "% of its beats", "% right"]
    return TextTable(f"Beats with a confidence of 0.9 or more: {contest.name}", columns, rows)


def records_table(contest: Contest) -> TextTable:
    methods = [standing.method for standing in contest.standings]
    rows = []
    for record, own in contest.rows.groupby("record", sort=True):
        cells = {row.method: _cell(row, contest) for row in own.itertuples()}
        rows.append(
            [
                f"{record}{' (doubtful)' if own.doubtful.any() else ''}",
                *(cells.get(method, "") for method in methods),
            ]
        )
    return TextTable(f"{metric_title(contest.metric)} of each record: {contest.name}", ["record", *methods], rows)


def agreement_table(contest: Contest) -> TextTable:
    methods, rows = [standing.method for standing in contest.standings], []
    for record, own in contest.rows.groupby("record") if "smoothed_bias_bpm" in contest.rows else ():
        known = own.dropna(subset="smoothed_bias_bpm").itertuples()
        if cells := {row.method: f"{row.smoothed_bias_bpm:.2f} ± {row.smoothed_limits_bpm:.2f}" for row in known}:
            rows.append([str(record), *(cells.get(method, "–") for method in methods)])
    note = "Reference less estimate, of the rates after the repair and smoothing of Jaroš's thesis."
    return TextTable(f"Bias ± 1.96 σ of each record, bpm: {contest.name}", ["record", *methods], rows, [note])


def subsets_table(contest: Contest) -> TextTable:
    """The thesis's table: the best run with each subset of the leads."""
    columns = [name for name in contest.rows if name.startswith(BY_LEADS)]
    known, rows = contest.rows[contest.rows[columns].notna().any(axis=1)].sort_values("record"), []
    for method, own in known.groupby("method"):
        named = [*zip(own.record, own[columns].to_numpy(float), strict=True), ("mean", own[columns].mean())]
        rows += [[str(method), record, *(number(value, 1) for value in values)] for record, values in named]
    subsets = [name.removeprefix(BY_LEADS) for name in columns]
    return TextTable(f"Best F1 with each subset of the leads: {contest.name}", ["method", "record", *subsets], rows)


def _cell(row: pd.Series, contest: Contest) -> str:
    if row.status in ("failed", "pending"):
        return str(row.status)
    return number(getattr(row, "score" if contest.pooled else contest.metric), contest.digits) + (
        " (seen)" if row.seen else " (own labels)" if row.own_labels else ""
    )
