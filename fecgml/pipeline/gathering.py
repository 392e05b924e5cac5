"""One recording's windows, as an export gathers them. Each rule for joining them is the one that `extract` calls."""

from typing import NamedTuple

import torch
from torch import Tensor

from fecgml.functional import resample
from fecgml.pipeline.beats import is_beat
from fecgml.pipeline.hearts import Hearts
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.quality.gaps import gaps_of, no_visibility, place_visibility
from fecgml.pipeline.quality.rate import fetal_rate_bpm
from fecgml.pipeline.quality.status import judged
from fecgml.pipeline.rows import rows_where
from fecgml.pipeline.sources.machines import later_by, merged_machines
from fecgml.pipeline.sources.memory import Sources, in_dispute, joined_sources
from fecgml.pipeline.sources.twin_order import TwinOrder, suspects_twin
from fecgml.pipeline.windows import blend_into, in_core, joined, windows_of


class _Found(NamedTuple):
    """Of one window, with the recording's times."""

    fetal: Tensor
    maternal: Tensor
    sources: Sources
    machines: Tensor
    visibility: Tensor
    is_twin_suspected: Tensor


class Gathering:
    """A window that comes again replaces its first findings."""

    def __init__(self, n_leads: int, length: int, fs: float, device: torch.device, with_waveform: bool) -> None:
        self.fs, self.duration_s, self.windows = fs, length / fs, windows_of(length, fs)
        self.found = torch.jit.annotate(dict[int, _Found], {})
        self.seams = torch.jit.annotate(dict[int, Tensor], {})
        self.order = TwinOrder(n_leads, fs)
        self.no_beats = torch.zeros([2, 0], dtype=torch.float64, device=device)
        self.waveform = torch.zeros([n_leads, length], device=device) if with_waveform else None

    def _is_swapped(self, hearts: Hearts, leads: Leads, row: int) -> bool:
        first, second = hearts.waveform, hearts.twin_waveform
        if first is None or second is None:
            return False
        times = [each.times[row][is_beat(each.times[row])] for each in [hearts.fetal, hearts.twin]]
        if len(times[1]) == 0:
            return False
        rows: list[int] = leads.rows[row].tolist()
        return self.order.is_swapped(times, [resample(each[row], leads.fs, self.fs) for each in [first, second]], rows)

    def add(self, number: int, hearts: Hearts, leads: Leads, row: int) -> None:
        """The window of that `number`, which is that `row` of a batch."""
        sources, machines, visibility, window = hearts.sources, hearts.machines, hearts.visibility, self.windows[number]
        assert sources is not None
        assert machines is not None
        assert visibility is not None
        fetus, part, whole = hearts.fetal, hearts.waveform, self.waveform
        if self._is_swapped(hearts, leads, row):
            fetus, part = hearts.twin, hearts.twin_waveform
        if whole is not None and part is not None:
            rows: list[int] = leads.rows[row].tolist()
            own = resample(part[row], leads.fs, self.fs)
            self.seams[number] = blend_into(whole, window, rows, own, self.fs, self.seams.get(number))
        self.found[number] = _Found(
            in_core(window, fetus.times[row], fetus.confidence[row], self.fs),
            in_core(window, hearts.maternal.times[row], hearts.maternal.confidence[row], self.fs),
            Sources(sources.signatures[row : row + 1], sources.evidence[row : row + 1]),
            later_by(machines[row], window.start / self.fs),
            visibility[row],
            hearts.is_twin_suspected[row],
        )

    def sources(self) -> Sources:
        return joined_sources([each.sources for each in self.found.values()])

    def disputed_windows(self) -> list[int]:
        """Those that gave a source another role than all windows together do."""
        if len(self.found) < 2:
            return []
        disputed: list[int] = rows_where(in_dispute(self.sources())).tolist()
        numbers = list(self.found.keys())
        return [numbers[row] for row in disputed]

    def analysis(self) -> dict[str, Tensor]:
        parts, device, waveform = self.found.values(), self.no_beats.device, self.waveform
        beats, confidence = joined([self.no_beats] + [each.fetal for each in parts])
        maternal, maternal_confidence = joined([self.no_beats] + [each.maternal for each in parts])
        status, beats, confidence = judged(beats, confidence, self.duration_s)
        rate = fetal_rate_bpm(beats, confidence, self.duration_s)
        visibility = no_visibility(self.duration_s, device)
        for number, found in self.found.items():
            place_visibility(visibility, self.windows[number], found.visibility, self.fs)
        no_heartbeat, signal_lost = gaps_of(visibility, beats, confidence, maternal)
        machines = torch.cat([self.no_beats.new_zeros([0, 3])] + [each.machines for each in parts])
        is_suspected = suspects_twin([bool(each.is_twin_suspected) for each in parts])
        result = {
            "status": torch.tensor(status, device=device),
            "beats": beats,
            "confidence": confidence,
            "median_fhr_bpm": beats.new_full([], torch.nan if rate is None else rate),
            "maternal_beats": maternal,
            "maternal_confidence": maternal_confidence,
            "second_fetus_suspected": torch.tensor(is_suspected, device=device),
            "no_heartbeat": no_heartbeat,
            "signal_lost": signal_lost,
            "interference": merged_machines(machines),
        }
        if waveform is not None:
            result["waveform"] = waveform
        return result

    def events(self) -> dict[str, Tensor]:
        found = self.analysis()
        return {key: found[key] for key in ["beats", "confidence", "no_heartbeat", "signal_lost", "interference"]}
