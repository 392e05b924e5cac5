"""From the findings of a recording's windows to its Extraction."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import torch
from torch import Tensor

from fecgml.extractors import notes
from fecgml.extractors.blend import Blend, Part, made
from fecgml.extractors.result import GAP_EVENTS, Extraction, Gap, Interference, changed
from fecgml.pipeline.beats import Beats
from fecgml.pipeline.quality.gaps import gaps_of, no_visibility, place_visibility
from fecgml.pipeline.quality.status import SHOWN_CONFIDENCE, STATUSES, Status, judged
from fecgml.pipeline.sources.machines import later_by, merged_machines
from fecgml.pipeline.sources.memory import Sources, in_dispute, joined_sources
from fecgml.pipeline.sources.naming import NO_DOUBT
from fecgml.pipeline.sources.twin_order import TwinOrder, suspects_twin
from fecgml.pipeline.windows import Window, in_core, joined


@dataclass(frozen=True)
class Findings:
    """Of one window, with times from its start. Beats are [beat]; `extract_window` gives them as `Train`s."""

    fetus: Beats
    mother: Beats
    waveform: Part  # [row, time] at the input's rate, or what makes that
    rows: list[int]  # the leads that held a signal
    choice: dict[str, Any] = field(default_factory=dict)
    is_alone: bool = False  # the fetus was the only heart
    twin: tuple[Beats, Tensor] | None = None  # a second fetus's beats and waveform
    is_twin_suspected: bool = False
    # These are as in `Hearts`, and on the CPU.
    sources: Sources | None = None
    machines: Tensor | None = None
    doubt: int = NO_DOUBT
    visibility: Tensor | None = None

    def with_beats_as(self, convert: Callable[[Any], Any]) -> Self:
        twin = self.twin and (convert(self.twin[0]), self.twin[1])
        return replace(self, fetus=convert(self.fetus), mother=convert(self.mother), twin=twin)


def gaps_in(visibility: Tensor, beats: Tensor, confidence: Tensor, maternal: Tensor) -> tuple[Gap, ...]:
    spans = zip(GAP_EVENTS, gaps_of(visibility, beats, confidence, maternal), strict=True)
    gaps = (Gap(event, round(start_s, 3), round(end_s, 3)) for event, own in spans for start_s, end_s in own.tolist())
    return tuple(sorted(gaps, key=lambda gap: gap.start_s))


def _notes_on(result: Extraction, has_doubts: bool) -> Iterator[str]:
    """What follows from one fetus's beats. If it `has_doubts` about a role, other notes say why it is not `ok`."""
    yield from notes.gap_notes(result.gaps)
    silent_s = sum(gap.end_s - gap.start_s for gap in result.gaps if gap.event == "no_heartbeat")
    if result.status == Status.LOW_QUALITY and not has_doubts and silent_s < 0.3 * result.duration_s:
        yield notes.FAINT_NOTE if result.confidence.any() else notes.UNCONFIRMED_NOTE
    yield from notes.sampling_notes(
        result.beats[result.confidence >= SHOWN_CONFIDENCE], result.maternal_beats, result.fs
    )


def _moved(result: Extraction, device: torch.device, **changes: Any) -> Extraction:
    """With its beats on its waveform's device. Until then they stay on the CPU, so that no note waits for a GPU."""
    names = "beats", "confidence", "maternal_beats", "maternal_confidence"
    return changed(result, **{name: getattr(result, name).to(device) for name in names}, **changes)


class _FetusJoiner:
    """A window that comes again replaces its first findings. Beats are few, so they are joined on the CPU."""

    def __init__(self, shape: torch.Size, fs: float, device: torch.device) -> None:
        self.fs, self.waveform, self.unused = fs, Blend(shape, fs, device), set(range(shape[0]))
        self.fetal, self.maternal = dict[Window, Tensor](), dict[Window, Tensor]()
        self.choices: dict[Window, dict[str, Any]] = {}

    def add(self, window: Window, found: Findings) -> None:
        self.waveform.add(window, found.rows, found.waveform)
        for parts, train in ((self.fetal, found.fetus), (self.maternal, found.mother)):
            parts[window] = in_core(window, train.times.cpu(), train.confidence.cpu(), self.fs)
        self.unused -= set(found.rows)
        self.choices |= {window: {"from_s": window.core_start / self.fs, **found.choice}} if found.choice else {}

    def result(self, keeps_st: bool, visibility: Tensor | None) -> Extraction:
        nothing = torch.zeros((2, 0), dtype=torch.float64)
        (beats, confidence), maternal = (joined([nothing, *each.values()]) for each in (self.fetal, self.maternal))
        status, beats, confidence = judged(beats, confidence, self.waveform.shape[-1] / self.fs)
        gaps = () if visibility is None else gaps_in(visibility, beats, confidence, maternal[0])
        return Extraction(
            beats,
            confidence,
            self.waveform,
            self.fs,
            STATUSES[status],
            maternal[0],
            maternal[1],
            unused_leads=tuple(sorted(self.unused)),
            keeps_st=keeps_st,
            choices=tuple(self.choices.values()),
            gaps=gaps,
        )


