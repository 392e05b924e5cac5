"""Running sums that forget."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.functional.taps import in_blocks


def decaying_sum(values: Tensor, decay: float) -> Tensor:
    """y[n] = decay · y[n-1] + values[n] over the last axis, without a loop. Needs float64 unless decay is 1."""
    if decay == 1:
        return values.cumsum(-1)
    length = values.shape[-1]
    # Within a block the weights span e^230 = 1e100: in range for float64, and so steep that nothing older than
    # the block before can matter.
    block = min(length, max(1, int(230.0 / -math.log(decay))))
    powers = decay ** torch.arange(block, dtype=values.dtype, device=values.device)
    sums = (in_blocks(values, block) / powers).cumsum(-1)
    carried = F.pad(sums.narrow(-1, block - 1, 1) * decay * powers.narrow(0, block - 1, 1), (0, 0, 1, -1))
    return ((sums + carried) * powers).flatten(-2).narrow(-1, 0, length)
