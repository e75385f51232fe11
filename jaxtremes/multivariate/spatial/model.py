"""Fields of extremes at given places, and their average as a `JointLaw`.

A *field* draws the values at all its places, given the high value x at one of them. It does so in
two steps, so that the costly one can be shared: `shocks` turns independent standard normals into
whatever noise the field needs, and `given` makes values from those shocks.

The probability of a box is P(X > v at one of its places) times the share of such draws that fall in
it. Regions are on the exponential scale, -log P(X > x), and the fields on the Laplace scale.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int

from jaxtremes.multivariate.geometry import stretched_distances
from jaxtremes.multivariate.joint.regions import JointRegion, LogProbability, log_mixture
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.spatial.processes import LagLaw, Process, pinned_covariance
from jaxtremes.numerics.arrays import namespace, no_gradient
from jaxtremes.numerics.linalg import one_by_one
from jaxtremes.numerics.pytrees import item, pytree, static, tree_where
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.numerics.special import log_sum

# The draws behind a box's probability. Fewer are made where each has many places.
_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 2**15, 2**12, 2**21
# A draw counts as inside a box to a degree, which rises over about this width on the Laplace scale.
# That gives the probability a gradient, and raises it by about 0.1% for each bound that matters.
_EDGE_WIDTH = 0.025
RARITY_STRETCH = 2.5
"""Importance sampling draws the excess of x this many times too large, to reach rare events."""


@pytree
class ProcessField:
    """A parametric process at given places. Row j of each matrix is for conditioning on place j."""

    lags: LagLaw
    beta: Any
    pins: Float[Any, "D D"]
    precisions: Float[Any, "D D"]
    """The reciprocals of the standard deviations of W - ρ W₀, and zero at the place itself."""
    factor: Float[Any, "D D"]
    """A matrix F, such that F times independent standard normals is the Gaussian field W."""

    def shocks(self, normals: Float[Any, "*batch D"]) -> Float[Any, "*batch D"]:
        return normals @ self.factor.T

    def residuals(self, sites: Int[Any, "..."], shocks: Float[Any, "n D"]) -> Float[Any, "n D"]:
        """The field Z of standard normals, which is zero at the conditioning `sites`."""
        xp = namespace(shocks, self.pins)
        at_sites = xp.take_along_axis(shocks, xp.reshape(sites, (-1, 1)), axis=1)
        return (shocks - self.pins[sites] * at_sites) * self.precisions[sites]

    def given(
        self, sites: Int[Any, "..."], x: Float[Any, " n"], shocks: Float[Any, "n D"]
    ) -> Float[Any, "n D"]:
        """Rows that have the values x at `sites`, which is one place or one for each row."""
        x = x[:, None]
        return item(self.lags, sites).values(x, x**self.beta, self.residuals(sites, shocks))

    def subset(self, places: np.ndarray) -> "ProcessField":
        """The field at the places with these numbers."""
        pairs, rows = np.ix_(places, places), self.factor[places]
        # The triangle of a QR factorisation has the same covariance, with fewer normals.
        factor = namespace(rows).linalg.qr(rows.T, mode="r").T
        return ProcessField(
            item(self.lags, pairs), self.beta, self.pins[pairs], self.precisions[pairs], factor
        )


@HostProgram
def process_field(process: Process, points: Float[Array, "D axes"]) -> ProcessField:
    """Lay a process out at the points, which are in the units of its distances."""
    distances = stretched_distances(points, process.anisotropy)
    is_self = jnp.eye(len(points), dtype=bool)
    at_self = LagLaw(slope=1, growth=0, mean=0, spread=1, bend=0)
    lags = tree_where(is_self, at_self, process.lag_law(distances))
    variances = pinned_covariance(process, distances, distances, semivariance=0)
    pins = jnp.where(is_self, 1, process.pin(distances))
    # W is drawn at the first place, and then at the others given that one. In a Brown-Resnick
    # process only differences matter, so the first place's variance may be one there too.
    semivariances = jnp.where(is_self, 0, process.semivariance(distances))
    from_first = distances[0, 1:]
    rest = pinned_covariance(process, from_first[:, None], from_first, semivariances[1:, 1:])
    factor = jnp.pad(one_by_one(jnp.linalg.cholesky)(rest), (1, 0)).at[:, 0].set(pins[0])
    return ProcessField(lags, process.beta, pins, jnp.where(is_self, 0, variances**-0.5), factor)


@pytree
class ObservedField:
    """The conditional model of Heffernan and Tawn (2004), with observed storms as its residuals.

    Given x at site j, the values are α x + x^β Z. There is an α for each pair of sites, and one β.
    Z is the residual of a whole row in which site j was high.
    """

    slopes: Float[Any, "D D"]
    beta: Any
    rows: Float[Any, "rows D"]
    """The observed rows in which some site is high, with any gaps filled."""
    choices: Int[Any, "D most"]
    """For each site, the numbers of the rows in which it is high, and then padding."""
    counts: Int[Any, " D"]
    """How many of each site's `choices` are not padding."""

    def shocks(self, normals: Float[Any, "*batch D"]) -> Float[Any, "*batch 1"]:
        """A uniform number for each draw, which picks its observed row."""
        if namespace(normals) is not np:
            return ndtr(normals[..., :1])
        from scipy import special

        return special.ndtr(normals[..., :1])

    def given(
        self, sites: Int[Any, "..."], x: Float[Any, " n"], shocks: Float[Any, "n 1"]
    ) -> Float[Any, "n D"]:
        """Rows that have the values x at `sites`, which is one place or one for each row."""
        xp, counts = namespace(shocks, self.rows), self.counts[sites]
        picks = xp.minimum((shocks[:, 0] * counts).astype(counts.dtype), counts - 1)
        numbers = self.choices[sites, picks]
        observed_x, slopes = self.rows[numbers, sites][:, None], self.slopes[sites]
        growth = (x[:, None] / observed_x) ** self.beta
        return slopes * x[:, None] + growth * (self.rows[numbers] - slopes * observed_x)

    def subset(self, places: np.ndarray) -> "ObservedField":
        """The field at the sites with these numbers."""
        return ObservedField(
            self.slopes[np.ix_(places, places)],
            self.beta,
            self.rows[:, places],
            self.choices[places],
            self.counts[places],
        )


