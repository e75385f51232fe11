"""Each column's law, as a pytree."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.known_laws import KnownLaw
from jaxtremes.numerics.arrays import as_floats, namespace
from jaxtremes.numerics.pytrees import pytree

MarginLaw = KnownLaw | RankedLaw


@pytree
class MarginsModel:
    """The `.model` of margins."""

    laws: tuple[MarginLaw, ...]

    def log_probability(self, above: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch D"]:
        """That each column alone is above its level."""
        (levels,) = as_floats(above)
        levels = jnp.broadcast_to(levels, (*levels.shape[:-1], len(self.laws)))
        return -jnp.maximum(jax.jit(MarginsModel.exponential)(self, levels), 0)

    def exponential(self, levels: Any) -> Any:
        xp = namespace(levels)
        finite = xp.isfinite(levels)
        if isinstance(first := self.laws[0], KnownLaw) and all(law is first for law in self.laws):
            return xp.where(finite, first.level(xp.where(finite, levels, 0.5)), levels)
        columns = xp.moveaxis(xp.where(finite, levels, 0.5), -1, 0)
        found = [law.level(column) for law, column in zip(self.laws, columns, strict=True)]
        return xp.where(finite, xp.stack(found, axis=-1), levels)
