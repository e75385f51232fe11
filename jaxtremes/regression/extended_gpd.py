"""The extended generalized Pareto law, F = H^κ: the GPD's distribution function H to a power κ.

This is the first family of Naveau, Huser, Ribereau and Hannart (2016). Far out its tail is the
GPD's, with the same shape. Near zero its density goes as y^(κ - 1), so it can follow excesses that
a GPD cannot, and the threshold may be lower. At κ = 1 it is the GPD.

Users choose it as `family="extended_gpd"`, mainly in `fit_pot`. In the code, κ is `power`, and y is
an excess over the threshold, so the GPD's location is always 0.0.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.distributions import gpd
from jaxtremes.distributions.support import move_inside
from jaxtremes.numerics.special import expm1
from jaxtremes.regression.family import GPD, Family


def _log_gpd_cdf(y: Array, scale: Array, shape: Array) -> Array:
    """Return log H(y), the GPD's log distribution function, where y is positive.

    Any other y is replaced by the scale. Callers discard those entries, but an infinite value there
    would still make their gradient NaN.
    """
    return gpd.logcdf(jnp.where(y > 0, y, scale), 0.0, scale, shape)


def _logpdf(y: Array, scale: Array, power: Array, shape: Array) -> Array:
    # The density is κ H^(κ - 1) times the GPD's.
    log_factor = jnp.log(power) + (power - 1) * _log_gpd_cdf(y, scale, shape)
    return jnp.where(y > 0, GPD.logpdf(y, scale, shape) + log_factor, -jnp.inf)


def _logcdf(y: Array, scale: Array, power: Array, shape: Array) -> Array:
    return jnp.where(y > 0, power * _log_gpd_cdf(y, scale, shape), -jnp.inf)


def _sf(y: Array, scale: Array, power: Array, shape: Array) -> Array:
    """Return the probability of an excess above y, 1 - H(y)^κ."""
    return jnp.where(y > 0, -expm1(power * _log_gpd_cdf(y, scale, shape)), 1)


def _isf(probability: Array, scale: Array, power: Array, shape: Array) -> Array:
    """Return the excess that is exceeded with the given probability."""
    return gpd.isf(-expm1(jnp.log1p(-probability) / power), 0.0, scale, shape)


def _start(excess: np.ndarray) -> tuple[float, float, float]:
    """Return starting values: the GPD's for the scale and shape, with a power of one."""
    log_scale, shape = GPD.starting_predictors(excess)
    return np.exp(log_scale), 1.0, shape


EXTENDED_GPD = Family(
    _logpdf,
    links={"scale": "log", "power": "log", "shape": "identity"},
    name="extended_gpd",
    start=_start,
    sf=_sf,
    isf=_isf,
    logcdf=_logcdf,
    move_inside=lambda y, scale, _, shape: move_inside(y, 0.0, scale, shape),
    title="Extended GPD",
    equation="P(Y ≤ y | Y > u) = [1 − {1 + ξ (y − u) / σ}^(−1/ξ)]^κ",
    source="Naveau, P., Huser, R., Ribereau, P. and Hannart, A. (2016). Modeling jointly low, "
    "moderate, and heavy rainfall intensities without a threshold selection. Water Resources "
    "Research 52, 2753–2769.",
    has_tail_index=True,
)
