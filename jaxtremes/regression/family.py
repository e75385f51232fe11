"""`Family`, the distribution in a regression, and the built-in GPD, GEV and normal families.

A family is a log density f(y; θ₁, ..., θₖ) with a link for each parameter, and a regression sets
link(θⱼ) to a linear predictor. The user chooses it, usually by a name in `registry.py`. All its
derivatives come from automatic differentiation. The GPD and GEV are parametrised as in Coles
(2001), so that a positive shape is a heavy tail.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, ArrayLike

from jaxtremes import checks
from jaxtremes.distributions import gev, gpd, lmoments, skewnorm
from jaxtremes.distributions.lmoments import LMomentLaw
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.distributions.support import (
    LOWEST_GUMBEL,
    LOWEST_SHAPE,
    PULL,
    move_inside,
    raise_shape,
)
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, namespace
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.special import LOG_SQRT_2PI, log_ndtr

# `best_of_grid` sees this many order statistics, whatever the sample's size,
# so that it is quick and is compiled only once.
_START_SAMPLE = 512


class Link(NamedTuple):
    """A link and its inverse, each taking the array module (NumPy or JAX's) and the values."""

    to_predictor: Callable[[Any, Any], Any]
    to_parameter: Callable[[Any, Any], Any]


LINKS = {
    "identity": Link(lambda xp, x: x, lambda xp, x: x),
    "log": Link(lambda xp, x: xp.log(x), lambda xp, x: xp.exp(x)),
    "logit": Link(
        lambda xp, x: xp.log(x) - xp.log1p(-x), lambda xp, x: xp.exp(-xp.logaddexp(0, -x))
    ),
}


class Proportional(NamedTuple):
    """The `base` family that `proportional.py` restated, and the `sign` of its location."""

    base: "Family"
    sign: int


@dataclass(frozen=True, eq=False)
class Family:
    """A distribution for `fit_maxima`, `fit_pot`, `fit_regression` and `kernels.fit_penalised`.

    `logpdf(y, *parameters)` is an elementwise JAX function. `links` maps each parameter's name,
    in that order, to "identity", "log" or "logit". `start(y)` may give rough constant values for
    the parameters; otherwise the best of a grid is taken. A first parameter named "location" is
    taken to shift the distribution. Set `working` if `logpdf` is not a true log density but a
    negated loss: the smoothing and the covariance are then calibrated by the spread of the rows'
    gradients.

    Quantiles and return levels come from integrating the density. They are quicker if you give
    `sf(y, *parameters)`, the probability of a larger value, and its inverse `isf`. Censored or
    truncated values need `sf`. For a bound far in the lower tail, `logcdf` is more accurate.

    If the support moves with the parameters, `move_inside(y, *parameters)` keeps `loss` finite. It
    returns the nearest value that is well inside the support, and its distance from y in units of
    the distribution's spread.

    A report calls the family by its `title`, and prints its `equation` and its `source`. Set
    `has_tail_index` if the last parameter is the shape of an extreme value tail: it is then checked
    as a GPD's is, and a number can fix it. To use a family by its `name`, or to save a fit of it,
    give it to `register`.

    >>> gamma = Family(
    ...     lambda y, mean, shape: jax.scipy.stats.gamma.logpdf(y, shape, scale=mean / shape),
    ...     links={"mean": "log", "shape": "log"},
    ... )
    """

    logpdf: Callable[..., Array]
    links: Mapping[str, str]
    name: str = "custom"
    start: Callable[..., tuple[float, ...]] | None = field(default=None, repr=False)
    working: bool = False
    sf: Callable[..., Array] | None = field(default=None, repr=False, kw_only=True)
    isf: Callable[..., Array] | None = field(default=None, repr=False, kw_only=True)
    logcdf: Callable[..., Array] | None = field(default=None, repr=False, kw_only=True)
    move_inside: Callable[..., tuple[Array, Array]] | None = field(
        default=None, repr=False, kw_only=True
    )
    title: str = field(default="", repr=False, kw_only=True)
    equation: str = field(default="", repr=False, kw_only=True)
    source: str = field(default="", repr=False, kw_only=True)
    has_tail_index: bool = field(default=False, repr=False, kw_only=True)
    # The same distribution as L-moments fit it. Only some built-in families have one.
    lmoments: LMomentLaw | None = field(default=None, repr=False, kw_only=True)
    # Whether the parameters describe the response's logarithm, so that the location does not shift
    # the response itself.
    is_of_logarithms: bool = field(default=False, repr=False, kw_only=True)
    proportional: Proportional | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.logpdf) or not isinstance(self.links, Mapping) or not self.links:
            raise InputError(
                "A family needs a function logpdf(y, *parameters) and a dict of links, "
                "such as {'mean': 'log'}."
            )
        for link in self.links.values():
            checks.choice(link, LINKS, "link")

    def loss(self, y: ArrayLike, *parameters: ArrayLike) -> Array:
        """A loss for training: the negative log density, kept finite outside the support.

        Near an endpoint that depends on the parameters, and beyond it, the loss rises linearly, so
        that its gradient leads back. So it does for a tail index below -0.95. It stays infinite for
        a value that no parameters allow, such as a negative one under a log-normal distribution.

        Args:
            y: Values, which broadcast with the parameters.
            *parameters: The parameters in the order of `links`, and not on the scale of those.

        Returns:
            Each value's loss.
        """
        y, *values = as_floats(y, *parameters)
        shortfall = distance = jnp.zeros_like(y)
        if self.has_tail_index:
            values[-1], shortfall = raise_shape(values[-1])
        if self.move_inside is not None:
            y, distance = self.move_inside(y, *values)
        return PULL * (distance + shortfall) - self.logpdf(y, *values)

    # The name for people to read.
    @property
    def label(self) -> str:
        return self.title or self.name

    # The name of a parameter on its link scale, such as "log(scale)".
    def predictor_name(self, parameter: str) -> str:
        link = self.links[parameter]
        return parameter if link == "identity" else f"{link}({parameter})"

    # Apply each inverse link to its linear predictor, in NumPy or in JAX.
    def parameters(self, predictors: Sequence[Any]) -> list[Any]:
        pairs = zip(self.links.values(), predictors, strict=True)
        return [LINKS[link].to_parameter(namespace(x), x) for link, x in pairs]

    # The log density at given linear predictors. `constants` are further arguments of `logpdf`.
    def log_density(self, y: Array, predictors: Sequence[Array], constants: tuple = ()) -> Array:
        return self.logpdf(y, *self.parameters(predictors), *constants)

    # A rough constant value for each linear predictor, from which to start a fit to `y`.
    def starting_predictors(self, y: np.ndarray, constants: tuple = ()) -> np.ndarray:
        if self.start is None:
            # Order statistics from the least to the greatest stand in for the sample.
            sample = np.quantile(y, np.linspace(0, 1, _START_SAMPLE), method="nearest")
            return np.asarray(best_of_grid(self, sample, np.ones(_START_SAMPLE), constants))
        pairs = zip(self.links.values(), self.start(y, *constants), strict=True)
        return np.array([LINKS[link].to_predictor(np, value) for link, value in pairs])


