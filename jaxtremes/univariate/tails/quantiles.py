"""Quantiles above a threshold, and their posterior intervals row by row."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.resampling import even_points, median_and_interval
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.progress import progress
from jaxtremes.univariate.return_levels.equation import tail_quantile

POINTS = 4096
ROWS_AT_ONCE = 64


class RowPosterior(NamedTuple):
    """For each row, a normal threshold and an independent normal (log scale, shape)."""

    threshold: Float[np.ndarray, " n"]
    threshold_error: Float[np.ndarray, " n"]
    mean: Float[np.ndarray, "n 2"]
    cov: Float[np.ndarray, "n 2 2"]


class Sampler(NamedTuple):
    """Each row's estimate, and for a range of rows a sample that may be cut short anywhere."""

    estimate: Float[np.ndarray, " n"] | None
    """None stands for each sample's median."""
    sample: Callable[[slice], Float[np.ndarray, "#rows points"]]


@functools.cache
def posterior_points(axes: int = 3) -> Float[np.ndarray, "axes points"]:
    """Sobol' points at the centres of their cells: for the shape, the scale and the threshold."""
    return even_points(axes, POINTS).T


def gaussian_sampler(
    rows: RowPosterior, rarity: float, rarities: Float[np.ndarray, " points"]
) -> Sampler:
    """The quantiles at the posterior mode, and at evenly spread points of the posterior.

    A row's quantile depends on three variables only, however many coefficients there are, so a
    few thousand such points stand in for many more random draws. `rarities` go with the points'
    last coordinate.
    """
    from scipy.special import ndtri

    normals, count = ndtri(posterior_points()), len(rows.threshold)

    def sample(part: slice) -> np.ndarray:
        chunk = RowPosterior(*(pad_to(array[part], ROWS_AT_ONCE) for array in rows))
        return np.asarray(_at_points(chunk, rarities, normals))[: part.stop - part.start]

    at_mode = (pad_to(array, bucket(count)) for array in (rows.threshold, *rows.mean.T))
    return Sampler(np.asarray(tail_quantile(rarity, *at_mode))[:count], sample)


@serial_blas()
def sample_intervals(sampler: Sampler, rows: int, level: float) -> Float[np.ndarray, "rows 3"]:
    """Each row's estimate and the ends of its equal-tailed interval."""
    answers = np.empty((rows, 3))
    for first in progress(range(0, rows, ROWS_AT_ONCE), "Intervals"):
        part = slice(first, min(first + ROWS_AT_ONCE, rows))
        answers[part] = median_and_interval(sampler.sample(part), level, axis=1, centred=True)
    if sampler.estimate is not None:
        answers[:, 0] = sampler.estimate
    return answers


def shape_first(cov: Float[Array, "... 2 2"]) -> tuple[Array, Array, Array]:
    """A factor of the covariance of (log scale, shape).

    It is the shape's error, the log scale's move with it, and the log scale's error given it.
    """
    shape_error = jnp.sqrt(cov[..., 1, 1])
    shared = jnp.where(shape_error == 0, 0, cov[..., 0, 1] / shape_error)
    return shape_error, shared, jnp.sqrt(jnp.maximum(cov[..., 0, 0] - shared**2, 0))


@Program
def _at_points(rows: RowPosterior, rarities: Array, normals: Array) -> Array:
    log_scale, shape = rows.mean.T
    shape_error, shared, own = shape_first(jnp.asarray(rows.cov))
    return tail_quantile(
        rarities,
        rows.threshold[:, None] + jnp.outer(rows.threshold_error, normals[2]),
        log_scale[:, None] + jnp.outer(shared, normals[0]) + jnp.outer(own, normals[1]),
        shape[:, None] + jnp.outer(shape_error, normals[0]),
    )
