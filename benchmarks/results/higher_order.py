"""docs/results/higher_order.md: Zgallai's classifiers."""

from matplotlib.figure import Figure

from benchmarks import higher_order
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.plots import draw_sweep
from benchmarks.results.published import ZGALLAI, ZGALLAI_AREAS
from benchmarks.results.tables import Scores, code, frame_table, listed, number, ranked, table
from fecgml.data import load_dataset
from fecgml.experiments.ranking import NESTED

QUICK = "trainer.scored_records=0"  # the best epoch is that of the lowest loss either way
MODES = "task.mode=published,cancelled"
ABLATIONS = Experiment(
    "hos_ablations",
    f"train -m experiment=hos_cumulant,hos_bispectrum,power_spectrum {MODES} task.volterra=none,quadratic,cubic "
    f"{QUICK}",
    f"train -m experiment=hos_cumulant model=hos_cumulant_1,hos_cumulant_4 {MODES} task.volterra=none {QUICK}",
)
_NORMALISED = f"train -m experiment=hos_cumulant model.features=normalised_cumulant task.mode=published {QUICK}"
NORMALISED = Experiment(
    "hos_normalised",
    f"{_NORMALISED} task.volterra=none,quadratic,cubic",
    f"{_NORMALISED} model=hos_cumulant_1,hos_cumulant_4 task.volterra=none",
)
VARIANTS = {
    ("hos_cumulant_1", "none"): "one slice",
    ("hos_cumulant", "none"): "two slices",
    ("hos_cumulant_4", "none"): "four slices",
    **{("hos_cumulant", each): f"two slices, {each} Volterra" for each in ("quadratic", "cubic")},
    **{
        (model, each): title if each == "none" else f"{title}, {each} Volterra"
        for model, title in (("hos_bispectrum", "contours"), ("power_spectrum", "power spectrum"))
        for each in ("none", "quadratic", "cubic")
    },
}
PUBLISHED = "task.mode=published task.volterra=cubic"
HERS = Experiment("hos_maternal", f"train -m experiment=hos_cumulant,hos_bispectrum data=like_real {PUBLISHED} {QUICK}")
CLASSIFIERS = "hos_cumulant", "hos_bispectrum"
HIDDEN, MOMENTA, RATES = (4, 25, 100), (0.2, 0.9, 0.99), (0.05, 0.2, 0.8, 3.2)
_SWEEP = f"train -m experiment={listed(CLASSIFIERS)} {QUICK}"
SIZES = Experiment(
    "hos_sizes", f"{_SWEEP} model.hidden={listed(map(str, HIDDEN))} optimizer.momentum={listed(map(str, MOMENTA))}"
)
LEARNING_RATES = Experiment("hos_rates", f"{_SWEEP} optimizer.lr={listed(map(str, RATES))}")
NETWORKS = Experiment("hos_networks", f"{_SWEEP} model.network=perceptron,recurrent")
ADULT_MODELS = "biphase_recurrent", "biphase_perceptron", "mean_beat_logistic"
INFARCTION = Experiment("infarction", f"train -m experiment=infarction model={listed(ADULT_MODELS)} {QUICK}")
AMPLITUDES_UV, ST_MODELS = (0, 2, 5, 10, 20), ("st_four_layer", "st_recurrent")
LATE = Experiment(
    "late_potentials",
    f"train -m experiment=late_potentials model={listed(ST_MODELS)} "
    f"task.amplitude_uv={listed(map(str, AMPLITUDES_UV))} {QUICK}",
)


def _as_published(title: str, key: tuple[str, str], scores: Scores) -> list[str]:
    labours = scores.rows[scores.rows.record.isin(load_dataset("adfecgdb").record_names())]
    return [
        title,
        scores.with_interval(),
        *map(scores.mean, ("tracked_classification_rate", "window_rate", "window_chance_rate", "window_apart_rate")),
        number(labours.window_apart_rate.mean()),
        number(ZGALLAI.get(key), 2),
    ]


