"""A pipeline from raw µV to a whole recording's result, as the one module that `fecgml export --whole` scripts."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.pipeline.gathering import Gathering
from fecgml.pipeline.hearts import Hearts
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.pipeline import Pipeline
from fecgml.pipeline.sources.memory import Sources
from fecgml.pipeline.windows import padded_length, windows_of


class Standalone(nn.Module):
    """signals [batch, lead, time] in µV, fs → for each item, the fetal beats in seconds.

    `chest` [batch, lead, time] are the mother's chest leads, if there are any.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self.pipeline, self.has_waveform = pipeline, pipeline.waveform is not None
        self.batch_samples = (1 << 19, 1 << 23)  # of raw signal at a time, on a CPU and elsewhere

    def forward(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[Tensor]:
        return [beats for beats, _ in self.with_confidence(signals, fs, chest)]

    @torch.jit.export
    def with_confidence(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[tuple[Tensor, Tensor]]:
        """For each item, the fetal beats and their confidences; both are empty where there is no fetal heart."""
        return [(each["beats"], each["confidence"]) for each in self.with_events(signals, fs, chest)]

    @torch.jit.export
    def with_events(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[dict[str, Tensor]]:
        """For each item: `beats` and `confidence`; `no_heartbeat` and `signal_lost`, [gap, 2] in seconds; and
        `interference`, [machine, 3] with the rate in Hz and the span."""
        return [each.events() for each in self._gathered(signals, fs, chest, False)]

    @torch.jit.export
    def analyse(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[dict[str, Tensor]]:
        """For each item, all of `with_events`, and these, as in an `Extraction`: `status` (0 ok, 1 low_quality,
        2 no_fetal_heart), `median_fhr_bpm` (NaN if unknown), `maternal_beats`, `maternal_confidence`,
        `second_fetus_suspected` and `waveform` [lead, time]."""
        return [each.analysis() for each in self._gathered(signals, fs, chest, self.has_waveform)]

    def _gathered(self, signals: Tensor, fs: float, chest: Tensor | None, with_waveform: bool) -> list[Gathering]:
        if signals.dim() != 3 or signals.shape[1] < 1 or signals.shape[1] > limits.MAX_LEADS:
            raise ValueError("signals must be [batch, lead, time], with 1 to 64 leads.")
        duration_s = signals.shape[-1] / max(fs, 1.0)
        if not (limits.MIN_FS <= fs <= limits.MAX_FS and limits.MIN_DURATION_S <= duration_s <= limits.MAX_DURATION_S):
            raise ValueError("the rate must be from 200 Hz to 10 kHz, and the length from 5 s to 24 h.")
        if chest is None:
            chest = signals[:, :0]
        if chest.dim() != 3 or chest.shape[0] != signals.shape[0] or chest.shape[2] != signals.shape[2]:
            raise ValueError("chest must be [batch, lead, time], with the batch and the length of signals.")
        signals, chest, n_windows = signals.detach(), chest.detach(), len(windows_of(signals.shape[-1], fs))
        items = [
            Gathering(signals.shape[1], signals.shape[2], fs, signals.device, with_waveform)
            for _ in range(len(signals))
        ]
        jobs = [(job // n_windows, job % n_windows) for job in range(len(items) * n_windows)]
        self._run(signals, chest, fs, jobs, None, items)
        for item, own in enumerate(items):
            jobs = [(item, number) for number in own.disputed_windows()]
            if len(jobs) > 0:
                self._run(signals, chest, fs, jobs, own.sources(), items)
        return items

    def _run(
        self,
        signals: Tensor,
        chest: Tensor,
        fs: float,
        jobs: list[tuple[int, int]],
        known: Sources | None,
        items: list[Gathering],
    ) -> None:
        """Each job is an item and the number of a window, whose findings are added to that one of the `items`."""
        windows = windows_of(signals.shape[-1], fs)
        span = windows[0].stop - windows[0].start
        budget = self.batch_samples[0] if signals.is_cpu else self.batch_samples[1]
        size = max(1, budget // (span * max(4, signals.shape[1])))
        for first in range(0, len(jobs), size):
            cuts = [(item, windows[number]) for item, number in jobs[first : first + size]]
            abdomens = [_floating(signals[item, :, window.start : window.stop]) for item, window in cuts]
            chests = [_floating(chest[item, :, window.start : window.stop]) for item, window in cuts]
            starts = [window.start for _, window in cuts]
            found: dict[int, tuple[Hearts, Leads, int]] = {}
            for members, leads in self.pipeline.preprocessor(abdomens, chests, fs, starts, padded_length(span, fs)):
                hearts = self.pipeline(leads, False, known, items[0].waveform is None)
                for row, member in enumerate(members):
                    found[member] = hearts, leads, row
            for member in sorted(found.keys()):  # twins are told apart by the window before
                (item, number), (hearts, leads, row) = jobs[first + member], found[member]
                items[item].add(number, hearts, leads, row)


def _floating(signals: Tensor) -> Tensor:
    return signals if signals.dtype == torch.float64 else signals.float()
