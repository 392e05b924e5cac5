"""Sending packs of units to Slurm, and waiting for them. Nothing here needs Slurm's accounting."""

import getpass
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import submitit

from fecgml.errors import InputError, one_line, require
from fecgml.experiments.store import Store
from fecgml.experiments.worker import run_apart
from fecgml.progress import note, report_activity
from fecgml.termination import Terminated, raising_on_sigterm

AUTOMATIC = -1
USUAL_ARRAY_SIZE = 1001
FIRST_POLL_S, LONGEST_POLL_S = 0.5, 30.0
# `scancel` sends SIGTERM too, but only after it has ended the job, and that job must stay ended.
PRE_EMPTED = "JobState=RUNNING|PreemptTime=[0-9]"
SETUP = (
    # On its node the job's cluster is the local one, and to name it would need the accounting daemon.
    "unset SLURM_CLUSTERS",
    # The SLURM_JOB_ID of an array's last task is the array's own, which to scontrol means every task.
    "fecgml_job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}",
    # If the signal goes to the job's script too, srun kills the task before that can requeue it.
    f"trap 'scontrol show job $fecgml_job | grep -qE \"{PRE_EMPTED}\" && scontrol requeue $fecgml_job' TERM",
    # Since Slurm 22.05, srun does not inherit it.
    '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK',
)
# A user's filters would hide jobs from squeue. A job would take the rest, left by one that sent it, for its own.
MISLEADING_VARIABLES = r"SQUEUE_|SLURM_ARRAY_|(SLURM|SRUN)_(CPUS|TRES)_PER_TASK"
CLUSTER_VARIABLES = "SBATCH_CLUSTERS", "SLURM_CLUSTERS"  # sbatch reads both, and Slurm's other commands the second
MOST_SILENT_S = 1800.0  # for which squeue may fail
# Hydra's launcher passes these under submitit's general names, and the rest as `slurm_KEY`.
GENERAL = (
    "timeout_min",
    "cpus_per_task",
    "gpus_per_node",
    "tasks_per_node",
    "mem_gb",
    "nodes",
    "name",
    "stderr_to_stdout",
)


class Needs(NamedTuple):
    cpus: int
    gpus: int


def _ask(*command: str) -> str | None:
    """None if Slurm does not answer."""
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None


@dataclass(frozen=True)
class Job:
    root: str
    units: Sequence[str]

    def __call__(self) -> None:
        try:
            with raising_on_sigterm():
                run_apart(self.root, self.units)
        except Terminated:
            about = _ask("scontrol", "--oneliner", "show", "job", submitit.JobEnvironment().job_id) or ""
            if re.search(PRE_EMPTED, about):
                signal.raise_signal(signal.SIGUSR2)  # submitit requeues on it
            raise SystemExit(1) from None

    def checkpoint(self) -> Any:
        """What submitit requeues: the same, since each fit goes on from its last epoch."""
        return submitit.helpers.DelayedSubmission(self)


def _gpu_requests(settings: dict[str, Any]) -> list[str]:
    """The keys with which the user has asked for GPUs."""
    extra = {f"additional_parameters.{key}": value for key, value in settings["additional_parameters"].items()}
    return [
        key
        for key, value in (settings | extra).items()
        if value not in (None, AUTOMATIC, 0)
        and (re.search(r"(^|\.)gpus([-_]per[-_]\w+)?$", key) or (key.endswith("gres") and "gpu" in str(value)))
    ]


def _cluster(settings: dict[str, Any]) -> str:
    """The one that the user has named, if any."""
    names = *map(settings["additional_parameters"].get, ("clusters", "cluster")), *map(os.getenv, CLUSTER_VARIABLES)
    return str(next(filter(None, names), ""))


def environment_for(settings: dict[str, Any]) -> dict[str, str | None]:
    """The variables to set, or with None to remove, so that all of Slurm's commands speak of the same jobs."""
    misleading = [name for name in os.environ if re.match(MISLEADING_VARIABLES, name)]
    return dict.fromkeys(misleading) | dict.fromkeys(CLUSTER_VARIABLES, _cluster(settings) or None)


def check_settings(settings: dict[str, Any]) -> None:
    cluster = _cluster(settings)
    require(
        "," not in cluster and cluster.lower() != "all",
        f"jobs are followed on one cluster, not on {cluster!r}. Name it: "
        "+hydra.launcher.additional_parameters.clusters=NAME.",
    )
    requests = _gpu_requests(settings)
    require(len(requests) < 2, f"hydra.launcher asks for GPUs twice, by {' and '.join(requests)}. Give one of them.")
    require(
        not (settings["gres"] and "gpus_per_node" in requests),
        "hydra.launcher.gres and gpus_per_node cannot both be sent. Name the GPUs in gres, as in gres=gpu:1.",
    )
    require(
        settings["nodes"] == settings["tasks_per_node"] == 1,
        "a job is one task on one node, so hydra.launcher.nodes and tasks_per_node must be 1. For several GPUs, use "
        "trainer=ddp.",
    )


