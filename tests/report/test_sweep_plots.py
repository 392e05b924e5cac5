from itertools import product

import pandas as pd
import pytest

from fecgml.experiments.ranking import Contest
from fecgml.report import sweep_plots as plots
from fecgml.report.labels import relabelled


@pytest.fixture(scope="module")
def contest():
    methods = {
        f"mine optimizer.lr={lr} task.mode={mode}": ("mine", {"optimizer.lr": lr, "task.mode": mode})
        for lr, mode in product((0.001, 0.1), ("raw", "cancelled"))
    }
    plain = {
        "doubtful": False,
        "seen": False,
        "own_labels": False,
        "status": "ok",
        "selection": "blind",
        "seconds": 1,
        "reference_bpm": 140,
    }
    rows = [
        plain | {"method": method, "record": who, "subject": who, "f1": 60 + 10 * place + n, "bias_bpm": place * n}
        for (place, method), (n, who) in product(enumerate(methods), enumerate("abc"))
    ]
    return relabelled(Contest("data", "", "f1", True, pd.DataFrame(rows), methods))[0]


def test_labels_are_short_and_keep_their_scores(contest):
    assert [(each.method, each.score) for each in contest.standings[::3]] == [
        ("lr 0.1, cancelled", 91),
        ("lr 0.001, raw", 61),
    ]


def test_maps_have_their_numbers(contest):
    axes = plots.settings_map(contest, plots.settings_table(contest)).axes[0]
    assert [each.get_text() for each in axes.texts] == ["71.00", "61.00", "91.00", "81.00"]
    assert len(plots.record_map(contest).axes[0].texts) == 12


def test_a_legend_covers_no_curve_and_panels_share_their_scales(contest):
    figure = plots.curve_plot(contest, plots.settings_table(contest), "optimizer.lr")
    figure.draw_without_rendering()
    assert not figure.axes[0].get_legend().get_window_extent().overlaps(figure.axes[0].get_window_extent())
    assert len({axes.get_ylim() for axes in plots.agreement_plot(contest).axes}) == 1
