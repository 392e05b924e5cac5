"""What the adaptive filters share: checked arguments, and tapped delay lines cut into blocks."""

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.errors import require


def _checked(reference: Tensor, desired: Tensor, order: int, multi_reference: bool) -> tuple[Tensor, Tensor]:
    reference, desired = torch.as_tensor(reference), torch.as_tensor(desired)
    require(isinstance(order, int) and order >= 1, f"order must be a whole number from 1 up, not {order!r}.")
    require(
        reference.ndim > multi_reference and desired.ndim > 0 and reference.shape[-1] == desired.shape[-1] > 0,
        f"reference {list(reference.shape)} and desired {list(desired.shape)} must end in the same time axis"
        + (", and the reference needs a lead axis before it." if multi_reference else "."),
    )
    return reference, desired


def filter_inputs(
    reference: Tensor, desired: Tensor, order: int, multi_reference: bool
) -> tuple[Tensor, Tensor, torch.dtype]:
    """The reference as [..., lead, time] and the desired signal, both in float64, and the result's dtype."""
    if not torch.jit.is_scripting():
        reference, desired = _checked(reference, desired, order, multi_reference)
    floating = reference.is_floating_point() or desired.is_floating_point()
    dtype = torch.promote_types(reference.dtype, desired.dtype) if floating else torch.float64
    leads = reference if multi_reference else reference.unsqueeze(-2)
    return leads.double(), desired.double(), dtype


def in_blocks(signals: Tensor, block: int) -> Tensor:
    """[..., time] → [..., n_blocks, block], with zeros after the end."""
    return F.pad(signals, (0, -signals.shape[-1] % block)).unflatten(-1, (-1, block))


def tap_blocks(leads: Tensor, order: int, block: int) -> Tensor:
    """Each sample's present and past values, newest first: [..., lead, time] → [..., n_blocks, block, order * lead]."""
    padded = F.pad(leads, (order - 1, -leads.shape[-1] % block))
    taps = padded.unfold(-1, order, 1).flip(-1).movedim(-3, -1).flatten(-2)
    return taps.unflatten(-2, (-1, block))
