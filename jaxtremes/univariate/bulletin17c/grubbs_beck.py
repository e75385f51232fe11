"""The multiple Grubbs-Beck test (Cohn and others 2013), with which `kernel.py` finds low floods.

Of n logarithms in order, the r-th smallest has the statistic

    ω = (x₍ᵣ₎ - M) / S,

where M and S are the mean and the deviation of the n - r larger ones. Its p-value is the chance of
a smaller ω in a normal sample. Given x₍ᵣ₎, the larger values are a truncated normal sample. The
test takes S² as a gamma variate, and M as normal about its regression on S, which gives a
noncentral t probability. Here the integrals over x₍ᵣ₎ and S are taken on fixed grids, so that a
batch of stations is one compiled program.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, ndtr, ndtri, xlogy
from jaxtyping import Bool, Float

# Bulletin 17C's significance levels. Sweeping outward from the median, the first significant value
# is a low flood with all below it. Sweeping inward from the smallest, each significant one is.
_OUTWARD_LEVEL = 0.005
_INWARD_LEVEL = 0.10
# A flow of zero is tested as one this many powers of ten below the least other flow.
_ZERO_DECADES = 10.0
# Above these degrees of freedom, the noncentral t law is taken as normal. That can raise a p-value
# by a fifth, but it is what gives the counts of low floods of the flowfreq package, and of the
# Bulletin's examples. By the exact law, Orestimba Creek would have 38 low floods, and not 30.
_MOST_EXACT_DEGREES = 20
# The grids for x₍ᵣ₎ and for S, in standard deviations. They give a p-value to about three digits.
# The smallest of a sample has a long lower tail.
_ORDER_GRID = np.linspace(-8, 5, 32)
_SPREAD_REACH = 5.5
_SPREAD_SHARES = (np.arange(24) + 0.5) / 24
GRID_SIZE = len(_ORDER_GRID) * len(_SPREAD_SHARES)
"""The number of points at which one p-value's integrand is evaluated."""


def low_flood_threshold(peaks: Float[Array, " n"], gauged: Bool[Array, " n"]) -> Array:
    """The smallest of the `gauged` peaks that is not a low flood, or zero if none is a low flood.

    The peaks are flows, and not their logarithms.
    """
    ordered = jnp.sort(jnp.where(gauged, peaks, jnp.inf))
    count = gauged.sum().astype(peaks.dtype)
    ranks = jnp.arange(1, len(peaks) // 2 + 1, dtype=peaks.dtype)
    is_tested = ranks <= count / 2
    statistics = _statistics(jax.lax.stop_gradient(ordered), count)[: len(ranks)]
    p_values = jax.vmap(p_value, (0, 0, None))(statistics, jnp.where(is_tested, ranks, 1), count)
    outward = jnp.max(ranks, where=is_tested & (p_values < _OUTWARD_LEVEL), initial=0)
    stops_inward = ~(is_tested & (p_values < _INWARD_LEVEL))
    inward = jnp.min(ranks - 1, where=stops_inward, initial=len(ranks))
    low_count = jnp.maximum(outward, inward).astype(int)
    return jnp.where(low_count > 0, ordered[low_count], 0)


def _statistics(ordered: Float[Array, " n"], count: Array) -> Float[Array, " n"]:
    """The statistic ω of each of the first `count` of the `ordered` flows, but the last two."""
    positions = jnp.arange(len(ordered), dtype=count.dtype)
    used = positions < count
    logs = jnp.log10(ordered)
    least = jnp.min(logs, where=ordered > 0, initial=jnp.inf)
    logs = jnp.maximum(logs, least - _ZERO_DECADES)
    # Measured from the largest value, the sums of squares lose few digits.
    logs = jnp.where(used, logs - jnp.max(logs, where=used, initial=-jnp.inf), 0)
    is_larger = (positions > positions[:, None]).astype(logs.dtype)
    larger_count = count - 1 - positions
    means = jnp.sum(is_larger * logs, axis=1) / larger_count
    variances = (jnp.sum(is_larger * logs**2, axis=1) - larger_count * means**2) / (
        larger_count - 1
    )
    return (logs - means) / jnp.sqrt(variances)


def p_value(statistic: Array, rank: Array, count: Array) -> Array:
    """The chance of an ω below `statistic` for the `rank`-th smallest of `count` normals."""
    # Blom's plotting position and the delta method place a grid over the order statistic.
    share = (rank - 0.375) / (count + 0.25)
    centre = ndtri(share)
    spread = jnp.sqrt(share * (1 - share) / (count + 2)) / _normal_density(centre)
    z = centre + spread * jnp.asarray(_ORDER_GRID, count.dtype)
    larger_count = count - rank
    below, above = ndtr(jnp.stack([z, -z]))
    log_weights = xlogy(rank - 1, below) + larger_count * jnp.log(above)
    weights = jax.nn.softmax(log_weights - z**2 / 2)
    chances = jax.vmap(_chance_given, (0, 0, None, None))(z, above, statistic, larger_count)
    return jnp.sum(weights * chances)


def _chance_given(z: Array, above: Array, statistic: Array, size: Array) -> Array:
    """P{(z - M) / S < `statistic`}, for `size` normal values that exceed z.

    `above` is the probability that a standard normal value exceeds z.
    """
    # The mean and the central moments of the truncated normal law.
    mean = _normal_density(z) / above
    gap = z - mean
    second = 1 + mean * gap
    third = mean * (gap**2 - second)
    fourth = 3 * second + mean * (gap**3 - third)

    # S² is taken as the gamma variate that has its mean and variance.
    variance_of_square = (fourth - second**2) / size + 2 * second**2 / (size * (size - 1))
    shape = second**2 / variance_of_square
    mean_of_s = jnp.sqrt(second / shape) * jnp.exp(gammaln(shape + 0.5) - gammaln(shape))
    covariance = third / jnp.sqrt(size * (size - 1)) / (2 * mean_of_s)
    slope = covariance / (second - mean_of_s**2)
    # The approximation can leave M no variance of its own, far in the tail of a small sample.
    residual = jnp.sqrt(jnp.maximum(second / size - slope * covariance, jnp.finfo(z.dtype).eps))

    # The cube root of S² over its mean is nearly normal, with a deviation of 1 / (3 √shape).
    reach = _SPREAD_REACH / (3 * jnp.sqrt(shape))
    least = jnp.maximum(1 - reach, 0)
    root = least + (1 + reach - least) * jnp.asarray(_SPREAD_SHARES, z.dtype)
    weights = jnp.exp((3 * shape - 1) * jnp.log(root) - shape * (root**3 - 1))
    s = jnp.sqrt(second * root**3)
    # Given S, the event is that offset + factor × S exceeds the normal residual of M.
    offset, factor = -gap - slope * mean_of_s, statistic + slope
    exact = jnp.sum(weights * ndtr((offset + factor * s) / residual)) / weights.sum()

    # The approximation takes S as normal, with its mean and variance to first order.
    degrees = 2 * shape
    centre = offset + factor * jnp.sqrt(second) * (1 - 1 / (4 * degrees))
    approximate = ndtr(centre / jnp.sqrt(residual**2 + factor**2 * second / (2 * degrees)))
    return jnp.where(degrees > _MOST_EXACT_DEGREES, approximate, exact)


def _normal_density(z: Array) -> Array:
    return jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
