"""A law with a share of its values at one point, as a river's annual maxima have at zero.

The other values follow a continuous law, which is cut off at that point. Everything here is of the
upper tail, and takes NumPy arrays as well as JAX's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxtremes.numerics.arrays import namespace


class PointMass(NamedTuple):
    """The `share` of the values that stand at `atom`."""

    share: Any
    on_top: bool
    """Whether the atom is the largest value, as zero is of negated low flows, or the least."""
    atom: Any = 0.0

    def tail(self, level: Any, continuous_tail: Any) -> Any:
        """The chance of exceeding a level that the continuous law exceeds with the given chance."""
        xp, tail = namespace(level, continuous_tail), (1 - self.share) * continuous_tail
        if self.on_top:
            return xp.where(level > self.atom, 0, self.share + tail)
        return xp.where(level < self.atom, 1, tail)

    def continuous_tail(self, tail: Any) -> Any:
        """The continuous law's chance of exceeding the level that the whole exceeds with `tail`.

        It is outside (0, 1) where that level is the atom.
        """
        return (tail - self.share if self.on_top else tail) / (1 - self.share)

    def level(self, tail: Any, continuous_level: Callable[[Any], Any]) -> Any:
        """The level that is exceeded with the chance `tail`, given the same of the continuous law.

        >>> PointMass(0.6, on_top=False).level(np.array([0.5, 0.1]), lambda tail: 1 / tail).tolist()
        [0.0, 4.0]
        """
        own = self.continuous_tail(tail)
        xp, inside = namespace(own), (own > 0) & (own < 1)
        level = continuous_level(xp.where(inside, own, 0.5))
        # Adding a multiple of the level keeps the NaN of a law that has no parameters.
        return xp.where(inside, self.bounded(level), self.atom + 0 * level)

    def spread(self, tails: np.ndarray, tied: np.ndarray) -> np.ndarray:
        """The chances of exceeding some values, with those of the `tied` ones spread evenly.

        A value at the atom stands for a whole range of chances. Once spread over it, in a fixed
        random order, the chances are uniform if the model is right, as residuals must be.
        """
        shares = np.ones(len(tied))
        shares[tied] = (np.random.default_rng(0).permutation(tied.sum()) + 0.5) / max(tied.sum(), 1)
        return np.where(tied, shares * tails if self.on_top else 1 - shares * (1 - tails), tails)

    def bounded(self, level: Any) -> Any:
        """The level, or the atom if the level is on the side of it where there are no values."""
        xp = namespace(level)
        return (xp.minimum if self.on_top else xp.maximum)(level, self.atom)
