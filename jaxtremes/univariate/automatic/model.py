"""The posterior of `fit_tail` at some rows, as a pytree.

`TailFit.model` and `model_at` return a `CurveModel`, the Model step's product for JAX users. It
holds the posterior draws themselves, so its levels are medians, as the result's estimates are. The
draws come in *components*, one for each base threshold. A `log_tail` is the log probability that a
row exceeds a level.
"""

import functools
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.pytrees import item, pytree, static
from jaxtremes.univariate.automatic.kernel import (
    CurveEquation,
    Links,
    TailCurves,
    levels_at_rows,
    predictors,
)
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import TailModel

# A median's slope is the mean over the draws within about this share of their interquartile range
# from it. Fewer draws would be noisier, and more would give the slope of the posterior mean.
_BANDWIDTH = 0.15


class ComponentDraws(NamedTuple):
    """Draws of one base threshold's component, with the design matrices and weights of rows."""

    coef: Float[Any, "draws p"]
    curves: TailCurves
    """Each draw of the tail that all rows share."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of the threshold and the log scale, and that of the shape."""
    weights: Float[Any, " rows"]
    links: Links

    def batch(self, draws: slice = slice(None)) -> tuple[TailCurves, Float[Any, "draws 3 rows"]]:
        """Return these draws' curves, and their threshold, log scale and shape offset by row."""
        rows = predictors(self.matrices, self.coef[draws], self.links)
        return item(self.curves, draws), rows.transpose(2, 0, 1)


@pytree
class CurveModel(TailModel):
    """The `.model` of `fit_tail`'s result. Its levels and quantiles are posterior medians."""

    rows: tuple[ComponentDraws, ...]
    """Every draw of each component at every row, for the rows' quantiles."""
    population: tuple[ComponentDraws, ...]
    """Fewer draws, at weighted rows that stand in for the others, for return levels."""
    periods: Periods
    source: TailModel | None = None
    """The model that gives the return levels, if the law of the rows does not."""
    bases: Any = None
    averages_slopes: bool = static(default=False)
    """Whether a median's derivatives are averaged over the draws near it, as after `at`."""

    # The matrices are a pair for each component. Their rows stand for themselves, and give the
    # return levels in place of any `source`.
    def with_matrices(self, matrices: Any) -> Self:
        def moved(parts: tuple[ComponentDraws, ...]) -> tuple[ComponentDraws, ...]:
            return tuple(
                part._replace(matrices=pair, weights=np.ones(len(pair[0])))
                for part, pair in zip(parts, matrices, strict=True)
            )

        rows, population = moved(self.rows), moved(self.population)
        return replace(self, rows=rows, population=population, source=None, averages_slopes=True)

    def return_level(self, period: ArrayLike, definition: str | None = None) -> Array:
        if self.source is not None:
            return self.source.return_level(period, definition)
        return super().return_level(period, definition)

    def return_period(self, value: ArrayLike, definition: str | None = None) -> Array:
        if self.source is not None:
            return self.source.return_period(value, definition)
        return super().return_period(value, definition)

    # The median level, with the exceedance probability averaged over the `population`.
    def level(self, log_tail: Array) -> Array:
        def draws(part: ComponentDraws) -> Array:
            """Return the level over the component's rows, for each of its draws."""
            solve = functools.partial(CurveEquation().solve, log_tail, weights=part.weights)
            return chunked_vmap(solve, part.batch(), values_each=len(part.weights))

        levels = jnp.concatenate([draws(part) for part in self.population])
        return self._with_slope(jnp.nanmedian(levels), levels)

    # The median level of each row by itself.
    def row_levels(self, log_tail: Array) -> Array:
        def median(*matrices: tuple[Array, ...]) -> Array:
            """Return one row's median level, given its designs' rows in each component."""
            pairs = zip(self.rows, matrices, strict=True)
            draws = [
                levels_at_rows(
                    log_tail, part.curves, predictors(row_matrices, part.coef, part.links)
                )
                for part, row_matrices in pairs
            ]
            levels = jnp.concatenate(draws)
            return self._with_slope(jnp.median(levels), levels)

        # `checkpoint` recomputes each row's draws for a gradient, in place of storing them all.
        draw_count = sum(len(part.coef) for part in self.rows)
        return chunked_vmap(
            jax.checkpoint(median), *(part.matrices for part in self.rows), values_each=draw_count
        )

    def _with_slope(self, median: Array, draws: Array) -> Array:
        """Return the `median` of the `draws`, with the posterior median's derivative if need be.

        That is the mean derivative of the draws that equal the median. JAX would take that of the
        middle draw alone, whose slope in a covariate is random, and may even have the wrong sign.
        """
        if not self.averages_slopes:
            return median
        median, fixed = lax.stop_gradient((median, draws))
        lower, upper = jnp.nanquantile(fixed, jnp.array([0.25, 0.75], fixed.dtype))
        bandwidth = jnp.where(upper > lower, _BANDWIDTH * (upper - lower), 1)
        is_finite = jnp.isfinite(fixed)
        log_weights = jnp.where(is_finite, -(((fixed - median) / bandwidth) ** 2) / 2, -jnp.inf)
        # These differences are zero, but carry the draws' derivatives.
        changes = jnp.where(is_finite, draws - fixed, 0)
        return median + jnp.sum(jnp.nan_to_num(jax.nn.softmax(log_weights)) * changes)