Field = ProcessField | ObservedField


@pytree
class SpatialLaw:
    """A weighted average of fields at the same places."""

    fields: tuple[Field, ...]
    weights: Float[Any, " fields"]
    log_threshold: float = static()
    """The least level that a field may be conditioned on, on the exponential scale."""
    size: int = static()
    """The number of places."""
    is_rough: bool = static(default=False)
    """Whether the fewest draws will do, as they do for a bootstrap replicate."""

    def describes(self, region: JointRegion) -> Any:
        """Whether the law describes the region: some place must be above the threshold in it."""
        return region.is_beyond(self.log_threshold)

    def log_mass(self, region: JointRegion) -> LogProbability:
        """log P(B) for the box B, with its Monte Carlo error. The draws are always the same."""
        places = region.active_columns
        box = region.select(places)
        fields = [each.subset(places) if len(places) < self.size else each for each in self.fields]
        if region.xp is not np:
            fields = jax.tree.map(jnp.asarray, fields)
        most = _FEWEST_DRAWS if self.is_rough else _DRAWS
        count = int(np.clip(_DRAWN_VALUES // len(places), _FEWEST_DRAWS, most))
        estimates = [_log_box(field, box, self.log_threshold, count) for field in fields]
        return log_mixture(self.weights, *region.xp.array(estimates).T)

    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows on the exponential scale, given that one place is above a level on it."""
        x = LAPLACE.values(level + rng.exponential(size=n))
        models = rng.choice(len(self.fields), n, p=self.weights)
        normals, rows = rng.standard_normal((n, self.size)), np.empty((n, self.size))
        for number, field in enumerate(self.fields):
            own = models == number
            rows[own] = field.given(column, x[own], field.shocks(normals[own]))
        return LAPLACE.exponential(rows)


def _log_box(field: Field, box: JointRegion, log_threshold: float, count: int) -> LogProbability:
    """A box's log probability from `count` draws of a field that has just the box's places."""
    xp, size = box.xp, len(box.lower)
    rng = np.random.default_rng(0)
    strata = (np.arange(count) + 0.5) / count
    # Any place that is above the threshold could be conditioned on, and the models do not quite
    # agree on the answer. So all take turns, the rarest most often, since it has the most hits.
    highest = box.lower.max()
    is_high = box.lower >= xp.minimum(log_threshold, highest)
    turns = xp.cumsum(xp.where(is_high, xp.exp(box.lower - highest), 0))
    sites = xp.searchsorted(no_gradient(turns / turns[-1]), strata)
    excesses = -RARITY_STRETCH * np.log(rng.permutation(strata))
    log_weights = np.log(RARITY_STRETCH) - excesses * (1 - 1 / RARITY_STRETCH) - box.lower[sites]
    x = LAPLACE.values(box.lower[sites] + excesses)
    rows = field.given(sites, x, field.shocks(xp.asarray(rng.standard_normal((count, size)))))

    # The conditioning place is above its lower level by construction.
    is_tested = (box.lower > -np.inf) & (xp.arange(size) != sites[:, None])
    logs = log_weights + _log_inside(rows, box.lower, is_tested, side=1)
    logs = logs + _log_inside(rows, box.upper, box.upper < np.inf, side=-1)
    total = log_sum(logs)
    shares = no_gradient(xp.exp(logs - total))
    return LogProbability(total - np.log(count), xp.sqrt(xp.abs(shares @ shares - 1 / count)))


def _log_inside(rows: Any, levels: Any, is_tested: Any, side: int) -> Any:
    """The log of the degree to which each row is above (`side` 1) or below (-1) its levels."""
    xp = namespace(rows)
    # An absent bound gets a finite stand-in, which keeps NaN out of the gradient.
    edges = LAPLACE.values(xp.where(xp.isfinite(levels), levels, 1.0))
    logs = -xp.logaddexp(0, side * (edges - rows) / _EDGE_WIDTH)
    return xp.where(is_tested, logs, 0).sum(axis=1)


def draw_given_values(
    process: Process,
    points: Float[np.ndarray, "D axes"],
    field: ProcessField,
    known: Float[np.ndarray, "n D"],
    rng: np.random.Generator,
) -> Float[np.ndarray, "n D"]:
    """Fill in the NaNs of rows by conditional simulation from a process and its `field`.

    Each row is conditioned on its highest known value, which must be high. A free draw of the
    Gaussian field is then corrected by kriging, so that it passes through the other known values.
    """
    distances = stretched_distances(points, np.asarray(process.anisotropy))
    semivariances = np.asarray(process.semivariance(distances)) * (1 - np.eye(len(points)))
    sites, x = np.nanargmax(known, axis=1), np.nanmax(known, axis=1, keepdims=True)
    lags = item(field.lags, sites)
    wanted, _ = lags.normals(x, x**field.beta, known)
    normals = field.residuals(sites, field.shocks(rng.standard_normal(known.shape)))
    # Rows with the same conditioning site and the same gaps share their kriging weights.
    patterns, groups = np.unique(
        np.column_stack([sites, ~np.isnan(known)]), axis=0, return_inverse=True
    )
    for number, (site, *is_known) in enumerate(patterns):
        others = np.setdiff1d(np.flatnonzero(is_known), site)
        rows = np.flatnonzero(groups.ravel() == number)
        # This is `pinned_covariance`, from the field's matrices.
        to_site, unpinned = semivariances[site], 1 - field.pins[site]
        covariances = to_site[others, None] + to_site - semivariances[others]
        covariances -= np.outer(unpinned[others], unpinned)
        correlations = field.precisions[site, others, None] * covariances * field.precisions[site]
        misses = (wanted[rows] - normals[rows])[:, others]
        normals[rows] += np.linalg.solve(correlations[:, others], misses.T).T @ correlations
    return np.where(np.isnan(known), lags.values(x, x**field.beta, normals), known)
