"""The manual's examples run, and so do those of the released manual."""

import inspect
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
import torch

import fecgml
from fecgml.moved import HOMES
from scripts.site_pages import public_names
from tests.marks import mostly_slow

ROOT = Path(__file__).parent.parent
MANUALS = "docs", "tests/released", "tests/released/d560936"
each_manual = pytest.mark.parametrize("manual", MANUALS)


def blocks(page, language):
    return [
        text
        for kind, text in re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
        if kind == language
    ]


@pytest.mark.parametrize("manual", mostly_slow(MANUALS, "docs"))
def test_python_examples(manual, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(f"{manual}/python.md", "python")), {})
    printed = capsys.readouterr().out
    assert printed.startswith("ok")
    assert "IF now is gbell" in printed


@pytest.mark.parametrize("manual", ["docs", "tests/released/d560936"])
def test_the_stream_example(manual, capsys):
    exec(blocks(f"{manual}/streaming.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("ok")


@pytest.mark.slow
@each_manual
def test_export_examples(manual, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {cli(*line.split()[1:])[0] for line in blocks(f"{manual}/export.md", "")[0].splitlines()} == {0}
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)  # it would outlast this test
    exec(blocks(f"{manual}/export.md", "python")[0], names := {})
    assert len(names["beats"]) == len(names["confidence"]) == 0


@each_manual
@pytest.mark.slow
def test_adding_an_extractor_and_a_model(manual, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(blocks(f"{manual}/extending.md", "python")[0])
    for line in blocks(f"{manual}/extending.md", "")[0].splitlines():
        if line.startswith("fecgml"):
            quick = ["data.n_records=3", "data.duration_s=6", *(["trainer.max_epochs=1"] if "train" in line else [])]
            assert cli(*shlex.split(line)[1:], *quick)[0] == 0
        else:
            subprocess.run(line, shell=True, check=True)
    cli("simulate", "--out", ".", "-n", 1, "--duration", 6)
    for method in blocks(f"{manual}/extending.md", "yaml"):
        (file := Path(method.split()[1])).parent.mkdir()
        file.write_text(method)
        for line in blocks(f"{manual}/extending.md", "")[1].splitlines():
            quick = ["data.n_records=2", "data.duration_s=6"] if "compare" in line else []
            assert cli(*shlex.split(line.replace("r01.edf", "sim0_000"))[1:], *quick)[0] == 0
        assert "least_squares" in cli("list", "--config-dir", "my_conf")[1]
        swapped = "-Pm fecgml extract sim0_000 --out out --set canceller=my_conf/canceller/least_squares.yaml"
        subprocess.run([sys.executable, *swapped.split()], check=True)  # -P keeps the working folder off the path
    own = "extract", "sim0_000", "--out", "out", "--method", next(tmp_path.glob("out/filter/units/*/model.ckpt"))
    assert cli(*own)[0] == 2
    assert cli(*own, "--set", "model_class=mine.Filter")[0] == 0


@pytest.mark.slow
def test_the_walk_through_of_a_waveform_network(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(blocks("docs/networks.md", "python")[0])
    cli("simulate", "--out", ".", "-n", 1, "--duration", 6)
    records = "data.n_records=4 data.duration_s=6"
    quick = {
        "compare": records,
        "train": f"{records} task.n_simulated=4 trainer.max_epochs=1 trainer.steps_per_epoch=20",
    }
    for line in "".join(blocks("docs/networks.md", "")).splitlines():
        if not line.startswith("fecgml"):
            subprocess.run(line, shell=True, check=True)
            continue
        line = line.replace("MODEL.ckpt", str(next(Path().glob("final/units/*/model.ckpt"), "")))
        words = line.replace("r01.edf", "sim0_000").replace("data=adfecgdb", "").split()[1:]
        assert cli(*words, *quick.get(words[0], "").split())[0] == 0
    table = (tmp_path / "out/tables/ranking_si_sdr_db.tex").read_text()
    assert ("mine (trained)" in table, "rls" in table, (tmp_path / "mine.pt").is_file()) == (True, True, True)


@pytest.mark.parametrize(
    "page",
    sorted({*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("checkpoints/*.md")}),
    ids=lambda page: page.name,
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_has_a_docstring_that_names_its_parameters():
    faults = []
    for value in (each for _, _, values in public_names() for each in values):
        text, inherits = value.__doc__ or "", inspect.isclass(value) and "__init__" not in vars(value)
        own = vars(value).get("__annotations__", ()) if inherits or hasattr(value, "__dataclass_fields__") else None
        names = [
            name
            for name in (inspect.signature(value).parameters if own is None else own)
            if not hasattr(value, "__annotations__") or "ClassVar" not in str(value.__annotations__.get(name))
        ]
        heads = " ".join(line for line in text.splitlines() if re.fullmatch(r"\s*[*\w]+(, [*\w]+)*", line))
        missing = [name for name in names if not re.search(rf"\b{name}\b", heads) and f"`{name}" not in text]
        if missing or not text or text.startswith(f"{value.__name__}("):
            faults.append((value.__name__, missing))
    assert faults == []


@pytest.mark.parametrize("path", HOMES)
def test_a_released_import_path_still_imports(path):
    assert [name for name in vars(import_module(f"fecgml.{path}")) if not name.startswith("_")]


def test_released_paths_give_todays_classes():
    assert resolve_name("fecgml.extractors.adaptive.RLS") is fecgml.extractors.RLS
    assert fecgml.extractors.thesis.FIRBand is resolve_name("fecgml.extractors.thesis.components.FIRBand")
    assert resolve_name("fecgml.extractors.thesis:ThesisHybrid") is fecgml.extractors.ThesisHybrid
