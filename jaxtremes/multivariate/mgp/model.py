"""A multivariate generalized Pareto model as a pytree."""

import functools
from typing import Any

import numpy as np
from jax import Array

from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.numerics.orthant import LogEstimate
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.runtime import TopLevel


@pytree
class MGPLaw:
    dependence: Dependence
    log_share: Any
    """Of the rows that have a value above the threshold."""
    log_threshold: float = static()
    size: int = static()

    def reaches(self, region: Region) -> Any:
        return region.lower.max() >= self.log_threshold - 1e-6

    def log_mass(self, region: Region) -> LogProbability:
        value, error = _log_measure(self.dependence, *bounds_of(region))
        log_total = region.xp.asarray(self._log_total) - self.log_threshold
        return LogProbability(value - log_total + self.log_share, error)

    @functools.cached_property
    def _log_total(self) -> Array:
        return self.dependence.log_exponent_measure(np.ones(self.size))


def bounds_of(region: Region) -> tuple[np.ndarray, Any, Any]:
    """The columns that may be bounded, and their levels; None if all are known to be lower ones."""
    lower, upper = region.select(named := region.named)
    return named, lower, None if region.xp is np and np.isinf(upper).all() else upper


def log_measure(model: Dependence, named: Array, lower: Array, upper: Array | None) -> LogEstimate:
    part = model.subset(named)
    return part.sum_faces(lower[None], lower, None) if upper is None else part.log_box(lower, upper)


_log_measure = TopLevel(log_measure)
