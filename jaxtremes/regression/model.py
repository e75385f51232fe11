"""A fitted regression at some rows, as a pytree."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.numerics.arrays import as_floats, namespace, spans
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.regression.survival import FamilyEquation


class Linear(NamedTuple):
    """One linear predictor."""

    matrix: Float[Any, "rows p"]
    coef: Float[Any, " p"]

    @property
    @full_precision
    def values(self) -> Float[Any, " rows"]:
        return self.matrix @ self.coef


def linear_terms(matrices: Sequence[Any], coef: Any) -> tuple[Linear, ...]:
    """`coef` has the coefficients of each matrix in turn."""
    places = spans([matrix.shape[-1] for matrix in matrices])
    return tuple(Linear(matrix, coef[span]) for matrix, span in zip(matrices, places, strict=True))


def by_row(answer: Callable[[Array], Array], values: Any) -> Array:
    """An answer's rows for each of an array of values. The axis of a single row is dropped."""
    (values,) = as_floats(values)
    found = jax.vmap(answer)(values.ravel())
    return found.reshape(values.shape + found.shape[1:] * (found[0].size > 1))


@pytree
class RegressionModel:
    """The `.model` of `fit_regression`'s result."""

    coef: Float[Any, " p"]
    """Like the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter."""
    equation: FamilyEquation

    @property
    def terms(self) -> tuple[Linear, ...]:
        return linear_terms(self.matrices, self.coef)

    def predict(self) -> dict[str, Float[Array, " rows"]]:
        """The family's parameters at each row, by name."""
        family = self.equation.family
        values = family.parameters([jnp.asarray(term.values) for term in self.terms])
        return dict(zip(family.links, values, strict=True))

    def quantile(self, probability: ArrayLike) -> Array:
        """The response's quantile at each row, on a last axis if there are several."""
        return by_row(lambda p: row_levels(self.equation, jnp.log1p(-p), self.terms), probability)


@Program
def row_levels(equation: Any, log_tail: Array, terms: Sequence[Linear]) -> Float[Array, " rows"]:
    predictors = [term.values[:, None] for term in terms]
    return equation.solve(log_tail, predictors, jnp.ones_like(predictors[0]))


def predictor_moments(
    matrices: Sequence[Any], coef: Any, cov: Any
) -> tuple[Float[Any, "n k"], Float[Any, "n k k"]]:
    """The mean and covariance of each row's linear predictors."""
    xp, places = namespace(coef), spans([matrix.shape[-1] for matrix in matrices])
    pairs = list(zip(matrices, places, strict=True))
    covariances = [
        [xp.einsum("ij,ij->i", left @ cov[rows, columns], right) for right, columns in pairs]
        for left, rows in pairs
    ]
    means = xp.column_stack([matrix @ coef[span] for matrix, span in pairs])
    return means, xp.moveaxis(xp.array(covariances), -1, 0)
