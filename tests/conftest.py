import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import fecgml
from fecgml.cli.main import main

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)  # the tests run in parallel processes


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no GPU")


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("FECGML_DATA"):
        pytest.skip("FECGML_DATA does not name the folder of public recordings")
    return Path(os.environ["FECGML_DATA"])


@pytest.fixture(scope="session")
def clear():
    """A simulated recording on which every method should succeed."""
    return fecgml.simulate(seed=3, duration_s=20, snr_db=12, fetal_to_maternal_db=-12, fetal_movement_deg=0).recording()


@pytest.fixture(scope="session")
def standin():
    """Imported only where it is used, since it registers a device for the whole process."""
    from tests.devices import standin

    return standin


@pytest.fixture
def cli(capsys):
    """Runs a command, and gives its exit status, standard output and standard error."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
