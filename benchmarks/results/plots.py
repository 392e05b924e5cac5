"""The plot of a sweep."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from benchmarks.results.tables import Scores
from fecgml.experiments.ranking import NESTED, interval_of


def draw_sweep(axes: Axes, lines: Mapping[str, Mapping], nested: Scores, setting: str, metric: str) -> None:
    """Each line maps the values of a setting to their scores. Bars, and the nested choice's band, are 95% intervals."""
    axes.axhspan(*interval_of(nested.rows, nested.contest.metric), color="0.92")
    axes.axhline(nested.value(), color="0.4", linestyle="--", linewidth=1, label=NESTED)
    for number, (label, line) in enumerate(lines.items()):
        places = [each + 0.08 * (number - (len(lines) - 1) / 2) for each in range(len(line))]
        axes.plot(places, [each.value() for each in line.values()], "o-", color=f"C{number}", label=label or None)
        ends = [interval_of(each.rows, each.contest.metric) for each in line.values()]
        axes.vlines(places, *zip(*ends, strict=True), color=f"C{number}", linewidth=0.8)
        axes.set_xticks(range(len(line)), list(map(str, line)))
    axes.set(xlabel=setting, ylabel=metric, xlim=(-0.5, len(line) - 0.5))
    axes.legend(fontsize=8, frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
