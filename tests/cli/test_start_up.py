"""Commands import only what they need."""

import os
import subprocess
import sys

import pytest

from tests.test_formats import SAMPLES


def imported_by(*words):
    code = "import sys; from fecgml.cli.main import main; print(main(sys.argv[1:]), *sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, check=True)
    status, *modules = run.stdout.splitlines()[-1].split()
    return int(status), set(modules)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["score", SAMPLES / "simulation_1/sim0_000.fqrs", SAMPLES / "extraction_1"], 0),
        (["train", "outputdir=x"], 2),
        (["compare", "extractors=[rsl]"], 2),
    ],
)
def test_without_torch(words, expected):
    status, modules = imported_by(*words)
    assert (status, "torch" in modules) == (expected, False)


@pytest.mark.slow
def test_a_finished_sweep_neither_trains_nor_draws(cli, tmp_path):
    words = (
        "train",
        "experiment=anfis",
        "data.n_records=3",
        "data.duration_s=6",
        "trainer.max_epochs=1",
        f"output_dir={tmp_path}",
    )
    cli(*words)
    status, modules = imported_by(*words)
    assert (status, modules & {"lightning", "matplotlib", "torch._dynamo"}) == (0, set())
    (tmp_path / "report.html").unlink()
    cli(*words)
    assert (tmp_path / "report.html").is_file()


def test_a_console_that_lacks_letters_gets_its_list():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([sys.executable, "-m", "fecgml", "list"], capture_output=True, env=environment, check=False)
    assert (run.returncode, b"ctu_uhb" in run.stdout) == (0, True)
