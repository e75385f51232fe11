"""A structured model as a `JointLaw`, which gives the probabilities of boxes, and draws.

The measure Λ has unit Pareto margins, as the rows do. So a box B in which some site is above the
threshold has the probability Λ(B), which involves only the sites that B bounds. For few of them it
is computed as in `mgp/model.py`. For many, it is a mean over draws of the Z of `dependence.py`,
under the law Pⱼ of the site with the highest level:

    Λ(B) = E max(0, min Z / lower - max Z / upper)
"""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.regions import JointRegion, LogProbability
from jaxtremes.multivariate.mgp.elliptical import Elliptical
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, reduced_covariance
from jaxtremes.multivariate.mgp.model import bounds_of, compiled_log_measure
from jaxtremes.numerics.arrays import is_traced
from jaxtremes.numerics.pytrees import pytree, static

# Minimax tilting serves a box of up to `_FEW_SITES`, and takes seconds at `_MOST_TILTED`. Between
# the two it is kept for every site being high at once, where the draws leave a larger error in the
# log than `_FAIR_ERROR`.
_FEW_SITES, _MOST_TILTED = 6, 40
_FAIR_ERROR = 0.1
# With this many draws, a box that holds a twentieth of a site's exceedances is known to about 3%.
# A bootstrap replicate has fewer, since its noise only widens the interval.
_DRAWS, _REPLICATE_DRAWS = 16_384, 2048


@pytree
class StructuredLaw:
    """The law of the rows that have a value above the threshold."""

    dependence: Elliptical
    log_rate: Any
    """The log of a box's probability over its measure. It is zero unless the rows are themselves
    draws of a generalized Pareto vector."""
    log_threshold: float = static()
    """The threshold on the exponential scale."""
    replicate: int = static(default=0)
    """The number of a bootstrap replicate, which seeds its draws; zero for the fit itself."""

    def describes(self, region: JointRegion) -> Any:
        """Whether the law describes the region: some column must be above the threshold in it."""
        return region.is_beyond(self.log_threshold)

    def log_mass(self, region: JointRegion) -> LogProbability:
        """log P(B) for the box B, with its Monte Carlo error."""
        columns, lower, upper = bounds_of(region)
        part = jax.tree.map(
            lambda leaf: leaf[np.ix_(columns, columns)] if leaf.ndim else leaf, self.dependence
        )
        is_few = len(columns) <= _FEW_SITES
        # Replicates are many, so they try the draws first for any box of more than a pair.
        tries_draws = len(columns) > 2 if self.replicate else not is_few
        if tries_draws and region.xp is np and not is_traced(part):
            box = region.select(columns)
            value, error = _simulated_log_measure(jax.device_get(part), box, self.replicate)
            may_tilt = is_few or (upper is None and len(columns) <= _MOST_TILTED)
            if error <= _FAIR_ERROR or not may_tilt or (self.replicate and not is_few):
                return LogProbability(value + self.log_rate, error)
        value, error = compiled_log_measure(part, np.arange(len(columns)), lower, upper)
        return LogProbability(value + self.log_rate, error)


def normal_factor(model: Any) -> Float[np.ndarray, "D D"]:
    """A matrix F such that F z, for standard normal z, is the normal vector behind the model."""
    if isinstance(model, HuslerReiss):
        cov = reduced_covariance(np.asarray(model.gamma, float))
        return np.pad(np.linalg.cholesky(cov), (1, 0))
    return np.linalg.cholesky(np.asarray(model.correlation, float))


def draw_log_ratios(
    model: Any, factor: np.ndarray, site: int, n: int, rng: np.random.Generator
) -> Float[np.ndarray, "n D"]:
    """Draws of the log of every site's value over that of `site`, given that it is extreme.

    `factor` is the model's `normal_factor`, which serves every site.
    """
    normal = rng.standard_normal((n, len(factor))) @ factor.T
    if isinstance(model, HuslerReiss):
        return normal - normal[:, [site]] - np.asarray(model.gamma)[site] / 2
    rho, df = np.asarray(model.correlation)[site], float(model.df)
    latent = rho + (normal - rho * normal[:, [site]]) / np.sqrt(rng.chisquare(df + 1, (n, 1)))
    latent[:, site] = 1
    with np.errstate(divide="ignore"):
        return df * np.log(np.maximum(latent, 0))


def _simulated_log_measure(model: Any, box: JointRegion, replicate: int) -> LogProbability:
    """The log measure of a box on the exponential scale, and its error, from fixed draws."""
    site, rng = int(box.lower.argmax()), np.random.default_rng(replicate)
    n = _REPLICATE_DRAWS if replicate else _DRAWS
    log_z = draw_log_ratios(model, normal_factor(model), site, n, rng) + box.lower[site]
    has_lower = np.isfinite(box.lower)
    entering = np.exp((log_z[:, has_lower] - box.lower[has_lower]).min(axis=1))
    masses = np.maximum(entering - np.exp((log_z - box.upper).max(axis=1)), 0)
    if not masses.any():
        # Half a draw in the box keeps the log finite, and the large error leads to a warning.
        return LogProbability(math.log(0.5 / n) - box.lower[site], error=1.0)
    error = masses.std() / masses.mean() / math.sqrt(n)
    return LogProbability(math.log(masses.mean()) - box.lower[site], error)
