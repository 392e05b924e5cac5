"""docs/results/ctg.md: heart-rate traces."""

import pandas as pd

import fecgml
from benchmarks import ctg_events
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.published import CZABANSKI_AREAS
from benchmarks.results.tables import Scores, code, number, percent, ranked, table
from fecgml.analysis.ctg import trace_of_beats
from fecgml.data import load_dataset
from fecgml.data.traces import trace_of_recording
from fecgml.experiments.ranking import NESTED
from fecgml.extractors import build_extractor
from fecgml.nn.fuzzy import PLAIN_NAMES
from fecgml.report.outcome_tables import features_table

MARKS = {"fhrma": "FHRMA's consensus of experts", "ctu_uhb": "CTU-UHB, by Romagnoli et al. 2020"}
EVENTS = Experiment("ctg_events", "train experiment=ctg_events")
FALSE_SIGNALS = Experiment("ctg_false_signals", "train experiment=ctg_false_signals trainer.scored_records=0")
OUTCOMES = Experiment("ctg_outcome", "train -m experiment=ctg_outcome trainer.scored_records=0 logger=none")
PH_BANDS = "pH < 7.05", "7.05 to 7.15", "7.15 or more"


def even_traces(name: str, baseline: str) -> pd.DataFrame:
    return ctg_events.event_scores(load_dataset(name), baseline).loc["even"]


def events(lab: Lab) -> dict:
    scores = {name: [lab.measured(even_traces, name, each) for each in ("learnt", "median")] for name in MARKS}
    rows = [
        [title, kind, learnt.marked[kind, "all"], learnt.found[kind, "all"]]
        + [number(each, 3) for each in (learnt.f1[kind, "all"], learnt.f1[kind, "prominent"], median.f1[kind, "all"])]
        for (learnt, median), title in zip(scores.values(), MARKS.values(), strict=True)
        for kind in ctg_events.KINDS.values()
        if (kind, "all") in learnt.index and learnt.marked[kind, "all"]
    ]
    head = "marks|event|marked|listed|F1|F1 of the prominent ones|F1 with `--baseline median`"
    folds = Scores(lab.contest(EVENTS), "ctg_segmenter")
    kinds = "deceleration", "acceleration"
    return {
        "table": table(head.split("|"), rows),
        "command": EVENTS,
        **{kind: number(scores["fhrma"][0].f1[kind, "all"], 2) for kind in kinds},
        **{f"{kind}_in_folds": number(folds.value(f"{kind}_f1") / 100, 3) for kind in kinds},
    }


def false_signals(lab: Lab) -> dict:
    scores = Scores(lab.contest(FALSE_SIGNALS), "ctg_false_signals")
    rows = [
        ["with the mother's rate, where it was recorded", scores.with_interval("sample_roc_area", 3)]
        + [*(scores.mean(f"sample_{key}") for key in ("f1", "se", "ppv")), 0.978],
        [
            "without it",
            scores.with_interval("motherless_roc_area", 3),
            scores.mean("motherless_f1"),
            "–",
            "–",
            0.953,
        ],
    ]
    head = "", "ROC area (95%)", "F1 at 0.5", "SE", "PPV", "best published area"
    return {"command": FALSE_SIGNALS, "traces": len(scores.rows), "table": table(head, rows)}


def classes_and_ph() -> pd.DataFrame:
    rows = []
    for each in load_dataset("ctu_uhb"):
        figo = fecgml.assess(trace_of_recording(each)).figo
        band = PH_BANDS[(each.outcomes["ph"] >= 7.05) + (each.outcomes["ph"] >= 7.15)]
        rows.append((figo.name if figo else "none", band))
    return pd.DataFrame(rows, columns=["figo", "band"])


def from_beats() -> pd.DataFrame:
    """The features of ADFECGDB's extracted rate, and of its reference beats."""
    rows = {}
    for each in load_dataset("adfecgdb"):
        result = fecgml.extract(each, build_extractor().without_subject(each.subject))
        rows["extracted", each.name] = fecgml.assess(
            trace_of_beats(result.beats, each.duration_s, result.confidence)
        ).features
        rows["reference", each.name] = fecgml.assess(trace_of_beats(each.fetal_beats, each.duration_s)).features
    return pd.DataFrame(rows).T


def classes(lab: Lab) -> dict:
    cases, features = lab.measured(classes_and_ph), lab.measured(from_beats)
    counts = pd.crosstab(cases.figo, cases.band).loc[["normal", "suspicious", "pathological", "none"], list(PH_BANDS)]
    own, true = features.loc["extracted"], features.loc["reference"]
    return {
        "table": table(["class", *PH_BANDS, "all"], ([name, *row, row.sum()] for name, row in counts.iterrows())),
        "baseline_gap": number((own - true).baseline_bpm.abs().max(), 2),
        "variation_gap": percent((own / true - 1).stv_ms.abs().max()),
    }


def outcomes(lab: Lab) -> dict:
    contests = {key.rpartition(" ")[2]: each for key, each in lab.contests(OUTCOMES).items()}
    contests = [contests[key] for key in ("ph_7.05", "ph_7.15", "apgar_5")]
    models = ranked(contests[0], [name for name, _ in contests[0].methods.values() if name != NESTED])
    rows = [
        [code(name), *(Scores(each, name).with_interval(digits=3) for each in contests)]
        + [Scores(contests[0], name).mean(key) for key in ("cc", "se", "sp", "qi")]
        for name in (*models, NESTED)
    ]
    areas = [
        {name: f"{area} ({low}–{high}), {way}" for name, way, area, low, high, _ in features_table(each).rows}
        for each in contests
    ]
    titles = "pH < 7.05", "pH < 7.15", "Apgar < 7"
    return {
        "command": OUTCOMES,
        "table": table(["model", *titles, "CC", "SE", "SP", "QI"], rows),
        "risk": models["ctg_ensemble"].mean(digits=2),
        "fuzzy_qi": models["fuzzy"].with_interval("qi"),
        "features": table(
            ["feature", "paper: all traces, earliest", *titles],
            (
                [
                    name,
                    ", ".join(f"{each:.2f}" for each in CZABANSKI_AREAS[key]),
                    *(own.get(name, "–") for own in areas),
                ]
                for key, (name, _) in PLAIN_NAMES.items()
            ),
        ),
    }