def zgallai(lab: Lab) -> dict:
    contests = lab.contests(ABLATIONS)

    def scores(model: str, volterra: str, mode: str) -> Scores:
        if mode == "published" and model.startswith("hos_cumulant"):
            return Scores(lab.contest(NORMALISED), model, f"task.volterra={volterra}")
        return Scores(contests[model.rstrip("_14")], model, f"task.volterra={volterra}", f"task.mode={mode}")

    def rows(*metrics: str) -> list[list[str]]:
        own = {title: scores(*key, "cancelled") for key, title in VARIANTS.items()}
        return [[title, each.with_interval(), *map(each.mean, metrics)] for title, each in own.items()]

    def areas(each: Scores) -> str:
        return f"{each.mean('roc_area', 3)}, {each.mean('partial_area', 3)}, {each.mean('youden', 2)}"

    head = "|within 50 ms (95%)|that, tracked|in the window|by chance|the paper's rule|that, in labour|paper"
    return {
        "command": ABLATIONS,
        "normalised_command": NORMALISED,
        "published": table(
            head.split("|"), (_as_published(title, key, scores(*key, "published")) for key, title in VARIANTS.items())
        ),
        "unscaled": table(
            head.split("|"),
            (
                _as_published(
                    title,
                    key,
                    Scores(contests["hos_cumulant"], key[0], f"task.volterra={key[1]}", "task.mode=published"),
                )
                for key, title in VARIANTS.items()
                if key[0].startswith("hos_cumulant")
            ),
        ),
        "cancelled": table(
            [
                "",
                "within 50 ms (95%)",
                "SE",
                "PPV",
                "SE under her QRS",
                "without the tracker",
                "that, by the paper's rule",
            ],
            rows("se", "ppv", "coincident_se", "untracked_classification_rate", "window_apart_rate"),
        ),
        "areas": table(
            ["", "paper's ROC area", "published, cubic", "default", "error of the counted rate, bpm"],
            (
                [code(model), area, areas(own := scores(model, "cubic", "published"))]
                + [areas(scores(model, "none", "cancelled")), own.mean("counted_rate_error_bpm", 0)]
                for model, area in ZGALLAI_AREAS.items()
            ),
        ),
        "maternal_command": HERS,
        **{
            f"maternal_{model}": Scores(contest, model).mean("maternal_classification_rate")
            for model, contest in lab.contests(HERS).items()
        },
        "checks": frame_table("", lab.measured(higher_order.checks)),
    }


def hos_sweeps(lab: Lab) -> dict:
    figure, rows = Figure(figsize=(13, 6.4), layout="constrained"), []
    panels = figure.subplots(2, 3, sharey="row", width_ratios=(5, 3, 2))
    for model, (by_size, by_rate, by_network) in zip(CLASSIFIERS, panels, strict=True):
        sizes, rates, networks = (lab.contests(each)[model] for each in (SIZES, LEARNING_RATES, NETWORKS))
        lines = {
            f"momentum {momentum}": {
                hidden: Scores(sizes, f"model.hidden={hidden}", f"optimizer.momentum={momentum}") for hidden in HIDDEN
            }
            for momentum in MOMENTA
        }
        learning = {rate: Scores(rates, f"optimizer.lr={rate}") for rate in RATES}
        kinds = {kind: Scores(networks, f"model.network={kind}") for kind in ("perceptron", "recurrent")}
        nested = [Scores(each, NESTED) for each in (sizes, rates, networks)]
        draw_sweep(by_size, lines, nested[0], "hidden units", f"{model}\nclassification rate")
        draw_sweep(by_rate, {"": learning}, nested[1], "learning rate", "")
        draw_sweep(by_network, {"": kinds}, nested[2], "network", "")
        rows.append(
            {f"{hidden} hidden, {line}": each for line, own in lines.items() for hidden, each in own.items()}
            | {f"**{NESTED} of size and momentum**": nested[0]}
            | {f"learning rate {rate}": each for rate, each in learning.items()}
            | {f"**{NESTED} of the rate**": nested[1], **kinds, f"**{NESTED} of the network**": nested[2]}
        )
    return {
        "sizes_command": SIZES,
        "rates_command": LEARNING_RATES,
        "networks_command": NETWORKS,
        "table": table(
            ["", *(each for model in CLASSIFIERS for each in (f"{code(model)} (95%)", "ROC area of the windows"))],
            (
                [key, *(cell for own in rows for cell in (own[key].with_interval(), own[key].mean("roc_area", 3)))]
                for key in rows[0]
            ),
        ),
        "hos_sweeps": figure,
    }


def adults(lab: Lab) -> dict:
    beside = {"partial_area": 3, "youden": 2, "se": 1, "ppv": 1, "classification_rate": 1}
    late = lab.contest(LATE)

    def at(amplitude_uv: int) -> list[str]:
        both = [Scores(late, model, f"task.amplitude_uv={amplitude_uv}") for model in ST_MODELS]
        return [cell for each in both for cell in (each.with_interval(digits=2), each.mean("classification_rate"))]

    return {
        "infarction_command": INFARCTION,
        "infarction": table(
            ["model", "ROC area (95%)", "partial area", "Youden", "SE", "PPV", "classification rate"],
            (
                [code(name), each.with_interval(digits=3), *(each.mean(*pair) for pair in beside.items())]
                for name, each in ranked(lab.contest(INFARCTION), ADULT_MODELS).items()
            ),
        ),
        "late_command": LATE,
        "late": table(
            [
                "RMS, µV",
                "four-layer: ROC area (95%)",
                "classification rate",
                "recurrent: ROC area (95%)",
                "classification rate",
            ],
            ([each, *at(each)] for each in AMPLITUDES_UV),
        ),
    }
