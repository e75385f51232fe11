"""Quantiles above a threshold, and their posterior intervals row by row."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxtremes.numerics.batching import pad_to
from jaxtremes.numerics.box_cox import expm1_over

_LOG2_POINTS = 12
_ROWS_AT_ONCE = 64


class RowPosterior(NamedTuple):
    """For each row, a normal threshold and an independent normal (log scale, shape)."""

    threshold: Float[np.ndarray, " n"]
    threshold_error: Float[np.ndarray, " n"]
    mean: Float[np.ndarray, "n 2"]
    cov: Float[np.ndarray, "n 2 2"]


@jax.jit
def tail_quantile(
    rarity: ArrayLike, threshold: ArrayLike, log_scale: ArrayLike, shape: ArrayLike
) -> Array:
    """The level whose exceedance is exp(`rarity`) times rarer than the threshold's."""
    return jnp.exp(log_scale) * expm1_over(jnp.asarray(shape), jnp.asarray(rarity)) + threshold


@functools.cache
def posterior_points() -> Float[np.ndarray, "3 points"]:
    """Sobol' points at the centres of their cells: for the shape, the scale and the threshold."""
    from scipy.stats import qmc

    return qmc.Sobol(3, scramble=False).random_base2(_LOG2_POINTS).T + 0.5 ** (_LOG2_POINTS + 1)


def quantile_intervals(
    rows: RowPosterior, rarity: float, rarities: Float[np.ndarray, " points"], level: float
) -> Float[np.ndarray, "n 3"]:
    """The estimate at the posterior mode and the ends of its equal-tailed interval.

    A row's quantile depends on three variables only, however many coefficients there are, so a
    few thousand evenly spread points stand in for many more random draws. `rarities` go with the
    points' last coordinate.
    """
    from scipy.special import ndtri

    normals = ndtri(posterior_points())
    count = normals.shape[1]
    places = np.clip(np.array([1 - level, 1 + level]) / 2 * count - 0.5, 0, count - 1)
    below, share = np.floor(places).astype(int), places % 1
    answers = np.empty((len(rows.threshold), 3))
    for first in range(0, len(answers), _ROWS_AT_ONCE):
        part = answers[first : first + _ROWS_AT_ONCE]
        chunk = RowPosterior(*(pad_to(a[first:][: len(part)], _ROWS_AT_ONCE) for a in rows))
        estimate, spread = jax.device_get(_at_points(chunk, rarity, rarities, normals))
        # NumPy sorts many times faster than XLA does on a CPU.
        ordered = np.sort(spread[: len(part)], axis=1)
        part[:, 0] = estimate[: len(part)]
        part[:, 1:] = (1 - share) * ordered[:, below]
        part[:, 1:] += share * ordered[:, np.minimum(below + 1, count - 1)]
    return answers


@jax.jit
def _at_points(
    rows: RowPosterior, rarity: Array, rarities: Array, normals: Array
) -> tuple[Array, Array]:
    log_scale, shape = rows.mean.T
    shape_error = jnp.sqrt(rows.cov[:, 1, 1])
    shared = jnp.where(shape_error > 0, rows.cov[:, 0, 1] / shape_error, 0)
    own = jnp.sqrt(jnp.maximum(rows.cov[:, 0, 0] - shared**2, 0))
    spread = tail_quantile(
        rarities,
        rows.threshold[:, None] + jnp.outer(rows.threshold_error, normals[2]),
        log_scale[:, None] + jnp.outer(shared, normals[0]) + jnp.outer(own, normals[1]),
        shape[:, None] + jnp.outer(shape_error, normals[0]),
    )
    return tail_quantile(rarity, rows.threshold, log_scale, shape), spread
