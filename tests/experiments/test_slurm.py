"""Packing and requests, and on a real Slurm: pre-emption, cancelling and the limit of an array."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pandas as pd
import pytest

from fecgml.experiments import slurm
from fecgml.experiments.composing import Composer
from fecgml.experiments.launching import needs_of, packed
from fecgml.experiments.store import Unit
from fecgml.experiments.train import plan
from tests.experiments.test_train import scores

PARTITION, NAME = os.environ.get("FECGML_SLURM_PARTITION"), f"fecgml-{os.getpid()}"
needs_slurm = pytest.mark.skipif(not PARTITION, reason="FECGML_SLURM_PARTITION names no partition")
SLURM = "launcher=slurm", f"hydra.launcher.partition={PARTITION}", f"hydra.launcher.name={NAME}"


def test_short_units_share_a_job():
    units = [Unit(str(index), {}, "", [], estimate_s=seconds) for index, seconds in enumerate([2] * 5 + [3000, 3000])]
    assert list(map(len, packed(units, None))) == [5, 1, 1]
    assert list(map(len, packed(units, 3))) == [3, 3, 1]
    assert list(map(len, packed(units[:4], None, fewest_jobs=2))) == [2, 2]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("experiment=anfis", {"cpus_per_task": 1}),
        ("experiment=neural", {"cpus_per_task": 2}),
        ("experiment=neural trainer=gpu", {"cpus_per_task": 8, "gpus_per_node": 1}),
        ("experiment=neural trainer=ddp", {"cpus_per_task": 4, "gpus_per_node": 2}),
        ("experiment=anfis trainer=ddp hydra.launcher.gpus_per_node=null", {"cpus_per_task": 2}),
        (
            "experiment=neural trainer=gpu hydra.launcher.gres=gpu:a100:1",
            {"cpus_per_task": 8, "slurm_gres": "gpu:a100:1"},
        ),
        ("experiment=neural trainer=gpu hydra.launcher.gres=ssd:9", {"cpus_per_task": 8, "slurm_gres": "ssd:9,gpu:1"}),
    ],
)
def test_a_job_asks_for_what_it_uses(overrides, expected):
    small = "launcher=slurm", "data=simulated", "data.n_records=3", "data.duration_s=5", "start_from=null"
    runs = Composer("train").runs([*overrides.split(), *small], False)
    needs = slurm.Needs(*needs_of(plan(runs)[0].units[0].config))
    sent = slurm.parameters_for(runs[0].hydra["launcher"], needs)
    assert {key: value for key, value in sent.items() if "pus_" in key or "gres" in key} == expected
    beside_gpu_jobs = slurm.parameters_for(runs[0].hydra["launcher"], slurm.Needs(1, 0), others_use_gpus=True)
    assert "gpu" not in str(beside_gpu_jobs)


def test_gpus_cannot_be_asked_for_twice(tiny):
    status, _, errors = tiny("launcher=slurm", "hydra.launcher.gres=gpu:1", "hydra.launcher.gpus_per_node=1")
    assert (status, "twice" in errors) == (2, True)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_CPUS_PER_TASK": "6", "SLURM_CLUSTERS": "far"}, "7 6 unset"),
        ({"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "7_0 unset unset"),
    ],
)
def test_a_jobs_script_names_its_own_task_and_hands_its_cores_to_srun(variables, expected):
    report = "echo $fecgml_job $(printenv SRUN_CPUS_PER_TASK || echo unset) ${SLURM_CLUSTERS-unset}"
    environment = {"PATH": os.environ["PATH"], "SLURM_JOB_ID": "7", **variables}
    script = "\n".join([*slurm.SETUP, report])
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True).strip() == expected


@pytest.mark.parametrize("by_setting", [True, False])
def test_every_command_goes_to_the_named_cluster(cli, tmp_path, monkeypatch, by_setting):
    answers = {"sbatch": "Submitted batch job 7 on cluster far", "squeue": "", "scontrol": "", "srun": ""}
    for name, answer in answers.items():
        (tmp_path / name).write_text(
            f'#!/bin/sh\necho {name} $SLURM_CLUSTERS $SQUEUE_PARTITION $SLURM_ARRAY_JOB_ID >> "$CALLS"\necho {answer}\n'
            'case "$SLURM_CLUSTERS $*" in far*--states=all) printf "CLUSTER: far\\n7 TIMEOUT\\n";; esac\n'
        )
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls"), "SLURM_CLUSTERS": "near"}
    variables |= {
        "SQUEUE_PARTITION": "other",
        "SLURM_ARRAY_JOB_ID": "3",
        "SBATCH_CLUSTERS": "" if by_setting else "far",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    words = ["data.n_records=1", "data.duration_s=5", "extractors=[rls]", f"output_dir={tmp_path / 'out'}"]
    words += ["+hydra.launcher.additional_parameters.clusters=far"] * by_setting
    _, _, errors = cli("compare", "launcher=slurm", *words)
    assert "(timeout)" in errors
    assert set((tmp_path / "calls").read_text().splitlines()) == {"scontrol far", "sbatch far", "squeue far"}
    assert variables.items() <= os.environ.items()


def test_several_clusters_are_refused(tiny):
    status, _, errors = tiny("launcher=slurm", "+hydra.launcher.additional_parameters.clusters='near,far'")
    assert (status, "one cluster" in errors) == (2, True)


@contextmanager
def operator(act):
    """Calls `act` with the id and the state of each of this test's jobs, again and again."""

    def watch():
        while not finished.wait(0.5):
            command = ["squeue", "--noheader", "--array", f"--name={NAME}", "--format=%i %t"]
            for line in subprocess.check_output(command, text=True).splitlines():
                act(*line.split())

    finished = Event()
    with ThreadPoolExecutor() as pool:
        watching = pool.submit(watch)
        try:
            yield
        finally:
            finished.set()
            watching.result()


