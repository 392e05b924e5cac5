"""docs/results/rhythms.md: abnormal hearts, twins and machines."""

import tempfile
from collections import Counter

import fecgml
from benchmarks import left_out
from benchmarks.results.beats import MAIN
from benchmarks.results.families import STRESSED, TESTS
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.tables import Scores, code, listed, number, table
from fecgml.locations import data_folder
from fecgml.report.analysis_files import Analysis
from fecgml.report.rhythm_plots import rhythm_plot

# The number of cases that each stress test makes of a record.
RHYTHMS = {
    "sinus": 1,
    "tachycardia": 4,
    "premature": 1,
    "blocked": 1,
    "bigeminy": 1,
    "heart_block": 2,
    "fetus_alone": 1,
}
SCENES = {
    **{"machine_alone": 2, "machine": 2, "steady": 3, "ventricular": 2, "ventricular_tachycardia": 1},
    **{"stopped": 2, "slow": 2, "labour": 1, "packets": 3, "many_leads": 1},
}
REBUILT = Experiment(
    "rhythms",
    f"compare -m data=benchmark extractors=[{listed(MAIN)}] "
    f"stress={listed(each for each in RHYTHMS if each not in TESTS)},mother_alone,twins",
    f"compare -m data=benchmark extractors=[default] stress={listed(each for each in SCENES if each not in TESTS)}",
)
LEFT_OUT = "ring", "ventricular", "ventricular_bigeminy", "ventricular_run"


def _rhythms_table(contests: dict) -> str:
    def across(title: str, stress: str, cell) -> list:
        return [title, *(cell(Scores(contests[stress], name)) for name in MAIN)]

    def named(each: Scores) -> str:
        return f"{each.mean('f1')}, {each.mean()}, {each.mean('named', 0)}"

    wrong = [sum(Scores(contests[key], name).count("wrong_rate", n) for key, n in RHYTHMS.items()) for name in MAIN]
    n_records = len(Scores(contests["sinus"], "default").rows)
    return table(
        ["`stress`", *map(code, MAIN)],
        [
            *(across(code(stress), stress, named) for stress in RHYTHMS),
            [f"rates off by over 10%, in these {n_records * sum(RHYTHMS.values())} cases", *wrong],
            across(
                f"`mother_alone`: fetal rates, in {2 * n_records} cases",
                "mother_alone",
                lambda e: e.count("wrong_rate", 2),
            ),
            across("`sinus`: flagged as twins, %", "sinus", lambda each: each.mean("second_fetus_suspected", 0)),
            across("`twins`: flagged, %", "twins", lambda each: each.mean("second_fetus_suspected", 0)),
            across("`twins`: trusted F1 over both", "twins", Scores.mean),
            across("`twins`: wrong rates", "twins", lambda each: each.count("wrong_rate")),
        ],
    )


def rhythms(lab: Lab) -> dict:
    contests = lab.contests(STRESSED) | lab.contests(REBUILT)
    scenes = {stress: Scores(contests[stress], "default") for stress in SCENES}
    counted = "called_ok", "wrong_rate", "misnamed", "no_heartbeat", "interference"
    stopped, labours = scenes["stopped"].rows, scenes["labour"].by_record("slow_trusted").nsmallest(3)
    false_beats = stopped.given_trusted - stopped.right_trusted
    return {
        "command": REBUILT,
        "table": _rhythms_table(contests),
        "scenes": table(
            ["`stress`", "cases", "trusted F1", "`ok`", "wrong rate", "misnamed", "`no_heartbeat`", "machine found"],
            (
                [code(stress), len(each.rows) * SCENES[stress], each.mean("trusted_f1")]
                + [each.count(key, SCENES[stress]) if key in each.rows else "–" for key in counted]
                for stress, each in scenes.items()
            ),
        ),
        "stopped_regular": scenes["stopped"].count("called_regular", 2),
        "stopped_records": (false_beats > 1).sum(),
        "stopped_worst": int(false_beats.max()),
        "slow_trusted": scenes["labour"].mean("slow_trusted"),
        "worst_labours": ", ".join(f"{value:.0f}% ({record})" for record, value in labours.items()),
    }


def left_out_scores(*families: str):
    with tempfile.TemporaryDirectory() as folder:
        return left_out.scores(folder, *families)


def generalising(lab: Lab) -> dict:
    both = lab.measured(left_out_scores), lab.measured(left_out_scores, *LEFT_OUT)
    cells = [
        *(
            ("ring, beside a fetus", "trusted F1"),
            ("ring, beside a fetus", "% machine found"),
            ("ring, no fetus", "% ok"),
        ),
        *(("ventricular bigeminy", "trusted F1"), ("ventricular bigeminy", "% ok"), ("sinus", "trusted F1")),
    ]
    rows = ([": ".join(cell), *(number(each.loc[cell]) for each in both)] for cell in cells)
    return {"families": f"`{' '.join(LEFT_OUT)}`", "table": table(["", "trained with them", "left out"], rows)}


def arrhythmia(lab: Lab) -> dict:
    analysis = Analysis(fecgml.extract(data_folder() / "nifeadb/ARR_07.hea"))
    events = Counter(each.event for each in analysis.rhythm.events)
    return {
        "name": code(analysis.rhythm.name),
        "premature": events["premature_beat"],
        "pauses": events["pause"],
        "arrhythmia": rhythm_plot(analysis),
    }