@functools.partial(Program, static_argnums=0)
def best_of_grid(family: Family, y: Array, weights: Array, constants: tuple = ()) -> Array:
    """Return the constant linear predictors with the highest likelihood on a coarse grid.

    This gives starting values for a family that has no `start`. Nothing is known of what its
    parameters mean, so the grid tries the sample's median, mean absolute value and standard
    deviation, with their squares and reciprocals for what may be a variance, a rate or a precision.
    The result has one entry for each parameter.
    """
    is_used, shares = weights > 0, weights / weights.sum()
    # A row of zero weight may hold any value, so it borrows that of the first row in use.
    y = jnp.where(is_used, y, y[jnp.argmax(is_used)])
    magnitude, spread = shares @ jnp.abs(y), jnp.sqrt(shares @ (y - shares @ y) ** 2)
    magnitude, spread = (jnp.where(each > 0, each, 1) for each in (magnitude, spread))
    # Twice the largest value suits an upper endpoint, and just under the least suits a lower one.
    scales = [1, magnitude, spread, spread**2, 1 / magnitude, 1 / spread**2, 2 * jnp.abs(y).max()]
    candidates = {
        "identity": jnp.array([0.1, 1.0, jnp.median(y), spread, y.min() - spread / 100]),
        "log": jnp.log(jnp.array(scales)),
        "logit": jnp.array([-2.0, 0.0, 2.0], y.dtype),
    }
    axes = jnp.meshgrid(*(candidates[link] for link in family.links.values()), indexing="ij")
    grid = jnp.stack(axes, axis=-1).reshape(-1, len(axes))
    logliks = lax.map(lambda row: shares @ family.log_density(y, tuple(row), constants), grid)
    return grid[jnp.argmax(jnp.where(jnp.isfinite(logliks), logliks, -jnp.inf))]


