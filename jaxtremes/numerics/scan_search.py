"""The least value of a function of one variable that need be neither smooth nor convex."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

_MOST_WIDENINGS = 12
_ZOOMS = 6


def scan_minimum(
    function: Callable[[np.ndarray], np.ndarray], grid: Float[np.ndarray, " points"]
) -> float | None:
    """Scan a sorted grid, widening it while the minimum is at an end, and then zoom in.

    The function is always called on as many points. Where it is flat at its minimum, the middle is
    returned; None means that it falls without end.

    >>> round(scan_minimum(lambda x: abs(x - 7.25), np.linspace(0, 1, 33)), 6)
    7.25
    """
    for _ in range(_MOST_WIDENINGS):
        first, last = _lowest(function(grid))
        if first > 0 and last < len(grid) - 1:
            break
        width = grid[-1] - grid[0]
        low = grid[0] - 2 * width * (first == 0)
        high = grid[-1] + 2 * width * (last == len(grid) - 1)
        grid = np.linspace(low, high, len(grid))
    else:
        return None
    for _ in range(_ZOOMS):
        grid = np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], len(grid))
        first, last = _lowest(function(grid))
    return float((grid[first] + grid[last]) / 2)


def _lowest(values: np.ndarray) -> tuple[int, int]:
    """The ends of the first run of values that tie for the least, to within rounding."""
    values = np.where(np.isnan(values), np.inf, values)
    least = values.min()
    tied = np.append(values <= least + 64 * np.finfo(values.dtype).eps * abs(least), False)
    first = int(tied.argmax())
    return first, first + int(tied[first:].argmin()) - 1
