"""Doing a store's units in this process, or one in its own, as `python -m fecgml.experiments.worker STORE UNIT`."""

import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from fecgml.experiments.store import Store, digest
from fecgml.progress import listening, progress_listener

# Units of `compare` that differ only in their records are done together, so that their windows share batches.
MOST_UNITS_TOGETHER = 128


def _finished(store: Store, unit_ids: list[str]) -> Iterator[str]:
    """Each of the units of a group, as it ends. Only a process that fits a model imports Lightning."""
    if store.config_of(unit_ids[0])["command"] == "train":
        store.run(unit_ids[0], lambda config, folder: import_module("fecgml.experiments.fitting").work(config, folder))
        yield unit_ids[0]
        return
    for first in range(0, len(unit_ids), MOST_UNITS_TOGETHER):
        yield from store.run_together(
            unit_ids[first : first + MOST_UNITS_TOGETHER], import_module("fecgml.experiments.compare").work
        )


def run_units(store: Store, unit_ids: Sequence[str]) -> None:
    groups: dict[str, list[str]] = {}
    for unit_id in unit_ids:
        config = store.config_of(unit_id)
        alike = digest(config | {"record": None, "data_hash": None}) if config["command"] == "compare" else unit_id
        groups.setdefault(alike, []).append(unit_id)
    report, n_done = progress_listener(), 0
    with listening(lambda share: report((n_done + share) / len(unit_ids))):
        for group in groups.values():
            for _ in _finished(store, group):
                n_done += 1
                report(n_done / len(unit_ids))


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
    run_units(Store(sys.argv[1]), sys.argv[2:])