class Joiner:
    """Joins each fetus's findings."""

    def __init__(self, shape: torch.Size, fs: float, device: torch.device, n_fetuses: int) -> None:
        self.fetuses, self.fs = [_FetusJoiner(shape, fs, device) for _ in range(n_fetuses)], fs
        self.duration_s, self.windows = shape[-1] / fs, dict[Window, Findings]()
        self.device, self.order = device, TwinOrder(shape[0], fs)

    def _in_order(self, found: Findings) -> Sequence[tuple[Beats, Part]]:
        if found.twin is None and len(self.fetuses) == 1:
            return [(found.fetus, found.waveform)]
        no_twin, own = (
            Beats(found.fetus.times[:0], found.fetus.confidence[:0], found.fetus.support[:0]),
            made(found.waveform),
        )
        pair = [(found.fetus, own), found.twin or (no_twin, own[:, :0])]
        is_swapped = self.order.is_swapped([each.times for each, _ in pair], [each for _, each in pair], found.rows)
        return pair[::-1] if is_swapped else pair

    def add(self, window: Window, found: Findings) -> None:
        self.windows[window] = replace(found, waveform=torch.zeros(0), twin=None)
        for joiner, (train, waveform) in zip(self.fetuses, self._in_order(found), strict=False):
            joiner.add(window, replace(found, fetus=train, waveform=waveform))

    def disputed_windows(self) -> tuple[Sources | None, list[Window]]:
        """The recording's sources, and the windows that gave theirs another role than all windows together do."""
        named = {window: found.sources for window, found in self.windows.items() if found.sources is not None}
        if len(named) < 2:
            return None, []
        known = joined_sources(list(named.values()))
        return known, list(compress(named, in_dispute(known).tolist()))

    def _visibility(self) -> Tensor | None:
        if any(found.visibility is None for found in self.windows.values()):
            return None
        whole = no_visibility(self.duration_s, torch.device("cpu"))
        for window, found in self.windows.items():
            assert found.visibility is not None
            place_visibility(whole, window, found.visibility, self.fs)
        return whole

    def _interference(self) -> tuple[Interference, ...]:
        spans = [
            later_by(found.machines, window.start / self.fs)
            for window, found in self.windows.items()
            if found.machines is not None
        ]
        return tuple(
            map(Interference._make, merged_machines(torch.cat(spans)).round(decimals=3).tolist() if spans else ())
        )

    def result(self, keeps_st: bool) -> Extraction:
        windows, visibility, interference = self.windows.values(), self._visibility(), self._interference()
        suspected = suspects_twin([each.is_twin_suspected for each in windows])
        n_alone = sum(each.is_alone for each in windows)
        doubts = [
            (found.doubt, each.core_start / self.fs, each.core_stop / self.fs) for each, found in self.windows.items()
        ]
        first, *others = (
            changed(each.result(keeps_st, visibility), second_fetus_suspected=suspected, interference=interference)
            for each in self.fetuses
        )
        shared = [*notes.lone_notes(n_alone if len(first.beats) else 0, len(windows)), *notes.doubt_notes(doubts)]
        shared += notes.machine_notes(interference)
        has_doubts = any(each.doubt != NO_DOUBT for each in windows)
        said = [*shared, *_notes_on(first, has_doubts), *[notes.TWIN_NOTE] * (suspected and not others)]
        twin = _moved(others[0], self.device, notes=(*shared, *_notes_on(others[0], has_doubts))) if others else None
        return _moved(first, self.device, notes=tuple(said), twin=twin)
