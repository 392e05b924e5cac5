"""The heart rate over time."""

import numpy as np
import torch
from torch import Tensor

from fecgml.data.traces import RATE_FS
from fecgml.limits import LONGEST_FETAL_RR_S
from fecgml.metrics.agreement import rate_at
from fecgml.pipeline.quality.status import trusted_intervals


def heart_rate(
    beats: Tensor, duration_s: float, confidence: Tensor | None = None, longest_s: float = LONGEST_FETAL_RR_S
) -> tuple[np.ndarray, np.ndarray]:
    """Times at 4 Hz and the beat-to-beat rate in bpm, which is NaN in gaps and beside doubtful beats."""
    usable = trusted_intervals(beats, torch.ones_like(beats) if confidence is None else confidence, longest_s)
    times = np.arange(0, duration_s, 1 / RATE_FS)
    return times, rate_at(beats, times, usable.cpu().numpy())