def parameters_for(settings: dict[str, Any], needs: Needs, others_use_gpus: bool = False) -> dict[str, Any]:
    """submitit's, for jobs with these needs."""
    own = settings | {"additional_parameters": dict(settings["additional_parameters"])}
    requests, is_automatic = _gpu_requests(settings), settings["gpus_per_node"] == AUTOMATIC
    if is_automatic:
        own["gpus_per_node"] = None
    if not needs.gpus and others_use_gpus:
        for key in (*requests, "cpus_per_gpu", "mem_per_gpu"):
            own.pop(key, None)
            own["additional_parameters"].pop(key.partition(".")[2], None)
    elif needs.gpus and is_automatic and not requests:
        own |= {"gres": f"{own['gres']},gpu:{needs.gpus}"} if own["gres"] else {"gpus_per_node": needs.gpus}
    if own["cpus_per_task"] is None and not own.get("cpus_per_gpu"):
        own["cpus_per_task"] = needs.cpus
    own["setup"] = [*SETUP, *(own["setup"] or [])]
    return {
        key if key in GENERAL else f"slurm_{key}": value
        for key, value in own.items()
        if value is not None and key not in ("_target_", "submitit_folder", "max_num_timeout")
    }


def largest_array() -> int:
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", _ask("scontrol", "show", "config") or "")
    return max(1, min(map(int, limits), default=USUAL_ARRAY_SIZE))


def submit(
    store: Store, packs: dict[Needs, list[list[str]]], settings: dict[str, Any], logs: Path
) -> dict[str, list[str]]:
    """The units of each job, by its id."""
    uses_gpus, size, jobs = any(needs.gpus for needs in packs), largest_array(), dict[str, list[str]]()
    if not uses_gpus and (requests := _gpu_requests(settings)):
        note(f"hydra.launcher.{requests[0]} asks for GPUs that no job will use. Add trainer=gpu or device=cuda.")
    arrays = [(needs, own[first : first + size]) for needs, own in packs.items() for first in range(0, len(own), size)]
    settings = settings | {"array_parallelism": max(1, settings["array_parallelism"] // len(arrays))}
    for needs, array in arrays:
        try:
            folder = settings["submitit_folder"] or logs / ".submitit" / "%j"
            executor = submitit.AutoExecutor(folder, "slurm", slurm_max_num_timeout=settings["max_num_timeout"])
            executor.update_parameters(**parameters_for(settings, needs, uses_gpus))
            sent = executor.submit_array([Job(str(store.root), units) for units in array])
        except Exception as error:
            going = f" {len(jobs)} jobs were sent before that, and go on." if jobs else ""
            raise InputError(
                f"Slurm did not take the jobs ({one_line(error)[:300]}).{going} Check the hydra.launcher settings; "
                "running the command again does only what is missing."
            ) from error
        jobs |= {str(job.job_id): units for job, units in zip(sent, array, strict=True)}
    return jobs


def _states(*flags: str) -> dict[str, str] | None:
    listed = _ask("squeue", "--noheader", "--array", "--all", f"--user={getpass.getuser()}", "--format=%i %T", *flags)
    return None if listed is None else dict(line.split()[:2] for line in listed.splitlines() if " " in line.strip())


def wait_for(store: Store, jobs: dict[str, list[str]], logs: Path, on_poll: Callable[[], None]) -> None:
    """Until Slurm has none of them left. The units of a job that it ended are marked as failed."""
    started = answered = time.monotonic()
    absences = 0
    while absences < 2:  # a job that is being requeued may be missing for a moment
        time.sleep(min(LONGEST_POLL_S, FIRST_POLL_S + (time.monotonic() - started) / 100))
        on_poll()
        if (states := _states()) is not None:
            own, answered = [states[job] for job in jobs if job in states], time.monotonic()
            absences = 0 if own else absences + 1
            report_activity(f"{own.count('RUNNING')} jobs are running and {own.count('PENDING')} are waiting")
        elif all(store.status_of(unit) != "pending" for units in jobs.values() for unit in units):
            return
        elif time.monotonic() - answered > MOST_SILENT_S:
            raise InputError("squeue does not answer. The jobs go on; collect them later with `fecgml results`.")
    ended = _states("--states=all") or {}
    for job, units in jobs.items():
        for unit in units:
            if store.status_of(unit) == "pending":
                how = ended.get(job, "cancelled").lower()
                error = f"Slurm ended its job {job} ({how}). See the logs in {logs}, and run the command again."
                store.record(unit, status="failed", error=error, is_cancelled=True)
