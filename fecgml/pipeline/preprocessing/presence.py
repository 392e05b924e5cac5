"""Where raw leads [batch, lead, time] hold a signal."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional import moving_average
from fecgml.functional.compiled import compiled_by, traces
from fecgml.pipeline.rows import put, rows_where, take


@compiled_by(traces.outside_runs, flags="row time")
def _outside_runs(flags: Tensor, width: int) -> Tensor:
    """False in the runs of `width` or more false flags [row, time]."""
    still = moving_average(flags.float(), width) == 0
    return moving_average(still.float(), width) == 0


def signal_present(signals: Tensor, fs: float, loss_s: float = 0.2, packet_s: float = 0.016) -> Tensor:
    """False in runs of missing or constant samples, as from a lost packet or a lost or saturated electrode.

    A lead in coarse steps is often constant for a moment, so only its runs of `loss_s` count. Others' may be as short
    as `packet_s`.
    """
    moving, width = F.pad(signals.diff().abs() > 0, (1, 0)).flatten(0, 1), max(5, int(packet_s * fs + 0.5))
    # Such a run covers a whole block of half its length, or an end of the lead. Few leads have one.
    blocks = torch.cat([moving, moving.narrow(-1, moving.shape[-1] - width // 2, width // 2).flip(-1)], -1)
    rows = rows_where(blocks.to(torch.uint8).unfold(-1, width // 2, width // 2).amax(-1).amin(-1) == 0)
    present = torch.ones_like(moving)
    if rows.shape[0] > 0:
        own = take(moving, rows)
        lasting, brief = _outside_runs(own, int(loss_s * fs + 0.5)), _outside_runs(own, width)
        is_fine = (brief & ~own).sum(-1, keepdim=True) < 0.25 * brief.sum(-1, keepdim=True)
        known = _outside_runs(take(signals.flatten(0, 1), rows).isfinite(), width)
        present = put(present, rows, torch.where(is_fine, brief, lasting & known))
    return present.view_as(signals)


def usable_leads(signals: Tensor, present: Tensor, fs: float, least_share: float = 0.05) -> Tensor:
    """Which leads [batch, lead] hold enough signal to use, and are no copy of an earlier one."""
    usable = present.sum(-1) >= max(2 * fs, least_share * signals.shape[-1])
    probe = signals[:, :, :: max(1, signals.shape[-1] // 2000)].nan_to_num()
    copied = (probe.unsqueeze(1) == probe.unsqueeze(2)).all(-1).tril(-1).any(-1)
    return usable.logical_and(copied.logical_not())
