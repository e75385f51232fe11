"""Hidden regular variation: extrapolation along a ray (Ledford and Tawn; Wadsworth and Tawn).

On exponential margins a region above the levels s is {T > max s}, for T = min Eⱼ / wⱼ and
w = s / max s. Above a high quantile T is taken to be exponential, with a mean η of at most one.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.kernel import read_rows, sample_fit
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.univariate.samples.kernel import SampleFit


@on_any_device
def ray_loglik(
    eta: ArrayLike,
    exponential: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    direction: Float[ArrayLike, " D"] | float = 1.0,
) -> Float[Array, ""]:
    """-Σᵢ wᵢ {log η + (Tᵢ - u) / η}, where T is the least of a row's values over the direction's.

    Args:
        eta: The mean excess η.
        exponential: A matrix of rows by columns, on exponential margins.
        threshold: The sum is over the rows whose T is above this u.
        weights: The rows' frequencies w; by default one each.
        direction: The ray, with an entry for each column, of which the largest is one. A zero
            leaves its column out.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> round(float(jx.kernels.ray_loglik(1.0, jnp.array([[3.0, 4.0]]), 1.0)), 3)
        -2.0
    """
    excess, weights = _excesses(exponential, threshold, weights, direction)
    return -weights @ (jnp.log(eta) + excess / eta)


@on_any_device
def fit_hidden_regular_variation(
    exponential: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    direction: Float[ArrayLike, " D"] | float = 1.0,
) -> SampleFit[Array]:
    """Maximise `ray_loglik` for η <= 1, which is Hill's estimate.

    Args:
        exponential: A matrix of rows by columns, on exponential margins.
        threshold: That of the least scaled value.
        weights: The rows' frequencies w; by default one each.
        direction: The ray, with an entry for each column, of which the largest is one. A zero
            leaves its column out.

    Returns:
        A `SampleFit`, whose `params` is η.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> rows = jax.random.exponential(jax.random.key(0), (2000, 2))
        >>> round(float(jx.kernels.fit_hidden_regular_variation(rows, 1.5).params), 1)
        0.4
    """
    excess, used = _excesses(exponential, threshold, weights, direction)
    eta, count = _hill(excess, used)[None], used.sum()
    loglik = ray_loglik(eta[0], exponential, threshold, weights, direction)
    best = Optimum(eta, loglik, count / eta[None] ** 2, jnp.isfinite(loglik), eta >= 1)
    return sample_fit(lambda point: point[0], best, count)


def _excesses(
    exponential: Any, threshold: Any, weights: Any, direction: Any
) -> tuple[Array, Array]:
    table, weights, threshold, direction = read_rows(exponential, weights, threshold, direction)
    excess = _ratios(table, jnp.broadcast_to(direction, table.shape[1:])).min(axis=1) - threshold
    return jnp.where(excess > 0, excess, 0), jnp.where(excess > 0, weights, 0)


def _ratios(rows: Array, direction: Array) -> Array:
    return jnp.where(
        direction > 0, rows * (direction.max() / jnp.where(direction > 0, direction, 1)), jnp.inf
    )


def _hill(excess: Array, weights: Array) -> Array:
    return jnp.minimum(jnp.sum(weights * excess) / weights.sum(), 1)


@functools.partial(TopLevel, static_argnums=0)
def fit_rays(
    top: int,
    table: Float[Array, "D rows"],
    ways: Int[Array, "ways levels"],
    levels: Region,
    quantile: Array,
    anchor: Array,
) -> Float[Array, "ways 4"]:
    """For each way, the fields of `Rays`, with a count for the share. Padding is negative."""
    lower, upper = (jnp.asarray(bound)[:, None] for bound in levels)

    def one(sites: Array) -> Array:
        rows = table[sites]
        structure = jnp.where(rows <= upper, _ratios(rows, lower), -1).min(axis=0)
        # XLA selects quickly only in single precision, which is enough to find the rows.
        largest = structure[jax.lax.top_k(structure.astype(jnp.float32), top)[1]]
        place = (1 - quantile) * (jnp.sum(structure >= 0) - 1)
        threshold = jnp.interp(place, jnp.arange(top), largest)
        count = jnp.sum(largest > threshold)
        eta = _hill(largest - threshold, largest > threshold)
        start = jnp.where(jnp.isnan(anchor), threshold, anchor)
        return jnp.array([eta, start, jnp.sum(structure > start), count])

    return jax.vmap(one)(ways)
