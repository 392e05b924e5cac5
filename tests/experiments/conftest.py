import pytest

from fecgml.cli.main import main

PLUGINS = "tests.experiments.plugins"
CONFIGS = {
    "extractor/picky": f"_target_: {PLUGINS}.Picky",
    "extractor/gated": f"_target_: {PLUGINS}.Gated",
    "model/filter": f"_target_: {PLUGINS}.Filter",
    "model/memoriser": f"_target_: {PLUGINS}.Memoriser",
    **{f"model/{name.lower()}": f"_target_: {PLUGINS}.{name}" for name in ("Silent", "Shrinker", "Flat")},
    "model/dial": f"_target_: {PLUGINS}.Dial",
    "task/nearness": f"_target_: {PLUGINS}.Nearness",
    "logger/diary": "_target_: tests.experiments.callbacks.Diary",
    "task/recall": f"_target_: {PLUGINS}.Recall",
    "split/by_record": f"_target_: {PLUGINS}.ByRecord",
    "experiment/tiny": """# @package _global_
defaults:
  - override /data: anfis_study
  - override /model: filter
data: {n_records: 4, duration_s: 8}
split: {n_folds: 2}
task: {window_s: 2}
trainer: {max_epochs: 4, steps_per_epoch: 3, validation_steps: 1, schedule: cosine}
""",
}


@pytest.fixture(scope="session")
def own_conf(tmp_path_factory):
    """The flag that adds a user's config folder."""
    folder = tmp_path_factory.mktemp("my conf")
    for name, text in CONFIGS.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / f"{name}.yaml").write_text(text)
    return f"--config-dir={folder}"


@pytest.fixture(scope="session")
def unbroken(own_conf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert main(["train", own_conf, "experiment=tiny", f"output_dir={folder}"]) == 0
    return folder


@pytest.fixture
def tiny(cli, own_conf, tmp_path):
    """Runs the experiment `tiny` into the test's folder."""
    return lambda *words: cli("train", own_conf, "experiment=tiny", *words, f"output_dir={tmp_path}")
