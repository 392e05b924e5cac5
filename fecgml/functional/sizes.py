"""Lengths and shapes, in forms that compile to TorchScript."""

from torch import Tensor


def n_samples(seconds: float, fs: float) -> int:
    return int(round(seconds * fs))  # noqa: RUF046  TorchScript's round gives a float


def fast_length(least: int) -> int:
    """The shortest length from `least` up with no prime factor over 5, which an FFT takes fastest."""
    best, fives = 2 * least, 1
    while fives < best:
        odd = fives
        while odd < best:
            length = odd
            while length < least:
                length *= 2
            best = min(best, length)
            odd *= 3
        fives *= 5
    return best


def faster_length(least: int) -> int:
    """For where the length is free: a `fast_length` that 16 divides. A CPU takes four times as long over an odd one."""
    return 16 * fast_length((least + 15) // 16)


def with_leading_axes(rows: Tensor, like: Tensor) -> Tensor:
    """[row, n] → [..., n], with the axes that `like` [..., time] had before they were flattened into rows."""
    return rows.reshape(list(like.shape[:-1]) + [rows.shape[-1]])


def broadcast_rows(first: Tensor, second: Tensor) -> list[int]:
    """The shape to which all axes but the last broadcast, followed by -1, for `expand`."""
    ndim = max(first.dim(), second.dim())
    shapes = [[1] * (ndim - each.dim()) + list(each.shape) for each in [first, second]]
    return [shapes[1][axis] if shapes[0][axis] == 1 else shapes[0][axis] for axis in range(ndim - 1)] + [-1]
