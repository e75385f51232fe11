"""The support of a law whose endpoints move with its parameters, and may be infinite.

A GEV has a lower endpoint, none or an upper one, by the sign of its shape. NumPyro's `interval` can
describe that, but maps the real line onto it by a sigmoid, which needs two finite ends. A latent
variable needs such a map, so this module has one of our own. Take a point c inside the support and
a length s, and let a = s / (c - lower) and b = s / (upper - c), which are zero at an infinite end.
With z = (y - c) / s, the unconstrained value is

    x = log{(1 + a z) / (1 - b z)} / (a + b).

It is continuous as an endpoint goes to infinity. For a GEV, with its location and scale as c and s,
x is the standard Gumbel variate, so a latent GEV is non-centred whatever the sign of its shape.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import IndependentTransform, Transform, biject_to

from jaxtremes.numerics.box_cox import expm1_over, log1p_over

_FIELDS = ("lower_bound", "upper_bound", "centre", "unit")


# NumPyro recomputes a support for each posterior draw only if it is an `interval`. With any other
# base class, it would map every draw through the support that the chain began with.
class Support(constraints.interval):
    """An interval whose ends may be infinite, with a `centre` inside it and a typical length."""

    def __init__(self, lower_bound: Array, upper_bound: Array, centre: Array, unit: Array) -> None:
        super().__init__(lower_bound, upper_bound)
        self.centre = centre
        self.unit = unit

    def __call__(self, x: Any) -> Array:
        # NumPyro would compare NumPy's data in NumPy, which cannot take traced bounds.
        return super().__call__(jnp.asarray(x))

    def feasible_like(self, prototype: Any) -> Array:
        """A value inside the support, which NumPyro puts in the place of a masked one."""
        shape = jnp.broadcast_shapes(jnp.shape(prototype), jnp.shape(self.centre))
        return jnp.broadcast_to(self.centre, shape)

    def tree_flatten(self) -> tuple[Any, Any]:
        return tuple(getattr(self, name) for name in _FIELDS), (_FIELDS, {})


class EventSupport(constraints.interval):
    """A `Support` for each entry of an event with `event_dim` axes.

    NumPyro's own `independent` constraint would hide that the support moves.
    """

    def __init__(self, of_entries: Support, event_dim: int) -> None:
        super().__init__(of_entries.lower_bound, of_entries.upper_bound)
        self.of_entries = of_entries
        self.axis_count = event_dim

    @property
    def event_dim(self) -> int:
        return self.axis_count

    def __call__(self, x: Any) -> Array:
        return self.of_entries(x).all(axis=range(-self.event_dim, 0))

    def feasible_like(self, prototype: Any) -> Array:
        """A value inside the support, which NumPyro puts in the place of a masked one."""
        return self.of_entries.feasible_like(prototype)

    def tree_flatten(self) -> tuple[Any, Any]:
        fields = "lower_bound", "upper_bound", "of_entries"
        leaves = tuple(getattr(self, name) for name in fields)
        return leaves, (fields, {"axis_count": self.axis_count})


def support_of_maxima(location: Array, scale: Array, shape: Array) -> Support:
    """The values y at which 1 + shape (y - location) / scale is positive."""
    endpoint = location - scale / jnp.where(shape == 0, 1, shape)
    lower = jnp.where(shape > 0, endpoint, -jnp.inf)
    upper = jnp.where(shape < 0, endpoint, jnp.inf)
    return Support(lower, upper, centre=location, unit=scale)


def support_of_excesses(scale: Array, shape: Array) -> Support:
    """The values y from zero up at which 1 + shape y / scale is positive."""
    upper = support_of_maxima(jnp.zeros_like(scale), scale, shape).upper_bound
    median = scale * expm1_over(shape, jnp.log(jnp.full_like(shape, 2)))
    return Support(jnp.zeros_like(median), upper, centre=median, unit=median)


def support_of_antilogs(of_logs: Support) -> Support:
    """The support of a variable whose base-10 logarithm has the support `of_logs`."""
    # Near a skew of zero the endpoint would overflow, and make the gradient NaN. The square of this
    # bound is still finite, as the gradient of a quotient needs.
    largest_log = jnp.log10(jnp.finfo(of_logs.centre.dtype).max) / 4
    upper = jnp.where(of_logs.upper_bound < largest_log, of_logs.upper_bound, jnp.inf)
    centre = 10**of_logs.centre
    return Support(10**of_logs.lower_bound, 10**upper, centre, unit=centre * of_logs.unit)


class _OntoSupport(Transform):
    """The bijection from the real line to a `Support`, which inverts the module's equation."""

    def __init__(self, support: Support) -> None:
        self.support = support

    @property
    def codomain(self) -> Support:
        return self.support

    def __call__(self, x: Any) -> Array:
        a, b = self._nearness_of_ends()
        growth = expm1_over(*jnp.broadcast_arrays(a + b, x))
        return self.support.centre + self.support.unit * growth / (1 + b * growth)

    def _inverse(self, y: Any) -> Array:
        a, b = self._nearness_of_ends()
        z = (y - self.support.centre) / self.support.unit
        rate, growth = jnp.broadcast_arrays(a + b, z / (1 - b * z))
        return log1p_over(rate, growth)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        a, b = self._nearness_of_ends()
        growth = expm1_over(*jnp.broadcast_arrays(a + b, x))
        return jnp.log(self.support.unit) + (a + b) * x - 2 * jnp.log1p(b * growth)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.support,), (("support",), {})

    def _nearness_of_ends(self) -> tuple[Array, Array]:
        """Return a and b: the unit over the distance from the centre to each end."""
        support = self.support
        return (
            support.unit / (support.centre - support.lower_bound),
            support.unit / (support.upper_bound - support.centre),
        )


biject_to.register(Support, _OntoSupport)
biject_to.register(
    EventSupport, lambda each: IndependentTransform(_OntoSupport(each.of_entries), each.event_dim)
)
