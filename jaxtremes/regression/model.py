"""A fitted regression at given rows, as a pytree that JAX can transform.

`RegressionModel` is what users get as `fit.model`. The tail models and thresholds build their
pytrees from the same `Linear` predictors, from which their quantiles and return levels are
computed. Nothing here imports pandas.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, namespace, spans
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.regression.survival import FamilyEquation


class Linear(NamedTuple):
    """One linear predictor: a design matrix and its coefficients."""

    matrix: Float[Any, "rows p"]
    coef: Float[Any, " p"]

    @property
    @full_precision
    def values(self) -> Float[Any, " rows"]:
        """The predictor at each row."""
        return self.matrix @ self.coef


def linear_terms(matrices: Sequence[Any], coef: Any) -> tuple[Linear, ...]:
    """Pair each matrix with its part of `coef`, which holds all their coefficients in turn."""
    slices = spans([matrix.shape[-1] for matrix in matrices])
    return tuple(Linear(matrix, coef[span]) for matrix, span in zip(matrices, slices, strict=True))


def by_row(answer: Callable[[Array], Array], values: Any) -> Array:
    """Apply `answer`, which maps a scalar to one result for each row, to an array of `values`.

    The result has the shape of `values` and then an axis of rows, unless there is only one row.
    """
    (values,) = as_floats(values)
    results = jax.vmap(answer)(values.ravel())
    row_shape = results.shape[1:] if results[0].size > 1 else ()
    return results.reshape(values.shape + row_shape)


class AtCovariates:
    """A pytree of design matrices, which can be built again at other values of the covariates."""

    # The `Bases` that build the matrices. A class that can have covariates makes this a field.
    bases: Any = None

    def at(self, /, **covariates: Any) -> Self:
        """Return the same at other rows. JAX can trace the covariates, and differentiate in them.

        A traced value cannot be checked, so one that is undefined, or is no level of its factor,
        gives NaN. A factor whose levels are text must be given as text.

        Args:
            **covariates: Every covariate by name, as one value or a vector with one for each row.
                A number for a date is in days since 1970.
        """
        if self.bases is not None:
            return self.with_matrices(self.bases.matrices(covariates))
        if covariates:
            raise InputError(
                f"There are no covariates to set, so not {checks.listing(covariates)}."
            )
        return self

    # The same with other design matrices, which are nested as its `Bases` are.
    def with_matrices(self: Any, matrices: Any) -> Any:
        return replace(self, matrices=matrices)

    # The same with other `Bases`, or with none.
    def with_bases(self: Any, bases: Any) -> Any:
        return self if bases is self.bases else replace(self, bases=bases)


@pytree
class RegressionModel(AtCovariates):
    """A fitted regression at some rows: the `.model` of `fit_regression`'s result."""

    coef: Float[Any, " p"]
    """The coefficients in the covariates' units, in the order of the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter."""
    equation: FamilyEquation
    """The family, with what is needed to solve for its quantiles."""
    bases: Any = None

    @property
    def terms(self) -> tuple[Linear, ...]:
        """The linear predictor of each parameter."""
        return linear_terms(self.matrices, self.coef)

    def predict(self) -> dict[str, Float[Array, " rows"]]:
        """The family's parameters at each row, by name."""
        family = self.equation.family
        values = family.parameters([jnp.asarray(term.values) for term in self.terms])
        return dict(zip(family.links, values, strict=True))

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the response's quantile at each row. Several rows make a last axis.

        Args:
            probability: The probability of a value at or below the quantile; a number or an array.
        """
        return by_row(lambda p: row_levels(self.equation, jnp.log1p(-p), self.terms), probability)


@Program
def row_levels(equation: Any, log_tail: Array, terms: Sequence[Linear]) -> Float[Array, " rows"]:
    """Return the level that each row, taken alone, exceeds with probability exp(`log_tail`).

    `equation` is a `FamilyEquation`, or a tail model's equation with the same `solve` method.
    `terms` has the linear predictor of each of its parameters.
    """
    # `solve` averages over the last axis, so each row gets a last axis to itself.
    predictors = [term.values[:, None] for term in terms]
    weights = jnp.ones_like(predictors[0])
    return equation.solve(log_tail, predictors, weights)


def predictor_moments(
    matrices: Sequence[Any], coef: Any, cov: Any
) -> tuple[Float[Any, "n k"], Float[Any, "n k k"]]:
    """Return the mean and covariance of the k linear predictors at each of n rows.

    `coef` and `cov` are the mean and covariance of the coefficients of all the `matrices` in turn.
    """
    xp = namespace(coef)
    slices = spans([matrix.shape[-1] for matrix in matrices])
    pairs = list(zip(matrices, slices, strict=True))
    covariances = [
        [xp.einsum("ij,ij->i", left @ cov[rows, columns], right) for right, columns in pairs]
        for left, rows in pairs
    ]
    means = xp.column_stack([matrix @ coef[span] for matrix, span in pairs])
    return means, xp.moveaxis(xp.array(covariances), -1, 0)
