"""From stored rows to rankings. Doubtful references, seen subjects, own labels and unfinished runs are not ranked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fecgml.experiments.labellers import labeller_notes
from fecgml.experiments.store import RATES_FILE, Store
from fecgml.experiments.stress import BESIDE_STRESS, REBUILT
from fecgml.metrics import SmoothedRates, bootstrap_interval, class_metrics, holm, paired_p_value
from fecgml.metrics.beats import CONFIDENCE_BANDS
from fecgml.metrics.roc import CLASS_METRICS
from fecgml.metrics.samples import counts_of, sample_metrics
from fecgml.metrics.statistics import bootstrap_intervals

NESTED = "nested choice"
FEWEST_SUBJECTS = 5  # with fewer, even their whole range holds the median in under 90% of samples
EVENT_METRICS = {
    "event_f1": ("deceleration", "acceleration"),
    "deceleration_f1": ("deceleration",),
    "acceleration_f1": ("acceleration",),
}

# Over the samples of all records: the column of their counts, and the metric of those.
SAMPLE_METRICS = {
    **{f"sample_{metric}": ("sample_counts", metric) for metric in ("roc_area", "f1", "se", "ppv")},
    **{f"motherless_{metric}": ("motherless_counts", metric) for metric in ("roc_area", "f1")},
}
# An output of zeros scores well on these, so a method that keeps under this share of the fetus's size is not ranked.
SNR_METRICS, LEAST_FETAL_GAIN = ("snr_gain_db", "snr_out_db"), 0.1
LEAST_UNRELATED_KEPT = 0.5  # an adaptive filter keeps nearly all
SHRINKING_NOTE = (
    "{} shrinks a lead whatever its reference holds, and task=cancellation rewards that. Train it with "
    "experiment=waveform, or let it output the lead less a function of the reference."
)


def _statistic(rows: pd.DataFrame, metric: str) -> Callable[[np.ndarray], float]:
    """The metric as a function of how often each row counts."""
    if "label" in rows:  # a record is one case, so the metric exists only over many
        labels, scores = rows.label.to_numpy(int), rows.score.to_numpy(float)
        return lambda counts: class_metrics(labels, scores, counts)[metric]
    if metric == "trusted_ppv":  # of all the records' beats together
        given, right = (rows[f"{kind}_trusted"].to_numpy(float) for kind in ("given", "right"))
        return lambda counts: float(100 * (counts @ right) / (counts @ given)) if counts @ given else math.nan
    if metric in EVENT_METRICS:  # likewise
        marked, found, matched = (
            sum(rows[f"{name}_{kind}"].to_numpy(float) for name in EVENT_METRICS[metric])
            for kind in ("marked", "found", "matched")
        )
        return lambda counts: float(200 * (counts @ matched) / max(1, counts @ (marked + found)))
    if metric in SAMPLE_METRICS:
        column, name = SAMPLE_METRICS[metric]
        histograms = counts_of(rows[column])
        return lambda counts: sample_metrics(counts @ histograms)[name]
    values = rows[metric].to_numpy(float)
    known = ~np.isnan(values)
    return lambda counts: (
        float(counts[known] @ values[known] / counts[known].sum()) if counts[known].any() else math.nan
    )


def score_of(rows: pd.DataFrame, metric: str) -> float:
    return _statistic(rows, metric)(np.ones(len(rows)))


def interval_of(rows: pd.DataFrame, metric: str) -> tuple[float, float]:
    return bootstrap_interval(_statistic(rows, metric), rows.subject)


@dataclass(frozen=True)
class Standing:
    method: str
    name: str
    settings: dict[str, Any]
    score: float
    interval: tuple[float, float]
    beside: dict[str, float]
    beside_intervals: dict[str, tuple[float, float]]
    n_records: int
    seconds: float
    note: str
    ranked: bool


@dataclass(frozen=True)
class PairedTest:
    first: str
    second: str
    n_subjects: int
    difference: float
    p: float
    p_holm: float


@dataclass
class Contest:
    """The methods that were scored on one dataset under one condition."""

    dataset: str
    condition: str
    metric: str
    higher_is_better: bool
    rows: pd.DataFrame  # with a `method` column
    methods: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)  # name and distinguishing settings
    change_of_code: str = ""  # between the runs of its methods
    searched: list[str] = field(default_factory=list)  # settings that each fold has drawn for itself
    data: str = ""  # the overrides that chose the records

    @property
    def pooled(self) -> bool:
        return "label" in self.rows

    @property
    def _needed_column(self) -> str:
        """A record whose samples are of one class has no score of its own, but counts in the pool."""
        is_counted = self.metric in SAMPLE_METRICS and SAMPLE_METRICS[self.metric][0] in self.rows
        return SAMPLE_METRICS[self.metric][0] if is_counted else self.metric

    @property
    def digits(self) -> int:
        return 3 if self.pooled or self.metric in SAMPLE_METRICS else 2

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.dataset, self.condition]))

    @property
    def title(self) -> str:
        return f"{self.name}: {self.rows.record.nunique()} records of {self.rows.subject.nunique()} subjects"

    @property
    def side_metrics(self) -> list[str]:
        if self.pooled:
            of_traces = "ctg_outcome" in self.condition
            return (
                ["cc", "se", "sp", "qi"]
                if of_traces
                else ["partial_area", "youden", "se", "ppv", "classification_rate"]
            )
        if self.metric in SAMPLE_METRICS:
            return [metric for metric in SAMPLE_METRICS if metric != self.metric]
        if self.metric == "event_f1":
            return ["deceleration_f1", "acceleration_f1"]
        if self.metric == "classification_rate" and "roc_area" in self.rows:
            hers = ["maternal_classification_rate"] * ("maternal_classification_rate" in self.rows)
            return ["se", "ppv", "coincident_se", *hers, "roc_area", "partial_area", "youden"]
        beside = ["score_before", "f1", "se", "ppv", "si_sdr_db"]
        if self.metric == "trusted_f1":
            beside = ["trusted_ppv", "f1", "wrong_rate", "named", "second_fetus_suspected", "si_sdr_db"]
        if self.metric in ("si_sdr_db", "waveform_correlation", *SNR_METRICS):
            beside = ["score_before", "si_sdr_db", "waveform_correlation", "snr_out_db", "f1"]
        beside = ["silence_gain_db"] * (self.metric == "snr_gain_db") + BESIDE_STRESS.get(self.condition, beside)
        return [
            metric
            for metric in beside
            if metric == "trusted_ppv"
            or (metric != self.metric and metric in self.rows and self.rows[metric].notna().any())
        ]

    @property
    def swept_numbers(self) -> list[str]:
        values: dict[str, set[float]] = {}
        for _, settings in self.methods.values():
            for key, value in settings.items():
                if isinstance(value, int | float) and not isinstance(value, bool):
                    values.setdefault(key, set()).add(value)
        return [key for key, seen in values.items() if len(seen) > 1]

    @property
    def errors(self) -> list[str]:
        failed = self.rows[self.rows.status == "failed"].drop_duplicates("unit")
        return [
            f"{row.method} failed on {row.record if pd.isna(row.fold) else f'fold {row.fold:.0f}'}: {row.error}"
            for row in failed.itertuples()
        ]

    @property
    def notes(self) -> list[str]:
        notes = []
        if doubtful := sorted(set(self.rows.record[self.rows.doubtful])):
            notes.append(f"Left out for their doubtful references: {', '.join(doubtful)}.")
        finished = self.rows[~self.rows.status.isin(["failed", "pending"])]
        if not self.pooled and (unscored := finished.record[finished[self._needed_column].isna()].nunique()):
            notes.append(f"{unscored} records have no reference to score against.")
        if NESTED in self.methods:
            notes.append(
                f"The {NESTED} takes, in each fold, the setting that did best on training subjects. Report it, and "
                "not the best setting's own score."
            )
        labellers = self.rows.drop_duplicates("record")[["labelled_by", "began_as"]].astype(object).fillna("")
        notes += labeller_notes(list(labellers.itertuples(index=False)))
        notes += self._identity_notes() + self._waveform_notes()
        if "; " in self.data and not any("data." in method for method in self.methods):
            notes.append(f"These methods were not all run on the same records: {self.data}.")
        if 1 < self.rows.subject.nunique() < FEWEST_SUBJECTS:
            notes.append(f"With under {FEWEST_SUBJECTS} subjects, the intervals are too narrow.")
        if self.change_of_code:
            notes.append(f"Between the runs of these methods, {self.change_of_code}. Run the earlier ones again.")
        if "late_potentials" in self.condition:
            notes.append("The late potentials are simulated, and added to real beats.")
        if self.condition in REBUILT:
            notes.append("These cases are rebuilt from each record's own complexes and noise.")
        if self.dataset == "simulated":
            notes.append("These figures come from simulation.")
        return notes

    def _falls_under(self, method: str, column: str, least: float) -> bool:
        return column in self.rows and bool(self.rows[column][self.rows.method == method].astype(float).mean() < least)

    def _waveform_notes(self) -> list[str]:
        shrinking = [each for each in self.methods if self._falls_under(each, "unrelated_kept", LEAST_UNRELATED_KEPT)]
        notes = list(map(SHRINKING_NOTE.format, shrinking))
        if self.metric in SNR_METRICS:
            notes.append("An output of zeros has an output SNR of 0 dB, and gains the input's deficit. Prefer SI-SDR.")
        elif "snr_out_db" in self.side_metrics:
            notes.append("An output of zeros has an output SNR of 0 dB, and an SI-SDR of -60 dB.")
        return notes

    def excerpt(self, method: str, record: str) -> dict[str, Any] | None:
        """A few seconds of the record's true and extracted waveform, if they were stored."""
        rows = self.rows[(self.rows.method == method) & (self.rows.record == record)]
        stored = (each for row in rows.itertuples() for each in Store(row.store).excerpts_of(row.unit))
        return next((each for each in stored if each and each["record"] == record), None)

    def _identity_notes(self) -> list[str]:
        records, notes = self.rows.drop_duplicates("record"), []
        grouped, unknown = ((records.subject_from == basis).sum() for basis in ("signal", "unknown"))
        if grouped or unknown:
            notes.append(
                f"The dataset does not say whose {grouped + unknown} of the records are. {grouped} were grouped with "
                f"others by their signals, and {unknown} count as a subject each, which they may not be."
            )
        if len(copied := self.rows[self.rows.seen & self.rows.copy_of.notna()].drop_duplicates("record")):
            pairs = ", ".join(f"{row.record} ({row.copy_of})" for row in copied.head(5).itertuples())
            notes.append(
                f"Copies of public recordings that a model was trained on: {pairs}{', ...' * (len(copied) > 5)}. In "
                "their own dataset, a shipped model is scored on them by a fold checkpoint that never saw them."
            )
        return notes

    def scored(self, method: str) -> pd.DataFrame:
        rows = self.rows[(self.rows.method == method) & ~self.rows.doubtful & ~self.rows.seen & ~self.rows.own_labels]
        return rows[rows["score" if self.pooled else self._needed_column].notna()]

    def smoothed_rates(self, method: str) -> dict[str, SmoothedRates]:
        """By record, for a method that smooths its rate."""
        files = {
            row.record: Store(row.store).folder_of(row.unit) / RATES_FILE for row in self.scored(method).itertuples()
        }
        return {
            record: SmoothedRates(*pd.read_csv(file).to_numpy(float).T)
            for record, file in files.items()
            if file.is_file()
        }

    def reliability(self, method: str) -> np.ndarray:
        """[2, band of confidence]: the beats that were given it, and those of them that are right."""
        rows = self.scored(method)
        return np.array(
            [[np.nansum(rows.get(f"{kind}_{least}", 0)) for least in CONFIDENCE_BANDS] for kind in ("given", "right")]
        )

    def _intervals(self, rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
        """Of the ranking's metric, and where the metrics come from one pool of cases, of the others too."""
        if not self.pooled:
            return {self.metric: interval_of(rows, self.metric)}
        labels, scores = rows.label.to_numpy(int), rows.score.to_numpy(float)
        ends = bootstrap_intervals(
            lambda counts: list(class_metrics(labels, scores, counts).values()), rows.subject, 1000
        )
        return {metric: (low, high) for metric, (low, high) in zip(CLASS_METRICS, ends.tolist(), strict=True)}

    def _standing(self, method: str) -> Standing:
        own, scored = self.rows[self.rows.method == method], self.scored(method)
        unfinished = [
            f"{count} {status}" for status in ("failed", "pending") if (count := (own.status == status).sum())
        ]
        remarks = unfinished + ([f"{own.seen.sum()} seen in training"] if own.seen.any() else [])
        if own.own_labels.any():
            remarks.append(f"{own.own_labels.sum()} labelled by itself")
        if (own.selection == "oracle").any():
            remarks.append("chosen with the reference")
        if self._falls_under(method, "unrelated_kept", LEAST_UNRELATED_KEPT):
            remarks.append("shrinks its output")
        elif self.metric in SNR_METRICS and self._falls_under(method, "fetal_gain", LEAST_FETAL_GAIN):
            remarks.append("nearly silent")
        if own.record.nunique() < self.rows.record.nunique():
            remarks.append("not run on every record")
        # A mean over the records that did not fail would flatter the method, so it gets none.
        blank = bool(unfinished) or scored.empty
        if blank and len(scored) and not (own.status == "failed").any() and own.fold.notna().all():
            blank, folds = False, sorted(set(scored.fold))  # the other folds were not asked for, or are still to come
            remarks.insert(0, f"fold{'s' * (len(folds) > 1)} {', '.join(f'{fold:.0f}' for fold in folds)} only")
        beside = {
            metric: math.nan if blank else score_of(scored, metric) for metric in (self.metric, *self.side_metrics)
        }
        intervals = {} if blank else self._intervals(scored)
        seconds = float(own.seconds.mean())
        return Standing(
            method,
            *self.methods[method],
            beside.pop(self.metric),
            intervals.pop(self.metric, (math.nan, math.nan)),
            beside,
            intervals,
            scored.record.nunique(),
            seconds,
            ", ".join(remarks),
            not remarks and not blank,
        )

    @cached_property
    def standings(self) -> list[Standing]:
        sign = -1 if self.higher_is_better else 1
        return sorted(
            map(self._standing, self.methods),
            key=lambda each: (not each.ranked, math.inf if math.isnan(each.score) else sign * each.score),
        )


def paired_tests(contest: Contest, pairs: Sequence[tuple[str, str]]) -> list[PairedTest]:
    """Each pair on its subjects' means, with Holm's correction over all the pairs."""
    means = (
        {method: contest.scored(method).groupby("subject")[contest.metric].mean() for method in contest.methods}
        if not contest.pooled
        else {}
    )
    aligned = {
        pair: pd.concat([means[method] for method in pair], axis=1).dropna().to_numpy(float).T
        for pair in pairs
        if means and NESTED not in pair
    }
    p_values = [paired_p_value(*scores) for scores in aligned.values()]
    return [
        PairedTest(*pair, scores.shape[1], float(np.mean(scores[0] - scores[1])), p, float(corrected))
        for (pair, scores), p, corrected in zip(aligned.items(), p_values, holm(p_values), strict=True)
    ]


@dataclass(frozen=True)
class Fit:
    """How the training of one unit went."""

    name: str
    fold: int
    is_final: bool  # it was trained on everyone, and has no test
    about: dict[str, Any]  # its fit.json


def load_fits(folders: Sequence[str | Path]) -> list[Fit]:
    fits = []
    for store in map(Store, dict.fromkeys(map(str, folders))):
        units = {
            unit["id"]: unit
            for series in store.stored_series()
            if series["column"] == "model"
            for unit in series["units"]
        }
        for key, unit in units.items():
            if about := store.fit_of(key):
                config = store.config_of(key)
                fits.append(Fit(config["run_name"], config["fold"], not unit["rows"], about))
    return fits
