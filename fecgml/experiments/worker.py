"""Doing a store's units in this process, or in another, as `python -m fecgml.experiments.worker STORE UNIT...`."""

import gc
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module

from fecgml.experiments.own_code import code_of, difference
from fecgml.experiments.store import Store, digest
from fecgml.progress import listening, progress_listener, report_activity
from fecgml.termination import EXIT_STATUS, Terminated, raising_on_sigterm

# Units of `compare` that differ only in their records are done together, so that their windows share batches.
MOST_UNITS_TOGETHER = 128
OF_THE_RECORD = ("record", "data_hash", "subject", "is_recognised")


def _finished(store: Store, unit_ids: list[str]) -> Iterator[str]:
    """Each of the units of a group, as it ends. Only a process that fits a model imports Lightning."""
    config = store.config_of(unit_ids[0])
    report_activity(config.get("run_name", ""))
    if "code" in config and (change := difference(config["code"], code_of(config))):
        for unit_id in unit_ids:
            store.record(unit_id, status="failed", error=f"{change} since it was queued. Run the command again.")
        yield from unit_ids
        return
    if config["command"] == "train":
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
        alike = digest(config | dict.fromkeys(OF_THE_RECORD)) if config["command"] == "compare" else unit_id
        groups.setdefault(alike, []).append(unit_id)
    report, n_done = progress_listener(), 0
    with listening(lambda share: report((n_done + share) / len(unit_ids))):
        for group in groups.values():
            for _ in _finished(store, group):
                n_done += 1
                report(n_done / len(unit_ids))


def run_apart(root: str, unit_ids: Sequence[str]) -> None:
    """A launcher's job. Its units share another process. After a crash, the next runs alone, so that it fails alone."""
    store, left, is_suspect = Store(root), list(unit_ids), False
    while left:
        together = left[:1] if is_suspect else left
        code = subprocess.run([sys.executable, "-m", __name__, root, *together], check=False).returncode
        if code in (EXIT_STATUS, -signal.SIGTERM):
            raise Terminated
        if len(together) == 1 and store.status_of(together[0]) == "pending":
            error = f"its process ended with code {code}; it may have run out of memory or time."
            store.record(together[0], status="failed", error=error)
        left = [unit_id for unit_id in left if store.status_of(unit_id) == "pending"]
        is_suspect = len(together) > 1


if __name__ == "__main__":
    if hasattr(signal, "SIGUSR2"):
        # Slurm's warning is for the job, which requeues itself. Dying of it first would count as the unit's failure.
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    gc.set_threshold(50_000, 20, 100)
    try:
        with raising_on_sigterm():
            run_units(Store(sys.argv[1]), sys.argv[2:])
    except Terminated:
        sys.exit(EXIT_STATUS)
    gc.freeze()
