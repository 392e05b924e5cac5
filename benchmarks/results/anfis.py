"""docs/results/anfis.md: Martinek and Žídek's study, and the sweep of their models."""

from matplotlib.figure import Figure

from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.plots import draw_sweep
from benchmarks.results.published import ANFIS_GAINS, ANFIS_READINGS
from benchmarks.results.tables import Scores, listed, number, table
from fecgml.experiments.ranking import NESTED

MEMBERSHIPS = dict(zip(ANFIS_GAINS, range(2, 8), strict=True))
CHESTS_UV = 500, 1500, 3000, 5000
BASELINES = {"lms": "LMS", "rls": "RLS", "subtract": "subtraction with a fitted gain"}
_SIZES, _CHESTS = (
    listed(map(str, MEMBERSHIPS.values())),
    f"data=anfis_study data.chest_uv={listed(map(str, CHESTS_UV))}",
)
STUDY = Experiment(
    "anfis_study",
    f"compare -m {_CHESTS} extractors=[anfis] extractor.anfis.n_memberships={_SIZES}",
    f"compare -m {_CHESTS} extractors=[{listed(BASELINES)}]",
)
FOR_ST = Experiment(
    "anfis_st",
    f"compare -m data=anfis_study data.chest_uv=1500,5000 extractors=[anfis_paper] "
    f"extractor.anfis_paper.n_memberships={_SIZES}",
)
_MODELS = f"model={listed(f'anfis_{each.lower()}' for each in MEMBERSHIPS)} trainer.scored_records=0"
SIMULATED = Experiment("anfis_simulated", f"train -m experiment=anfis {_MODELS}")
ON_SET_A = Experiment("anfis_set_a", f"train -m experiment=anfis data=challenge2013 {_MODELS}")


def anfis_study(lab: Lab) -> dict:
    study, for_st = lab.contest(STUDY), lab.contest(FOR_ST)

    def gains(*words: str) -> list[str]:
        return [Scores(study, *words, f"data.chest_uv={each}").mean("snr_gain_db") for each in CHESTS_UV]

    def measures(count: int) -> list[str]:
        both = [
            Scores(contest, name, f"n_memberships={count}", f"data.chest_uv={each}")
            for contest, name in ((for_st, "anfis_paper"), (study, "anfis"))
            for each in (1500, 5000)
        ]
        return [f"{each.median('waveform_correlation', 2)}, {each.median('t_qrs_error', 3)}" for each in both]

    return {
        "command": STUDY,
        "gains": table(
            ["model", "paper", *(f"{each / 1000:g} mV" for each in CHESTS_UV)],
            [
                [f"{model}, {count**2} rules", number(ANFIS_GAINS[model], 2), *gains("anfis", f"n_memberships={count}")]
                for model, count in MEMBERSHIPS.items()
            ]
            + [[title, "–", *gains(name)] for name, title in BASELINES.items()],
        ),
        "st_command": FOR_ST,
        "st": table(
            ["model", "the paper reads", "`anfis_paper`: 1.5 mV", "5 mV", "`anfis`: 1.5 mV", "5 mV"],
            ([model, ANFIS_READINGS.get(model, "–"), *measures(count)] for model, count in MEMBERSHIPS.items()),
        ),
    }


def anfis_sweep(lab: Lab) -> dict:
    contests = {"simulated: SI-SDR, dB": lab.contest(SIMULATED), "set A: F1": lab.contest(ON_SET_A)}
    names = {model: f"anfis_{model.lower()}" for model in MEMBERSHIPS} | {NESTED: NESTED}
    scores = {title: {key: Scores(each, name) for key, name in names.items()} for title, each in contests.items()}
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (title, own) in zip(figure.subplots(1, 2), scores.items(), strict=True):
        draw_sweep(axes, {"": {model: own[model] for model in MEMBERSHIPS}}, own[NESTED], "model", title)
    return {
        "simulated_command": SIMULATED,
        "set_a_command": ON_SET_A,
        "table": table(["", *scores], ([key, *(own[key].with_interval() for own in scores.values())] for key in names)),
        "anfis_sweep": figure,
    }
