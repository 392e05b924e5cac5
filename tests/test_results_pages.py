"""`make results`: figures reach their places in the manual, and nothing is measured twice."""

import re

import pandas as pd
import pytest
from matplotlib.figure import Figure

from benchmarks.results import studies
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.pages import PLACE, ROOT, pages_of, publish
from benchmarks.results.tables import Scores, number
from fecgml.errors import InputError, SettingError
from fecgml.experiments.composing import Composer

PAGE = "F1 is <!--demo.f1-->old<!--/-->, not <!--other.f1-->1<!--/-->.\n\n<!--demo.table--><!--/-->\n\n![](curve.png)\n"
SMALL = "compare -m data.n_records=2 data.duration_s=6 extractors=[rls] extractor.rls.order="


@pytest.fixture
def page(tmp_path):
    (tmp_path / "docs/results").mkdir(parents=True)
    (file := tmp_path / "docs/results/page.md").write_text(PAGE)
    return file


def results():
    (figure := Figure()).subplots().plot([1, 3, 2])
    return {"f1": r"99.5 \1", "table": "| a |\n| --- |", "curve": figure}


def stamps(folder, pattern="*"):
    return {file: file.stat().st_mtime_ns for file in folder.rglob(pattern) if file.is_file()}


def test_a_study_fills_its_own_places_and_a_second_run_writes_nothing(page, tmp_path):
    publish("demo", results(), tmp_path)
    shown = re.sub("<!--.*?-->", "", page.read_text())
    assert " ".join(shown.split()) == r"F1 is 99.5 \1, not 1. | a | | --- | ![](curve.png)"
    assert (page.parent / "curve.png").read_bytes().startswith(b"\x89PNG")
    before = stamps(tmp_path)
    publish("demo", results(), tmp_path)
    assert stamps(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "cause"), [({"worst": 3}, "no page shows.*worst"), ({"f1": None}, "not measure.*f1")]
)
def test_no_figure_is_dropped_or_left_stale(page, tmp_path, change, cause):
    with pytest.raises(SettingError, match=cause):
        publish("demo", {key: each for key, each in (results() | change).items() if each is not None}, tmp_path)
    assert page.read_text() == PAGE


def test_an_experiment_resumes_and_ranks_only_todays_commands(tmp_path):
    contest = Lab(tmp_path).contest(Experiment("orders", f"{SMALL}2,4,16"))
    stored = pd.read_csv(tmp_path / "orders/results.csv").groupby("order").si_sdr_db.mean()
    assert [Scores(contest, "rls", f"order={each}").value("si_sdr_db") for each in stored.index] == pytest.approx(
        list(stored)
    )
    before = stamps(tmp_path, "result.json")
    assert set(Lab(tmp_path).contest(Experiment("orders", f"{SMALL}2,4")).methods) == {"rls order=2", "rls order=4"}
    assert stamps(tmp_path, "result.json") == before


def test_a_failed_unit_gives_no_table(tmp_path):
    with pytest.raises(InputError, match=r"(?s)twins is not finished.*second subject"):
        Lab(tmp_path).contest(Experiment("twins", "compare data.n_records=1 extractors=[template] stress=twins"))


def test_a_benchmark_is_kept_by_its_arguments_until_a_rerun(tmp_path):
    calls = []

    def rows(size):
        calls.append(size)
        yield from range(size)

    assert [Lab(tmp_path).measured(rows, size) for size in (2, 3, 2)] == [[0, 1], [0, 1, 2], [0, 1]]
    again = Lab(tmp_path, ["rerun=true"])
    assert again.measured(rows, 2) == again.measured(rows, 2)
    assert calls == [2, 3, 2]


def test_numbers_have_a_true_minus_and_no_negative_zero():
    assert list(map(number, (-1.26, -0.01, 10.0, float("nan")))) == ["−1.3", "0.0", "10.0", "–"]


def test_every_place_is_filled_by_a_study_and_shows_as_text():
    places = [(each, each.string) for page in pages_of(ROOT) for each in PLACE.finditer(page.read_text("utf-8"))]
    assert {each[1] for each, _ in places} == set(studies.STUDIES)
    assert [each[0] for each, _ in places if not each[3].strip()] == []
    # Markdown takes a line that starts with a comment for HTML, and would not format the rest of it.
    assert [each[0] for each, text in places if text[each.start() - 1] == "\n" and "\n" not in each[3]] == []


def test_the_manual_shows_todays_commands_and_they_compose():
    modules = [each for each in vars(studies).values() if hasattr(each, "Experiment")]
    manual = "".join(page.read_text("utf-8") for page in pages_of(ROOT))
    for experiment in {each for module in modules for each in vars(module).values() if isinstance(each, Experiment)}:
        assert str(experiment) in manual
        for command, *words in experiment.commands:
            assert Composer(command, []).space([each for each in words if each != "-m"], "-m" in words)