def with_shape_barrier(shape: Array, logpdf: Array) -> Array:
    """Add a barrier to a log density, to keep the shape above -1. At or below -1, return -inf.

    Below -1 the likelihood is unbounded. The barrier is zero above `LOWEST_SHAPE`, so any estimate
    there is left exactly as it is. It is the cube of a logarithm, so that its first two derivatives
    are continuous where it begins, as Newton's method needs.
    """
    in_barrier = (shape > -1) & (shape < LOWEST_SHAPE)
    # This falls from one at `LOWEST_SHAPE` to zero at -1.
    distance = jnp.where(in_barrier, (1 + shape) / (1 + LOWEST_SHAPE), 1)
    return jnp.where(shape > -1, logpdf + jnp.log(distance) ** 3, -jnp.inf)


def _gpd_start(excess: np.ndarray) -> tuple[float, float]:
    """Return a starting scale and shape that match the sample's median and upper quartile.

    A GPD's upper quartile is 2^shape + 1 times its median. The shape is kept from 0.05 to 3:
    positive, so that there is no upper endpoint to exclude a value, and bounded, since the ratio is
    noisy. If ties leave no ratio above one, the start is nearly an exponential law with the
    sample's mean.
    """
    median, upper = np.quantile(excess, [0.5, 0.75])
    if not 0 < median < upper:
        return excess.mean(), 0.05
    shape = float(np.clip(np.log2(upper / median - 1), 0.05, 3))
    return median * shape / (2**shape - 1), shape


def _gev_start(y: np.ndarray) -> tuple[float, float, float]:
    """Return the location, scale and zero shape of a rough Gumbel fit, which excludes no value."""
    median = np.median(y)
    # The Gumbel density falls very fast on the left, so the least value is kept within four scales
    # of the median.
    scale = max(np.abs(y - median).mean(), (median - y.min()) / 4)
    # A Gumbel's median is its location less scale * log(log 2).
    return median + scale * math.log(math.log(2)), scale, 0.0


def move_inside_gev(
    y: Array, location: Array, scale: Array, shape: Array | float = 0.0
) -> tuple[Array, Array]:
    """The `move_inside` of the GEV family, or without a shape, of the Gumbel."""
    return move_inside(y, location, scale, shape, lowest=LOWEST_GUMBEL)


def normal_logcdf(y: Array, location: Array, scale: Array) -> Array:
    """The normal log distribution function. An infinite `y` has a gradient of zero, not NaN."""
    infinite = jnp.isinf(y)
    finite = log_ndtr((jnp.where(infinite, location, y) - location) / scale)
    return jnp.where(infinite, jnp.minimum(y, 0), finite)


def _skewnorm_start(y: np.ndarray) -> tuple[float, float, float]:
    """Return a starting location, scale and slant that match the sample's mean and variance.

    The slant is ±2, with the sign of the sample's skewness. The search must not start at a slant of
    zero, which is always a stationary point.
    """
    slant = math.copysign(2, np.mean((y - y.mean()) ** 3))
    # The mean of the skew-normal with this slant, a location of zero and a scale of one.
    standard_mean = slant / math.hypot(1, slant) * math.sqrt(2 / math.pi)
    scale = y.std() / math.sqrt(1 - standard_mean**2)
    return y.mean() - scale * standard_mean, scale, slant


