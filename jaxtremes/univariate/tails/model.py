"""`TailModel`, the pytree that a fitted tail gives as its `.model`.

This is the Model step's product for JAX users. A subclass supplies the level at a *log tail*, which
is a log exceedance probability: both for the average over its rows, and for each row. Return
levels, return periods and quantiles are built on those two here, with no pandas and no checks that
would need concrete values.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.roots import find_root
from jaxtremes.regression.model import AtCovariates, Linear, by_row, row_levels
from jaxtremes.univariate.return_levels.periods import Periods


class TailModel(AtCovariates, ABC):
    """A fitted tail at some rows, as a pytree.

    Its answers are the result's estimates, in the data's units, and work under `jit`, `vmap` and
    `grad`. An answer that the model does not describe, such as a level below its threshold, is NaN.
    """

    periods: Periods

    def return_level(self, period: ArrayLike, definition: str | None = None) -> Array:
        """The return level of each `period`, averaged over the model's rows.

        Args:
            period: Return periods in years, of any shape.
            definition: "recurrence" or "annual_maximum". By default it is as for the result.
        """
        self.periods.require_rows_per_year()
        return _return_levels(self._bare, *as_floats(period), definition or self.periods.default)

    def return_period(self, value: ArrayLike, definition: str | None = None) -> Array:
        """The return period of each `value`, in years. It is infinite beyond an endpoint.

        Args:
            value: Values of the response, of any shape.
            definition: "recurrence" or "annual_maximum". By default it is as for the result.
        """
        self.periods.require_rows_per_year()
        return _return_periods(self._bare, *as_floats(value), definition or self.periods.default)

    def quantile(self, probability: ArrayLike) -> Array:
        """The quantile at each of the model's rows, on a last axis if there are several.

        Args:
            probability: Probabilities of a smaller value, of any shape.
        """
        return _quantiles(self._bare, *as_floats(probability))

    # The answers do not need the bases. Without them, different formulas share a program.
    @property
    def _bare(self) -> "TailModel":
        return self.with_bases(None)

    # These two take the log probability that one row exceeds a level. `level` averages that
    # probability over the rows, and `row_levels` takes each row alone. For a lower tail, both give
    # levels of the negated response.

    @abstractmethod
    def level(self, log_tail: Array) -> Float[Array, ""]: ...

    @abstractmethod
    def row_levels(self, log_tail: Array) -> Float[Array, " rows"]: ...


class LinearTail(TailModel):
    """A model whose `equation` takes linear predictors, one for each of its `terms`."""

    # How often each row occurs, or None if all are alike. A model that has any makes this a field.
    weights: Any = None

    if TYPE_CHECKING:
        equation: Any

        @property
        def terms(self) -> tuple[Linear, ...]: ...

    def level(self, log_tail: Array) -> Array:
        predictors = [term.values for term in self.terms]
        weights = jnp.ones_like(predictors[0]) if self.weights is None else self.weights
        return self.equation.solve(log_tail, predictors, jnp.asarray(weights))

    def row_levels(self, log_tail: Array) -> Array:
        return row_levels(self.equation, log_tail, self.terms)


@functools.partial(Program, static_argnums=2)
def _return_levels(model: TailModel, period: Array, definition: str) -> Array:
    return _levels_at(model, model.level, lambda t: model.periods.of_period(t, definition), period)


@functools.partial(Program, static_argnums=2)
def _return_periods(model: TailModel, value: Array, definition: str) -> Array:
    """Invert the model's levels by a root search in the *rarity*, which is minus the log tail.

    The period is infinite for a value beyond the search's range, and NaN for one below the
    threshold.
    """
    periods = model.periods
    # The search starts just above the threshold, and stops before a mixture of heavy tails would
    # overflow: at a rarity of 128 in float64, or 16 in float32.
    ends = jnp.array([1e-6 - periods.log_rate, jnp.finfo(value.dtype).maxexp / 8], value.dtype)
    lowest, highest = lax.map(lambda rarity: model.level(-rarity), ends)
    least, most = ends

    def one(value: Array) -> Array:
        """Return the return period of one value."""
        value *= periods.sign
        # The first guess is about fifty times rarer than the threshold.
        rarity = find_root(
            lambda x: model.level(-x) - value, least, most, start=least + 4, unit=1.0
        )
        period = periods.lengths(jnp.exp(-rarity), definition)
        return jnp.select([value > highest, value >= lowest], [jnp.inf, period], jnp.nan)

    return by_row(one, value)


@Program
def _quantiles(model: TailModel, probability: Array) -> Array:
    return _levels_at(model, model.row_levels, model.periods.of_quantile, probability)


def _levels_at(model: TailModel, solve: Callable, to_log_tail: Callable, values: Array) -> Array:
    """Solve for the level of each period or probability in `values`; NaN below the threshold."""

    def one(value: Array) -> Array:
        log_tail = to_log_tail(value)
        return jnp.where(
            model.periods.describes(log_tail), model.periods.sign * solve(log_tail), jnp.nan
        )

    return by_row(one, values)
