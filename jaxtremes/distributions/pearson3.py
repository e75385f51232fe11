"""The Pearson type III law with mean zero and variance one, as a function of its skew.

It is the law of ±(G - α) / √α, where G is a gamma variate with the shape α = 4 / skew², and the
sign is that of the skew. At a skew of zero it is the normal law. The families "pearson3" and
"log_pearson3" of flood frequency analysis shift and scale it (Hosking and Wallis 1997, appendix).

>>> round(float(level(jnp.log(0.01), jnp.array(1.0))), 4)
3.0226
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc, gammaincc, gammaln, ndtri

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.incomplete_gamma import log_upper_gamma
from jaxtremes.numerics.quadrature import log_integral
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.special import LOG_SQRT_2PI, expm1, log1mexp, log_ndtr, log_of, ndtri_exp

# Below this skew the gamma functions are slow, and the Cornish-Fisher series is good to 1e-8.
_NEARLY_NORMAL = 0.1
# That series is used only for normal quantiles up to this size.
_MAX_NORMAL_QUANTILE = 25.0
# Below these sizes of u = skew × value / 2 and of the skew, the density's closed forms lose digits,
# and its series are good to 1e-13.
_SMALL_U = 0.1
_SLIGHT_SKEW = 0.4
# A tail's integral ends where the integrand has fallen by this many factors of e, which is the
# precision of float64. Four of Newton's steps find that end, and the nodes suit skews up to 8.
_NEGLIGIBLE = 36.0
_END_STEPS = 4
_NODES = 64
# The Cornish-Fisher expansion, with a term for each power of the skew from zero up. A term is a
# divisor and the coefficients of a polynomial in the normal quantile, from the highest power down.
_CORNISH_FISHER_TERMS = (
    (1, (1, 0)),
    (6, (1, 0, -1)),
    (144, (1, 0, -7, 0)),
    (-6480, (3, 0, 7, 0, -16)),
    (622080, (9, 0, 256, 0, -433, 0)),
)


def logpdf(value: Array, skew: Array) -> Array:
    """The log density, which is smooth through the normal law at no skew.

    With α = 4 / skew² and u = skew × value / 2, it is α {log(1 + u) - u} - log(1 + u), less
    log √(2π) and the error of Stirling's formula for log Γ(α).
    """
    inside = skew * value > -2
    u = jnp.where(inside, skew * value / 2, 0)
    small = abs(u) < _SMALL_U
    safe = jnp.where(small, 1, u)
    # The remainder is (log(1 + u) - u) / u², and α u² is the square of the value.
    coefficients = jnp.array([(-1) ** (k + 1) / k for k in range(14, 1, -1)], u.dtype)
    series = jnp.polyval(coefficients, jnp.where(small, u, 0))
    remainder = jnp.where(small, series, (jnp.log1p(safe) - safe) / safe**2)

    slight = abs(skew) < _SLIGHT_SKEW
    inverse_shape = skew**2 / 4
    shape = 1 / jnp.where(slight, 1, inverse_shape)
    stirling_error = jnp.where(
        slight,
        inverse_shape / 12 - inverse_shape**3 / 360 + inverse_shape**5 / 1260,
        gammaln(shape) - (shape - 0.5) * jnp.log(shape) + shape - LOG_SQRT_2PI,
    )
    log_density = value**2 * remainder - jnp.log1p(u) - LOG_SQRT_2PI - stirling_error
    return jnp.where(inside, log_density, -jnp.inf)


def level(log_tail: Array, skew: Array) -> Array:
    """The frequency factor: the value that is exceeded with the log probability `log_tail`."""
    if namespace(log_tail, skew) is np:
        # NumPy arrays go to SciPy. On the device, the slowest entry of a large table would hold up
        # all the others.
        from scipy.stats import pearson3

        return pearson3.isf(np.exp(log_tail), skew)
    log_tail, skew = jnp.broadcast_arrays(log_tail, skew)
    nearly_normal, side, shape = _as_gamma(skew)
    # This is the normal quantile. `ndtri_exp` suits small probabilities, and `ndtri` the others.
    is_rare = log_tail < -1
    normal = jnp.where(
        is_rare,
        -ndtri_exp(jnp.minimum(log_tail, -1)),
        ndtri(-jnp.expm1(jnp.where(is_rare, -1, log_tail))),
    )
    # The search is for the log of the gamma variate. It starts from the Wilson-Hilferty
    # approximation or, near the law's bound, from the first term of the incomplete gamma series.
    cube_root = 1 - 1 / (9 * shape) + side * normal / (3 * jnp.sqrt(shape))
    near_bound = (jnp.where(side > 0, log1mexp(log_tail), log_tail) + gammaln(shape + 1)) / shape
    start = jnp.maximum(jnp.log(shape * jnp.maximum(cube_root, 0) ** 3), near_bound)
    # The variate lies between the smallest positive number and 3 α + 800, which it exceeds with a
    # probability that underflows.
    log_smallest = math.log(jnp.finfo(shape.dtype).tiny) + jnp.zeros_like(shape)
    bracket = log_smallest, jnp.log(3 * shape + 800)
    log_variate = find_root(
        lambda t: side * (log_tail - _gamma_log_probability(jnp.exp(t), side, shape)),
        *bracket,
        jnp.clip(start, *bracket),
        tolerance=1e-7,
        unit=1.0,
    )
    by_gamma = side * (jnp.exp(log_variate) - shape) / jnp.sqrt(shape)
    by_series, _ = _cornish_fisher(jnp.minimum(normal, _MAX_NORMAL_QUANTILE), skew)
    return jnp.where(nearly_normal, by_series, by_gamma)


def log_tail(value: Array, skew: Array) -> Array:
    """The log probability of exceeding `value`. This is the inverse of `level`."""
    value, skew = jnp.broadcast_arrays(value, skew)
    nearly_normal, side, shape = _as_gamma(skew)
    variate = shape + side * value * jnp.sqrt(shape)
    inside = (variate > 0) & (variate < jnp.inf)
    by_gamma = _gamma_log_probability(jnp.where(inside, variate, shape), side, shape)
    by_gamma = jnp.where(inside, by_gamma, jnp.where(value > 0, -jnp.inf, 0))

    series_skew = jnp.where(nearly_normal, skew, 0)
    # The series stops increasing short of the law's bound, so values are clipped to the range in
    # which it is used. The probability beyond that is negligible.
    limits, _ = _cornish_fisher(
        jnp.array([-_MAX_NORMAL_QUANTILE, _MAX_NORMAL_QUANTILE], skew.dtype), series_skew[..., None]
    )
    normal = clipped = jnp.clip(value, limits[..., 0], limits[..., 1])
    # Newton's method inverts the series, which is nearly linear at such a small skew.
    for _ in range(6):
        height, slope = _cornish_fisher(normal, series_skew)
        normal += (clipped - height) / slope
    return jnp.where(nearly_normal, log_ndtr(-normal), by_gamma)


def logcdf(value: Array, skew: Array) -> Array:
    """The log probability of a value at most `value`.

    The incomplete gamma function underflows far in a tail, and loses its derivative in the skew
    long before. So the density is integrated in log space, from the value away from the mean.
    """
    value, skew = jnp.broadcast_arrays(value, skew)
    inside = jnp.isfinite(value) & (skew * value > -2)
    is_low = value < 0
    # The lower tail is the upper tail of the law with the opposite skew.
    distance = jnp.where(inside, jnp.where(is_low, -value, value), 0)
    log_beyond = _log_upper_tail(distance, jnp.where(is_low, -skew, skew))
    within = jnp.where(is_low, log_beyond, log1mexp(log_beyond))
    outside = jnp.where(jnp.isnan(value + skew), jnp.nan, jnp.where(is_low, -jnp.inf, 0))
    return jnp.where(inside, within, outside)


def _log_upper_tail(value: Array, skew: Array) -> Array:
    """The log probability of exceeding a value that is in the support, and is not negative.

    With c = skew / 2, the variable of integration t multiplies the gamma variate by exp(c t). The
    integrand is then log-concave and has no bound, whatever the skew. Its log falls from t = 0 by
    value × t + (1 + c × value) (exp(c t) - 1 - c t) / c².
    """

    def fall(t: Array) -> Array:
        return value * t + (1 + skew * value / 2) * t**2 * _exp_remainder(skew * t / 2)

    # The search for the end starts from that of the normal law, and is in the logs of both t and
    # the fall, which are nearly linear in each other.
    end = 2 * _NEGLIGIBLE / (value + jnp.hypot(value, math.sqrt(2 * _NEGLIGIBLE)))
    for _ in range(_END_STEPS):
        height, slope = jax.jvp(fall, (end,), (end,))
        end = lax.stop_gradient(end * (_NEGLIGIBLE / height) ** (height / slope))
    log_area = log_integral(lambda t: -fall(t), jnp.zeros_like(end), end, _NODES)
    return logpdf(value, skew) + jnp.log1p(skew * value / 2) + log_area


def _exp_remainder(u: Array) -> Array:
    """(exp(u) - 1 - u) / u², by its series where that would cancel."""
    small = abs(u) < _SMALL_U
    safe = jnp.where(small, 1, u)
    coefficients = jnp.array([1 / math.factorial(k) for k in range(10, 1, -1)], u.dtype)
    series = jnp.polyval(coefficients, jnp.where(small, u, 0))
    return jnp.where(small, series, (expm1(safe) - safe) / safe**2)


def _as_gamma(skew: Array) -> tuple[Array, Array, Array]:
    """Whether the law is nearly normal, the sign of its skew, and the shape α of its gamma variate.

    Where the law is nearly normal, α is a harmless stand-in.
    """
    nearly_normal = abs(skew) < _NEARLY_NORMAL
    side = jnp.where(skew < 0, -1, 1).astype(skew.dtype)
    return nearly_normal, side, 4 / jnp.where(nearly_normal, 1, skew) ** 2


@jax.custom_jvp
def _gamma_log_probability(x: Array, side: Array, shape: Array) -> Array:
    """log P(G > x) for a gamma variate G, or log P(G < x) where `side` is negative."""
    return log_of(jnp.where(side > 0, gammaincc(shape, x), gammainc(shape, x)))


@_gamma_log_probability.defjvp
def _gamma_log_probability_jvp(
    point: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Differentiate in the shape through a quadrature, as JAX has only the first derivative."""
    x, side, shape = point
    x_step, _, shape_step = tangents
    value = _gamma_log_probability(x, side, shape)
    log_upper, by_shape = jax.jvp(
        lambda a: log_upper_gamma(a, x) - gammaln(a), (shape,), (jnp.ones_like(shape),)
    )
    log_density = (shape - 1) * jnp.log(x) - x - gammaln(shape)
    # The floor keeps the slopes finite where the probability underflows.
    log_probability = jnp.maximum(value, math.log(jnp.finfo(value.dtype).tiny) / 2)
    # Each slope is that of P(G > x), divided by the probability on the given `side`.
    in_x = -jnp.exp(log_density - log_probability)
    in_shape = by_shape * jnp.exp(log_upper - log_probability)
    return value, side * (in_x * x_step + in_shape * shape_step)


def _cornish_fisher(z: Array, skew: Array) -> tuple[Array, Array]:
    """The Cornish-Fisher approximation of the quantile at the normal quantile z, and its slope."""
    value = slope = jnp.zeros_like(z * skew)
    for order, (divisor, coefficients) in enumerate(_CORNISH_FISHER_TERMS):
        polynomial, factor = jnp.array(coefficients, z.dtype), skew**order / divisor
        value += factor * jnp.polyval(polynomial, z)
        slope += factor * jnp.polyval(jnp.polyder(polynomial), z)
    return value, slope
