"""The models that `fit_spatial` chooses among and averages, and how each is fitted.

A *candidate* can be refitted with any weights on the blocks of time, which is how it is both scored
on held-out folds and bootstrapped. A process takes one Newton step from its estimate for that. The
model of observed storms has estimates in closed form, and is refitted in full.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.spatial.kernel import fit_process
from jaxtremes.multivariate.spatial.model import (
    ObservedField,
    ProcessField,
    draw_given_values,
    process_field,
)
from jaxtremes.multivariate.spatial.processes import PROCESSES, Process
from jaxtremes.multivariate.spatial.rows import NetworkRows, draw_triples
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.summary import INTERVAL_COLUMNS

# The powers β among which the model of observed storms chooses, and the most conditioning sites
# that have a say in it. One number needs no more, and each takes time in every bootstrap sample.
_BETAS = np.linspace(0, 0.9, 19)
_SITES_FOR_BETA = 40
# That model needs this many high values of every site, in every fold and bootstrap sample.
FEWEST_AT_A_SITE = 5
# A residual's variance has this floor, since it is zero at the conditioning site itself.
_LEAST_VARIANCE = 1e-9
# The draws behind the intervals of a process's parameters.
_PARAMETER_DRAWS = 4000


class FittedProcess(NamedTuple):
    """A parametric candidate, with the fields of a `ProcessEstimate`."""

    name: str
    point: Float[np.ndarray, " p"]
    shifts: Float[np.ndarray, "blocks p"]

    @property
    def process(self) -> Process:
        return _process_at(PROCESSES[self.name], self.point)

    def reweighted(self, weights: Float[np.ndarray, " blocks"]) -> "FittedProcess":
        """The fit in which each block of time counts so many times."""
        return self._replace(point=self.point + weights / weights.mean() @ self.shifts)

    def field(self, points: Float[np.ndarray, "D axes"]) -> ProcessField:
        """The process at these points, in units of the network's size."""
        # The factorisation of a smooth field's covariance needs double precision.
        with jax.enable_x64(True):
            return process_field(jax.tree.map(np.float64, self.process), points)

    def intervals(self, unit: float, level: float) -> pd.DataFrame:
        """The parameters, with ranges in multiples of `unit`, and their confidence intervals.

        These come from draws of the point under the sandwich covariance. The draws have Student's
        law, since that covariance is estimated from only a few dozen blocks.
        """
        rng, blocks = np.random.default_rng(0), len(self.shifts)
        multipliers = rng.standard_normal((_PARAMETER_DRAWS, blocks))
        multipliers *= np.sqrt(blocks / rng.chisquare(blocks - 1, (_PARAMETER_DRAWS, 1)))
        points = np.vstack([self.point, self.point + multipliers @ self.shifts])
        draws = pd.DataFrame(_process_at(PROCESSES[self.name], points.T).parameters(unit))
        # An axis has no direction, so each angle is taken within a right angle of the estimate.
        angle = draws["angle"][0]
        draws["angle"] = angle + (draws["angle"] - angle + 90) % 180 - 90
        ends = median_and_interval(draws.to_numpy()[1:], level)[:, 1:]
        return pd.DataFrame(np.column_stack([draws.iloc[0], ends]), draws.columns, INTERVAL_COLUMNS)


_process_at = HostProgram(lambda kind, point: kind.at_point(point), small=10**6, static_argnums=0)


