"""The estimate of the coefficient of tail dependence η along a ray, on arrays (the Infer step).

On exponential margins E, take the region in which every column j is above its level sⱼ. Its ray is
w = s / max s, and the structure variable is T = min Eⱼ / wⱼ, so the region is {T > max s}. Above a
high threshold u,

    P(T > u + t) = P(T > u) exp(-t / η),

with η at most one (Ledford and Tawn 1996; Wadsworth and Tawn 2013). The first two functions are
public, in `jaxtremes.kernels`. `RayLaw` calls `fit_rays` for each region that is asked about.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.kernel import read_rows, sample_fit
from jaxtremes.multivariate.joint.regions import JointRegion
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.univariate.samples.kernel import SampleFit


@on_any_device
def ray_loglik(
    eta: ArrayLike,
    exponential: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    direction: Float[ArrayLike, " D"] | float = 1.0,
) -> Float[Array, ""]:
    """The log likelihood of exponential excesses along a ray.

    It is -Σᵢ weightᵢ {log η + (Tᵢ - u) / η}. A row's structure variable T is the least of its
    values, each divided by its `direction`.

    Args:
        eta: The mean excess η.
        exponential: A matrix of rows by columns, on exponential margins.
        threshold: The threshold u. The sum is over the rows whose T is above it.
        weights: The rows' frequencies; by default one each.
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
    """Estimate η by maximising `ray_loglik`. This is Hill's estimate, capped at one.

    Args:
        exponential: A matrix of rows by columns, on exponential margins.
        threshold: The threshold of T, the least of a row's values, each divided by its `direction`.
        weights: The rows' frequencies; by default one each.
        direction: The ray, with an entry for each column, of which the largest is one. A zero
            leaves its column out.

    Returns:
        A `SampleFit`, whose `params` is η. It has no standard error if it is capped.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> rows = jax.random.exponential(jax.random.key(0), (2000, 2))
        >>> round(float(jx.kernels.fit_hidden_regular_variation(rows, 1.5).params), 1)
        0.4
    """
    excess, exceedance_weights = _excesses(exponential, threshold, weights, direction)
    # An `Optimum` holds a vector of parameters, so η gets an axis of length one.
    eta = _hill(excess, exceedance_weights)[None]
    count = exceedance_weights.sum()
    loglik = ray_loglik(eta[0], exponential, threshold, weights, direction)
    best = Optimum(
        point=eta,
        loglik=loglik,
        information=count / eta[None] ** 2,
        converged=jnp.isfinite(loglik),
        held=eta >= 1,
    )
    return sample_fit(lambda point: point[0], best, count)


def _excesses(
    exponential: ArrayLike, threshold: ArrayLike, weights: ArrayLike | None, direction: ArrayLike
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Each row's excess of T over the threshold, and its weight. Both are zero for a row below."""
    table, weights, threshold, direction = read_rows(exponential, weights, threshold, direction)
    structure = _along_ray(table, jnp.broadcast_to(direction, table.shape[1:])).min(axis=1)
    excess = structure - threshold
    return jnp.where(excess > 0, excess, 0), jnp.where(excess > 0, weights, 0)


def _along_ray(values: Array, direction: Array) -> Array:
    """Eⱼ / wⱼ, where w is the `direction` over its largest entry.

    It is infinite where the direction is not positive, so that a minimum passes over that column.
    """
    on_ray = direction > 0
    return jnp.where(on_ray, values * (direction.max() / jnp.where(on_ray, direction, 1)), jnp.inf)


def _hill(excess: Array, weights: Array) -> Array:
    """The weighted mean excess, capped at one, since T is no heavier-tailed than a margin."""
    return jnp.minimum(jnp.sum(weights * excess) / weights.sum(), 1)


@functools.partial(HostProgram, static_argnums=0)
def fit_rays(
    n_largest: int,
    table: Float[Array, "D rows"],
    placements: Int[Array, "placements levels"],
    levels: JointRegion,
    quantile: Array,
    start_level: Array,
) -> Float[Array, "placements 4"]:
    """Fit the ray through a region, for each placement of its levels on the columns.

    Args:
        n_largest: How many of the largest T to sort, which must be enough to pass the threshold.
        table: The columns on exponential margins, padded with negative values.
        placements: For each placement, the column that takes each of the `levels`.
        levels: The region. Its lower bounds give the ray, and its upper ones select rows.
        quantile: The share of the selected rows whose T is below the threshold.
        start_level: The value of T to extrapolate from, or NaN for the threshold.

    Returns:
        For each placement: η, the value of T to extrapolate from, the number of rows above that
        value, and the number above the threshold.
    """
    lower, upper = (jnp.asarray(bound)[:, None] for bound in levels)

    def fit_ray(columns: Array) -> Array:
        """One row of the result, for the placement on these `columns`."""
        values = table[columns]
        # A row that is above an upper bound gets a negative T, as the padding does.
        structure = jnp.where(values <= upper, _along_ray(values, lower), -1).min(axis=0)
        # XLA selects quickly only in single precision, which is enough to find the rows.
        _, largest_rows = jax.lax.top_k(structure.astype(jnp.float32), n_largest)
        largest_values = structure[largest_rows]
        # The threshold's rank counts from zero at the largest T, and need not be whole.
        rank = (1 - quantile) * (jnp.sum(structure >= 0, dtype=table.dtype) - 1)
        threshold = jnp.interp(rank, jnp.arange(n_largest, dtype=rank.dtype), largest_values)
        exceeds = (largest_values > threshold).astype(table.dtype)
        eta = _hill(largest_values - threshold, exceeds)
        start = jnp.where(jnp.isnan(start_level), threshold, start_level)
        return jnp.array([eta, start, jnp.sum(structure > start, dtype=table.dtype), exceeds.sum()])

    return jax.vmap(fit_ray)(placements)
