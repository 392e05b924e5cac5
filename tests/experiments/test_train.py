import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import torch
from hydra import compose
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fecgml
from fecgml.cli.main import main
from fecgml.experiments.composing import Composer
from fecgml.report.simulation_files import write_simulated

needs_slurm = pytest.mark.skipif(
    not os.environ.get("FECGML_SLURM_PARTITION"), reason="FECGML_SLURM_PARTITION names no partition"
)
SLURM = (
    "launcher=slurm",
    f"hydra.launcher.partition={os.environ.get('FECGML_SLURM_PARTITION')}",
    "hydra.launcher.gpus_per_node=null",
)


def scores(folder):
    return pd.read_csv(folder / "results.csv")[["record", "fold", "f1", "snr_gain_db", "inner_score", "best_epoch"]]


def apart(own_conf, folder, *overrides):
    command = [
        sys.executable,
        "-m",
        "fecgml",
        "train",
        own_conf,
        "experiment=tiny",
        f"output_dir={folder}",
        *overrides,
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, check=False)


def board(folder):
    return EventAccumulator(str(next(folder.glob("units/*fold0*/tensorboard"))), {"scalars": 0}).Reload()


@pytest.fixture(scope="module")
def unbroken(own_conf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert main(["train", own_conf, "experiment=tiny", f"output_dir={folder}"]) == 0
    return folder


def test_every_record_is_tested_once_by_a_model_that_never_saw_her(unbroken):
    rows = pd.read_csv(unbroken / "results.csv")
    assert sorted(rows.record) == [f"sim0_00{n}" for n in range(4)]
    for row in rows.itertuples():
        seen = fecgml.nn.load_checkpoint(unbroken / "units" / row.unit / "model.ckpt").training_subjects
        assert (len(seen), row.subject in seen) == (2, False)


def test_tensorboard_has_losses_scores_settings_and_figures(cli, tmp_path):
    cli(
        "train",
        "experiment=anfis",
        "model=anfis_a",
        "data.n_records=4",
        "data.duration_s=8",
        "trainer.max_epochs=2",
        "folds=[0]",
        f"output_dir={tmp_path}",
    )
    events = board(tmp_path)
    assert {"loss/training", "loss/validation", "test/snr_gain_db"} <= set(events.Tags()["scalars"])
    assert set(events.Tags()["images"]) == {"memberships/anfis", "extracted_trace"}
    assert events.PluginTagToContent("hparams")
    first, second = (event.value for event in events.Scalars("loss/validation"))
    assert second != first  # one training record need not help another subject, so only a change is certain
    assert set(pd.read_csv(tmp_path / "results.csv").status) == {"ok", "pending"}
    assert "pending" in cli("results", tmp_path)[1]


def test_a_killed_fit_goes_on_from_its_checkpoint_to_the_same_rows(own_conf, unbroken, tmp_path):
    (trap := tmp_path / "trap").touch()
    assert apart(own_conf, tmp_path, f"model.trap={trap}").returncode == -9
    trap.touch()  # a fit that started over would take 12 steps, and be killed at the 9th again
    assert apart(own_conf, tmp_path, f"model.trap={trap}", "folds=[0]").returncode == 0
    trap.unlink()
    command = ["train", own_conf, "experiment=tiny", f"output_dir={tmp_path}", f"model.trap={trap}"]
    assert main(command) == 0
    pd.testing.assert_frame_equal(scores(tmp_path), scores(unbroken), check_exact=True)

    def stamps():
        return {
            path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file() and path.name != ".lock"
        }

    before = stamps()
    assert main(command) == 0
    assert stamps() == before


def test_two_commands_share_a_store(own_conf, unbroken, tmp_path):
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: apart(own_conf, tmp_path), range(2)))
    assert [run.returncode for run in runs] == [0, 0]
    pd.testing.assert_frame_equal(scores(tmp_path), scores(unbroken), check_exact=True)


def test_a_crash_under_the_local_launcher_fails_one_unit_only(own_conf, unbroken, tmp_path):
    (trap := tmp_path / "trap").touch()
    run = apart(own_conf, tmp_path, "launcher=local", "hydra.launcher.n_jobs=2", f"model.trap={trap}")
    assert (run.returncode, "code -9" in run.stderr) == (1, True), run.stderr
    survivors = scores(tmp_path).dropna()
    assert len(survivors) == 2
    pd.testing.assert_frame_equal(survivors, scores(unbroken).loc[survivors.index], check_exact=True, check_dtype=False)


@needs_slurm
def test_slurm_gives_the_same_rows(own_conf, unbroken, tmp_path):
    run = apart(own_conf, tmp_path, *SLURM)
    assert run.returncode == 0, run.stderr
    pd.testing.assert_frame_equal(scores(tmp_path), scores(unbroken), check_exact=True)
    script = next(tmp_path.glob("jobs/*/.submitit/*/*submission.sh")).read_text()
    assert "--array=0-1" in script
    assert len(list(tmp_path.glob("jobs/*/*/.hydra"))) == 2  # and not in the working folder


@needs_slurm
def test_a_pre_empted_job_is_requeued_and_goes_on(own_conf, unbroken, tmp_path):
    (trap := tmp_path / "trap").touch()
    name, requeued = f"fecgml-{os.getpid()}", False
    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            apart,
            own_conf,
            tmp_path,
            *SLURM,
            f"hydra.launcher.name={name}",
            f"model.trap={trap}",
            "model.action=pre_empt",
            "folds=[0]",
        )
        while not run.done():
            queue = subprocess.check_output(["squeue", "--noheader", f"--name={name}", "--format=%i %t %r"], text=True)
            if " PD " in queue and not trap.exists():
                # Slurm holds a requeued job back for two minutes. Started sooner, it may meet its own revoked
                # credential, and is then held until it is released.
                requeued = True
                time.sleep(3)
                subprocess.run(["scontrol", "release", queue.split()[0]], check=False)
                subprocess.run(["scontrol", "update", f"JobId={queue.split()[0]}", "StartTime=now"], check=False)
            time.sleep(0.5)
    assert (run.result().returncode, requeued) == (0, True), run.result().stderr
    pd.testing.assert_frame_equal(scores(tmp_path)[:2], scores(unbroken)[:2], check_exact=True, check_dtype=False)


