"""The margins of a table as a pytree, so that they work under `jit`, `vmap` and `grad`.

This is the marginal half of a `JointModel`. Before a region's probability is computed, it takes the
region's levels x to the exponential scale, -log P(X > x), on which every column is unit
exponential.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.known_laws import KnownLaw
from jaxtremes.multivariate.margins.tabulated import TabulatedLaw
from jaxtremes.numerics.arrays import as_floats, namespace
from jaxtremes.numerics.pytrees import pytree

MarginLaw = KnownLaw | RankedLaw | TabulatedLaw


@pytree
class MarginsModel:
    """The `.model` of a `Margins`: one distribution for each column."""

    laws: tuple[MarginLaw, ...]

    def log_probability(self, above: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch D"]:
        """The log probability that each column, taken alone, is above its level.

        Args:
            above: Levels in the data's units, with the columns along the last axis.

        Returns:
            A log probability for each level.
        """
        (levels,) = as_floats(above)
        levels = jnp.broadcast_to(levels, (*levels.shape[:-1], len(self.laws)))
        # The clip at zero keeps a probability at or below one. It acts on a level of -inf, and on a
        # "pareto" level below one.
        return -jnp.maximum(jax.jit(MarginsModel.exponential)(self, levels), 0)

    def exponential(self, levels: Any) -> Any:
        """-log P(X > x) for levels x in the data's units, with the columns on the last axis.

        An infinite level, which is no bound, stays as it is, and so does NaN.
        """
        xp = namespace(levels)
        is_finite = xp.isfinite(levels)
        # The laws take only finite levels, so the others get a placeholder. It is inside the range
        # of every known law, and its result is discarded.
        finite_levels = xp.where(is_finite, levels, 0.5)
        first_law = self.laws[0]
        # If all columns have one known law, a single call of its `level` converts them all.
        if isinstance(first_law, KnownLaw) and all(law is first_law for law in self.laws):
            return xp.where(is_finite, first_law.level(finite_levels), levels)
        columns = xp.moveaxis(finite_levels, -1, 0)
        scaled = [law.level(column) for law, column in zip(self.laws, columns, strict=True)]
        return xp.where(is_finite, xp.stack(scaled, axis=-1), levels)
