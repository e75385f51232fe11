"""Hidden regular variation as a pytree (the Model step), which `HiddenVariationFit.law` builds.

On exponential margins, a region's ray is the line from the origin through its lower levels, of
which the highest is s. A row's structure variable T, which `kernel.py` defines, is above s just
when the row is above all those levels. The excesses of T are exponential with a mean of η, so from
a lower starting value,

    log P(region) = log P(T > start) - (s - start) / η,

where the probability on the right is a share of the rows. If the columns are exchangeable, the
result is averaged over the placements of the region's levels on the columns.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxtremes.multivariate.hidden_variation.kernel import fit_rays
from jaxtremes.multivariate.joint.model import FEWEST_EXCEEDANCES
from jaxtremes.multivariate.joint.permutations import (
    Assignments,
    Permutations,
    log_mean,
    map_assignments,
    region_assignments,
)
from jaxtremes.multivariate.joint.regions import JointRegion, LogProbability
from jaxtremes.numerics.arrays import no_gradient
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.pytrees import pytree, static


class Rays(NamedTuple):
    """The fit along a region's ray, for each placement of its levels on the columns."""

    eta: Float[Any, " placements"]
    start: Float[Any, " placements"]
    """The value of T that extrapolation starts from."""
    log_share: Float[Any, " placements"]
    """The log of the share of the rows that are above `start`, and below every upper level."""
    exceedances: Float[Any, " placements"]
    """The number of rows that η was estimated from."""


@pytree
class RayLaw:
    """A law that holds the rows and no parameter, because each region needs its own ray's fit."""

    table: Float[Any, "D padded"]
    """The columns on exponential margins, padded with -1."""
    count: Any
    """The number of rows, without the padding."""
    quantile: float = static()
    """The share of the rows whose T is below the threshold."""
    anchor: float | None = static()
    """The probability of the marginal quantile to extrapolate from; None for the threshold."""
    permutations: Permutations | None = static()
    """How placements on exchangeable columns are chosen; None if they are not exchangeable."""
    n_largest: int = static()
    """How many of the largest values of T are sorted to find a threshold."""

    def describes(self, region: JointRegion) -> Any:
        """Whether the law describes the region.

        The region must have a ray with enough exceedances, and lie beyond the extrapolation's
        start.
        """
        region_has_ray = has_ray(region)
        if region.xp is np and not region_has_ray:
            return False
        rays, _ = self.rays(region.or_placeholder(region_has_ray))
        has_enough_rows = rays.exceedances.min() >= FEWEST_EXCEEDANCES
        return region_has_ray & has_enough_rows & (region.lower.max() >= rays.start.mean())

    def log_mass(self, region: JointRegion) -> LogProbability:
        """The log probability of a region on the exponential scale, by the module's equation."""
        rays, complete = self.rays(region)
        return log_mean(rays.log_share - (region.lower.max() - rays.start) / rays.eta, complete)

    def rays(self, region: JointRegion) -> tuple[Rays, bool]:
        """The fits along a region's ray, and whether they cover all placements, not just some."""
        if region.xp is not np:
            return self._fit(region)
        # `describes` and `log_mass` need the same fits, so those of the latest region are kept.
        key = np.array(region).tobytes()
        cache = vars(self).setdefault("last", {})
        fitted = cache.get(key)
        if fitted is None:
            cache.clear()
            fitted = self._fit(region)
            cache[key] = fitted
        return fitted

    def _fit(self, region: JointRegion) -> tuple[Rays, bool]:
        """Fit the region's ray for each placement of its levels on the columns.

        Also returns whether those placements are all that there are, and not a random sample.
        """
        xp = region.xp
        levels, placements, complete = region_assignments(region, self.permutations)
        table = jax.device_put(self.table)
        # NaN tells `fit_rays` to extrapolate from the threshold.
        start_level = math.nan if self.anchor is None else -math.log1p(-self.anchor)

        def fit_batch(batch: Assignments) -> Float[Any, "placements 4"]:
            return fit_rays(self.n_largest, table, batch, levels, self.quantile, start_level)

        fits = map_assignments(xp, fit_batch, placements, values_each=table.size)
        eta, start, above_start, exceedances = fits.T
        with np.errstate(divide="ignore", invalid="ignore"):
            log_share = xp.log(no_gradient(above_start) / self.count)
            log_share = log_share + self._log_margin_correction(levels, placements)
        return Rays(eta, start, log_share, exceedances), complete

    def _log_margin_correction(
        self, levels: JointRegion, placements: Assignments
    ) -> Float[Any, " placements"]:
        """The log of the expected over the observed share of the rows below an upper level.

        The margins give the expected share exactly, so adding this to a log share corrects for the
        luck of the selection. Several upper levels give the mean of their logs, and none give zero.
        """
        xp = levels.xp
        has_upper = levels.upper < np.inf
        places = np.flatnonzero(has_upper) if xp is np else np.arange(len(has_upper))
        # An absent level takes the placeholder 1, and is left out of the sum at the end.
        upper = xp.where(has_upper, levels.upper, 1)[places]
        # The padding is negative, and so is below every level.
        count = xp.asarray(self.count, self.table.dtype)
        padding = self.table.shape[1] - count
        below = xp.sum(self.table <= upper[:, None, None], axis=2, dtype=count.dtype)
        shares = (below - padding) / count
        observed_shares = shares[np.arange(len(places)), placements[:, places]]
        log_ratios = xp.log(-xp.expm1(-upper)) - xp.log(observed_shares)
        total = xp.where(has_upper[places], log_ratios, 0).sum(axis=1)
        return total / xp.maximum(has_upper.sum(dtype=total.dtype), 1)


def ray_law(
    exponential: Float[np.ndarray, "n D"],
    quantile: float,
    anchor: float | None,
    permutations: Permutations | None,
) -> RayLaw:
    """The law of some rows, padded so that tables of similar length share one compilation."""
    count = len(exponential)
    table = pad_to(exponential.T, bucket(count), axis=1, fill=-1)
    # The threshold is interpolated between two rows, which come after the exceedances.
    n_largest = min(bucket(int((1 - quantile) * count) + 2), table.shape[1])
    return RayLaw(table, float(count), quantile, anchor, permutations, n_largest)


def has_ray(region: JointRegion) -> Bool[Any, ""]:
    """Whether some column has a lower bound, and no column has both bounds."""
    has_lower = region.lower > -np.inf
    return has_lower.any() & ~(has_lower & (region.upper < np.inf)).any()
