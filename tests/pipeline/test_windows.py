"""Joining the waveforms of a recording's windows."""

import pytest
import torch

from fecgml.pipeline.windows import blend_into, windows_of


@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 2]])
@pytest.mark.parametrize(("duration_s", "fs"), [(20, 250.0), (170, 250.0), (170, 333.3)])
def test_windows_that_come_again_leave_nothing_of_their_first_parts(rows, duration_s, fs):
    truth = torch.randn(3, int(duration_s * fs))
    whole, windows = torch.zeros_like(truth), windows_of(truth.shape[-1], fs)
    seams = [blend_into(whole, each, rows, torch.randn(len(rows), each.stop - each.start), fs) for each in windows]
    for each, earlier in zip(windows, seams, strict=True):
        blend_into(whole, each, rows, truth[rows, each.start : each.stop], fs, earlier)
    torch.testing.assert_close(whole[rows], truth[rows])
    assert whole.any(-1).nonzero().flatten().tolist() == rows
