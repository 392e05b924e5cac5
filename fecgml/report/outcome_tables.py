"""Czabański's tables: what each feature of a trace tells, and the ways of joining one patient's traces."""

import numpy as np
import pandas as pd

from fecgml.data.datasets.traces import ORDER
from fecgml.experiments.ranking import Contest
from fecgml.metrics import class_metrics
from fecgml.metrics.statistics import bootstrap_intervals
from fecgml.nn.fuzzy import JOININGS, PLAIN_NAMES, joined_verdict
from fecgml.report.tables import TextTable, number

RESAMPLES = 500


def _metrics(cases: pd.DataFrame, scores: pd.Series, *names: str) -> tuple[list[float], np.ndarray]:
    """Their values, and the interval of the last."""
    labels, values = cases.label.to_numpy(int), scores.to_numpy(float)

    def metrics(counts: np.ndarray) -> list[float]:
        return list(map(class_metrics(labels, values, counts).__getitem__, names))

    return metrics(np.ones(len(cases))), bootstrap_intervals(metrics, cases.subject, RESAMPLES)[-1]


def features_table(contest: Contest) -> TextTable:
    rows = []
    for feature in (name for name in PLAIN_NAMES if name in contest.rows):
        cases = contest.rows.dropna(subset=feature).drop_duplicates("record")
        if cases.label.nunique() == 2:
            (area,), ends = _metrics(cases, cases[feature], "roc_area")
            way, values = ("high", [area, *ends]) if area >= 0.5 else ("low", [1 - area, *(1 - ends[::-1])])
            rows.append([PLAIN_NAMES[feature][0], way, *(number(each, 3) for each in values), str(len(cases))])
    note = "The direction is the one with the larger area, so a feature tells nothing if its interval holds 0.5."
    columns = ["feature", "poor when", "ROC area", "95% low", "95% high", "traces"]
    return TextTable(f"ROC area of each feature: {contest.name}", columns, rows, [note])


def _patients(cases: pd.DataFrame, joining: str) -> pd.DataFrame:
    """A row for each, in each fold that tests her. A score of 0 calls a poor outcome, and -1 a good one."""
    by_patient = cases.sort_values(ORDER, kind="stable").groupby(["subject", "fold", "label"]).score
    return by_patient.agg(lambda scores: joined_verdict(list(scores), joining) - 1.0).reset_index()


def joinings_table(contest: Contest) -> TextTable:
    rows = []
    has_several = ORDER in contest.rows and contest.rows.record.nunique() > contest.rows.subject.nunique()
    for standing in (each for each in contest.standings if np.isfinite(each.score)) if has_several else ():
        traces = contest.scored(standing.method)
        for joining, cases in ({"each trace": traces} | {way: _patients(traces, way) for way in JOININGS}).items():
            values, ends = _metrics(cases, cases.score, "cc", "se", "sp", "qi")
            rows.append([standing.method, joining, *(number(each, 1) for each in (*values, *ends))])
    note = "A joining counts each patient once. Picking the best row here chooses on the test patients."
    columns = ["method", "joining", "CC", "SE", "SP", "QI", "95% low", "95% high"]
    return TextTable(f"Ways of joining a patient's traces: {contest.name}", columns, rows, [note])
