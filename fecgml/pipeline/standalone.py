"""A pipeline from raw µV to a whole recording's beats, as the one module that `fecgml export --whole` scripts."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.pipeline.pipeline import Pipeline
from fecgml.pipeline.quality import status
from fecgml.pipeline.windows import in_core, joined, padded_length, windows_of


class Standalone(nn.Module):
    """signals [batch, lead, time] in µV, fs → for each item, the fetal beats in seconds.

    `chest` [batch, lead, time] are the mother's chest leads, if there are any.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self.pipeline = pipeline
        self.batch_samples = (1 << 19, 1 << 23)  # of raw signal at a time, on a CPU and elsewhere

    def forward(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[Tensor]:
        return [beats for beats, _ in self.with_confidence(signals, fs, chest)]

    @torch.jit.export
    def with_confidence(self, signals: Tensor, fs: float, chest: Tensor | None = None) -> list[tuple[Tensor, Tensor]]:
        """For each item, the fetal beats and their confidences; both are empty where there is no fetal heart."""
        if signals.dim() != 3 or signals.shape[1] < 1 or signals.shape[1] > limits.MAX_LEADS:
            raise ValueError("signals must be [batch, lead, time], with 1 to 64 leads.")
        duration_s = signals.shape[-1] / max(fs, 1.0)
        if not (limits.MIN_FS <= fs <= limits.MAX_FS and limits.MIN_DURATION_S <= duration_s <= limits.MAX_DURATION_S):
            raise ValueError("the rate must be from 200 Hz to 10 kHz, and the length from 5 s to 24 h.")
        if chest is None:
            chest = signals[:, :0]
        if chest.dim() != 3 or chest.shape[0] != signals.shape[0] or chest.shape[2] != signals.shape[2]:
            raise ValueError("chest must be [batch, lead, time], with the batch and the length of signals.")
        results: list[tuple[Tensor, Tensor]] = []
        for parts in self._by_window(signals.detach(), chest.detach(), fs):
            beats, confidence = joined(parts)
            count = beats.shape[0] if beats.shape[0] >= status.FEWEST_BEATS else 0
            results.append((beats[:count], confidence[:count]))
        return results

    def _by_window(self, signals: Tensor, chest: Tensor, fs: float) -> list[list[Tensor]]:
        """For each item, what `in_core` gives for each of its windows."""
        windows = windows_of(signals.shape[-1], fs)
        span, n_jobs = windows[0].stop - windows[0].start, signals.shape[0] * len(windows)
        budget = self.batch_samples[0] if signals.is_cpu else self.batch_samples[1]
        size = max(1, budget // (span * max(4, signals.shape[1])))
        parts = [[signals.new_zeros([2, 0], dtype=torch.float64)] for _ in range(signals.shape[0])]
        for first in range(0, n_jobs, size):
            jobs = [
                (job // len(windows), windows[job % len(windows)]) for job in range(first, min(first + size, n_jobs))
            ]
            abdomens = [_floating(signals[item, :, window.start : window.stop]) for item, window in jobs]
            chests = [_floating(chest[item, :, window.start : window.stop]) for item, window in jobs]
            starts = [window.start for _, window in jobs]
            for members, leads in self.pipeline.preprocessor(abdomens, chests, fs, starts, padded_length(span, fs)):
                fetal = self.pipeline(leads).fetal
                for row, member in enumerate(members):
                    item, window = jobs[member]
                    parts[item].append(in_core(window, fetal.times[row], fetal.confidence[row], fs))
        return parts


def _floating(signals: Tensor) -> Tensor:
    return signals if signals.dtype == torch.float64 else signals.float()
