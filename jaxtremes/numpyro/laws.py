"""The built-in families as NumPyro distributions, and `distribution`, which makes one of any other.

Each class adds a support to its family. The parameters are the family's, so a positive shape is a
heavy tail, as in Coles (2001).

The families with a tail index ξ have a barrier in their log density, which keeps a fit's ξ above
-1. A posterior needs the law's true density. Each of those laws is its own case of ξ = 0, with
density f₀, in the reduced variate t = log(1 + ξ z) / ξ, where z = (y - location) / scale. So

    log f(y) = log f₀(t) - ξ t - log(scale),

and the barrier does not act on f₀.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jaxtremes.distributions.shared import reduce_variate, standardise
from jaxtremes.errors import InputError
from jaxtremes.numpyro.base import FamilyDistribution
from jaxtremes.numpyro.support import (
    Support,
    support_of_antilogs,
    support_of_excesses,
    support_of_maxima,
)
from jaxtremes.regression.family import Family
from jaxtremes.regression.registry import is_built_in, read_family

# This is `property`, and also tells NumPyro that a support is continuous and of one dimension.
_support_property = constraints.dependent_property(is_discrete=False, event_dim=0)


class _WithTailIndex(FamilyDistribution):
    """A built-in law with a scale and a tail index, whose family's density has a barrier."""

    def logpdf(self, y: Array, *parameters: Array) -> Array:
        named = dict(zip(self.family.links, parameters, strict=True))
        scale, shape = named["scale"], named["shape"]
        z = standardise(y, named.get("location", jnp.zeros_like(y)), scale)
        reduced, inside = reduce_variate(z, shape)
        zero = jnp.zeros((), y.dtype)
        standard = {"location": zero, "scale": zero + 1, "shape": zero}
        at_zero_shape = [standard.get(name, value) for name, value in named.items()]
        log_density = self.family.logpdf(reduced, *at_zero_shape) - shape * reduced - jnp.log(scale)
        return jnp.where(inside, log_density, -jnp.inf)

    @_support_property
    def support(self) -> Support:
        if "location" in self.family.links:
            return support_of_maxima(*self.parameters)
        scale, *_, shape = self.parameters
        return support_of_excesses(scale, shape)


class GEV(_WithTailIndex):
    """`GEV(location, scale, shape)`: the generalized extreme value law, of block maxima.

    Its endpoint, location - scale / shape, is a lower one if the shape is positive.

    >>> round(float(GEV(0.0, 1.0, 0.1).icdf(0.99)), 3)
    5.841
    """

    family = read_family("gev")


class GPD(_WithTailIndex):
    """`GPD(scale, shape)`: the generalized Pareto law, of excesses over a threshold.

    >>> float(GPD(2.0, -0.5).support.upper_bound)
    4.0
    """

    family = read_family("gpd")


class ExtendedGPD(_WithTailIndex):
    """`ExtendedGPD(scale, power, shape)`: the GPD's distribution function, raised to a power."""

    family = read_family("extended_gpd")


class GLO(_WithTailIndex):
    """`GLO(location, scale, shape)`: the generalized logistic law, with the support of a GEV."""

    family = read_family("glo")


class Gumbel(FamilyDistribution):
    """`Gumbel(location, scale)`: the GEV with a shape of zero."""

    family = read_family("gumbel")


class Normal(FamilyDistribution):
    """`Normal(location, scale)`: the normal law, by its mean and standard deviation."""

    family = read_family("normal")


class SkewNormal(FamilyDistribution):
    """`SkewNormal(location, scale, slant)`: the skew-normal law."""

    family = read_family("skewnorm")


class LogNormal(FamilyDistribution):
    """`LogNormal(location, scale)`: by the mean and standard deviation of the natural logs."""

    family = read_family("lognormal")

    @_support_property
    def support(self) -> constraints.Constraint:
        return constraints.positive


class Pearson3(FamilyDistribution):
    """`Pearson3(location, scale, shape)`: Pearson III, by its mean, standard deviation and skew."""

    family = read_family("pearson3")

    @_support_property
    def support(self) -> Support:
        mean, deviation, skew = self.parameters
        return support_of_maxima(mean, deviation, skew / 2)


class LogPearson3(FamilyDistribution):
    """`LogPearson3(location, scale, shape)`: the law whose base-10 logs are `Pearson3`."""

    family = read_family("log_pearson3")

    @_support_property
    def support(self) -> Support:
        return support_of_antilogs(Pearson3(*self.parameters, validate_args=False).support)


_BUILT_IN = {
    law.family: law
    for law in (
        *(GEV, GPD, ExtendedGPD, GLO, Gumbel),
        *(Normal, SkewNormal, LogNormal, Pearson3, LogPearson3),
    )
}


def distribution(
    family: Family | str,
    support: constraints.Constraint | Callable[..., constraints.Constraint] | None = None,
) -> type[FamilyDistribution]:
    """The class of NumPyro distributions for a family, which may be one of your own.

    Call it once, outside the model. Without `sf` and `isf`, a family's density is integrated for
    `sample`, `cdf` and `icdf`, which is slower, and needs a density with one mode.

    Args:
        family: A `Family`, or the name of a built-in or registered one.
        support: For your own family, a NumPyro constraint, or a function that takes the parameters
            and returns one. By default it is the real line.

    Returns:
        A subclass of `FamilyDistribution`, whose arguments are the family's parameters.

    Examples:
        >>> import jax.scipy.stats as stats
        >>> from numpyro.distributions import constraints
        >>> import jaxtremes as jx
        >>> pareto = jx.Family(
        ...     lambda y, least, index: stats.pareto.logpdf(y, index, scale=least),
        ...     links={"least": "log", "index": "log"},
        ... )
        >>> Pareto = jx.numpyro.distribution(pareto, lambda x, _: constraints.greater_than(x))
        >>> round(float(Pareto(least=10.0, index=2.0).cdf(20.0)), 4)
        0.75
    """
    family = read_family(family)
    if family in _BUILT_IN:
        if support is not None:
            raise InputError(f"{family.name!r} is a built-in family, which has its own `support`.")
        return _BUILT_IN[family]
    if is_built_in(family):
        raise InputError(
            f"{family.name!r} is a variant that a fit makes for itself, and has no distribution. "
            "Use the family that it is made from."
        )
    if support is not None and not callable(support):
        raise InputError(
            "`support` must be a NumPyro constraint, such as `constraints.positive`, or a function "
            f"of the parameters that returns one, not {type(support).__name__}."
        )

    def support_at(law: FamilyDistribution) -> constraints.Constraint:
        if support is None:
            return constraints.real
        return support if isinstance(support, constraints.Constraint) else support(*law.parameters)

    members = {"family": family, "support": _support_property(support_at)}
    return type(family.name, (FamilyDistribution,), members)
