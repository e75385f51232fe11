"""A one-factor copula, mixed over the law of its τ, as a pytree."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.factor_copula.box_probabilities import log_boxes
from jaxtremes.multivariate.factor_copula.families import TAUS, CopulaFamily
from jaxtremes.multivariate.factor_copula.kernel import FINE_TAUS
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.special import log_sum


@pytree
class CopulaLaw:
    log_weights: Float[Any, " fine"]
    """Of each of the `FINE_TAUS`."""
    family: CopulaFamily = static()
    offsets: tuple[int, ...] = static()
    """From the row's τ to each column's own, in steps of the table."""

    def reaches(self, region: Region) -> bool:
        return True

    def log_mass(self, region: Region) -> LogProbability:
        logs = log_boxes(self.family, region, np.array(self.offsets))
        return LogProbability(log_sum(region.xp.interp(FINE_TAUS, TAUS, logs) + self.log_weights))
