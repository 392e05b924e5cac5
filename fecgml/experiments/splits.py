"""Splits by subject. Whatever class makes them, `checked_folds` refuses one that may share a subject."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fecgml.errors import SettingError, require


@dataclass(frozen=True)
class Item:
    """A record as a split sees it."""

    source: str  # `data` or `test_data`
    record: str
    subject: str
    data_hash: str
    doubtful: bool = False
    label: int | None = None  # its class, where the task has classes
    group: str = ""  # subjects who may be one woman share it


@dataclass(frozen=True)
class Fold:
    fit: list[Item]
    validation: list[Item]  # training subjects too: they stop the fit, set thresholds and choose among settings
    test: list[Item]


def _subjects(items: Sequence[Item]) -> list[str]:
    return [item.group or item.subject for item in items]


def _without(items: Sequence[Item], subjects: set[str]) -> list[Item]:
    return [item for item, subject in zip(items, _subjects(items), strict=True) if subject not in subjects]


def _grouping(items: Sequence[Item]) -> str:
    is_grouped = any(item.group not in ("", item.subject) or not item.subject.endswith(item.record) for item in items)
    return " Records that share a signal, or whose mothers look alike, count as one subject." * is_grouped


def _parts(splitter: object, items: Sequence[Item]) -> list[tuple[list[Item], list[Item]]]:
    indices = splitter.split(np.zeros(len(items)), [item.label or 0 for item in items], _subjects(items))  # type: ignore[attr-defined]
    return [([items[index] for index in rest], [items[index] for index in held]) for rest, held in indices]


@dataclass(frozen=True, kw_only=True)
class Split(ABC):
    validation_share: float = 0.25  # of the training subjects
    seed: int = 0

    @abstractmethod
    def outer(self, items: list[Item], test_items: list[Item]) -> list[tuple[list[Item], list[Item]]]:
        """Training and test items for each fold. `test_items` are those of `test_data`, if it is set."""

    def inner(self, training: list[Item]) -> tuple[list[Item], list[Item]]:
        require(
            0 < self.validation_share <= 0.5,
            f"split.validation_share must be over 0 and at most 0.5, not {self.validation_share}.",
        )
        count = len(set(_subjects(training)))
        require(
            count >= 2,
            f"a fold has {count} training subjects, and needs two: one to fit and one to validate. Use more "
            f"records.{_grouping(training)}",
        )
        from sklearn.model_selection import GroupShuffleSplit, StratifiedGroupKFold  # slow to import

        if training[0].label is None:
            return _parts(GroupShuffleSplit(1, test_size=self.validation_share, random_state=self.seed), training)[0]
        return _parts(
            StratifiedGroupKFold(min(count, round(1 / self.validation_share)), shuffle=True, random_state=self.seed),
            training,
        )[0]


@dataclass(frozen=True, kw_only=True)
class KFold(Split):
    """Stratified by class where the task has classes."""

    n_folds: int = 3
    repeats: int = 1

    def outer(self, items: list[Item], test_items: list[Item]) -> list[tuple[list[Item], list[Item]]]:
        count = len(set(_subjects(items)))
        require(
            2 <= self.n_folds <= count,
            f"split.n_folds must be from 2 to the number of subjects, {count}, not {self.n_folds}.{_grouping(items)}",
        )
        require(self.repeats >= 1, "split.repeats must be 1 or more.")
        from sklearn.model_selection import GroupKFold, StratifiedGroupKFold  # slow to import

        kind = GroupKFold if items[0].label is None else StratifiedGroupKFold
        return [
            part
            for repeat in range(self.repeats)
            for part in _parts(kind(self.n_folds, shuffle=True, random_state=self.seed + repeat), items)
        ]


@dataclass(frozen=True, kw_only=True)
class LeaveOneSubjectOut(Split):
    def outer(self, items: list[Item], test_items: list[Item]) -> list[tuple[list[Item], list[Item]]]:
        return [
            (_without(items, {subject}), _without(items, set(_subjects(items)) - {subject}))
            for subject in sorted(set(_subjects(items)))
        ]


@dataclass(frozen=True, kw_only=True)
class CrossDatabase(Split):
    """Train on `data`, test on `test_data`."""

    drop_shared: bool = False  # leave subjects who are in both out of training

    def outer(self, items: list[Item], test_items: list[Item]) -> list[tuple[list[Item], list[Item]]]:
        require(test_items, "split=cross_database needs a second dataset. Name it, e.g. test_data=adfecgdb.")
        tested = set(_subjects(test_items)) if self.drop_shared else set()
        return [(_without(items, tested), test_items)]


@dataclass(frozen=True, kw_only=True)
class NoTest(Split):
    """Train on everyone, for a model to use. It gets no score."""

    def outer(self, items: list[Item], test_items: list[Item]) -> list[tuple[list[Item], list[Item]]]:
        return [(items, [])]


def _refuse_overlap(first: Sequence[Item], second: Sequence[Item]) -> None:
    records = dict(zip(_subjects(first), (item.record for item in first), strict=True))
    for item, subject in zip(second, _subjects(second), strict=True):
        require(
            subject not in records,
            f"the split has {subject} on both sides, in {records.get(subject)} and {item.record}, so its score would "
            f"be no test.{_grouping([*first, item])} Split by subject (`item.group`); with split=cross_database, add "
            "split.drop_shared=true.",
        )
    by_content = {item.data_hash: item.record for item in first}
    for item in second:
        if item.data_hash in by_content:
            raise SettingError(
                f"{by_content[item.data_hash]} and {item.record} are the same recording, on both sides of the split. "
                "Remove one."
            )


def checked_folds(split: Split, items: list[Item], test_items: list[Item]) -> list[Fold]:
    folds = []
    for training, test in split.outer(items, test_items):
        _refuse_overlap(training, test)
        fold = Fold(*split.inner([item for item in training if not item.doubtful]), test)
        _refuse_overlap(fold.fit, fold.validation)
        _refuse_overlap(fold.fit + fold.validation, test)
        folds.append(fold)
    require(
        not test_items or any(item.source == "test_data" for fold in folds for item in fold.test),
        "test_data is set, but this split does not use it. Add split=cross_database.",
    )
    return folds
