"""A weighted average of joint laws, as a pytree."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.model import FEWEST_EXCEEDANCES, JointLaw, capped
from jaxtremes.multivariate.joint.regions import LogProbability, Region, log_mixture
from jaxtremes.numerics.pytrees import pytree, static

NEGLIGIBLE = 0.01
LEAST_WEIGHT = 1e-100


@pytree
class CountedLaw:
    """The share of the rows in a region, which has no slope."""

    exponential: Float[Any, "rows D"]

    def count(self, region: Region) -> Any:
        rows = self.exponential
        return ((rows > region.lower) & (rows <= region.upper)).all(axis=1).sum()

    def reaches(self, region: Region) -> Any:
        return self.count(region) >= FEWEST_EXCEEDANCES

    def log_mass(self, region: Region) -> LogProbability:
        with np.errstate(divide="ignore"):
            return LogProbability(region.xp.log(self.count(region) / len(self.exponential)))


@pytree
class AverageLaw:
    """Of the members that reach a region. Where there are rows enough, their count stands in for
    a member that does not.
    """

    members: tuple[JointLaw, ...]
    """The heaviest first."""
    counted: CountedLaw
    weights: tuple[float, ...] = static()
    may_count: bool = static()
    bulk: float = static(default=0.0)
    """A region with no level above this one is counted, if it can be."""

    def is_bulk(self, region: Region) -> Any:
        levels = region.xp.array(region)
        return ((levels < self.bulk) | (levels == np.inf)).all()

    def shares(self, region: Region, power: float = 1) -> list[Any]:
        """Weights to that `power`, for the members that can matter; and last, the count's."""
        xp, countable = region.xp, self.may_count and self.counted.reaches(region)
        own: list[Any] = []
        stand_in, certain = 0.0, 0.0
        for law, weight in zip(self.members, self.weights, strict=True):
            if (share := max(weight, LEAST_WEIGHT) ** power) < NEGLIGIBLE * certain:
                break
            wanted = share * (share >= NEGLIGIBLE * (sum(own) + stand_in))
            anywhere = law.reaches(region)
            reached = anywhere & ~(countable & self.is_bulk(region))
            own.append(xp.where(reached, wanted, 0))
            stand_in += xp.where(reached, 0, wanted * countable)
            certain = sum(own) + stand_in if xp is np else certain + share * (anywhere is True)
        return [*own, stand_in]

    def reaches(self, region: Region) -> Any:
        return sum(self.shares(region)) > 0

    def log_mass(self, region: Region) -> LogProbability:
        xp, (*own, stand_in) = region.xp, self.shares(region)
        shares = xp.array([*own, xp.where(sum(own) > 0, stand_in, 1)])
        parts = [
            (share, *capped(law, region.only_if(share > 0)))
            for law, share in zip([*self.members[: len(own)], self.counted], shares, strict=True)
            if xp is not np or share > 0
        ]
        shares, values, errors = xp.array(parts).T
        return log_mixture(shares / shares.sum(), values, xp.nan_to_num(errors))
