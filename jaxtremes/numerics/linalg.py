"""Solves with symmetric positive definite matrices. Any other, or a singular one, gives NaN."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# Up to this size plain arithmetic fuses and vectorises over a batch; LAPACK calls do neither.
_UNROLL_UP_TO = 3


def solve_spd(matrix: Float[Array, "p p"], right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    """matrix⁻¹ right."""
    if len(matrix) <= _UNROLL_UP_TO:
        return _eliminate(matrix, right)
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    regular = jnp.all(jnp.diag(factor) ** 2 > _least_pivots(matrix))
    columns = jnp.where(regular, right, jnp.nan).reshape(len(matrix), -1)
    for transpose in (False, True):
        columns = lax.linalg.triangular_solve(
            factor, columns, left_side=True, lower=True, transpose_a=transpose
        )
    return columns.reshape(right.shape)


def invert_spd(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """matrix⁻¹."""
    return solve_spd(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def _least_pivots(matrix: Array) -> Array:
    """Rounding can leave a singular matrix with a tiny positive pivot."""
    return jnp.finfo(matrix.dtype).eps ** 0.8 * jnp.abs(jnp.diag(matrix))


def _eliminate(matrix: Array, right: Array) -> Array:
    size, least = len(matrix), _least_pivots(matrix)
    rows = [[matrix[i, j] for j in range(size)] + [right[i]] for i in range(size)]
    for k in range(size):
        pivot = jnp.where(rows[k][k] > least[k], rows[k][k], jnp.nan)
        rows[k] = [entry / pivot for entry in rows[k]]
        for i in set(range(size)) - {k}:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return jnp.stack([row[-1] for row in rows])