# The response is an excess over a threshold, so the GPD's location is 0.0.
GPD = Family(
    lambda y, scale, shape: with_shape_barrier(shape, gpd.logpdf(y, 0.0, scale, shape)),
    links={"scale": "log", "shape": "identity"},
    name="gpd",
    start=_gpd_start,
    sf=lambda y, *parameters: gpd.sf(y, 0.0, *parameters),
    isf=lambda probability, *parameters: gpd.isf(probability, 0.0, *parameters),
    logcdf=lambda y, *parameters: gpd.logcdf(y, 0.0, *parameters),
    move_inside=lambda y, *parameters: move_inside(y, 0.0, *parameters),
    title="GPD",
    has_tail_index=True,
)
GEV = Family(
    lambda y, location, scale, shape: with_shape_barrier(
        shape, gev.logpdf(y, location, scale, shape)
    ),
    links={"location": "identity", "scale": "log", "shape": "identity"},
    name="gev",
    start=_gev_start,
    sf=gev.sf,
    isf=gev.isf,
    logcdf=gev.logcdf,
    move_inside=move_inside_gev,
    title="GEV",
    has_tail_index=True,
    lmoments=lmoments.GEV,
)


def _gev_with_zeros(name: str, *, on_top: bool) -> Family:
    """Build a family that mixes a point mass at zero with a GEV for the other values.

    The parameter "zero_share" is the probability of zero. With `on_top`, zero is the largest
    possible value, and otherwise the least.
    """

    def logpdf(y: Array, location: Array, scale: Array, share: Array, shape: Array) -> Array:
        # The unused branch is evaluated at the location, so that its gradient cannot be NaN.
        continuous = GEV.logpdf(jnp.where(y == 0, location, y), location, scale, shape)
        return jnp.where(y == 0, jnp.log(share), jnp.log1p(-share) + continuous)

    def sf(y: Array, location: Array, scale: Array, share: Array, shape: Array) -> Array:
        return PointMass(share, on_top).tail(y, gev.sf(y, location, scale, shape))

    def isf(probability: Array, location: Array, scale: Array, share: Array, shape: Array) -> Array:
        return PointMass(share, on_top).level(
            probability, lambda gev_probability: gev.isf(gev_probability, location, scale, shape)
        )

    def logcdf(y: Array, location: Array, scale: Array, share: Array, shape: Array) -> Array:
        continuous = jnp.log1p(-share) + gev.logcdf(y, location, scale, shape)
        if on_top:
            return jnp.where(y < 0, continuous, 0)
        return jnp.where(y < 0, -jnp.inf, jnp.logaddexp(jnp.log(share), continuous))

    def move(
        y: Array, location: Array, scale: Array, _: Array, shape: Array
    ) -> tuple[Array, Array]:
        moved, distance = move_inside_gev(y, location, scale, shape)
        return jnp.where(y == 0, y, moved), jnp.where(y == 0, 0, distance)

    def start(nonzero: np.ndarray) -> tuple[float, ...]:
        location, scale, shape = _gev_start(nonzero)
        # The zeros have been removed from this sample, so their share starts at a fixed guess.
        return location, scale, 0.3, shape

    links = {"location": "identity", "scale": "log", "zero_share": "logit", "shape": "identity"}
    return Family(
        logpdf,
        links,
        name,
        start,
        sf=sf,
        isf=isf,
        logcdf=logcdf,
        move_inside=move,
        title="GEV",
        has_tail_index=True,
    )


GEV_WITH_ZEROS = {
    1: _gev_with_zeros("gev with zeros", on_top=False),
    -1: _gev_with_zeros("gev with zeros on top", on_top=True),
}
"""The families for records with years of zero, by the tail's sign: 1 for maxima and -1 for minima.
Minima are fitted negated, so their zeros lie above all the other values."""
GEV_FAMILIES = (GEV, *GEV_WITH_ZEROS.values())
NORMAL = Family(
    lambda y, location, scale: -(((y - location) / scale) ** 2) / 2 - jnp.log(scale) - LOG_SQRT_2PI,
    links={"location": "identity", "scale": "log"},
    name="normal",
    start=lambda y: (y.mean(), y.std()),
    sf=lambda y, location, scale: ndtr((location - y) / scale),
    isf=lambda probability, location, scale: location - scale * ndtri(probability),
    logcdf=normal_logcdf,
)
SKEWNORM = Family(
    skewnorm.logpdf,
    links={"location": "identity", "scale": "log", "slant": "identity"},
    name="skewnorm",
    start=_skewnorm_start,
    sf=skewnorm.sf,
    isf=skewnorm.isf,
    logcdf=skewnorm.logcdf,
)
