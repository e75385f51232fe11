"""Sample a location and a scale in coordinates that keep every observation inside the support.

A GEV's likelihood is zero unless 1 + ξ (y - μ) / σ > 0 for every y, and falls very steeply before
that edge. A step of NUTS that meets it diverges. The parametrisation here is our own. Its
coordinates are the reduced variates t = log{1 + ξ (y - μ) / σ} / ξ of the record's least and
largest values, its *anchors*. With h(t) = (exp(ξ t) - 1) / ξ,

    σ = (y_max - y_min) / {h(t_max) - h(t_min)},    μ = y_min - σ h(t_min).

For any ξ, this maps the pairs t_min < t_max one to one onto the (μ, σ) at which the likelihood is
positive. The user's priors are evaluated at (μ, σ), and multiplied by the Jacobian

    σ³ exp{ξ (t_min + t_max)} / (y_max - y_min),

so the posterior is exactly that of the plain model. Excesses need only one anchor, with
σ = y_max / h(t_max).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, ImproperUniform, constraints

from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, is_concrete, numeric
from jaxtremes.numerics.box_cox import expm1_over

# The coordinates are shifted and scaled so that NumPyro's starting values, from -2 to 2, are
# plausible. This changes no posterior. These are roughly the standard deviations, among 50 Gumbel
# values, of the least one and of the log of their range.
_SPREAD_OF_LEAST = 0.25
_SPREAD_OF_LOG_RANGE = 0.2


class _Extremes(NamedTuple):
    """The least and the largest value of each record."""

    least: Array
    largest: Array
    usual_largest: Array
    """The mean of the largest of as many standard Gumbel values, which is log(count) + 0.577."""


def sample_location_and_scale(
    y: ArrayLike | None,
    shape: ArrayLike,
    location: Distribution,
    scale: Distribution | Callable[[Array], Distribution],
    names: Sequence[str] = ("location", "scale"),
) -> tuple[Array, Array]:
    """Sample the location and scale of a GEV or GLO so that all of `y` is inside its support.

    In a NumPyro model it replaces two calls of `numpyro.sample`, and leaves the posterior as it is.
    NUTS then never meets the edge of the support, which is the usual cause of its divergences.

    Args:
        y: The maxima, with years on the first axis and any sites on the others. NaN is a missing
            year. If the location has a trend, subtract that from them. With None, as for
            `Predictive`, the priors are sampled in the plain way.
        shape: The shape of each site, with any prior of your own.
        location: The prior of the location.
        scale: The prior of the scale, or a function that takes the location and returns it.
        names: The names of the location and of the scale among the model's draws.

    Returns:
        The location and the scale of each site.

    Examples:
        >>> import numpyro
        >>> from numpyro.distributions import HalfNormal, Normal
        >>> import jaxtremes as jx
        >>> def model(y=None):
        ...     shape = numpyro.sample("shape", Normal(0, 0.3))
        ...     priors = Normal(4, 1), HalfNormal(1)
        ...     location, scale = jx.numpyro.sample_location_and_scale(y, shape, *priors)
        ...     numpyro.sample("y", jx.numpyro.GEV(location, scale, shape), obs=y)
        >>> list(numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace())
        ['shape', 'location', 'scale', 'y']
    """
    location_name, scale_name = names

    def scale_prior(at: Array) -> Distribution:
        return scale if isinstance(scale, Distribution) else scale(at)

    if y is None:
        drawn = jnp.asarray(numpyro.sample(location_name, location))
        return drawn, jnp.asarray(numpyro.sample(scale_name, scale_prior(drawn)))

    least, largest, usual_largest, shape = _with_shape(_extremes_of(y, "y"), shape, location)
    if is_concrete(y) and (np.nanmin(y, axis=0) == np.nanmax(y, axis=0)).any():
        raise InputError(
            "Each site needs two different values in `y`, whose first axis is the years. Sample "
            "the parameters of any other site with `numpyro.sample`."
        )
    usual_least = -jnp.log1p(usual_largest)
    t_least = usual_least + _SPREAD_OF_LEAST * _coordinate(location_name, shape)
    t_range = (usual_largest - usual_least) * jnp.exp(
        _SPREAD_OF_LOG_RANGE * _coordinate(scale_name, shape)
    )
    t_least, t_range, shape = jnp.broadcast_arrays(t_least, t_range, shape)
    # The divisor is h(t_max) - h(t_min), in a form that does not cancel.
    sigma = (largest - least) / (jnp.exp(shape * t_least) * expm1_over(shape, t_range))
    mu = least - sigma * expm1_over(shape, t_least)

    log_jacobian = 3 * jnp.log(sigma) + shape * (2 * t_least + t_range) - jnp.log(largest - least)
    # The coordinates' own Jacobian, from their scaling and the logarithm of the range.
    log_jacobian += jnp.log(_SPREAD_OF_LEAST * _SPREAD_OF_LOG_RANGE * t_range)
    log_jacobian += _unless_lost_in_rounding(least, t_least, sigma, shape)
    log_jacobian += _unless_lost_in_rounding(largest, t_least + t_range, sigma, shape)
    _record(location_name, mu, location.log_prob(mu))
    _record(scale_name, sigma, scale_prior(mu).log_prob(sigma) + log_jacobian)
    return mu, sigma


def sample_scale(
    excess: ArrayLike | None, shape: ArrayLike, scale: Distribution, name: str = "scale"
) -> Array:
    """Sample the scale of a GPD or an extended GPD so that every excess is inside its support.

    In a NumPyro model it replaces a call of `numpyro.sample`, and leaves the posterior as it is.

    Args:
        excess: The excesses, with events on the first axis and any sites on the others. NaN pads a
            shorter record. If covariates multiply the scale, divide the excesses by their effect.
            With None, as for `Predictive`, the prior is sampled in the plain way.
        shape: The shape of each site, with any prior of your own.
        scale: The prior of the scale.
        name: The name of the scale among the model's draws.

    Returns:
        The scale of each site.

    Examples:
        >>> import numpyro
        >>> from numpyro.distributions import HalfNormal, Normal
        >>> import jaxtremes as jx
        >>> def model(excess=None):
        ...     shape = numpyro.sample("shape", Normal(0, 0.3))
        ...     scale = jx.numpyro.sample_scale(excess, shape, HalfNormal(20))
        ...     numpyro.sample("excess", jx.numpyro.GPD(scale, shape), obs=excess)
        >>> list(numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace())
        ['shape', 'scale', 'excess']
    """
    if excess is None:
        return jnp.asarray(numpyro.sample(name, scale))
    _, largest, usual_largest, shape = _with_shape(_extremes_of(excess, "excess"), shape, scale)
    if is_concrete(excess) and (np.nanmin(excess) < 0 or (np.nanmax(excess, axis=0) == 0).any()):
        raise InputError(
            "`excess` must hold the amounts by which values exceed the threshold: none negative, "
            "and at least one positive at each site."
        )
    t_largest = usual_largest * jnp.exp(_SPREAD_OF_LOG_RANGE * _coordinate(name, shape))
    t_largest, shape = jnp.broadcast_arrays(t_largest, shape)
    sigma = largest / expm1_over(shape, t_largest)
    log_jacobian = 2 * jnp.log(sigma) + shape * t_largest - jnp.log(largest)
    log_jacobian += jnp.log(_SPREAD_OF_LOG_RANGE * t_largest)
    log_jacobian += _unless_lost_in_rounding(largest, t_largest, sigma, shape)
    _record(name, sigma, scale.log_prob(sigma) + log_jacobian)
    return sigma


def _extremes_of(values: ArrayLike, name: str) -> _Extremes:
    """Reduce the first axis of the argument called `name`, leaving out NaN."""
    records = numeric(values, name)
    if np.ndim(records) == 0:
        raise InputError(f"`{name}` must be an array, with the observations on its first axis.")
    if is_concrete(records) and (np.isinf(records).any() or np.isnan(records).all(axis=0).any()):
        raise InputError(f"`{name}` must be finite or NaN, with some values at every site.")
    count = jnp.sum(~jnp.isnan(records), axis=0)
    least, largest = jnp.nanmin(records, axis=0), jnp.nanmax(records, axis=0)
    return _Extremes(least, largest, usual_largest=jnp.log(count) + np.euler_gamma)


def _with_shape(extremes: _Extremes, shape: ArrayLike, prior: Distribution) -> list[Array]:
    """Return the extremes' fields and then the shape, each with one entry for each site."""
    sites = extremes.least.shape
    for what, given in (("`shape`", np.shape(shape)), ("The prior", prior.shape())):
        last_axes = zip(reversed(given), reversed(sites), strict=False)
        if len(given) > len(sites) or any(size not in (1, count) for size, count in last_axes):
            raise InputError(
                f"{what} has the axes {given}, but the observations have sites of {sites} after "
                "their first axis. It may vary between sites, but not within a site's record."
            )
    return jnp.broadcast_arrays(*as_floats(*extremes, shape))


def _unless_lost_in_rounding(anchor: Array, variate: Array, scale: Array, shape: Array) -> Array:
    """Return zero, or -inf where an anchor is too near the endpoint for floating point to tell.

    That takes an absurd shape, such as 5, which a random start can have. The likelihood there is
    rounding noise, in which a chain would stick. At -inf, NumPyro draws another start.
    """
    # The anchor's distance from the endpoint is this over |shape|.
    local_scale = scale * jnp.exp(shape * variate)
    # The distance must keep a quarter of its digits.
    least_resolved = jnp.finfo(scale.dtype).eps ** 0.75 * jnp.abs(anchor)
    return jnp.where(local_scale > least_resolved, 0, -jnp.inf).astype(scale.dtype)


def _coordinate(name: str, like: Array) -> Array:
    """Sample an unconstrained coordinate for each site. `_record` supplies its density."""
    flat = ImproperUniform(constraints.real, like.shape, event_shape=())
    return jnp.asarray(numpyro.sample(f"{name}_anchor", flat))


def _record(name: str, value: Array, log_density: ArrayLike) -> None:
    """Keep a parameter among the model's draws, and add a term to the model's log density."""
    numpyro.deterministic(name, value)
    numpyro.factor(f"{name}_prior", log_density)
