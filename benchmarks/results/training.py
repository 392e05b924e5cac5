"""docs/results/training.md: what each part of the beat networks, and of their training, is worth."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.results.beats import FOUR_LEADS
from benchmarks.results.families import REAL, STRESSED
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.plots import draw_sweep
from benchmarks.results.tables import Scores, code, listed, number, table
from fecgml.experiments.ranking import NESTED, Contest

_TESTS = f"data=benchmark stress=none,{listed(REAL)}"
PARTS = Experiment(
    "parts",
    f"compare -m {_TESTS} extractors=[hybrid] extractor.hybrid.self_training=0",
    f"compare -m {_TESTS} extractors=[hybrid,neural] extractor.hybrid.checkpoint=pretrained "
    "extractor.neural.checkpoint=pretrained",
)
_SHORT = "task.n_simulated=60 trainer.max_epochs=1 trainer.validation_steps=2 trainer.scored_records=0"
BODIES = Experiment(
    "bodies",
    f"train -m experiment=neural start_from=null model=convolutional,recurrent optimizer.lr=0.004 {_SHORT} "
    "trainer.steps_per_epoch=400",
)
_TUNING = f"train experiment=hybrid {_SHORT} trainer.steps_per_epoch=100"
TUNINGS = {
    "as `hybrid` is": "task.tracker_weight=0",
    "through the tracker too": "task.tracker_weight=0.3",
    "through an adaptive canceller too": "model.refit=True",
}
TUNED = Experiment("tuned", *(f"{_TUNING} {each}" for each in TUNINGS.values()))


def _in_one_lead(lab: Lab, name: str, extractor: str, fitted: Scores) -> str:
    """The plain F1 of each fold's model on the single leads of its test records."""
    f1 = []
    for (store, unit), rows in fitted.rows.groupby(["store", "unit"]):
        records = f"data=benchmark data.records=[{listed(rows.record)}]"
        model = f"extractors=[{extractor}] extractor.{extractor}.checkpoint='{store}/units/{unit}/model.ckpt'"
        contest: Contest = lab.contest(
            Experiment(f"{name}/one_lead/{unit}", f"compare {records} {model} stress=one_lead")
        )
        f1.append(Scores(contest, extractor).by_record())
    return number(pd.concat(f1).mean())


def parts(lab: Lab) -> dict:
    shipped, changed = {"": lab.contest(FOUR_LEADS)} | lab.contests(STRESSED), lab.contests(PARTS)
    variants = {
        "the canceller alone: `template`": (shipped, "template"),
        "with the network and its tracker": (changed, "hybrid self_training=0"),
        "with the Wiener filter: `default`": (shipped, "default"),
        "`default`, trained without any fetal recording": (changed, "hybrid checkpoint=pretrained"),
        "`neural`": (shipped, "neural"),
        "`neural`, trained without any": (changed, "neural"),
    }
    rows = (
        [title, *(Scores(contests[test], words).mean("f1") for test in ("", *REAL))]
        for title, (contests, words) in variants.items()
    )
    return {"command": PARTS, "table": table(["plain F1", "four leads", "one lead", "muscle noise"], rows)}


def tuning(lab: Lab) -> dict:
    scores = {title: Scores(lab.contest(TUNED), setting) for title, setting in TUNINGS.items()}
    rows = (
        [title, each.with_interval(), _in_one_lead(lab, TUNED.name, "hybrid", each)] for title, each in scores.items()
    )
    return {"command": TUNED, "table": table(["trained", "F1 (95%)", "in one lead"], rows)}


def bodies(lab: Lab) -> dict:
    scores = {name: Scores(lab.contest(BODIES), name) for name in ("convolutional", "recurrent", NESTED)}
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    draw_sweep(figure.subplots(), {"": {key: scores[key] for key in list(scores)[:2]}}, scores[NESTED], "body", "F1")
    rows = (
        [code(name), each.with_interval(), each.mean("trusted_f1"), _in_one_lead(lab, BODIES.name, "neural", each)]
        for name, each in scores.items()
    )
    return {
        "command": BODIES,
        "table": table(["body", "F1 (95%)", "trusted F1", "F1 in one lead"], rows),
        "bodies": figure,
    }
