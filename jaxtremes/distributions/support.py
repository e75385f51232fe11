"""A loss for training that stays finite outside a law's support, and pulls back towards it.

The endpoint of a GPD or a GEV moves with its parameters, so a step of gradient descent can leave a
value outside the support. Its negative log density is then infinite, and has no gradient. The loss
here is taken at the nearest value y* that is well inside, with a charge for the distance:

    loss(y) = -log f(y*) + PULL × |y - y*| / scale

So it is continuous, and is the negative log density wherever y* = y. The construction is our own.
The tangent at y* would be smoother, but its slope vanishes as the shape nears -1, which would then
draw the shape further from the data. `gpd.loss`, `gev.loss` and `Family.loss` are built on this.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numerics.box_cox import expm1_over, log1p_over

LOWEST_SHAPE = -0.95
"""The least shape that a fit accepts freely. Below -1 the likelihood is unbounded."""
PULL = 30.0
"""The loss for each scale by which a value is outside. It must outweigh the change in -log f(y*) as
the endpoint moves, which is 7 for a GPD and up to about 17 for Pearson III."""
LOWEST_GUMBEL = -3.0
"""The least standard Gumbel value that is well inside. Lower ones have a probability of 2e-9, and
their negative log density grows exponentially, so that it soon overflows."""
# A value is well inside if 1 + shape z is at least this. At a shape of -0.5 that leaves out one
# value in a million, and float32 still has four digits of the difference.
_MARGIN = 1e-3


def move_inside(
    y: Array,
    location: Array | float,
    scale: Array | float,
    shape: Array | float,
    lowest: float = -math.inf,
    highest: float = math.inf,
) -> tuple[Array, Array]:
    """Return the nearest value to y that is well inside the support, and its distance in scales.

    The support is where 1 + shape z is positive, for z = (y - location) / scale. `lowest` and
    `highest` are further limits on the reduced variate, log(1 + shape z) / shape.
    """
    y, location, scale, shape = as_floats(y, location, scale, shape)
    z = (y - location) / scale
    is_beyond = shape * z < _MARGIN - 1
    moved = jnp.where(is_beyond, (_MARGIN - 1) / jnp.where(is_beyond, shape, 1), z)
    if math.isfinite(lowest) or math.isfinite(highest):
        reduced = log1p_over(shape, moved)
        limited = jnp.clip(reduced, lowest, highest)
        moved = jnp.where(limited == reduced, moved, expm1_over(shape, limited))
    return jnp.where(moved == z, y, location + scale * moved), jnp.abs(z - moved)


def raise_shape(shape: Array) -> tuple[Array, Array]:
    """Return the nearest shape that is at least `LOWEST_SHAPE`, and its distance."""
    raised = jnp.maximum(shape, LOWEST_SHAPE)
    return raised, raised - shape
