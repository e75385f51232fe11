"""The asymmetric Laplace likelihood of a quantile regression, and its rounded form."""

import functools
from dataclasses import replace
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions import ald
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.regression.arrays import Matrices, linear_loglik
from jaxtremes.regression.family import Family
from jaxtremes.regression.registry import register_internal

# Ties at the quantile would otherwise ask for no smoothing at all.
_LEAST_SHARE_OF_NORMAL = 0.02


@on_any_device
def ald_loglik(
    coef: Float[ArrayLike, " p"],
    y: Float[ArrayLike, " n"],
    tau: ArrayLike,
    matrices: Matrices = None,
    weights: Float[ArrayLike, " n"] | None = None,
) -> Float[Array, ""]:
    """Σᵢ wᵢ {log τ(1 - τ) / σᵢ - ρ((yᵢ - μᵢ) / σᵢ)}, for the check loss ρ (Yu and Moyeed 2001).

    The likelihood has no curvature in μ between the data, so to fit it, give `fit_penalised` the
    `smooth_ald` family.

    Args:
        coef: The coefficients of the quantile μ, and then of log σ.
        y: The response. A row of zero weight may hold any value.
        tau: The probability of that quantile.
        matrices: A design matrix for each parameter, or None for a constant one.
        weights: The rows' frequencies w; by default one each.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> round(float(jx.kernels.ald_loglik(jnp.zeros(2), jnp.array([2.0]), 0.5)), 3)
        -2.386
    """
    return linear_loglik(_ALD, coef, y, matrices, weights, tau)


@functools.cache
def smooth_ald(tau: float, bandwidth: float = 0.05) -> Family:
    """The asymmetric Laplace family with its kink rounded, for quantile regression.

    Args:
        tau: The probability of the quantile.
        bandwidth: The width of the rounding, in scales.

    Returns:
        A `Family` for `fit_penalised`, whose covariance is a sandwich.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> fit = jx.kernels.fit_penalised(jx.kernels.smooth_ald(0.9), jnp.linspace(0, 1, 101))
        >>> round(float(fit.coef[0]), 1)
        0.9
    """
    tau, bandwidth = checks.probability(tau, "tau"), checks.positive(bandwidth, "bandwidth")
    return replace(
        SMOOTH_ALD, logpdf=lambda *at: SMOOTH_ALD.logpdf(*at, tau, bandwidth), start=None
    )


def check_loss(residuals: np.ndarray, tau: float) -> np.ndarray:
    return residuals * (tau - (residuals < 0))


def _start(y: np.ndarray, tau: float, *_: float) -> tuple[float, float]:
    location = float(np.quantile(y, tau))
    return location, check_loss(y - location, tau).mean()


def kink_width(values: np.ndarray, tau: float) -> float:
    """The width of the rounded kink, as a multiple of the ALD's scale.

    It is the distance over which the tail probability changes by a factor of e, times the number
    of rows in the tail to the power -1/3. The bias then vanishes faster than the standard error.
    """
    tail, widest = min(tau, 1 - tau), normal_kink_width(len(values), tau)
    below, above = np.quantile(values, [tau - tail / 2, tau + tail / 2])
    loss = _start(values, tau)[1]
    reach = max(tau, 1 - tau) * (above - below) / loss if loss > 0 else 0
    measured = reach * (len(values) * tail) ** (-1 / 3)
    return float(np.clip(measured, _LEAST_SHARE_OF_NORMAL * widest, widest))


def normal_kink_width(rows: int, tau: float) -> float:
    """The same for a normal law."""
    normal = NormalDist()
    reach = tau * (1 - tau) / normal.pdf(normal.inv_cdf(tau)) ** 2
    return reach * (rows * min(tau, 1 - tau)) ** (-1 / 3)


def _smooth_logpdf(
    y: Array, location: Array, scale: Array, tau: Array, bandwidth: Array, least: ArrayLike = 0.0
) -> Array:
    """The ALD's log density with a softplus for its kink, up to a constant.

    `least` is added to each row's loss, so that tied values cannot take the scale down to zero.
    """
    z = (y - location) / scale
    loss = bandwidth * jax.nn.softplus(z / bandwidth) - (1 - tau) * z
    return -loss - least / scale - jnp.log(scale)


SMOOTH_ALD = register_internal(
    Family(
        _smooth_logpdf, {"location": "identity", "scale": "log"}, "threshold", _start, working=True
    )
)
_ALD = Family(ald.logpdf, SMOOTH_ALD.links)
