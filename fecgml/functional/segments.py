"""A recursion that forgets its start, in fewer launches: the segments of a trace advance side by side.

Each pass starts every segment from where the one before it ended in the last pass. Once no start changes, the result is
that of one pass along the whole. That takes a few passes, and at worst one for each segment.
"""

from torch import Tensor

SETTLED = 1e-3  # the largest change in the log of any state's weight that counts as none


def n_segments(like: Tensor, n_rows: int, n_steps: int, shortest: int, most_rows: int) -> int:
    """The passes multiply the arithmetic, which is free only on a GPU, and only up to `most_rows` in all segments."""
    return 1 if like.is_cpu else max(1, min(n_steps // shortest, most_rows // n_rows))


def is_checked(n_passes: int) -> bool:
    """A check waits for the device, and the first passes seldom settle. So it follows passes 4, 5, 6, 8, 12, 16, ..."""
    return n_passes in [5, 6] or n_passes % 4 == 0
