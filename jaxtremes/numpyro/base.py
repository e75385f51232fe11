"""`FamilyDistribution`, which makes a NumPyro distribution of any `Family`.

The family gives the parameters, the log density and the tail. Each parameter's link gives its
constraint. Draws are made by inversion, y = isf(U) for a uniform U, so they are differentiable in
the parameters. A family with no `sf` or `isf` has its density integrated, as it does in a fit.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, ExpandedDistribution, Independent, constraints
from numpyro.distributions.util import validate_sample

from jaxtremes import checks
from jaxtremes.distributions.shared import sample_by_inversion
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numpyro.support import EventSupport, Support
from jaxtremes.regression.family import LINKS, Family
from jaxtremes.regression.survival import FamilyEquation, RowLaw

_CONSTRAINT_OF_LINK = {
    "identity": constraints.real,
    "log": constraints.positive,
    "logit": constraints.open_interval(0.0, 1.0),
}
# A fit seeks a density's mode among the values of its sample. A distribution has no sample, so it
# tries these, of either sign. They cover any likely units, and neighbours differ by a quarter.
_MAGNITUDES = np.geomspace(1e-10, 1e15, 256)
_LANDMARKS = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])


def _attribute_name(parameter: str) -> str:
    """The name under which NumPyro's tools, such as `LocScaleReparam`, find a parameter."""
    if parameter == "location":
        return "loc"
    # A distribution's `shape` and `mean`, for instance, already mean something else.
    return f"{parameter}_" if hasattr(FamilyDistribution, parameter) else parameter


class _KeepsSupport(Distribution):
    """A distribution whose `expand` and `to_event` let NumPyro see that its support moves."""

    def expand(self, batch_shape: Sequence[int]) -> Distribution:
        shape = tuple(batch_shape)
        return self if shape == self.batch_shape else _Expanded(self, shape)

    def to_event(self, reinterpreted_batch_ndims: int | None = None) -> Distribution:
        event = super().to_event(reinterpreted_batch_ndims)
        return self if event is self else _Event(self, event.reinterpreted_batch_ndims)


class _Expanded(_KeepsSupport, ExpandedDistribution):
    """NumPyro's distribution with a larger batch."""


class _Event(Independent):
    """NumPyro's distribution of independent entries, with their support if that is a `Support`."""

    @property
    def support(self) -> constraints.Constraint:
        of_entries = self.base_dist.support
        if isinstance(of_entries, Support):
            return EventSupport(of_entries, self.event_dim)
        return super().support


