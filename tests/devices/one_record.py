"""What one short record asks of the stand-in for a GPU."""

from typing import NamedTuple
from unittest.mock import patch

import fecgml
from fecgml.pipeline.thesis.search import RunSearch


class Counts(NamedTuple):
    launches: int
    waits: int
    search_waits: int  # those of the waits that fall in a thesis's search


def ten_seconds():
    return fecgml.simulate(seed=3, duration_s=10, n_chest=0, snr_db=15, fetal_to_maternal_db=-12).recording()


def counts_of(standin, recording, method):
    """The counts, and the beats, choices and waveform on the host."""
    search, search_waits = RunSearch.forward, []

    def counted_search(*arguments):
        before = seen.syncs.total()
        found = search(*arguments)
        search_waits.append(seen.syncs.total() - before)
        return found

    with standin.gpu() as seen, patch.object(RunSearch, "forward", counted_search):
        result = fecgml.extract(recording, method, device="sim")
        waveform = result.waveform
        counts = Counts(seen.launches.total(), seen.syncs.total(), sum(search_waits))
        return counts, (result.beats.cpu(), result.choices, waveform.cpu())
