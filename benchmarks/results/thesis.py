"""docs/results/thesis.md: Jaroš's hybrids of ICA, RLS or ANFIS, and wavelets."""

import pandas as pd

from benchmarks.results.beats import set_a
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.published import THESIS
from benchmarks.results.tables import Scores, code, frame_table, number, table
from fecgml.experiments.store import BY_LEADS
from fecgml.metrics import bootstrap_interval

PRUNED = "extractor.ica_anfis_wt_paper.canceller.prune=true"


def _on_both(name: str, *commands: str) -> Experiment:
    return Experiment(
        name, *(f"compare -m {data} {each}" for data in (set_a(25), "data=adfecgdb") for each in commands)
    )


AS_PUBLISHED = _on_both(
    "thesis_published", f"extractors=[ica_rls_wt_paper,ica_anfis_wt_paper] {PRUNED} selection=oracle"
)
CHANGED = _on_both("thesis_changed", "extractors=[ica_rls_wt,ica_anfis_wt] selection=blind,oracle")
TRACKED = Experiment("thesis_tracked", f"compare {set_a(25)} extractors=[ica_rls_tracker]")
FULL_GRID = Experiment(
    "thesis_full_grid",
    "compare data=challenge2013 data.records=[a14,a21] extractors=[ica_anfis_wt_paper] selection=oracle",
)


def _f1(lab: Lab, experiment: Experiment, *words: str) -> pd.Series:
    return pd.concat([Scores(each, *words).by_record() for each in lab.all_contests(experiment)])


def _with_means(f1: pd.DataFrame) -> str:
    # ACC = F1 / (2 - F1), so 80% of one is 8/9 of the other.
    passing = (f1 > 800 / 9).sum()
    means = ["**mean**", *(f"**{number(each)}**" for each in f1.mean())]
    return "\n".join([frame_table("F1", f1), *table(means, [["ACC over 80", *passing]]).splitlines()[::2]])


def thesis(lab: Lab) -> dict:
    printed, columns = pd.DataFrame(THESIS, ["RLS", "ANFIS", "Varanini"], dtype=float).T, {}
    for kind in ("RLS", "ANFIS"):
        name = f"ica_{kind.lower()}_wt"
        columns |= {
            f"thesis, {kind}": printed[kind],
            f"{code(name + '_paper')}, oracle": _f1(lab, AS_PUBLISHED, f"{name}_paper"),
            f"{code(name)}, oracle": _f1(lab, CHANGED, name, "(oracle)"),
            f"{code(name)}, blind": _f1(lab, CHANGED, name),
        }
    f1 = pd.DataFrame(columns)
    is_set_a = printed.Varanini.notna()
    as_published = [Scores(each, "ica_rls_wt_paper") for each in lab.all_contests(AS_PUBLISHED)]
    subjects = pd.concat([each.by_record("subject") for each in as_published])[f1.index]
    on_set_a = max(as_published, key=lambda each: len(each.rows))

    def lead_of_rls(rls: str, anfis: str) -> list[str]:
        gaps = (f1[rls] - f1[anfis]).to_numpy()
        low, high = bootstrap_interval(lambda counts: counts @ gaps / counts.sum(), subjects)
        return [f"{number(gaps.mean())} ({number(low)} to {number(high)})", (gaps > 1).sum(), (gaps < -1).sum()]

    ways = "the thesis's own figures", "its settings here, oracle", "our defaults, oracle", "our defaults, blind"
    subsets, full = on_set_a.rows.filter(like=BY_LEADS).mean(), _f1(lab, FULL_GRID, "ica_anfis_wt_paper")
    return {
        "published_command": AS_PUBLISHED,
        "changed_command": CHANGED,
        "set_a": _with_means(f1[is_set_a].assign(Varanini=printed.Varanini)),
        "adfecgdb": _with_means(f1[~is_set_a]),
        "leads": table(
            ["", "RLS less ANFIS (95%)", "records where RLS leads by over 1", "where ANFIS does"],
            ([way, *lead_of_rls(*pair)] for way, *pair in zip(ways, f1.columns[:4], f1.columns[4:], strict=True)),
        ),
        "full_command": FULL_GRID,
        "full": frame_table(
            "F1", pd.DataFrame({"the full grid": full, "pruned": f1.iloc[:, 5], "thesis": printed.ANFIS}).dropna().T
        ),
        "tracked_command": TRACKED,
        "tracked": Scores(lab.contest(TRACKED), "ica_rls_tracker").mean(),
        "subsets": table([each.removeprefix(BY_LEADS) for each in subsets.index], [map(number, subsets)]),
        "bias": on_set_a.median("smoothed_bias_bpm"),
        "limits": on_set_a.median("smoothed_limits_bpm"),
    }
