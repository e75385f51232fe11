"""Linear solves and factorisations that are safe under `vmap`, for all compiled code.

On a CPU, a batched LAPACK call waits for the thread pool that it runs in, so several at once can
deadlock. Here a batch is a loop of single calls, and derivatives are matrix products.

In a name, "spd" means symmetric positive definite. Such a function returns NaN for a matrix that is
indefinite or singular.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.platforms import by_platform, full_precision

# Up to this size plain arithmetic fuses and vectorises over a batch; LAPACK calls do neither.
_UNROLL_UP_TO = 5


def one_by_one(lapack: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function that calls LAPACK, so that on a CPU `vmap` calls it for one item at a time.

    The wrapped function has no reverse-mode derivative.
    """

    # The wrapper also hides default arguments, which `sequential_vmap` would trace.
    @full_precision
    def single(*arrays: Any) -> Any:
        return lapack(*arrays)

    return functools.partial(by_platform, cpu=sequential_vmap(single), accelerator=single)


def solve_spd(matrix: Float[Array, "p p"], right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    """Solve matrix @ x = right for x. The result is NaN unless the matrix is positive definite."""
    if len(matrix) <= _UNROLL_UP_TO:
        return _solve_by_elimination(matrix, right)
    fixed = lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        lambda x: jnp.tensordot(matrix, x, axes=1),
        right,
        lambda _, b: one_by_one(_solve_by_cholesky)(fixed, b),
        symmetric=True,
    )


def solve_square(matrix: Float[Array, "p p"], right: Float[Array, " p"]) -> Float[Array, " p"]:
    """Solve matrix @ x = right for x, where the matrix need not be symmetric or definite."""
    fixed, solve = lax.stop_gradient(matrix), one_by_one(jnp.linalg.solve)
    return lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, b: solve(fixed, b), lambda _, b: solve(fixed.T, b)
    )


def invert_lower(factor: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """The inverse of a lower triangular matrix, which carries no gradient."""
    identity = jnp.eye(len(factor), dtype=factor.dtype)
    solve = one_by_one(lambda matrix, right: solve_triangular(matrix, right, lower=True))
    return solve(lax.stop_gradient(factor), identity)


@jax.custom_jvp
def factorise(matrix: Float[Array, "p p"]) -> tuple[Float[Array, "p p"], Float[Array, "p p"]]:
    """The lower Cholesky factor and its inverse, which hold NaN if the matrix has no factor."""
    factor = one_by_one(jnp.linalg.cholesky)(matrix)
    return factor, invert_lower(factor)


@factorise.defjvp
@full_precision
def _factorise_jvp(point: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    factor, inverse = factorise(*point)
    # For A = L Lᵀ, dL = L H, where H is the lower triangle of L⁻¹ dA L⁻ᵀ with its diagonal halved.
    (tangent,) = tangents
    change = inverse @ (tangent + tangent.T) @ inverse.T / 2
    half = jnp.tril(change) - jnp.diag(jnp.diag(change)) / 2
    return (factor, inverse), (factor @ half, -half @ inverse)


@jax.custom_jvp
def inverse_and_log_det(matrix: Float[Array, "p p"]) -> tuple[Float[Array, "p p"], Array]:
    """The inverse and the log determinant of a positive definite matrix, or NaN for any other.

    The determinant's derivative needs no matrix product, so for a large matrix this is much quicker
    to differentiate than `factorise`.
    """
    factor, inverse = factorise(matrix)
    return inverse.T @ inverse, 2 * jnp.log(jnp.diag(factor)).sum()


@inverse_and_log_det.defjvp
@full_precision
def _inverse_and_log_det_jvp(point: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverse, log_det = inverse_and_log_det(*point)
    (tangent,) = tangents
    return (inverse, log_det), (-inverse @ tangent @ inverse, jnp.sum(inverse * tangent))


def invert_spd(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """The inverse of a positive definite matrix, or NaN for any other.

    A NumPy matrix is inverted in NumPy, which compiles nothing.
    """
    if namespace(matrix) is np:
        try:
            inverse: Any = np.linalg.inv(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            return matrix + np.nan
        return inverse.T @ inverse
    return solve_spd(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def cholesky_factors(covs: Float[Any, "*n p p"]) -> Float[Any, "*n p p"]:
    """Lower Cholesky factors of many small covariance matrices, in NumPy or in JAX.

    A variable with no variance gets a row of zeros. A matrix that has no factor gets NaN, and does
    not affect the others.
    """
    xp, size = namespace(covs), covs.shape[-1]
    columns: list[Any] = []
    with np.errstate(invalid="ignore", divide="ignore"):
        for k in range(size):
            remainder = covs[..., k] - sum(column * column[..., k, None] for column in columns)
            pivot = xp.where(covs[..., k, k] == 0, 1, remainder[..., k])
            columns.append(xp.where(np.arange(size) >= k, remainder, 0) / xp.sqrt(pivot[..., None]))
    return xp.stack(columns, axis=-1)


def shape_first_factors(covs: Float[Any, "*n p p"]) -> Float[Any, "*n p p"]:
    """Factors F with F Fᵀ = cov, for which the last entry of F z depends only on the first of z.

    They turn quasi-random normal points z into draws of a distribution's parameters. The last
    parameter is the shape, which matters most to a return level, and the first coordinate of such
    points is the most evenly spread.
    """
    return cholesky_factors(covs[..., ::-1, ::-1])[..., ::-1, :]


def _solve_by_cholesky(matrix: Array, right: Array) -> Array:
    """Solve by LAPACK's Cholesky factorisation, with NaN if any pivot is too small."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    regular = jnp.all(jnp.diag(factor) ** 2 > _min_pivots(matrix))
    columns = jnp.where(regular, right, jnp.nan).reshape(len(matrix), -1)
    is_lower = True
    return cho_solve((factor, is_lower), columns).reshape(right.shape)


def _min_pivots(matrix: Array) -> Array:
    """The smallest pivots that count as positive, as rounding can leave tiny false ones."""
    # In float64 this is 3e-13 of the diagonal entry, or about a thousand rounding errors.
    return jnp.finfo(matrix.dtype).eps ** 0.8 * jnp.abs(jnp.diag(matrix))


def _solve_by_elimination(matrix: Array, right: Array) -> Array:
    """Solve by Gauss-Jordan elimination, unrolled, with NaN if any pivot is too small."""
    size, min_pivots = len(matrix), _min_pivots(matrix)
    # Each row of the matrix is followed by its entry of `right`, which becomes the solution.
    rows = [[matrix[i, j] for j in range(size)] + [right[i]] for i in range(size)]
    for k in range(size):
        pivot = jnp.where(rows[k][k] > min_pivots[k], rows[k][k], jnp.nan)
        rows[k] = [entry / pivot for entry in rows[k]]
        for i in set(range(size)) - {k}:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return jnp.stack([row[-1] for row in rows])
