"""Minimax exponential tilting for a box under a normal or Student law (Botev 2017).

X = L Z / R with Z standard normal, and R as in `one_factor`. Each Z in turn is proposed from a
shifted normal law, cut to the interval that the earlier ones leave it. R comes first, from a
shifted normal law cut at zero (Botev and L'Ecuyer 2015). The shifts minimise the largest weight.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import invert_lower
from jaxtremes.numerics.newton import Expansion, minimise
from jaxtremes.numerics.special import LOG_SQRT_2PI, log_ndtr
from jaxtremes.numerics.truncated import log_chi_constant, log_mass, moved, quantile_within

_MOST_STEPS = 200
# Probabilities this close count as tied, so that a tiny change of the inputs keeps the order.
_TIED_LOGS = 0.0137


class Box(NamedTuple):
    """Bounds on X, where each component is in units of its spread given the earlier ones."""

    lower: Float[Array, " d"] | None
    upper: Float[Array, " d"]
    factor: Float[Array, "d d"]
    """L, lower triangular with a unit diagonal."""
    df: Float[Array, ""] | None


class Tilt(NamedTuple):
    shifts: Float[Array, " 1+d"]
    """For R, which the normal law ignores, and then for each Z."""
    log_bound: Float[Array, ""]
    """No log weight is above this."""


def scaled_box(lower: Array | None, upper: Array, cholesky: Array, df: Array | None) -> Box:
    spread = jnp.diag(cholesky)
    return Box(*moved(lower, upper, 1 / spread), cholesky / spread[:, None], df)


def tightest_first(lower: Array | None, upper: Array, cov: Array) -> Int[Array, " d"]:
    """An order in which each component is the least likely to be in bounds, given those before."""
    lower, upper, cov = lax.stop_gradient((lower, upper, cov))

    def pick(state: tuple[Array, Array, Array], _: None) -> tuple[tuple, Array]:
        mean, cov, used = state
        spread = jnp.sqrt(jnp.where(used, 1, jnp.diag(cov)))
        masses, typical = _mass_and_mean(*moved(lower, upper, 1 / spread, mean / spread))
        index = jnp.argmin(jnp.where(used, jnp.inf, jnp.round(masses / _TIED_LOGS)))
        column = cov[index] / spread[index]
        mean, cov = mean + column * typical[index], cov - jnp.outer(column, column)
        return (mean, cov, used.at[index].set(True)), index

    begun = jnp.zeros_like(upper), cov, jnp.zeros(len(upper), bool)
    return loops.scan(pick, begun, length=len(upper))[1]


def propose(box: Box, shifts: Array, shares: Float[Array, " 1+d"]) -> tuple[Array, Array]:
    """The point of the box that the uniform `shares` stand for, and its log weight."""
    radius, log_weight = jnp.ones_like(shares[0]), jnp.zeros_like(shares[0])
    if box.df is not None:
        radius = shifts[0] - quantile_within(None, shifts[0], shares[0])
        radius = jnp.maximum(radius, jnp.finfo(radius.dtype).tiny ** 0.25)
        log_weight = _log_radial(box.df, radius, shifts[0]) - radius**2 / 2

    def draw(sums: Array, entry: tuple) -> tuple[Array, Array]:
        index, lower, upper, column, shift, share = entry
        bounds = moved(lower, upper, radius, sums[index] + shift)
        z = shift + quantile_within(*bounds, share)
        return sums + column * z, log_mass(*bounds) + shift * (shift / 2 - z)

    entries = jnp.arange(len(box.upper)), box.lower, box.upper, box.factor.T, shifts[1:], shares[1:]
    sums, terms = loops.scan(draw, jnp.zeros_like(box.upper), entries)
    return sums / radius, log_weight + terms.sum()


def minimax_tilt(box: Box) -> Tilt:
    """The saddle point of the log weight: least in the shifts, greatest in the point.

    The search runs over the centres of the proposals. Whatever they are, their truncated means
    lie in the box, and are the point for which those centres give the least weight. That leaves
    a concave function of the point to maximise, without constraints.
    """
    box = lax.stop_gradient(box)
    whiten = invert_lower(box.factor)

    def means(centres: Array) -> Array:
        radius = centres[0] - _mass_and_mean(None, centres[0])[1]
        bounds = moved(box.lower, box.upper, 1.0 if box.df is None else radius, centres[1:])
        return jnp.append(radius, centres[1:] + _mass_and_mean(*bounds)[1])

    def log_weight(point: Array, centres: Array) -> Array:
        radius, radial = jnp.ones_like(point[0]), -(centres[0] ** 2) / 2
        if box.df is not None:
            radius = point[0]
            radial = _log_radial(box.df, radius, centres[0]) - radius**2 / 2
        masses = log_mass(*moved(box.lower, box.upper, radius, centres[1:]))
        gaps, z = centres[1:] - point[1:], whiten @ point[1:]
        return radial + jnp.sum(masses + (gaps**2 - z**2) / 2)

    def expand(centres: Array) -> Expansion:
        # The means are linearised, which keeps the Hessian positive definite.
        point, change = jax.linearize(means, centres)

        def slope(step: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = jax.value_and_grad(
                lambda step: -log_weight(point + change(step), centres + step)
            )(step)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(jnp.zeros_like(centres))
        return Expansion(value, gradient, hessian, jnp.abs(jnp.diag(hessian)))

    centres = minimise(expand, _first_centres(box), max_steps=_MOST_STEPS).x
    point = means(centres)
    shifts = jnp.append(centres[0], centres[1:] - point[1:] + whiten @ point[1:])
    return Tilt(shifts, log_weight(point, centres))


def _log_radial(df: Array, radius: Array, shift: Array) -> Array:
    """The log weight of R, but for the -R² / 2 of its density."""
    log_proposal = -((radius - shift) ** 2) / 2 - LOG_SQRT_2PI - log_ndtr(shift)
    return log_chi_constant(df) + (df - 1) * jnp.log(radius) - log_proposal


def _mass_and_mean(lower: Array | None, upper: Array) -> tuple[Array, Array]:
    zeros = jnp.zeros_like(upper)
    return jax.jvp(lambda shift: log_mass(*moved(lower, upper, 1.0, shift)), (zeros,), (zeros + 1,))


def _first_centres(box: Box) -> Array:
    """The centres without any tilt, at a radius that brings the box within reach."""
    radius = jnp.ones((), box.upper.dtype)
    if box.df is not None:
        gaps = -box.upper if box.lower is None else jnp.maximum(box.lower, -box.upper)
        depth = jnp.max(gaps / jnp.linalg.norm(box.factor, axis=1))
        radius = jnp.sqrt(box.df) / jnp.hypot(1, jnp.maximum(depth, 0))

    def settle(sums: Array, entry: tuple) -> tuple[Array, Array]:
        index, lower, upper, column = entry
        mean = _mass_and_mean(*moved(lower, upper, radius, sums[index]))[1]
        return sums + column * mean, sums[index]

    entries = jnp.arange(len(box.upper)), box.lower, box.upper, box.factor.T
    return jnp.append(
        radius - 1 / radius, loops.scan(settle, jnp.zeros_like(box.upper), entries)[1]
    )
