"""On a GPU the trackers advance the segments of a trace side by side. The CPU's torch forms make one pass."""

import pytest
import torch

from fecgml import functional as fn
from fecgml.functional.compiled import torch_only
from fecgml.functional.tracking import tracked
from tests.functional.test_compiled import noise

FS = 40.0
TRACKERS = {
    "track_beats": lambda evidence: tracked(evidence, FS, fn.Rhythm().costs, False)[:3],
    "beat_posterior": lambda evidence: fn.beat_posterior(evidence, FS, fn.Pace()),
}


def evidence_of(kind, length):
    evidence = noise(length, 2, length) - 2
    evidence[:, ::17] += 0 if kind == "noise" else 8
    if kind == "a long gap":
        evidence[1, 300:-300] = 0
    return evidence


@pytest.mark.parametrize("tracker", TRACKERS.values(), ids=TRACKERS)
@pytest.mark.parametrize(("kind", "length"), [("clear", 2403), ("noise", 700), ("a long gap", 1500)])
def test_the_result_is_that_of_one_pass(standin, tracker, kind, length):
    evidence = evidence_of(kind, length)
    with torch_only():
        with standin.gpu() as seen:
            result = [each.cpu() for each in tracker(evidence.cuda())]
        torch.testing.assert_close(result, list(tracker(evidence)), atol=1e-3, rtol=1e-3)
    if kind == "clear":
        assert seen.launches.total() < 1.5 * length / (0.25 * FS)  # one pass takes two or more for each block