@needs_slurm
@pytest.mark.parametrize(
    "action", ["pre_empt", *(pytest.param(each, marks=pytest.mark.slow) for each in ("warn", "pre_empt_all"))]
)
def test_a_pre_empted_job_is_requeued_and_gives_the_same_rows(tiny, unbroken, tmp_path, action):
    (trap := tmp_path / "trap").touch()
    requeued = set()

    def hurry(job, state):
        if state == "PD" and not trap.exists():
            # Slurm holds a requeued job back for two minutes. Started sooner, it may meet its own revoked
            # credential, and is then held until it is released.
            requeued.add(job)
            time.sleep(3)
            subprocess.run(["scontrol", "release", job], check=False)
            subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=False)

    with operator(hurry):
        status, _, errors = tiny(*SLURM, f"model.trap={trap}", f"model.action={action}")
    assert (status, len(requeued)) == (0, 1), errors
    pd.testing.assert_frame_equal(scores(tmp_path), scores(unbroken), check_exact=True)


@needs_slurm
@pytest.mark.slow
def test_a_running_job_that_is_cancelled_stays_so(tiny, tmp_path):
    (trap := tmp_path / "trap").touch()
    status, _, errors = tiny(*SLURM, f"model.trap={trap}", "model.action=cancel")
    assert (status, errors.count("(cancelled)")) == (1, 2), errors


@needs_slurm
@pytest.mark.slow
def test_cancelling_the_last_task_of_an_array_touches_no_other(cli, own_conf, tmp_path):
    if subprocess.check_output(["sinfo", "--noheader", f"--partition={PARTITION}", "--format=%C"]).endswith(b"/1\n"):
        pytest.skip("the partition cannot run two tasks at once")
    (gate := tmp_path / "gate").mkdir()
    cancelled, requeued = [], set()

    def listed(*flags):
        return subprocess.check_output(["squeue", "--noheader", "--array", f"--name={NAME}", *flags], text=True)

    def cancel_last(job, state):
        if cancelled and state == "PD":
            requeued.add(job)
            subprocess.run(["scancel", job], check=False)
        elif cancelled and cancelled[0] not in listed("--format=%i").split():
            (gate / "open").touch()
        elif not cancelled and len(list(gate.iterdir())) == 2:
            names = dict(line.split() for line in listed("--format=%A %i").splitlines())
            cancelled.append(names[job.partition("_")[0]])  # the task that has the array's own id
            subprocess.run(["scancel", cancelled[0]], check=True)

    words = "data.n_records=2", "data.duration_s=5", "extractors=[gated]", f"extractor.gated.folder={gate}"
    with operator(cancel_last):
        _, _, errors = cli("compare", own_conf, *SLURM, *words, "units_per_job=1", f"output_dir={tmp_path}")
    assert not requeued
    assert errors.count("Slurm ended its job") == errors.count(f"its job {cancelled[0]} (cancelled)") == 1, errors
    assert pd.read_csv(tmp_path / "results.csv").f1.count() == 1


@needs_slurm
def test_a_long_array_is_split_and_cancelled_jobs_end_the_wait(cli, tmp_path, monkeypatch):
    assert slurm.largest_array() > 2
    monkeypatch.setattr(slurm, "largest_array", lambda: 2)
    words = "data.n_records=7", "data.duration_s=5", "extractors=[rls]", "units_per_job=2", f"output_dir={tmp_path}"
    with operator(lambda job, _: subprocess.run(["scancel", job], check=False)):
        status, _, errors = cli("compare", *SLURM, *words, "+hydra.launcher.additional_parameters.hold=true")
    assert (status, errors.count("Slurm ended its job")) == (1, 7), errors
    scripts = [each.read_text() for each in tmp_path.glob("jobs/*/.submitit/*/*submission.sh")]
    assert [("--array=0-1" in each, "--gpus" in each) for each in scripts] == [(True, False)] * 2


def test_a_login_node_needs_no_gpu(cli, tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(slurm, "submit", lambda store, packs, *_: sent.extend(packs))
    monkeypatch.setattr(slurm, "wait_for", lambda *_: None)
    cli("compare", "launcher=slurm", "device=cuda", "data.n_records=1", "extractors=[rls]", f"output_dir={tmp_path}")
    assert sent == [slurm.Needs(cpus=1, gpus=1)]
