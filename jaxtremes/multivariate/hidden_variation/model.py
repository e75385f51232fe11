"""The rows that rays are fitted to, as a pytree."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.hidden_variation.kernel import fit_rays
from jaxtremes.multivariate.joint.model import FEWEST_EXCEEDANCES
from jaxtremes.multivariate.joint.permutations import (
    Permutations,
    Sites,
    log_mean,
    over_ways,
    region_ways,
)
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.arrays import no_gradient
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.pytrees import pytree, static


class Rays(NamedTuple):
    """One entry for each way to place the levels."""

    eta: Any
    start: Any
    """The value of T that extrapolation starts from."""
    log_share: Any
    """Of the rows that are above `start`, and below every upper level."""
    exceedances: Any


@pytree
class RayLaw:
    """Each region has a ray of its own, so this holds the rows, and no parameter."""

    table: Float[Any, "D padded"]
    count: Any
    quantile: float = static()
    anchor: float | None = static()
    permutations: Permutations | None = static()
    top: int = static()
    """At least as many rows as can be above a threshold."""

    def reaches(self, region: Region) -> Any:
        shaped = has_ray(region)
        if region.xp is np and not shaped:
            return False
        rays = self.rays(region.only_if(shaped))[0]
        enough = rays.exceedances.min() >= FEWEST_EXCEEDANCES
        return shaped & enough & (region.lower.max() >= rays.start.mean())

    def log_mass(self, region: Region) -> LogProbability:
        rays, complete = self.rays(region)
        return log_mean(rays.log_share - (region.lower.max() - rays.start) / rays.eta, complete)

    def rays(self, region: Region) -> tuple[Rays, bool]:
        """And whether those are of every way."""
        if region.xp is not np:
            return self._fit(region)
        # The check of a region and its answer need the same rays.
        key, last = np.array(region).tobytes(), vars(self).setdefault("last", {})
        if (found := last.get(key)) is None:
            last.clear()
            last[key] = found = self._fit(region)
        return found

    def _fit(self, region: Region) -> tuple[Rays, bool]:
        xp, (levels, ways, complete) = region.xp, region_ways(region, self.permutations)
        table = jax.device_put(self.table)
        anchor = math.nan if self.anchor is None else -math.log1p(-self.anchor)

        def kernel(sites: Sites) -> Any:
            return fit_rays(self.top, table, sites, levels, self.quantile, anchor)

        eta, start, beyond, exceedances = over_ways(xp, kernel, ways, table.size).T
        with np.errstate(divide="ignore", invalid="ignore"):
            log_share = xp.log(no_gradient(beyond) / self.count) + self._correction(levels, ways)
        return Rays(eta, start, log_share, exceedances), complete

    def _correction(self, levels: Region, ways: Sites) -> Any:
        """The margins say how many rows should be below each upper level."""
        xp, bounded = levels.xp, levels.upper < np.inf
        places = np.flatnonzero(bounded) if xp is np else np.arange(len(bounded))
        upper = xp.where(bounded, levels.upper, 1)[places]
        padding = self.table.shape[1] - self.count
        seen = (xp.sum(self.table <= upper[:, None, None], axis=2) - padding) / self.count
        logs = xp.log(-xp.expm1(-upper)) - xp.log(seen[np.arange(len(places)), ways[:, places]])
        return xp.where(bounded[places], logs, 0).sum(axis=1) / xp.maximum(bounded.sum(), 1)


def ray_law(
    exponential: np.ndarray,
    quantile: float,
    anchor: float | None,
    permutations: Permutations | None,
) -> RayLaw:
    count = len(exponential)
    table = pad_to(exponential.T, bucket(count), axis=1, fill=-1)
    top = min(bucket(int((1 - quantile) * count) + 2), table.shape[1])
    return RayLaw(table, float(count), quantile, anchor, permutations, top)


def has_ray(region: Region) -> Any:
    above = region.lower > -np.inf
    return above.any() & ~(above & (region.upper < np.inf)).any()
