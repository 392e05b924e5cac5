import pandas as pd
import pytest


@pytest.fixture
def search(cli, own_conf, tmp_path):
    def run(*words, folder="out"):
        common = (
            "task=nearness",
            "model=dial",
            "data.n_records=4",
            "data.duration_s=5",
            "split.n_folds=2",
            "logger=none",
        )
        sweep = "-m", "hydra/sweeper=optuna", "hydra.sweeper.sampler.n_startup_trials=3", "model.value=interval(0,9)"
        status, printed, errors = cli("train", own_conf, *common, *sweep, *words, f"output_dir={tmp_path / folder}")
        return pd.read_csv(tmp_path / folder / "results.csv") if status == 0 else status, printed + errors

    return run


def drawn(rows, fold):
    return rows[rows.fold == fold].groupby("trial")["model.value"].first().tolist()


def test_it_homes_in_resumes_and_is_not_steered_by_test_subjects(search):
    rows, printed = search("hydra.sweeper.n_trials=5", "hydra.sweeper.n_jobs=1")
    assert (drawn(rows, 0)[:3] == drawn(rows, 1)[:3], drawn(rows, 0) == drawn(rows, 1)) == (True, False)
    assert "nested choice of each fold" in printed
    more, printed = search("hydra.sweeper.n_trials=8")
    assert (drawn(more, 0)[:5], "10 of 16 units were done" in printed) == (drawn(rows, 0), True)
    inner = more.groupby("trial").inner_score.mean()
    assert inner[3:].mean() > inner[:3].mean() + 1

    validated = rows[rows.trial == 0].set_index("fold")
    record = next(
        each
        for each in validated.record[0]
        if -abs(drawn(rows, 1)[0] - int(each[-1])) == validated.inner_score[1].iloc[0]
    )
    other, _ = search("hydra.sweeper.n_trials=5", f"task.shifted={record}", folder="other")
    assert (drawn(other, 0) == drawn(rows, 0), drawn(other, 1) == drawn(rows, 1)) == (True, False)


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("data.snr_db=interval(0,9)", "changes the test"),
        ("hydra.sweeper.direction=minimize", "must be maximize"),
        ("hydra.sweeper.storage=x", "storage"),
        ("optimizer.lr=interval(-1,1)", "learning rate"),
    ],
)
def test_what_cannot_be_searched_is_refused(search, word, cause):
    status, printed = search(word)
    assert (status, cause in printed) == (2, True), printed


def test_compare_and_grids_refuse_a_search(cli):
    assert "no inner scores" in cli("compare", "-m", "hydra/sweeper=optuna", "seed=1,2")[2]
    assert "hydra/sweeper=optuna" in cli("train", "-m", "optimizer.lr=interval(0.1,1)")[2]
