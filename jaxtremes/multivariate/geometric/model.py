"""The geometric model as a pytree: the rows under the threshold, and gamma radii above it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.permutations import Permutations, log_mean, over_ways, region_ways
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.incomplete_gamma import log_upper_gamma
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.special import log1mexp, log_sum

# Beyond a box's near side, radii that are this many scales further out have no mass.
_DEPTH = 1000.0
_NO_BOUND = 1e12


@pytree
class GeometricLaw:
    """Radii are in units of one over the gauge at their angle. Rows are padded."""

    shape: Any
    body: Float[Any, "D rows"]
    """NaN for a row above its threshold."""
    directions: Float[Any, "D exceedances"]
    thresholds: Float[Any, " exceedances"]
    log_tails: Float[Any, " exceedances"]
    """Of the radii beyond those thresholds, unnormalised."""
    count: Any
    permutations: Permutations | None = static()

    def reaches(self, region: Region) -> bool:
        return True

    def log_mass(self, region: Region) -> LogProbability:
        xp, (levels, ways, complete) = region.xp, region_ways(region, self.permutations)
        upper = None if xp is np and np.isinf(levels.upper).all() else levels.upper
        arrays = jax.device_put((self.body, self.directions, self.thresholds, self.log_tails))
        kernel = functools.partial(_log_counts, self.shape, arrays, levels.lower, upper)
        return log_mean(over_ways(xp, kernel, ways, self.body.size) - xp.log(self.count), complete)


@TopLevel
def _log_counts(
    shape: Array, arrays: tuple, lower: Array, upper: Array | None, ways: Int[Array, "ways M"]
) -> Array:
    return jax.vmap(functools.partial(_log_count, shape, arrays, lower, upper))(ways)


def _log_count(
    shape: Array, arrays: tuple, lower: Array, upper: Array | None, sites: Int[Array, " M"]
) -> Array:
    """The log of the rows expected in a box. Along an angle, the box is an interval of radii."""
    body, directions, thresholds, log_tails = arrays
    inside = body[sites] > lower[:, None]
    opens = jnp.maximum(jnp.max(jnp.maximum(lower, 0)[:, None] / directions[sites], 0), thresholds)
    logs = log_upper_gamma(shape, opens)
    if upper is not None:
        inside &= body[sites] <= upper[:, None]
        closes = jnp.min(jnp.minimum(upper, _NO_BOUND)[:, None] / directions[sites], axis=0)
        fall = log_upper_gamma(shape, jnp.clip(closes, opens, opens + _DEPTH)) - logs
        some = (closes > opens) & (fall < 0)
        logs = jnp.where(some, logs + log1mexp(jnp.where(some, fall, -1)), -jnp.inf)
    return log_sum(jnp.append(logs - log_tails, jnp.log(inside.all(axis=0).sum(dtype=logs.dtype))))
