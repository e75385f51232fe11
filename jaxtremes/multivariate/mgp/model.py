"""A fitted multivariate generalized Pareto model as a `JointLaw`, which gives boxes' probabilities.

Let Λ be the model's measure, and V(u, ..., u) the measure of some column being above u. For a box B
in which some column is above the threshold u,

    P(B) = P(some column is above u) Λ(B) / V(u, ..., u)

The first factor is estimated by the share of such rows. Regions are on the exponential scale,
-log P(X > x), which is the log of the model's unit Pareto scale.
"""

import functools
from typing import Any

import numpy as np
from jax import Array

from jaxtremes.multivariate.joint.regions import JointRegion, LogProbability
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.numerics.orthant import LogEstimate
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.runtime import HostProgram


@pytree
class MGPLaw:
    """The law of the rows that have a value above the threshold."""

    dependence: Dependence
    log_share: Any
    """The log of the share of such rows in the table."""
    log_threshold: float = static()
    """The threshold on the exponential scale."""
    size: int = static()
    """The number of columns."""

    def describes(self, region: JointRegion) -> Any:
        """Whether the law describes the region: some column must be above the threshold in it."""
        return region.is_beyond(self.log_threshold)

    def log_mass(self, region: JointRegion) -> LogProbability:
        """log P(B) for the box B, with any Monte Carlo error of its measure."""
        value, error = compiled_log_measure(self.dependence, *bounds_of(region))
        log_total = region.xp.asarray(self._log_total) - self.log_threshold
        return LogProbability(value - log_total + self.log_share, error)

    @functools.cached_property
    def _log_total(self) -> Array:
        """log V(1, ..., 1). By homogeneity, V(u, ..., u) is V(1, ..., 1) / u."""
        return self.dependence.log_exponent_measure(np.ones(self.size))


def bounds_of(region: JointRegion) -> tuple[np.ndarray, Any, Any]:
    """The numbers of the columns that may be bounded, and their lower and upper levels.

    The upper levels are None if all are known to be infinite, which halves the terms in the
    measure.
    """
    columns = region.active_columns
    lower, upper = region.select(columns)
    if region.xp is np and np.isinf(upper).all():
        return columns, lower, None
    return columns, lower, upper


def log_measure(
    model: Dependence, columns: Array, lower: Array, upper: Array | None
) -> LogEstimate:
    """The log measure of a box that is given as `bounds_of` returns it."""
    part = model.subset(columns)
    if upper is None:
        return part.sum_faces(lower[None], lower, upper=None)
    return part.log_box(lower, upper)


compiled_log_measure = HostProgram(log_measure)
