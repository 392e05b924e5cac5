"""Scores of a contest's methods, and tables of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from fecgml.experiments.ranking import NESTED, Contest, interval_of, score_of
from fecgml.report import tables


def number(value: float | None, digits: int = 1) -> str:
    text = tables.number(value, digits)
    return text.lstrip("-") if not text.strip("-0.") else text.replace("-", "−")


def percent(share: float, digits: int = 0) -> str:
    return "–" if pd.isna(share) else f"{number(100 * share, digits)}%"


def code(name: str) -> str:
    return name if name == NESTED else f"`{name}`"


def table(head: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows))


def frame_table(corner: str, frame: pd.DataFrame, digits: int | Sequence[int] = 1) -> str:
    """`digits` may give those of each column."""
    places = [digits] * frame.shape[1] if isinstance(digits, int) else digits
    return table([corner, *frame.columns], ([name, *map(number, row, places)] for name, row in frame.iterrows()))


class Scores:
    """One method's rows of a contest. `words` are its name, and settings or `(oracle)` as its label has them."""

    def __init__(self, contest: Contest, *words: str) -> None:
        labels = [each for each in contest.methods if set(" ".join(words).split()) <= set(each.split())]
        if not labels:
            raise KeyError(f"{words} is none of {list(contest.methods)}")
        self.contest, self.label = contest, min(labels, key=len)
        self.rows = contest.scored(self.label)

    def value(self, metric: str | None = None) -> float:
        """By default, of the metric that ranks the contest."""
        try:
            return score_of(self.rows, metric or self.contest.metric)
        except KeyError:
            return float("nan")

    def mean(self, metric: str | None = None, digits: int = 1) -> str:
        return number(self.value(metric), digits)

    def with_interval(self, metric: str | None = None, digits: int = 1) -> str:
        low, high = interval_of(self.rows, metric or self.contest.metric)
        return f"{self.mean(metric, digits)} ({number(low, digits)}{' to ' if low < 0 else '–'}{number(high, digits)})"

    def median(self, metric: str, digits: int = 1) -> str:
        return number(self.rows[metric].astype(float).median() if metric in self.rows else None, digits)

    def count(self, metric: str, cases: int = 1) -> int:
        """Of a percentage that is the mean over each record's `cases`."""
        return round(self.rows[metric].sum() * cases / 100)

    def by_record(self, metric: str = "f1") -> pd.Series:
        return self.rows.set_index("record")[metric]


def ranked(contest: Contest, names: Iterable[str], metric: str | None = None) -> Mapping[str, Scores]:
    scores = {name: Scores(contest, name) for name in names}
    return dict(sorted(scores.items(), key=lambda each: -pd.Series([each[1].value(metric)]).fillna(-1e9).item()))


def listed(names: Iterable[str]) -> str:
    return ",".join(names)
