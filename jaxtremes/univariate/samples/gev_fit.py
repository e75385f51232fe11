"""Maximum likelihood for the generalized extreme value distribution."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, ArrayLike, Float

from jaxtremes.distributions import gev
from jaxtremes.numerics.box_cox import expm1_over, log1p_over
from jaxtremes.numerics.derivatives import quadratic_sum
from jaxtremes.univariate.samples.batches import fit_samples
from jaxtremes.univariate.samples.kernel import Law, SampleFit


class GEVParams(NamedTuple):
    loc: Float[Array, "*batch"]
    scale: Float[Array, "*batch"]
    shape: Float[Array, "*batch"]


def fit_gev(
    maxima: Float[ArrayLike, "*batch n"], weights: Float[ArrayLike, "*#batch n"] | None = None
) -> SampleFit[GEVParams]:
    """Fit a generalized extreme value distribution by maximum likelihood, for shapes from -1.

    It works under `jit`, `vmap` and `grad`. The likelihood also grows without bound as the shape
    goes to infinity with the lower endpoint on the smallest value; that is no estimate, and the
    best local maximum is returned.

    Args:
        maxima: Block maxima. The last axis is the sample and leading axes are a batch; NaN counts
            as missing.
        weights: They multiply the log densities, as frequencies do, and broadcast with the samples.

    Returns:
        A `SampleFit`, whose `params` are the `loc`, `scale` and `shape` of each sample.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> fit = jx.fit_gev(jx.gev.sample(jax.random.key(0), 10.0, 2.0, -0.1, size=20_000))
        >>> [round(float(value), 1) for value in fit.params]
        [10.0, 2.0, -0.1]
    """
    return fit_samples(GEV_LAW, maxima, weights)


def _first_stretch(unit: Array, shares: Array, count: Array) -> Array:
    """Roughly what moves the mean to its place in the range of a Gumbel sample."""
    log_count = jnp.log(jnp.maximum(count, 4))
    gumbel_odds = (jnp.log(log_count + np.euler_gamma) + np.euler_gamma) / log_count
    return 2 * (jnp.log(gumbel_odds) - logit(jnp.sum(shares * unit)))


def _slope(stretch: Array) -> Array:
    """The factor that takes log(1 + θ x) / θ, on which the values are Gumbel, back to [0, 1]."""
    return expm1_over(stretch, jnp.ones_like(stretch))


def _start(stretch: Array, unit: Array, shares: Array) -> Array:
    gumbel = log1p_over(jnp.expm1(stretch), unit)
    variance = jnp.sum(shares * (gumbel - jnp.sum(shares * gumbel)) ** 2)
    width = _slope(stretch) * jnp.sqrt(6 * variance) / math.pi
    return jnp.stack([stretch, jnp.log(jnp.minimum(width, 0.9 / jnp.maximum(-stretch, 0)))])


def _profile(point: Array, unit: Array, shares: Array) -> tuple[Array, Array]:
    """The search is over the stretch and the log Gumbel scale; the location has a closed form."""
    stretch, log_width = point
    width, slope, ratio = jnp.exp(log_width), _slope(stretch), jnp.expm1(stretch)
    mean = slope * quadratic_sum(lambda ratio: log1p_over(ratio, unit), shares, ratio[None])
    rate = quadratic_sum(
        lambda ratio, decay: jnp.exp(-decay * log1p_over(ratio, unit)),
        shares,
        jnp.stack([ratio, slope / width]),
    )
    log_rate = jnp.log(rate)
    objective = log_width + log_rate + (1 / width + stretch) * mean + 1 - jnp.log(slope)
    centre = -width * log_rate
    loc, scale = expm1_over(stretch, centre) / slope, width * jnp.exp(stretch * centre) / slope
    return objective, jnp.stack([loc, scale, stretch * width])


def _reversed_exponential(unit: Array, shares: Array) -> tuple[Array, Array]:
    scale = jnp.sum(shares * (1 - unit))
    return jnp.log(scale) + 1, jnp.stack([1 - scale, scale, -jnp.ones_like(scale)])


GEV_LAW = Law(
    params=GEVParams,
    logpdf=gev.logpdf,
    has_location=True,
    first_stretch=_first_stretch,
    start=_start,
    profile=_profile,
    at_bound=_reversed_exponential,
    profiled=lambda params: params[1] * jnp.array([1, params[2], 0], params.dtype),
)
