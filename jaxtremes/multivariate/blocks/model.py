"""A product of independent blocks, as a pytree."""

import functools
import itertools
import operator
from typing import Any

from jaxtremes.multivariate.joint.model import JointLaw, capped, within_reach
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.arrays import no_gradient
from jaxtremes.numerics.pytrees import pytree, static


@pytree
class ProductLaw:
    blocks: tuple[JointLaw, ...]
    places: tuple[tuple[int, ...], ...] = static()

    def reaches(self, region: Region) -> Any:
        return functools.reduce(operator.and_, itertools.starmap(within_reach, self._parts(region)))

    def log_mass(self, region: Region) -> LogProbability:
        values, errors = region.xp.array(list(itertools.starmap(capped, self._parts(region)))).T
        return LogProbability(values.sum(), region.xp.linalg.norm(no_gradient(errors)))

    def _parts(self, region: Region) -> list[tuple[JointLaw, Region]]:
        parts = zip(self.blocks, map(region.select, self.places), strict=True)
        return [(law, part) for law, part in parts if len(part.named)]
