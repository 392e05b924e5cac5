"""The wheel works away from the checkout, with its own configs and checkpoints."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

SCRIPT = """
import fecgml
from fecgml.cli.main import main
assert "site" in fecgml.__file__, fecgml.__file__
small = "data.n_records=3 data.duration_s=6 output_dir=out"
for command in (
    "simulate --out . -n 1 --duration 6",
    "extract sim0_000 --out out --report",
    f"compare extractors=[default] {small}",
    f"train model=anfis_a trainer.max_epochs=0 {small}",
    "export neural --out neural.pt",
):
    assert main(command.split()) == 0, command
"""


@pytest.mark.slow
def test_every_main_command_runs_from_the_wheel(tmp_path):
    (wheel,) = WheelBuilder(str(Path(__file__).parent.parent)).build(directory=str(tmp_path), versions=["standard"])
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    (tmp_path / "work").mkdir()
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "OMP_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path / "work",
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr
