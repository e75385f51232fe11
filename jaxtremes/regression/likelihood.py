"""A regression's likelihood to second order.

Autodiff gives each row's derivatives in its few linear predictors, and matrix products turn those
into derivatives in the coefficients.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.batching import sum_over_blocks
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.newton import Expansion
from jaxtremes.regression.family import Family


class Problem(NamedTuple):
    """The arrays of one regression. Subsets of the rows are expressed as `weights`."""

    response: Float[Array, " n"]
    weights: Float[Array, " n"]
    matrices: tuple[Float[Array, "n _"], ...]
    """One for each parameter, with columns of mean square near one."""
    penalties: Float[Array, "smoothing p"]
    """The diagonal of each penalty matrix. A row of zeros is padding."""
    padding: Bool[Array, " p"]
    """Marks columns of zeros that only fill a bucket."""
    start: Float[Array, " p"]
    constants: tuple[Float[Array, ""], ...] = ()
    """Further arguments of the log density, which do not cause recompilation."""

    @property
    def shares(self) -> Float[Array, " n"]:
        return self.weights / self.weights.sum()

    def predictors(self, coef: Float[Array, " p"]) -> tuple[Float[Array, " n"], ...]:
        ends = np.cumsum([matrix.shape[1] for matrix in self.matrices])
        blocks = jnp.split(coef, ends[:-1])
        return tuple(matrix @ block for matrix, block in zip(self.matrices, blocks, strict=True))


class Rows(NamedTuple):
    """Each row's negative log density, with its derivatives in the linear predictors."""

    value: Array
    slopes: list[Array]
    curvatures: list[list[Array]]


def row_derivatives(family: Family, problem: Problem, coef: Float[Array, " p"]) -> Rows:
    def loss(*predictors: Array) -> Array:
        return -family.log_density(problem.response, predictors, problem.constants)

    rows = Rows(*second_order(loss, *problem.predictors(coef)))
    # A row that is left out may lie outside the support.
    counts = (problem.weights > 0) | jnp.isfinite(rows.value)
    return jax.tree.map(lambda entry: jnp.where(counts, entry, 0), rows)


def gram(problem: Problem, entries: list[list[Array]]) -> Float[Array, "p p"]:
    """The weighted mean over rows of XᵀWX, for a symmetric W with the given entries."""
    indices = range(len(entries))
    pairs = [(i, j) for i in indices for j in range(i + 1)]
    weighted = jnp.stack([entries[i][j] for i, j in pairs], axis=1) * problem.shares[:, None]

    def products(matrices: tuple[Array, ...], weights: Array) -> dict[tuple[int, int], Array]:
        return {
            (i, j): matrices[i].T @ (weights[:, column, None] * matrices[j])
            for column, (i, j) in enumerate(pairs)
        }

    lower = sum_over_blocks(products, problem.matrices, weighted)
    return jnp.block([[lower[i, j] if j <= i else lower[j, i].T for j in indices] for i in indices])


def expand(family: Family, problem: Problem, coef: Float[Array, " p"]) -> Expansion:
    """The weighted mean negative log likelihood. Its metric is each parameter's squared score."""
    rows = row_derivatives(family, problem, coef)
    shares = problem.shares
    pairs = list(zip(problem.matrices, rows.slopes, strict=True))
    gradient = jnp.concatenate([(shares * slope) @ matrix for matrix, slope in pairs])
    metric = jnp.concatenate([jnp.full(m.shape[1], shares @ slope**2) for m, slope in pairs])
    hessian = gram(problem, rows.curvatures) + jnp.diag(jnp.where(problem.padding, metric, 0))
    return Expansion(shares @ rows.value, gradient, hessian, metric)


def dispersion(family: Family, problem: Problem, expansion: Expansion) -> Float[Array, ""]:
    """What the mean objective is divided by to act as a negative log likelihood.

    For a true likelihood that is one over the total weight. A working likelihood is further
    scaled so that the variance of its first score equals its curvature.
    """
    per_row = 1 / problem.weights.sum()
    if not family.working:
        return per_row
    first = slice(problem.matrices[0].shape[1])
    real = ~problem.padding[first]
    curvature = jnp.sum(real * jnp.abs(jnp.diag(expansion.hessian)[first])) / real.sum()
    return per_row * expansion.metric[0] / curvature
