"""Values that are heaped at the end of their range, as by a sensor's limit or a policy's."""

import numpy as np
from jaxtyping import Float, Int

_FEWEST_HEAPED, _NEIGHBOURS = 3, 30
# Where all values have ties, a heap needs more rows than this, and twice those of the next value.
_MOST_PLAIN_TIES = 5


def count_capped(
    falling: Float[np.ndarray, "records n"], significance: float
) -> Int[np.ndarray, " records"]:
    """How many values stand at each record's maximum if they are too many for chance, or else 0.

    Rounding ties values too, but a tail thins out, so its last value should be tied less often than
    those just below it. `falling` has each record's values from the largest down, and then NaN.
    """
    counts = np.zeros(len(falling), int)
    if falling.shape[1] <= _FEWEST_HEAPED:
        return counts
    for number in np.flatnonzero(falling[:, 0] == falling[:, _FEWEST_HEAPED - 1]):
        values = falling[number]
        heap, below = int(np.sum(values == values[0])), values[values < values[0]]
        if len(below) == 0:
            continue
        neighbours = below[:_NEIGHBOURS]
        tie_share = (np.sum(np.diff(neighbours) == 0) + 0.5) / len(neighbours)
        dwarfs_the_next = heap > max(_MOST_PLAIN_TIES, 2 * np.sum(below == below[0]))
        if dwarfs_the_next or tie_share ** (heap - 1) < significance:
            counts[number] = heap
    return counts
