import numpy as np
import pytest
import torch
from scipy import signal

from fecgml import SettingError, simulate
from fecgml.data.formats.wfdb_writing import write_wfdb
from fecgml.data.simulator.noise import HELD_OUT_S, recorded_noise
from fecgml.functional import cut_cycles

CALM = {
    "variability": 0,
    "accelerations_per_min": 0,
    "decelerations_per_min": 0,
    "fetal_movement_deg": 0,
    "breathing_deg": 0,
}


def test_a_record_is_the_same_in_any_batch_and_differs_by_seed():
    batch, alone = simulate(3, 0, duration_s=8), simulate(1, 0, first=2, duration_s=8)
    torch.testing.assert_close(batch.signals[2], alone.signals[0], atol=1e-3, rtol=1e-4)
    assert torch.equal(batch.fetal_beats[2], alone.fetal_beats[0])
    assert not torch.allclose(batch.signals[0], simulate(1, 1, duration_s=8).signals[0], atol=1)


def test_power_ratios_are_as_set():
    made = simulate(2, snr_db=3, fetal_to_maternal_db=-17.3, duration_s=20)
    sections = np.vstack(
        [signal.butter(2, cutoff, kind, fs=500, output="sos") for cutoff, kind in ((3, "high"), (100, "low"))]
    )
    fetal, noise = (
        np.square(signal.sosfiltfilt(sections, part[:, :4].numpy())).mean((1, 2)) for part in (made.fetal, made.noise)
    )
    assert 10 * np.log10(fetal / noise) == pytest.approx([3, 3], abs=0.1)
    assert 20 * np.log10((made.fetal[0, :4].norm() / made.maternal[0, :4].norm()).item()) == pytest.approx(
        -17.3, abs=0.01
    )


@pytest.mark.parametrize("ratio", [0.05, 0.3])
def test_beats_and_t_qrs_are_those_of_the_clean_source(ratio):
    made = simulate(3, 5, t_qrs=ratio, fetal_hr_bpm=130, duration_s=10, n_chest=0, **CALM)
    for fetal, beats, stated in zip(made.fetal, made.fetal_beats, made.t_qrs, strict=True):
        assert beats.diff() == pytest.approx(60 / 130)
        mean = cut_cycles(fetal, beats[1:-1] * 500, 20, 120).mean(1)
        assert abs(mean.square().sum(0).argmax() - 20) <= 8
        heights, t_wave = mean[:, :41].amax(1) - mean[:, :41].amin(1), mean[:, 70:]
        assert t_wave.gather(1, t_wave.abs().argmax(1, keepdim=True))[:, 0] / heights == pytest.approx(
            stated, rel=0.1, abs=0.01
        )
        assert stated[heights.argmax()].abs() == pytest.approx(ratio)


def test_rate_events_and_ectopic_beats():
    def rates(**settings):
        return (
            60
            / simulate(duration_s=180, fs=200, n_abdominal=1, fetal_hr_bpm=140, **CALM | settings).fetal_beats[0].diff()
        )

    assert rates(decelerations_per_min=2, deceleration_depth_bpm=50).min() == pytest.approx(90, abs=1)
    assert rates(accelerations_per_min=2).max() > 154
    assert (rates(fetal_ectopic_share=0.1) > 170).double().mean() == pytest.approx(0.09, abs=0.04)
    assert rates(variability=0.04).std() == pytest.approx(0.04 * 140, rel=0.4)


def test_no_fetus_keeps_the_rest():
    without, with_fetus = simulate(fetus=False, duration_s=6), simulate(duration_s=6)
    assert not without.fetal.any()
    assert len(without.fetal_beats[0]) == 0
    torch.testing.assert_close(without.signals, with_fetus.maternal + with_fetus.noise)


def test_leads_follow_the_electrodes():
    made = simulate(electrodes_cm=[[5, 0, 0], [-5, 0, 4], [0, -3, -12], [0, -3, -12]], inhomogeneity=0, duration_s=6)
    assert made.roles == ("abdominal",) * 3 + ("chest",)
    assert made.fetal[0, 0].any()
    assert not (made.fetal + made.maternal)[0, 2].any()  # it lies on the reference


@pytest.mark.parametrize(
    ("channel", "denominator"), [("nonlinear", lambda n: 1 + n**2), ("printed", lambda n: (1 + n) ** 2)]
)
def test_body_channel_is_the_papers_formula(channel, denominator):
    abdomen, chest = simulate(channel=channel, n_abdominal=1, chest_uv=900, duration_s=6).maternal[0].numpy()
    n = chest / 1000
    assert np.corrcoef(abdomen[1:], 2 * np.cos(n[1:]) * n[:-1] / denominator(n[:-1]))[0, 1] > 0.9999


def test_mains_is_a_line_at_its_frequency():
    noise = simulate(mains_hz=60, mains=5, baseline=0, duration_s=10).noise[0]
    assert torch.fft.rfft(noise).abs().sum(0).argmax() / 10 == pytest.approx(60, abs=0.2)


def test_recorded_noise_keeps_the_last_ten_minutes_for_stress_tests(data, tmp_path):
    marked = torch.zeros(1, 1800 * 200)
    marked[:, -round(HELD_OUT_S * 200) :] = torch.randn(round(HELD_OUT_S * 200))
    write_wfdb(tmp_path, "ma", marked, 200, ["noise"])
    rng = np.random.default_rng(0)
    assert not recorded_noise(rng, str(tmp_path), "muscle", 200, (8, 400_000)).any()
    assert (recorded_noise(rng, str(tmp_path), "muscle", 200, (8, 1000), held_out=True).std(-1) > 0.5).all()
    assert not torch.allclose(simulate(noise_from="nstdb", duration_s=6).noise, simulate(duration_s=6).noise)


@pytest.mark.parametrize(
    "settings",
    [{"snr_db": [5, 1]}, {"fetal_hr_bpm": "fast"}, {"channel": "bent"}, {"electrodes_cm": [[1, 2]]}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        simulate(**settings)
