"""docs/results/families.md: neural against adaptive extractors, under stress."""

from matplotlib.figure import Figure

from benchmarks import cost
from benchmarks.results.beats import FOUR_LEADS, MAIN, NETWORKS
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.tables import Scores, code, listed, number, percent, ranked, table
from fecgml.experiments.ranking import interval_of, paired_tests
from fecgml.metrics.beats import CONFIDENCE_BANDS
from fecgml.report.sweep_plots import reliability_plot

ADAPTIVE = "wiener", "template", "kalman", "anfis", "rls", "nlms"
FAMILIES = "default", "neural", *NETWORKS, *ADAPTIVE, "hos_cumulant", "hos_bispectrum"
# Each stress test's title, and the number of cases that it makes of a record.
REAL = {"one_lead": ("one lead", 4), "muscle_noise": ("muscle noise", 1)}
CLINICAL = {
    "ventricular_tachycardia": ("ventricular tachycardia", 1),
    "heart_block": ("heart block", 2),
    "ventricular": ("ventricular beats", 2),
    "machine": ("beside a machine", 2),
}
TESTS = REAL | CLINICAL
STRESSED = Experiment(
    "families",
    f"compare -m data=benchmark extractors=[{listed(FAMILIES)}] stress={listed(TESTS)},one_lead_sinus",
)


def _plot(contests: dict, order: list[str]) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    for axes, (test, (title, _)) in zip(figure.subplots(1, len(TESTS), sharey=True), TESTS.items(), strict=True):
        for place, name in enumerate(order):
            scores, colour = Scores(contests[test], name), "C1" if name in ADAPTIVE else "C0"
            axes.plot(interval_of(scores.rows, "trusted_f1"), [place, place], color=colour)
            axes.plot(scores.value(), place, "o", color=colour)
        axes.set(
            title=title, xlim=(-3, 103), ylim=(len(order) - 0.5, -0.5), yticks=range(len(order)), yticklabels=order
        )
        axes.grid(alpha=0.3)
    figure.supxlabel("trusted F1, with its 95% interval. Orange: adaptive. Blue: with a trained network", fontsize=10)
    return figure


def families(lab: Lab) -> dict:
    clean, contests = lab.contest(FOUR_LEADS), lab.contests(STRESSED)
    order = sorted(FAMILIES, key=lambda name: -sum(Scores(contests[test], name).value() for test in TESTS))
    costs_ms = lab.measured(cost.milliseconds, FAMILIES)

    def row(name: str) -> list:
        scores = {test: Scores(contests[test], name) for test in TESTS}
        return [
            code(name),
            Scores(clean, name).mean("trusted_f1"),
            *(each.mean() for each in scores.values()),
            sum(scores[test].count("wrong_rate", cases) for test, (_, cases) in TESTS.items()),
            Scores(contests["one_lead_sinus"], name).mean(),
            number(costs_ms[name], 0),
        ]

    head = "", "four leads", *(title for title, _ in TESTS.values()), "wrong rates", "SI-SDR, dB", "ms a minute"
    rivals = [("default", name) for name in FAMILIES[1:]]
    leads = {test: paired_tests(contests[test], rivals) for test in TESTS}
    return {
        "command": STRESSED,
        "table": table(head, map(row, order)),
        "headline": table(head, map(row, (*MAIN, "transformer", "rls"))),
        "cases": len(Scores(clean, "default").rows) * sum(cases for _, cases in TESTS.values()),
        "tests": table(
            ["", "`default` is not shown to beat"],
            (
                [TESTS[test][0], ", ".join(code(e.second) for e in own if e.p_holm >= 0.05 or e.difference <= 0) or "–"]
                for test, own in leads.items()
            ),
        ),
        "families": _plot(contests, order),
    }


def trust(lab: Lab) -> dict:
    contests = lab.contests(STRESSED)
    figures = {}
    for test, contest in {"clean": lab.contest(FOUR_LEADS), **{test: contests[test] for test in REAL}}.items():
        counts = contest.reliability("default")
        given, right = counts[:, CONFIDENCE_BANDS.index(90) :].sum(1)
        figures |= {
            f"{test}_sure": percent(given / counts[0].sum()),
            f"{test}_right": percent(right / given, 1),
        }
    noisy = Scores(contests["muscle_noise"], "default").rows
    return figures | {
        "table": table(
            [
                "",
                *(
                    each
                    for title, _ in REAL.values()
                    for each in (f"{title}: trusted F1 (95%)", "right, %", "plain F1")
                ),
            ],
            (
                [code(name)]
                + [
                    cell
                    for each in (Scores(contests[test], name) for test in REAL)
                    for cell in (each.with_interval(), each.mean("trusted_ppv"), each.mean("f1"))
                ]
                for name in ranked(contests["one_lead"], FAMILIES)
            ),
        ),
        "noisy_ok": (noisy.status == "ok").sum(),
        "noisy_ok_f1": number(noisy.f1[noisy.status == "ok"].mean()),
        "reliability": reliability_plot(contests["one_lead"]),
    }
