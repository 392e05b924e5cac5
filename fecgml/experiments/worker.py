"""Doing one unit of a store, in this process or, as `python -m fecgml.experiments.worker STORE UNIT`, in its own."""

import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from fecgml.experiments.store import Row, Store


def _work(config: dict[str, Any], folder: Path) -> list[Row]:
    module = {"compare": "compare", "train": "fitting"}[config["command"]]
    rows: list[Row] = import_module(f"fecgml.experiments.{module}").work(config, folder)
    return rows


def run_unit(store: Store, unit_id: str) -> None:
    store.run(unit_id, _work)


def run_unit_apart(root: str, config: Any) -> None:
    """A launcher's job. The unit gets a process of its own, so that even a crash fails it alone."""
    store = Store(root)
    code = subprocess.run([sys.executable, "-m", __name__, root, config.unit], check=False).returncode
    if store.status_of(config.unit) == "pending":
        store.record(
            config.unit,
            status="failed",
            error=f"its process ended with code {code}; it may have run out of memory or time.",
        )


if __name__ == "__main__":
    if hasattr(signal, "SIGUSR2"):
        # Slurm's warning is for the job, which requeues itself. Dying of it first would count as the unit's failure.
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    run_unit(Store(sys.argv[1]), sys.argv[2])
