"""Five copulas in one form, tabulated over Kendall's τ.

A column exceeds a level when shift(τ, Z) plus its own noise exceeds cut(τ, level). The standard
normal factor Z is common to the row. For an Archimedean copula the shift is the log of its frailty.
Margins are right whatever each column's τ, so the columns need not be alike.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.margins.known_laws import GUMBEL, NORMAL, KnownLaw
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.cubic import interpolate
from jaxtremes.numerics.pickling import pickle_by_name
from jaxtremes.numerics.programs.tables import stored
from jaxtremes.numerics.special import log1mexp
from jaxtremes.numerics.truncated import log_mass

TAUS = 0.015 * np.arange(64)
# The factor's nodes are close where the data are, and reach probabilities of 1e-290.
_STEPS = np.linspace(-5.8, 11.65, 1536)
FACTOR = 4 * np.sinh(_STEPS / 4)
LOG_WEIGHTS = np.log(np.cosh(_STEPS / 4)) - FACTOR**2 / 2
LOG_WEIGHTS -= np.logaddexp.reduce(LOG_WEIGHTS)

_ALPHAS = 1 - TAUS[:, None]
_THETAS = np.maximum(2 * TAUS[:, None] / _ALPHAS, 1e-9)
_CORRELATIONS = np.sin(math.pi / 2 * TAUS[:, None])
_FAR = 1e6


class CopulaFamily(NamedTuple):
    name: str
    shifts: Callable[[], Float[np.ndarray, "taus nodes"]]
    cuts: Callable[[Any], Float[Any, "taus levels"]]
    """Of levels on the exponential scale."""
    log_noise: Callable[[Array, Array], Array]
    """The log probability that the noise is between two bounds."""
    noise: KnownLaw

    def finite_cuts(self, levels: Any) -> Float[Any, "taus levels"]:
        xp, inside = namespace(levels), (levels > 0) & (levels < np.inf)
        with np.errstate(all="ignore"):
            cuts = xp.clip(self.cuts(xp.where(inside, levels, 1)), -_FAR, _FAR)
        return xp.where(inside, cuts, xp.where(levels > 0, _FAR, -_FAR))


def _log_exponential_noise(lower: Array, upper: Array) -> Array:
    """For minus the log of a standard exponential variable."""
    # The gap is exp(-lower) - exp(-upper), whose log stays exact where it underflows.
    log_gap = log1mexp(lower - upper) - lower
    within = jnp.where(log_gap < -30, log_gap, log1mexp(-jnp.exp(jnp.clip(log_gap, -30, 30))))
    return within - jnp.exp(jnp.minimum(-upper, 30))


def _log_mirrored_noise(lower: Array, upper: Array) -> Array:
    return _log_exponential_noise(-upper, -lower)


@functools.cache
def _log_stable() -> Callable[[np.ndarray], np.ndarray]:
    """The log of the positive stable frailty, from its normal score."""
    curves = [_stable_curve(alpha) for alpha in _ALPHAS[1:, 0]]
    return lambda z: np.array([0 * z, *(curve(z) for curve in curves)])


def _stable_curve(alpha: float) -> Callable[[np.ndarray], np.ndarray]:
    """By Kanter's representation: α / (1 - α) times the log is log A(angle) plus a Gumbel."""
    from scipy.special import expit, gammaln, log_ndtr, ndtri_exp

    rest = 1 - alpha
    logits = np.arange(-16, 24, min(0.2, 0.8 * rest))
    angles, weights = math.pi * expit(logits), expit(logits) * expit(-logits)
    log_a = (alpha * np.log(np.sin(alpha * angles)) - np.log(np.sin(angles))) / rest
    log_a += np.log(np.sin(rest * angles))
    first, weights = log_a[0] - math.log(700), weights / weights.sum()
    w = first + np.sinh(np.linspace(0, math.asinh((7 + 12 / rest) / 3), 96)) * 3
    rates = np.exp(np.minimum(log_a - w[:, None], 7))
    below, above = np.exp(-rates) @ weights, -np.expm1(-rates) @ weights
    z = np.where(below < 0.5, ndtri_exp(np.log(below)), -ndtri_exp(np.log(above)))
    spline = interpolate(z, w * rest / alpha)

    def curve(at: np.ndarray) -> np.ndarray:
        # Beyond the table, the tail is its leading power.
        return np.where(at < z[-1], spline(at), -(log_ndtr(-at) + gammaln(rest)) / alpha)

    return curve


def _log_gamma(z: np.ndarray) -> np.ndarray:
    """The log of the gamma frailty of mean one, from its normal score."""
    from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr

    shape, low = 1 / _THETAS[1:], z < 0
    values = np.empty((len(shape), len(z)))
    values[:, low] = gammaincinv(shape, ndtr(z[low]))
    values[:, ~low] = gammainccinv(shape, ndtr(-z[~low]))
    near_zero = (log_ndtr(z) + gammaln(shape + 1)) / shape
    logs = np.where(near_zero < -30, near_zero, np.log(np.maximum(values, 1e-300)))
    return np.vstack([0 * z, logs - np.log(shape)])


def _clayton_cuts(minus_log: Any) -> Any:
    xp, power = namespace(minus_log), _THETAS * minus_log
    return power + xp.log(-xp.expm1(-power) / _THETAS)


def _gaussian_cuts(levels: Any) -> Any:
    return NORMAL.values(levels) / np.sqrt(1 - _CORRELATIONS)


_NOISES = {
    log_mass: NORMAL,
    _log_exponential_noise: GUMBEL,
    _log_mirrored_noise: KnownLaw("mirrored gumbel", np.exp, np.log),
}
FAMILIES = tuple(
    CopulaFamily(name, stored(shifts), cuts, noise, _NOISES[noise])
    for name, shifts, cuts, noise in (
        (
            "Gaussian",
            lambda: np.sqrt(_CORRELATIONS / (1 - _CORRELATIONS)) * FACTOR,
            _gaussian_cuts,
            log_mass,
        ),
        (
            "logistic",
            lambda: _log_stable()(FACTOR),
            lambda levels: GUMBEL.values(levels) / _ALPHAS,
            _log_exponential_noise,
        ),
        (
            "inverted logistic",
            lambda: -_log_stable()(-FACTOR),
            lambda levels: namespace(levels).log(levels) / _ALPHAS,
            _log_mirrored_noise,
        ),
        (
            "Clayton",
            lambda: _log_gamma(FACTOR),
            lambda levels: -_clayton_cuts(namespace(levels).exp(-GUMBEL.values(levels))),
            _log_exponential_noise,
        ),
        ("inverted Clayton", lambda: -_log_gamma(-FACTOR), _clayton_cuts, _log_mirrored_noise),
    )
)


pickle_by_name(__name__, "FAMILIES")
