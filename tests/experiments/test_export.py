import subprocess
from pathlib import Path

import pytest
import torch

import fecgml
from fecgml.experiments.export.whole import whole_extractor
from fecgml.metrics import score_beats
from fecgml.targets import config_files
from tests.marks import mostly_slow


@pytest.fixture(scope="module")
def neural(tmp_path_factory):
    return torch.jit.load(fecgml.export("neural", tmp_path_factory.mktemp("export") / "neural.pt").path)


@pytest.mark.slow
@pytest.mark.parametrize(("n_leads", "fs", "duration_s"), [(1, 200, 8), (4, 1000, 100), (33, 2048, 6)])
def test_exported_neural_gives_the_beats_of_extract(neural, n_leads, fs, duration_s):
    scene = fecgml.simulate(1, 3, n_abdominal=n_leads, n_chest=0, fs=fs, duration_s=duration_s, snr_db=12)
    (beats,) = neural(scene.signals, float(fs))
    torch.testing.assert_close(beats, fecgml.extract(scene.recording(), "neural").beats, atol=1e-4, rtol=0)
    assert score_beats(scene.fetal_beats[0], beats).f1 > 90


@pytest.mark.slow
def test_exported_neural_finds_nothing_in_silence_and_names_its_limits(neural):
    assert [len(beats) for beats in neural(torch.zeros(2, 3, 5000), 500.0)] == [0, 0]
    with pytest.raises(torch.jit.Error, match="200 Hz to 10 kHz"):
        neural(torch.zeros(1, 3, 5000), 50.0)


@pytest.mark.parametrize(
    ("name", "file"),
    mostly_slow(
        [("hybrid", "a.pt2"), *((name, "a.pt") for name in ("hos_cumulant", "hos_bispectrum", "anfis", "fuzzy"))],
        ("fuzzy", "a.pt"),
    ),
)
def test_each_kind_is_reloaded_and_agrees(cli, tmp_path, name, file):
    status, printed, errors = cli("export", name, "--out", tmp_path / file)
    assert (status, "without fecgml" in printed) == (0, True), errors
    assert ("only a part" in printed) == (name != "fuzzy")


@pytest.mark.parametrize("forgetting", mostly_slow([1.0, 0.99]))
def test_exported_rls_equals_the_kernel_at_any_length(tmp_path, forgetting):
    model = torch.jit.load(fecgml.export("rls", tmp_path / "rls.pt", order=4, forgetting=forgetting).path)
    for length in (50, 40_000):
        signals = torch.randn(2, 1, length, dtype=torch.float64)
        torch.testing.assert_close(model(*signals), fecgml.functional.rls(*signals, 4, forgetting, 1.0))


class Frozen(torch.nn.Module):
    """Neither scriptable nor the same at another length."""

    def forward(self, x):
        return x * len({*range(len(x))})


def test_an_export_that_differs_is_refused_and_the_old_file_stays(tmp_path):
    (path := tmp_path / "model.pt").write_text("old")
    with pytest.raises(fecgml.InputError, match="differ"):
        fecgml.export(Frozen(), path, [(torch.ones(3),), (torch.ones(5),)])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_wrong_calls_say_what_can_be_exported(cli, tmp_path):
    assert cli("export", "wiener", "--out", tmp_path / "a.pt")[0] == 2
    assert ".onnx" in cli("export", "neural", "--out", tmp_path / "a.zip")[2]
    for words, cure in [
        (["default", "--whole", "--out", tmp_path / "a.onnx"], ".pt"),
        (["ica_rls_wt", "--whole", "--out", tmp_path / "a.pt"], "canceller=rls"),
        (["fuzzy", "--whole", "--out", tmp_path / "a.pt"], "no extractor"),
    ]:
        status, _, errors = cli("export", *words)
        assert (status, cure in errors) == (2, True), errors


@pytest.fixture(scope="module")
def default_file(tmp_path_factory):
    return fecgml.export("default", tmp_path_factory.mktemp("export") / "whole.pt", whole=True).path


@pytest.fixture(scope="module")
def default(default_file):
    return torch.jit.load(default_file)


@pytest.mark.slow
def test_the_cpp_example_prints_what_python_finds(default_file, clear, tmp_path):
    """It needs cmake and a C++ compiler, and fails without them."""
    source, torch_at = (
        Path(__file__).parents[2] / "examples/cpp",
        f"-DCMAKE_PREFIX_PATH={torch.utils.cmake_prefix_path}",
    )
    subprocess.run(["cmake", "-S", source, "-B", tmp_path, torch_at], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    clear.abdominal.float().numpy().tofile(signals := tmp_path / "signals.f32")
    command = [tmp_path / "analyse", default_file, signals, str(len(clear.abdominal)), str(clear.fs)]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    printed = {key: values for key, *values in map(str.split, lines)}
    with torch.jit.optimized_execution(False):
        (found,) = torch.jit.load(default_file).analyse(clear.abdominal[None], clear.fs)
    assert (printed["status"], int(found["status"])) == (["ok"], 0)
    for key in ("median_fhr_bpm", "beats"):
        assert list(map(float, printed[key])) == pytest.approx(found[key].flatten().tolist(), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("record", ["a01", "a02", "a18", "a29"])
@pytest.mark.parametrize("leads", [slice(1, 2), slice(4)], ids=["one lead", "four leads"])
def test_exported_default_gives_the_beats_of_extract_on_real_leads_with_missing_samples(default, data, record, leads):
    signals = fecgml.read(data / "challenge-2013/set-a" / record).signals[leads].clone()
    signals[:, 20_000:21_500] = torch.nan
    ((beats, confidence),), expected = default.with_confidence(signals[None], 1000.0), fecgml.extract(signals, fs=1000)
    # The compiled and the torch forms round differently, which moves a beat of the faint a18 by half a millisecond.
    torch.testing.assert_close(beats, expected.beats, atol=1e-3, rtol=0)
    torch.testing.assert_close(confidence, expected.confidence, atol=0.02, rtol=0)


@pytest.mark.slow
def test_exported_default_takes_a_batch_of_long_recordings_with_chest_leads(default):
    scene = fecgml.simulate(2, 3, fs=250, duration_s=95, snr_db=12)
    for index, beats in enumerate(default(scene.signals[:, :4], 250.0, scene.signals[:, 4:])):
        torch.testing.assert_close(beats, fecgml.extract(scene.recording(index)).beats, atol=1e-4, rtol=0)
        assert score_beats(scene.fetal_beats[index], beats).f1 > 95


@pytest.mark.parametrize(
    "method", mostly_slow([name for name in config_files("extractor") if not name.startswith("ica_")], "default")
)
def test_every_preset_but_the_thesis_searches_compiles_whole(method):
    assert torch.jit.script(whole_extractor(method).module).analyse


def test_a_stage_that_does_not_compile_is_named(tmp_path):
    with pytest.raises(fecgml.SettingError, match="canceller Frozen does not compile"):
        fecgml.export(fecgml.extractors.Assembled(canceller=Frozen()), tmp_path / "a.pt", whole=True)
