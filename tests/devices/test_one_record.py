"""One short record is a GPU's worst case: nothing shares its launches and waits."""

import pytest
import torch

import fecgml
from fecgml.extractors import build_extractor
from fecgml.pipeline.thesis import groups
from fecgml.targets import config_files
from tests.devices.one_record import counts_of, ten_seconds
from tests.marks import mostly_slow

MOST_LAUNCHES, MOST_SEARCH_WAITS = 15_000, 50
# Its 600 epochs on 22 pairs are minutes of work for the host, so they stay on the device.
FULL_ANFIS_GRID = "ica_anfis_wt_paper"


def check_equals_cpu(found, recording, method):
    (beats, choices, waveform), expected = found, fecgml.extract(recording, method)
    torch.testing.assert_close(beats, expected.beats, atol=1e-3, rtol=0)
    assert choices == expected.choices
    # ANFIS's least squares are ill-conditioned, so test_standin.py compares its waveform in like forms.
    if method not in ("anfis", "anfis_paper"):
        assert (waveform - expected.waveform).norm() <= 0.02 * expected.waveform.norm()


@pytest.mark.parametrize(
    "method",
    mostly_slow([name for name in config_files("extractor") if name != FULL_ANFIS_GRID], "kalman", "ica_rls_wt"),
)
def test_each_preset_takes_few_launches_and_gives_the_result_of_the_cpu(standin, method):
    counts, found = counts_of(standin, ten_seconds(), method)
    assert counts.launches <= MOST_LAUNCHES
    assert counts.search_waits <= MOST_SEARCH_WAITS
    assert (counts.search_waits > 0) == method.startswith("ica_")
    check_equals_cpu(found, ten_seconds(), method)


@pytest.mark.slow
def test_the_full_anfis_grid_waits_for_no_setting(standin):
    def search_waits(memberships, epochs):
        grid = {"memberships": memberships, "n_memberships": [2], "epochs": epochs}
        return counts_of(standin, ten_seconds(), build_extractor(FULL_ANFIS_GRID, canceller=grid))[0].search_waits

    assert search_waits(["gbell"], [1]) == search_waits(["gbell", "gaussian"], [1, 2]) <= MOST_SEARCH_WAITS


@pytest.mark.slow
def test_a_search_that_exceeds_one_group_gives_the_same(standin, monkeypatch):
    extractor = build_extractor("ica_rls_wt", canceller={"orders": [4, 16]})
    whole = counts_of(standin, ten_seconds(), extractor)[0]
    monkeypatch.setattr(groups, "GPU_SAMPLES", 40_000)
    counts, found = counts_of(standin, ten_seconds(), extractor)
    assert counts.search_waits > whole.search_waits
    check_equals_cpu(found, ten_seconds(), extractor)
