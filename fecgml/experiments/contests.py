"""Which stored series are ranked together, and by what."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fecgml.errors import InputError, require, unknown_name
from fecgml.experiments.own_code import difference
from fecgml.experiments.ranking import EVENT_METRICS, NESTED, SAMPLE_METRICS, Contest
from fecgml.experiments.store import LEADING_COLUMNS, Row, Store
from fecgml.metrics.roc import CLASS_METRICS

LOWER_IS_BETTER = r"f[pn]|seconds|wrong_rate|misnamed|.*(error|limits).*"
WITHOUT_ORDER = r".*bias_bpm|median_fhr_bpm|reference_bpm|best_epoch|inner_score|.*_in_db|silence_gain_db|.*_\d+"


class _Entrant(NamedTuple):
    series: dict[str, Any]
    rows: list[Row]
    folder: str

    @property
    def is_trained(self) -> bool:
        return bool(self.series["column"] == "model")

    @property
    def metrics(self) -> set[str]:
        """Those that it can be ranked by."""
        own = {key for row in self.rows for key, value in row.items() if type(value) in (int, float)}
        if "label" in own:
            return set(CLASS_METRICS)
        pooled = {"given_trusted": ["trusted_ppv"], "deceleration_marked": [*EVENT_METRICS]}
        own |= {name for key, names in pooled.items() if key in own for name in names}
        own |= {name for name, (key, _) in SAMPLE_METRICS.items() if any(key in row for row in self.rows)}
        return {name for name in own - set(LEADING_COLUMNS) if not re.fullmatch(WITHOUT_ORDER, name)}

    @property
    def test(self) -> tuple[str, str, str]:
        """Equal for those whose rows measure the same thing on the same records."""
        series = self.series
        config = Store(self.folder).config_of(series["units"][0]["id"])
        data = json.dumps((config.get("test_data") or config["data"]) | {"records": None}, sort_keys=True)
        is_extractor = self.is_trained and bool({"f1", "scalp_correlation"} & self.metrics)
        return series["dataset"], "" if is_extractor else series["condition"], data


def _nested_rows(rows: pd.DataFrame, higher_is_better: bool) -> pd.DataFrame:
    """For each fold, the test rows of the method with the best inner score. Test scores play no part."""
    blind = rows[(rows.selection == "blind") & rows.is_trained]
    if blind.method.nunique() < 2 or blind.split.isna().any() or blind.split.nunique() != 1:
        return rows.iloc[:0]
    chosen = []
    for _, fold in blind.groupby("fold"):
        inner = fold.groupby("method", sort=True).inner_score.first()
        unfinished = fold[fold.status.isin(["failed", "pending"])]
        if len(unfinished):  # the choice cannot be made until every setting has run
            chosen.append(unfinished.drop_duplicates("record"))
        elif inner.notna().any():
            chosen.append(fold[fold.method == (inner.idxmax() if higher_is_better else inner.idxmin())])
    return pd.concat(chosen).assign(chosen=lambda rows: rows.method, method=NESTED) if chosen else rows.iloc[:0]


def _grouped(entrants: list[_Entrant], key_of: Callable[[_Entrant], Any]) -> dict[Any, list[_Entrant]]:
    groups: dict[Any, list[_Entrant]] = {}
    for each in entrants:
        groups.setdefault(key_of(each), []).append(each)
    return groups


def _own_contest(entrant: _Entrant) -> tuple[Any, ...]:
    return tuple(entrant.series[key] for key in ("dataset", "condition", "metric", "higher_is_better"))


def _by_metric(entrants: list[_Entrant], metric: str) -> list[Contest]:
    if metric not in (known := sorted({name for each in entrants for name in each.metrics})):
        require(not re.fullmatch(WITHOUT_ORDER, metric), f"no value of {metric} is the best, so it cannot rank.")
        raise unknown_name("metric", metric, known)
    return [
        _contest(dataset, condition, metric, not re.fullmatch(LOWER_IS_BETTER, metric), members)
        for (dataset, condition, _), members in _grouped(entrants, lambda each: each.test).items()
        if any(metric in each.metrics for each in members)
    ]


def _by_own_metrics(entrants: list[_Entrant]) -> list[Contest]:
    """Extractors also stand in the contest of each experiment that was scored on their records."""
    has_models = any(each.is_trained for each in entrants)
    extractors = _grouped([each for each in entrants if has_models and not each.is_trained], lambda each: each.test)
    contests = []
    for (dataset, condition, metric, higher_is_better), members in _grouped(entrants, _own_contest).items():
        tests = {each.test for each in members if extractors and each.is_trained}
        rivals = [each for each in extractors.get(min(tests), []) if metric in each.metrics] if len(tests) == 1 else []
        contests.append(_contest(dataset, condition, metric, higher_is_better, members + rivals))
    return contests


def load_contests(folders: Sequence[str | Path], metric: str | None = None) -> list[Contest]:
    """With a `metric`, one contest of all that was scored on the same records."""
    entrants = []
    for folder in dict.fromkeys(map(str, folders)):
        if not (found := list(Store(folder).series())):
            raise InputError(f"{folder} holds no results. Name the output_dir of a `compare` or `train` run.")
        entrants += [_Entrant(series, rows, folder) for series, rows in found if rows]
    return _by_own_metrics(entrants) if metric is None else _by_metric(entrants, metric)


def _shown_names(members: list[_Entrant]) -> dict[str, str]:
    """A trained checkpoint goes by its model and fold, if that tells it from the others."""
    names = {each.series["name"] for each in members}
    short = {name: re.sub(r"(.*/)?units/([^/]+)-[0-9a-f]{16}/model\.ckpt", r"\2", name) for name in names}
    uses = Counter(short.values())
    return {name: short[name] if uses[short[name]] == 1 else name for name in names}


def _label(entrant: _Entrant, name: str, own: dict[str, Any], members: list[_Entrant]) -> str:
    series = entrant.series
    label = " ".join([name, *(f"{key}={value}" for key, value in own.items())])
    if entrant.is_trained and len({each.series["condition"] for each in members if each.is_trained}) > 1:
        return f"{label} (trained: {series['condition']})"
    if entrant.is_trained and not all(each.is_trained for each in members):
        return f"{label} (trained)"
    return label + " (oracle)" if series["selection"] == "oracle" else label


def _contest(dataset: str, condition: str, metric: str, higher_is_better: bool, members: list[_Entrant]) -> Contest:
    methods, frames, shown = {}, [], _shown_names(members)
    for entrant in members:
        series, rows, folder = entrant
        kin = [each.series["settings"] for each in members if each.is_trained == entrant.is_trained]
        own = {key: value for key, value in series["settings"].items() if any(each.get(key) != value for each in kin)}
        name = shown[series["name"]]
        label = _label(entrant, name, own, members)
        label += f" in {folder}" if label in methods else ""
        methods[label] = name, own
        about = {"method": label, "selection": series["selection"], "store": folder, "is_trained": entrant.is_trained}
        frames += [row | about for row in rows]
    table = pd.DataFrame(frames)
    for column in (
        metric,
        "seconds",
        "inner_score",
        "split",
        "error",
        "subject_from",
        "copy_of",
        "labelled_by",
        "began_as",
    ):
        table[column] = table.get(column, math.nan)
    for flag in ("doubtful", "seen", "own_labels"):
        table[flag] = table[flag].eq(True) if flag in table else False
    table[metric] = table[metric].astype(float)
    if "snr_in_db" in table:  # early stores lack this column
        table["silence_gain_db"] = -table.snr_in_db.astype(float)
    experiments = {_own_contest(each) for each in members if each.is_trained}
    if len(experiments) == 1 and len(nested := _nested_rows(table, min(experiments)[-1])):
        table, methods[NESTED] = pd.concat([table, nested], ignore_index=True), (NESTED, {})
    codes = [code for series, _, folder in members if (code := Store(folder).code_in(series))]
    change = next(filter(None, (difference(*pair) for pair in combinations(codes, 2))), "")
    searched = {
        key: None
        for series, rows, _ in members
        if "trial" in series["settings"]
        for key in ("model", *series["settings"])
        if key in rows[0]
    }
    data = "; ".join(dict.fromkeys(filter(None, (each.series.get("data") for each in members))))
    return Contest(dataset, condition, metric, higher_is_better, table, methods, change, list(searched), data)
