"""docs/results/beats.md: the extractors on the real recordings."""

import pandas as pd

import fecgml
from benchmarks import false_fetus, invariance, wrong_rates
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.published import VARANINI
from benchmarks.results.tables import Scores, code, listed, number, ranked, table
from fecgml.analysis import rhythm_of
from fecgml.data import load_dataset
from fecgml.locations import data_folder

MAIN = "default", "neural", "wiener"
NETWORKS = "unet", "wnet", "transformer"
EXTRACTORS = (
    *MAIN,
    *NETWORKS,
    *("template", "template_mean", "template_scaled", "matched_filter", "matched_filter_paper"),
    *("rls", "nlms", "lms", "subtract", "anfis", "esn", "kalman", "pica", "ica", "jade", "pca"),
    *("hos_cumulant", "hos_bispectrum"),
)
CANCELLERS = (
    *("template", "template_mean", "template_scaled", "anfis", "lms", "nlms", "rls", "subtract", "weighted_sum"),
    *("ica", "none"),
)
DETECTORS = "network", "wiener", "viterbi", "matched_filter", "cwt"
PLAIN_CANCELLERS = *CANCELLERS, "esn", "pica", "kalman", "jade", "pca"


def set_a(count: int) -> str:
    return f"data=challenge2013 data.records=[{listed(f'a{each:02}' for each in range(1, count + 1))}]"


FOUR_LEADS = Experiment("four_leads", f"compare data=benchmark extractors=[{listed(EXTRACTORS)}]")
UNTESTED = "data=benchmark extractors=[pipeline] extractor.pipeline.quality_test=false"
PLAIN = Experiment(
    "plain",
    f"compare -m {UNTESTED} detector=plain canceller={listed(PLAIN_CANCELLERS)}",
    f"compare {UNTESTED} detector=viterbi canceller=none",
    f"compare {UNTESTED} detector=matched_filter detector.tracker=false canceller=weighted_sum",
)
PAIRS = Experiment(
    "pairs",
    f"compare -m {set_a(10)} extractors=[pipeline] canceller={listed(CANCELLERS)} detector={listed(DETECTORS)}",
)


def by_database(scores: Scores) -> list[str]:
    """The F1 on set A, and on ADFECGDB."""
    f1 = scores.by_record()
    is_labour = f1.index.isin(load_dataset("adfecgdb").record_names())
    return [number(f1[~is_labour].mean(), 2), number(f1[is_labour].mean(), 2)]


def four_leads(lab: Lab) -> dict:
    contest = lab.contest(FOUR_LEADS)
    rows = [
        [
            code(name),
            *by_database(each),
            each.with_interval(),
            number(each.rows.f1.min()),
            (each.rows.status == "ok").sum(),
            ((each.rows.status == "ok") & (each.rows.f1 < 80)).sum(),
            each.count("wrong_rate"),
            each.median("limits_bpm"),
            each.median("rr_error_ms"),
        ]
        for name, each in ranked(contest, EXTRACTORS).items()
    ]
    head = "extractor|set A|ADFECGDB|all 52 (95%)|lowest|`ok`|`ok`, but under 80|wrong rates|limits, bpm|RR error, ms"
    doubtful = contest.rows[(contest.rows.method == "default") & contest.rows.doubtful]
    changed = lab.measured(invariance.scores)
    return {
        "command": FOUR_LEADS,
        "table": table(head.split("|"), rows),
        "default_set_a": by_database(Scores(contest, "default"))[0],
        "varanini": VARANINI,
        "doubtful": ", ".join(f"{row.record} {number(row.f1)}" for row in doubtful.itertuples()),
        "changed_mean": number(changed.mean().min()),
        "changed_lowest": number(changed.min(axis=None)),
    }


def stages(lab: Lab) -> dict:
    plain, pairs = lab.contest(PLAIN), lab.contest(PAIRS)
    scores = {name: Scores(plain, f"canceller={name}", "detector=plain") for name in PLAIN_CANCELLERS}
    order = sorted(scores, key=lambda name: -scores[name].value())
    grid = {
        name: [Scores(pairs, f"canceller={name}", f"detector={each}").value() for each in DETECTORS]
        for name in CANCELLERS
    }
    return {
        "plain_command": PLAIN,
        "plain": "\n\n".join(
            table(list(map(code, half)), [[scores[name].mean() for name in half]]) for half in (order[:8], order[8:])
        ),
        "uncancelled": Scores(plain, "canceller=none", "detector=viterbi").mean(),
        "kotas": Scores(plain, "detector=matched_filter").mean(),
        "pairs_command": PAIRS,
        "pairs": table(
            ["canceller", *map(code, DETECTORS)],
            ([code(name), *map(number, grid[name])] for name in sorted(grid, key=lambda name: -sum(grid[name]))),
        ),
    }


def no_fetus(lab: Lab) -> dict:
    claims = {method: lab.measured(false_fetus.claims, method) for method in (*MAIN, "unet")}
    simulated = {method: lab.measured(wrong_rates.rates, method) for method in MAIN}

    def counts(rows: pd.DataFrame) -> str:
        return f"{(rows.status == 'ok').sum()}, {(rows.status == 'low_quality').sum()}, {rows.has_rate.sum()}"

    def described(rows: pd.DataFrame) -> str:
        return "; ".join(f"{row.given:.0f} for {row.fetus:.0f}, beside {row.mother:.0f}" for row in rows.itertuples())

    return {
        "claims": table(
            ["", "signals", *map(code, claims)],
            (
                [kind, count, *(counts(rows[rows.kind == kind]) for rows in claims.values())]
                for kind, count in claims["default"].kind.value_counts(sort=False).items()
            ),
        ),
        "simulated": table(
            ["", "`ok`", "wrong", "the rate given for the fetus's, beside the mother's, in bpm"],
            (
                [code(method), rows.is_ok.sum(), rows.is_wrong.sum(), described(rows[rows.is_wrong]) or "–"]
                for method, rows in simulated.items()
            ),
        ),
        "default_wrong": simulated["default"].is_wrong.sum(),
    }


def unlabelled_rows() -> list[list[str]]:
    rows = []
    for pattern in ("nifecgdb/*.edf", "nifeadb/*.hea", "daisy/*.dat", "ninfea/**/*.hea"):
        for file in sorted(data_folder().glob(pattern))[:4]:
            result = fecgml.extract(file)
            rates = result.median_fhr_bpm, 60 / float(result.maternal_beats.diff().median())
            about = f"{code(pattern.partition('/')[0])} {file.stem}", code(result.status), rhythm_of(result).name
            rows.append([*about, *(number(each, 0) for each in rates)])
    return rows


def unlabelled(lab: Lab) -> dict:
    return {"table": table(["file", "status", "rhythm", "fetus, bpm", "mother, bpm"], lab.measured(unlabelled_rows))}
