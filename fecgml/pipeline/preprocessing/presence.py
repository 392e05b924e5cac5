"""Where raw leads [batch, lead, time] hold a signal."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional import moving_average
from fecgml.pipeline.rows import put, rows_where, take


def signal_present(signals: Tensor, fs: float, loss_s: float = 0.2) -> Tensor:
    """False in runs of missing or constant samples that last `loss_s`, as from a lost or saturated electrode."""
    moving, width = F.pad(signals.diff().abs() > 0, (1, 0)).flatten(0, 1), int(loss_s * fs + 0.5)
    # Such a run covers a whole block of half its length, or an end of the lead. Few leads have one.
    blocks = torch.cat([moving, moving.narrow(-1, moving.shape[-1] - width // 2, width // 2).flip(-1)], -1)
    rows = rows_where(blocks.to(torch.uint8).unfold(-1, width // 2, width // 2).amax(-1).amin(-1) == 0)
    present = torch.ones_like(moving)
    if rows.shape[0] > 0:
        still = moving_average(take(moving, rows).float(), width) == 0
        present = put(present, rows, moving_average(still.float(), width) == 0)
    return present.view_as(signals)


def usable_leads(signals: Tensor, present: Tensor, fs: float, least_share: float = 0.05) -> Tensor:
    """Which leads [batch, lead] hold enough signal to use, and are no copy of an earlier one."""
    usable = present.sum(-1) >= max(2 * fs, least_share * signals.shape[-1])
    probe = signals[:, :, :: max(1, signals.shape[-1] // 2000)].nan_to_num()
    copied = (probe.unsqueeze(1) == probe.unsqueeze(2)).all(-1).tril(-1).any(-1)
    return usable.logical_and(copied.logical_not())