class FamilyDistribution(_KeepsSupport):
    """The base of the distributions here. A subclass sets `family`, and may override `support`.

    The arguments are the family's parameters, in its order or by name, and they broadcast. Each is
    kept as an attribute. "location" is kept as `loc`, and a name that NumPyro uses gains an
    underscore, as in `shape_`. Either spelling serves as a keyword.
    """

    family: ClassVar[Family]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not hasattr(cls, "family"):
            return
        if cls.family.working:
            raise InputError(
                f"The family {cls.family.name!r} is a `working` loss, not a density, so it makes "
                "no distribution."
            )
        cls.arg_constraints = {
            _attribute_name(name): _CONSTRAINT_OF_LINK[link]
            for name, link in cls.family.links.items()
        }
        cls.reparametrized_params = list(cls.arg_constraints)
        cls.pytree_data_fields = tuple(cls.arg_constraints)

    def __init__(
        self, *parameters: ArrayLike, validate_args: bool | None = None, **named: ArrayLike
    ) -> None:
        names = list(self.arg_constraints)
        given = [*names[: len(parameters)], *map(_attribute_name, named)]
        if len(parameters) > len(names) or sorted(given) != sorted(names):
            raise InputError(
                f"{type(self).__name__} takes {checks.listing(self.family.links)}, once each, but "
                f"got {len(parameters)} by position and {checks.listing(named) or 'none'} by name."
            )
        values = as_floats(*parameters, *named.values())
        for name, value in zip(given, values, strict=True):
            setattr(self, name, value)
        batch_shape = jnp.broadcast_shapes(*(value.shape for value in values))
        super().__init__(batch_shape, validate_args=validate_args)

    @property
    def parameters(self) -> list[Array]:
        """The parameters in the family's order, broadcast together."""
        return jnp.broadcast_arrays(*(getattr(self, name) for name in self.arg_constraints))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The values that can occur. Any endpoints are its `lower_bound` and `upper_bound`."""
        return constraints.real

    def log_prob(self, value: ArrayLike) -> Array:
        """The log density, which is -inf outside the support.

        Args:
            value: Values, which broadcast with the parameters.

        Returns:
            An array of the broadcast shape.
        """
        # NumPyro's constraints cannot compare a NumPy array with traced bounds.
        return self._validated_log_prob(as_floats(value, *self.parameters)[0])

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw a random sample, which is differentiable in the parameters.

        Args:
            key: A JAX random key.
            sample_shape: The leading axes of the sample, before those of the parameters.

        Returns:
            An array of draws.
        """
        if key is None:
            raise InputError("A sample needs a random `key`. Seed the model, or pass one.")
        size = (*sample_shape, *self.batch_shape)
        return sample_by_inversion(self._level, key, size, *self.parameters)

    def sf(self, value: ArrayLike) -> Array:
        """The probability of a larger value. Far in the upper tail it keeps its precision.

        Args:
            value: Values, which broadcast with the parameters.

        Returns:
            An array of the broadcast shape.
        """
        y, *parameters = self._with_parameters(value)
        if self.family.sf is not None:
            return self.family.sf(y, *parameters)
        return jnp.exp(self._integrated(parameters).log_tail(y))

    def cdf(self, value: ArrayLike) -> Array:
        """The probability of a value no larger.

        Args:
            value: Values, which broadcast with the parameters.

        Returns:
            An array of the broadcast shape.
        """
        if self.family.logcdf is None:
            return 1 - self.sf(value)
        return jnp.exp(self.family.logcdf(*self._with_parameters(value)))

    def isf(self, q: ArrayLike) -> Array:
        """The value that is exceeded with a given probability, such as a return level.

        Args:
            q: Probabilities, which broadcast with the parameters.

        Returns:
            An array of the broadcast shape, with NaN for a probability outside [0, 1].
        """
        q, *parameters = self._with_parameters(q)
        is_interior = (q > 0) & (q < 1)
        # A search for a root cannot reach an endpoint, so those come from the support.
        level = self._level(jnp.where(is_interior, q, 0.5), *parameters)
        lower = getattr(self.support, "lower_bound", -jnp.inf)
        upper = getattr(self.support, "upper_bound", jnp.inf)
        return jnp.select([is_interior, q == 0, q == 1], [level, upper, lower], jnp.nan)

    def icdf(self, q: ArrayLike) -> Array:
        """The quantile. It is `isf(1 - q)`, so a `q` below about 1e-16 gives the lower endpoint.

        Args:
            q: Probabilities, which broadcast with the parameters.

        Returns:
            An array of the broadcast shape, with NaN for a probability outside [0, 1].
        """
        return self.isf(1 - jnp.asarray(q))

    # The law's true log density. A subclass overrides it if its family's has a barrier for fits.
    def logpdf(self, y: Array, *parameters: Array) -> Array:
        return self.family.logpdf(y, *parameters)

    @validate_sample
    def _validated_log_prob(self, value: Array) -> Array:
        return self.logpdf(*self._with_parameters(value))

    def _with_parameters(self, value: ArrayLike) -> list[Array]:
        """Return the value and then the parameters, all of one shape and floating type."""
        return jnp.broadcast_arrays(*as_floats(value, *self.parameters))

    def _level(self, probability: Array, *parameters: Array) -> Array:
        """Return the value that is exceeded with a probability strictly between 0 and 1."""
        probability, *of_rows = jnp.broadcast_arrays(probability, *parameters)
        if self.family.isf is not None:
            return self.family.isf(probability, *of_rows)
        return self._integrated(of_rows).level(jnp.log(probability))

    def _integrated(self, parameters: list[Array]) -> RowLaw:
        """Return the tail that comes from integrating the family's density."""
        pairs = zip(self.family.links.values(), parameters, strict=True)
        predictors = [LINKS[link].to_predictor(jnp, value) for link, value in pairs]
        landmarks = jnp.asarray(_LANDMARKS, parameters[0].dtype)
        return FamilyEquation(self.family, landmarks).law(predictors)
