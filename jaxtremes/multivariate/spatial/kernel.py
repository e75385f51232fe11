"""The composite likelihood of a spatial process, and its maximum.

A term of it is a *triple*: one site with a high value x, and two other sites in the same row. It is
the log density of those two values given x, with a value below the censoring level counted only as
being below it. Triples need no complete rows, and a fixed number of them serves a network of any
size. The terms overlap, so the covariance of the estimate is a sandwich (Varin, Reid and Firth
2011), from the sums of the terms' gradients over long blocks of time.

Values that came from ranks have errors of their own, which can double a range's standard error. So
a block's gradient also has the effect that the block has through the ranks.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.multivariate.geometry import stretched_lengths
from jaxtremes.multivariate.spatial.processes import Process, pinned_covariance
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.linalg import solve_spd
from jaxtremes.numerics.newton import Expansion, minimise
from jaxtremes.numerics.quadrature import interval_nodes
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.numerics.special import log_ndtr

# The Gauss-Legendre points of the bivariate normal probability. With eight, its error is under
# 1e-4 for correlations up to 0.99.
_NODES = 8
# A pair that is this unlikely to be censored counts as no less likely, since the sum that gives its
# probability cancels where the correlation is negative.
_LEAST_PROBABILITY = 1e-6
# No coordinate moves further in one step: a factor of e in a range.
_LONGEST_STEP = 1.0
# The search ends when a step would gain this much log likelihood, as of independent events. That
# is about a twentieth of a standard error.
_GAIN_TOLERANCE = 1e-3
# The fraction of a block over which the effect of the ranks is measured.
_DIFFERENCE_STEP = 1e-3


class Triples(NamedTuple):
    """The terms of the composite likelihood."""

    x: Float[Any, " n"]
    """The high value."""
    values: Float[Any, "n 2"]
    """The values at the two other sites, raised to the censoring level if they are below it."""
    observed: Any
    """Which of those values are above the censoring level."""
    offsets: Float[Any, "n 2 axes"]
    """Where those sites are, from the first."""


class ProcessEstimate(NamedTuple):
    """A maximum of the composite likelihood, in the coordinates of the search."""

    point: Float[Any, " p"]
    shifts: Float[Any, "blocks p"]
    """How far the point moves, to first order, if a block of time is counted once more. The sum of
    their outer products is the sandwich covariance."""
    converged: Any


def standardised_pairs(process: Process, triples: Triples) -> tuple[Array, Array, Array, Array]:
    """Each triple's two values as standard normals, their correlation, and their log Jacobian."""
    offsets = jnp.moveaxis(triples.offsets, 1, 0)
    first, second = distances = stretched_lengths(offsets, process.anisotropy)
    between = stretched_lengths(offsets[0] - offsets[1], process.anisotropy)
    covariance = pinned_covariance(process, first, second, process.semivariance(between))
    variances = pinned_covariance(process, distances, distances, semivariance=0)
    law = process.lag_law(distances)
    normals, slopes = law.normals(triples.x, triples.x**process.beta, triples.values.T)
    log_jacobian = jnp.sum(jnp.where(triples.observed.T, jnp.log(slopes), 0), axis=0)
    return normals[0], normals[1], covariance / jnp.sqrt(variances[0] * variances[1]), log_jacobian


def log_pair_density(a: Array, b: Array, correlation: Array, observed: Array) -> Array:
    """The bivariate normal log density of (a, b), integrated below any that is not `observed`."""
    has_a, has_b = observed
    deviation = jnp.sqrt(1 - correlation**2)
    # An observed value goes first, and the other is taken given that one.
    leading, following = jnp.where(has_a, a, b), jnp.where(has_a, b, a)
    residual = (following - correlation * leading) / deviation
    given_leading = jnp.where(
        has_a & has_b, -(residual**2) / 2 - jnp.log(deviation), log_ndtr(residual)
    )
    both_below = jnp.log(_both_below(a, b, correlation) + _LEAST_PROBABILITY)
    return jnp.where(has_a | has_b, given_leading - leading**2 / 2, both_below)


def _both_below(a: Array, b: Array, correlation: Array) -> Array:
    """The bivariate normal distribution function, by Sheppard's integral over an angle."""
    nodes, weights = (jnp.asarray(each, a.dtype)[:, None] for each in interval_nodes(_NODES))
    angle = jnp.arcsin(correlation)
    sines = jnp.sin(nodes * angle)
    heights = jnp.exp((2 * a * b * sines - a**2 - b**2) / (2 - 2 * sines**2))
    independent = jnp.exp(log_ndtr(a) + log_ndtr(b))
    return jnp.maximum(independent + angle / (2 * jnp.pi) * jnp.sum(weights * heights, axis=0), 0)