def test_slurm_asks_for_a_gpu_unless_told_otherwise():
    with Composer("train").hydra():
        assert compose("train", ["launcher=slurm"], return_hydra_config=True).hydra.launcher.gpus_per_node == 1


def test_ddp_trains_in_two_processes(own_conf, unbroken, tmp_path):
    """Two processes of three steps see the batches of one with six, averaged in pairs."""
    run = apart(own_conf, tmp_path, "trainer=ddp", "trainer.accelerator=cpu", "folds=[0]")
    assert run.returncode == 0, run.stderr
    together, alone = (
        [event.value for event in board(folder).Scalars("loss/training")] for folder in (tmp_path, unbroken)
    )
    assert len(together) == 4
    assert together != alone
    assert together[-1] < together[0]
    assert scores(tmp_path).snr_gain_db[:2].tolist() == pytest.approx(scores(unbroken).snr_gain_db[:2].tolist(), abs=2)


@pytest.mark.gpu
def test_trains_on_a_gpu(own_conf, tmp_path):
    assert apart(own_conf, tmp_path, "trainer=gpu", "model=anfis_a").returncode == 0


def test_early_stopping_keeps_the_best_epoch(cli, own_conf, tmp_path):
    cli(
        "train",
        own_conf,
        "experiment=tiny",
        "optimizer.lr=0",
        "trainer.max_epochs=50",
        "trainer.patience=2",
        "folds=[0]",
        f"output_dir={tmp_path}",
    )
    assert (len(board(tmp_path).Scalars("loss/validation")), scores(tmp_path).best_epoch[0]) == (3, 1)


@pytest.fixture
def repeated_subjects(tmp_path):
    for seed in range(4):
        for index in range(2):
            write_simulated(tmp_path / "ward", fecgml.simulate(1, seed, first=index, duration_s=5))
    return (
        "data=folder",
        f"data.path={tmp_path / 'ward'}",
        r"data.subject_pattern=sim\d",
        "task=recall",
        "model=memoriser",
        f"output_dir={tmp_path}",
    )


@pytest.mark.parametrize("split", ["kfold", "leave_one_out"])
def test_a_planted_leak_gains_nothing(cli, own_conf, repeated_subjects, tmp_path, split):
    assert cli("train", own_conf, *repeated_subjects, f"split={split}")[0] == 0
    rows = pd.read_csv(tmp_path / "results.csv")
    assert (len(rows), set(rows.inner_score), set(rows.recalled)) == (8, {100}, {0})


def test_a_split_that_shares_a_subject_is_refused(cli, own_conf, repeated_subjects):
    status, _, errors = cli("train", own_conf, *repeated_subjects, "split=by_record")
    assert (status, "on both sides" in errors) == (2, True)


def test_a_subject_shared_across_databases_is_refused_or_dropped(cli, own_conf, data, tmp_path):
    command = (
        "train",
        own_conf,
        "task=recall",
        "model=memoriser",
        "split=cross_database",
        "data=challenge2013",
        "data.records=[a04,a29,a31,a33]",
    )
    command += "test_data=adfecgdb", "test_data.records=[r01]", f"output_dir={tmp_path}"
    status, _, errors = cli(*command)
    assert (status, "adfecgdb/r01 on both sides" in errors) == (2, True)
    assert cli(*command, "split.drop_shared=true")[0] == 0
    config = json.loads(next(tmp_path.glob("units/*/config.json")).read_text())
    assert sorted(record for _, record in config["fit"] + config["validation"]) == ["a29", "a31"]


def test_a_final_model_is_marked_as_seen_on_its_own_subjects(cli, own_conf, tmp_path):
    data = "data=anfis_study", "data.duration_s=8"
    printed = cli(
        "train",
        *data,
        "data.n_records=2",
        "model=anfis_a",
        "split=no_test",
        "trainer.max_epochs=1",
        f"output_dir={tmp_path}",
    )[1]
    checkpoint = printed.split("model:")[1].strip()
    printed = cli("compare", *data, "data.n_records=3", f"extractors=[{checkpoint}]", f"output_dir={tmp_path / 'c'}")[1]
    assert list(pd.read_csv(tmp_path / "c/results.csv").seen) == [True, True, False]
    assert "2 seen in training" in printed
    status, _, errors = cli("train", *data, "model=anfis_a", f"start_from={checkpoint}", f"output_dir={tmp_path}")
    assert (status, "would be tested" in errors) == (2, True)
    assert isinstance(torch.load(checkpoint, weights_only=True), dict)


@pytest.mark.parametrize(
    "override",
    [
        "model.n_membership=3",
        "trainer.max_epoch=3",
        "optimizer.lr=-1",
        "optimizer.rl=1",
        "split.n_folds=99",
        "task.window_s=long",
        "experiment=anfys",
        "model.membership=round",
        "folds=[7]",
    ],
)
def test_a_wrong_setting_fails_before_any_work(cli, tmp_path, override):
    status, _, errors = cli(
        "train", "data.n_records=4", "data.duration_s=5", override, f"output_dir={tmp_path / 'out'}"
    )
    assert (status, len(errors.splitlines())) == (2, 1)
    assert not (tmp_path / "out").exists()
