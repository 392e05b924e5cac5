"""One heart's beats in one window."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from fecgml.pipeline.beats import LEAST_SLOTS, Beats


@dataclass(frozen=True)
class Train:
    """Each is [beat]."""

    beats: Tensor  # seconds
    probability: Tensor  # the tracker's, given that there is a heart
    support: Tensor  # evidence for the beat, less the cost of its timing

    @staticmethod
    def empty(device: torch.device) -> "Train":
        return Train(torch.zeros(0, dtype=torch.float64, device=device), *torch.zeros(2, 0, device=device))

    def __len__(self) -> int:
        return len(self.beats)

    def __getitem__(self, keep: Tensor | slice) -> "Train":
        return Train(self.beats[keep], self.probability[keep], self.support[keep])


def trains_of(beats: Beats, device: torch.device | str) -> list[Train]:
    """Each window's, on that device. One transfer serves the batch."""
    rows = torch.stack([beats.times, beats.confidence.double(), beats.support.double()], 1).to(device)
    return [Train(times, confidence.float(), support.float())[~times.isnan()] for times, confidence, support in rows]


def in_slots(rows: list[Tensor], empty: float = torch.nan) -> Tensor:
    """Rows [beat] of any lengths → [row, slot]."""
    stacked = pad_sequence(rows, batch_first=True, padding_value=empty)
    return F.pad(stacked, (0, max(0, LEAST_SLOTS - stacked.shape[-1])), value=empty)


def beats_of(trains: list[Train]) -> Beats:
    return Beats(
        in_slots([train.beats.double() for train in trains]),
        in_slots([train.probability.float() for train in trains], 0.0),
        in_slots([train.support.float() for train in trains], 0.0),
    )