class ObservedStorms(NamedTuple):
    """The candidate whose residuals are observed storms. It has no field away from the gauges.

    It is the conditional model of `fit_conditional`, with one β for all pairs of sites. That makes
    its estimates weighted regressions, which are quick enough for hundreds of sites. On real basins
    it is also more accurate than a β for each conditioning site.
    """

    rows: Float[np.ndarray, "rows D"]
    """The rows in which some site is high, with any gaps filled."""
    is_high: np.ndarray
    """Which of their values were observed, and are above the threshold."""
    blocks: Int[np.ndarray, " rows"]
    weights: Int[np.ndarray, " rows"]
    """How many times each row counts."""

    @property
    def name(self) -> str:
        return "observed"

    def reweighted(self, weights: Float[np.ndarray, " blocks"]) -> "ObservedStorms":
        """The fit in which each block of time counts so many whole times."""
        return self._replace(weights=weights[self.blocks].astype(int))

    def field(self, sites: Int[np.ndarray, " k"]) -> ObservedField:
        """The field at the gauges with these numbers."""
        size = self.rows.shape[1]
        voters = range(0, size, math.ceil(size / _SITES_FOR_BETA))
        misfits = sum(_regress(self.rows[self._rows_of(j)], j, _BETAS)[1] for j in voters)
        beta = _BETAS[[np.argmin(misfits)]]
        choices = [self._rows_of(site) for site in sites]
        pairs = zip(sites, choices, strict=True)
        slopes = np.array([_regress(self.rows[own], site, beta)[0][0] for site, own in pairs])
        counts = np.array([len(own) for own in choices])
        padded = np.array([pad_to(own, bucket(int(counts.max()))) for own in choices])
        rows = pad_to(self.rows[:, sites], bucket(len(self.rows)))
        return ObservedField(slopes[:, sites], beta[0], rows, padded, counts)

    def _rows_of(self, site: int) -> Int[np.ndarray, " n"]:
        """The numbers of the rows in which a site is high, each as often as it counts."""
        numbers = np.flatnonzero(self.is_high[:, site])
        counted = np.repeat(numbers, self.weights[numbers])
        # A site with a short record may lie wholly outside a fold, and then keeps its own rows.
        return counted if len(counted) >= FEWEST_AT_A_SITE else numbers


Candidate = FittedProcess | ObservedStorms


def fit_processes(
    network: NetworkRows, names: list[str], events: float, rng: np.random.Generator
) -> list[FittedProcess]:
    """Fit the named processes, and return those that converge.

    `events` is about how many independent storms have a value above the threshold.
    """
    terms = draw_triples(network, rng)
    events = np.float64(events * SPATIAL_SETTINGS.process_share)
    # In single precision, the correlations of near sites are too rough for the search to settle.
    with jax.enable_x64(True):
        estimates = {name: fit_process(PROCESSES[name], *terms, events) for name in names}
    return [
        FittedProcess(name, point, shifts)
        for name, (point, shifts, converged) in estimates.items()
        if converged and np.isfinite(shifts).all()
    ]


def observed_storms(
    network: NetworkRows, filler: FittedProcess, rng: np.random.Generator
) -> ObservedStorms:
    """The candidate of observed storms, whose gaps are drawn from the process `filler`."""
    is_high = network.laplace > network.level()
    is_storm = is_high.any(axis=1)
    # A value at the very bottom of a declared margin is -inf. It is raised to the least rank.
    lowest = LAPLACE.values(np.array(1 / len(network.laplace)))
    rows = np.maximum(network.laplace[is_storm], lowest)
    has_gap = np.isnan(rows).any(axis=1)
    if has_gap.any():
        field = filler.field(network.points)
        drawn = draw_given_values(filler.process, network.points, field, rows[has_gap], rng)
        rows[has_gap] = np.maximum(drawn, lowest)
    return ObservedStorms(
        rows, is_high[is_storm], network.blocks[is_storm], np.ones(len(rows), int)
    )


def _regress(
    rows: Float[np.ndarray, "n D"], site: int, betas: Float[np.ndarray, " k"]
) -> tuple[Float[np.ndarray, "k D"], Float[np.ndarray, " k"]]:
    """Regress the rows on one site: each β's best slopes α, and its Gaussian misfit, -log L.

    For a fixed β, y / x^β is linear in x^(1 - β), with a constant variance.
    """
    x = rows[:, site]
    scales = x ** -betas[:, None]
    regressors = scales * x
    regressors -= regressors.mean(axis=1, keepdims=True)
    spreads = np.maximum(np.mean(regressors**2, axis=1, keepdims=True), _LEAST_VARIANCE)
    covariances = (regressors * scales) @ rows / len(x)
    slopes = np.clip(covariances / spreads, 0, 1)
    totals = scales**2 @ rows**2 / len(x) - (scales @ rows / len(x)) ** 2
    variances = np.delete(totals - 2 * slopes * covariances + slopes**2 * spreads, site, axis=1)
    misfits = np.log(np.maximum(variances, _LEAST_VARIANCE)).mean(axis=1) / 2
    slopes[:, site] = 1
    return slopes, len(x) * (misfits + betas * np.log(x).mean())
