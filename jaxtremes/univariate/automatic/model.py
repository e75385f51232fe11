"""The posterior of `fit_tail` at some rows, as a pytree."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.pytrees import item, pytree
from jaxtremes.univariate.automatic.kernel import (
    CurveEquation,
    Curves,
    Links,
    levels_at_rows,
    predictors,
)
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import TailModel


class Part(NamedTuple):
    """Draws of one base threshold's component, and the rows that they meet."""

    coef: Float[Any, "draws p"]
    curves: Curves
    matrices: tuple[Float[Any, "rows _"], ...]
    weights: Float[Any, " rows"]
    links: Links

    def batch(self, draws: slice = slice(None)) -> tuple[Curves, Float[Any, "draws 3 rows"]]:
        """The predictors of `CurveEquation`."""
        rows = predictors(self.matrices, self.coef[draws], self.links)
        return item(self.curves, draws), rows.transpose(2, 0, 1)


@pytree
class CurveModel(TailModel):
    """The `.model` of `fit_tail`'s result. Its answers are posterior medians."""

    rows: tuple[Part, ...]
    population: tuple[Part, ...]
    """Fewer draws, and rows that stand in for the others."""
    periods: Periods
    source: TailModel | None = None
    """What gives the return levels, if the law of the rows does not."""

    def return_level(self, period: ArrayLike, definition: str | None = None) -> Array:
        if self.source is not None:
            return self.source.return_level(period, definition)
        return super().return_level(period, definition)

    def return_period(self, value: ArrayLike, definition: str | None = None) -> Array:
        if self.source is not None:
            return self.source.return_period(value, definition)
        return super().return_period(value, definition)

    def level(self, log_tail: Array) -> Array:
        def draws(part: Part) -> Array:
            solve = functools.partial(CurveEquation().solve, log_tail, weights=part.weights)
            return chunked_vmap(solve, part.batch(), values_each=len(part.weights))

        return jnp.nanmedian(jnp.concatenate([draws(part) for part in self.population]))

    def row_levels(self, log_tail: Array) -> Array:
        def median(*matrices: tuple[Array, ...]) -> Array:
            pairs = zip(self.rows, matrices, strict=True)
            found = [
                levels_at_rows(log_tail, part.curves, predictors(own, part.coef, part.links))
                for part, own in pairs
            ]
            return jnp.median(jnp.concatenate(found))

        size = sum(len(part.coef) for part in self.rows)
        return chunked_vmap(
            jax.checkpoint(median), *(part.matrices for part in self.rows), values_each=size
        )