@functools.partial(HostProgram, static_argnums=0)
def fit_process(
    kind: type[Process],
    triples: Triples,
    blocks: Int[Array, " n"],
    rank_changes: Float[Array, "blocks n 3"],
    events: Array,
) -> ProcessEstimate:
    """Maximise the composite likelihood of a kind of process.

    `blocks` has each triple's block of time. `rank_changes` says how far a triple's x and its two
    other values would move if a block were counted once more. The likelihood is given the weight
    of so many independent `events`, against the weak prior.
    """
    start = jnp.asarray(kind.start, triples.x.dtype)
    precision = 1 / (SPATIAL_SETTINGS.prior_deviation**2 * events)
    count, identity = len(triples.x), jnp.eye(len(start), dtype=start.dtype)

    def expand(point: Array) -> Expansion:
        """The objective, with each block's share of its score as the `extra`."""
        sums = _summed_derivatives(kind, point, triples, blocks)
        loglik, curvatures, block_scores = (each / count for each in sums)
        hessian = precision * identity - curvatures
        return Expansion(
            value=precision * jnp.sum((point - start) ** 2) / 2 - loglik,
            gradient=precision * (point - start) - block_scores.sum(axis=1),
            hessian=hessian,
            metric=jnp.abs(jnp.diag(hessian)) + precision,
            extra=block_scores,
        )

    best = minimise(
        expand,
        start,
        longest=_LONGEST_STEP,
        gain_tolerance=_GAIN_TOLERANCE / events,
        extra=jnp.zeros((len(start), SPATIAL_SETTINGS.time_blocks), start.dtype),
    )
    block_shares = _block_sums(jnp.full_like(triples.x, 1 / count), blocks)
    centred = best.extra - best.extra.sum(axis=1, keepdims=True) * block_shares
    scores = centred + _rank_scores(kind, best.x, triples, rank_changes) / count
    return ProcessEstimate(best.x, solve_spd(best.hessian, scores).T, best.converged)


def _rank_scores(
    kind: type[Process], point: Array, triples: Triples, rank_changes: Array
) -> Float[Array, "p blocks"]:
    """How the gradient of the triples' log likelihood changes with each block's `rank_changes`."""

    def loglik(point: Array, change: Array) -> Array:
        moved = triples._replace(x=triples.x + change[:, 0], values=triples.values + change[:, 1:])
        a, b, correlation, log_jacobian = standardised_pairs(kind.at_point(point), moved)
        return jnp.sum(log_pair_density(a, b, correlation, triples.observed.T) + log_jacobian)

    def gradient(change: Array) -> Array:
        return jax.grad(loglik)(point, _DIFFERENCE_STEP * change)

    # A difference serves a standard error well enough, and compiles far sooner than a derivative.
    gradients = jax.lax.map(gradient, jnp.pad(rank_changes, ((1, 0), (0, 0), (0, 0))))
    return (gradients[1:] - gradients[0]).T / _DIFFERENCE_STEP


def _summed_derivatives(
    kind: type[Process], point: Array, triples: Triples, blocks: Array
) -> tuple[Array, Array, Array]:
    """The triples' log likelihood, its Hessian, and its gradient's part in each block of time."""

    def standardised(point: Array) -> Array:
        return jnp.stack(standardised_pairs(kind.at_point(point), triples))

    # The pair's density is costly, and depends on the point through only three numbers. So it is
    # differentiated in those, and the chain rule does the rest.
    *pair, log_jacobian = standardised(point)
    density = functools.partial(log_pair_density, observed=triples.observed.T)
    terms, pair_slopes, pair_curvatures = second_order(density, *pair)
    slopes = jnp.stack([*pair_slopes, jnp.ones_like(terms)])

    def gradient_and_values(point: Array) -> tuple[Array, Array]:
        values, pull_back = jax.vjp(standardised, point)
        return pull_back(slopes)[0], values

    _, derivative = jax.linearize(gradient_and_values, point)
    # In a `vmap` of the directions, XLA would compute every exponential again for each one.
    inner_hessian, jacobian = jax.lax.map(derivative, jnp.eye(len(point), dtype=point.dtype))
    weighted = jnp.sum(jnp.array(pair_curvatures) * jacobian[:, None, :3], axis=2)
    hessian = inner_hessian + jnp.einsum("ian,jan->ij", weighted, jacobian[:, :3])
    scores = jnp.sum(jacobian * slopes, axis=1)
    return jnp.sum(terms + log_jacobian), hessian, _block_sums(scores.T, blocks).T


def _block_sums(terms: Array, blocks: Array) -> Array:
    return jax.ops.segment_sum(terms, blocks, SPATIAL_SETTINGS.time_blocks)
