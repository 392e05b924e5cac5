"""Working on only those windows of a batch that need it."""

from torch import Tensor


def rows_where(flags: Tensor) -> Tensor:
    """[batch] → the indices of the true ones. It waits for the device, so call it once for the whole batch."""
    return flags.nonzero().flatten()


def take(values: Tensor, rows: Tensor) -> Tensor:
    return values if rows.shape[0] == values.shape[0] else values.index_select(0, rows)


def put(values: Tensor, rows: Tensor, part: Tensor) -> Tensor:
    """`values` with those rows replaced."""
    return part if rows.shape[0] == values.shape[0] else values.index_copy(0, rows, part)


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Each row's own items: [batch, item, n] and [batch, chosen] → [batch, chosen, n]."""
    return values.gather(1, index.unsqueeze(-1).expand(-1, -1, values.shape[-1]))
