"""Probabilities of boxes, and draws within them, under any normal or Student law.

Student's law is as in `one_factor`: not yet multiplied by √df.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.numerics.accept_reject import choose, collect, running_weights, uniforms
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.programs.tables import stored
from jaxtremes.numerics.tilting import Box, Tilt, minimax_tilt, propose, scaled_box, tightest_first

POINTS = 2048
_REPLICATES = 8
_BITS = 32


class LogEstimate(NamedTuple):
    """The log of a probability or a measure, and the standard error of that log."""

    value: Float[Array, "..."]
    error: Float[Array, "..."]


class Plan(NamedTuple):
    """A box with its components reordered and rescaled, and its tilt."""

    box: Box
    tilt: Tilt
    order: Int[Array, " d"]
    spread: Float[Array, " d"]


def plan(lower: Array | None, upper: Array, cov: Array, df: Array | None) -> Plan:
    order = tightest_first(lower, upper, cov if df is None else cov / df)
    cholesky = factorise(cov[order][:, order])[0]
    box = scaled_box(None if lower is None else lower[order], upper[order], cholesky, df)
    return Plan(box, minimax_tilt(box), order, jnp.diag(cholesky))


def log_mean_weight(box: Box, shifts: Array, key: Array, points: int) -> Float[Array, ""]:
    """The box's log probability from Sobol' points that `key` shifts: smooth for a fixed key."""
    digits = _sobol(points, len(shifts)) ^ jax.random.bits(key, shifts.shape, jnp.uint32)
    shares = (digits.astype(shifts.dtype) + 0.5) / 2.0**_BITS
    shares = jnp.minimum(shares, 1 - jnp.finfo(shares.dtype).eps)
    _, log_weights = jax.vmap(propose, (None, None, 0))(box, shifts, shares)
    return jax.nn.logsumexp(log_weights) - math.log(points)


def log_box_probability(planned: Plan, key: Array, points: int = POINTS) -> LogEstimate:
    """The mean of several independent estimates, whose spread gives the error."""
    logs = chunked_vmap(
        jax.checkpoint(lambda key: log_mean_weight(planned.box, planned.tilt.shifts, key, points)),
        jax.random.split(key, _REPLICATES),
        values_each=points * len(planned.order),
    )
    value = jax.nn.logsumexp(logs) - math.log(_REPLICATES)
    ratios = jax.lax.stop_gradient(jnp.exp(logs - value))
    return LogEstimate(value, ratios.std(ddof=1) / math.sqrt(_REPLICATES))


def sample_boxes(
    key: Array, size: int, log_weights: Float[Array, " parts"], plans: Plan
) -> tuple[Int[Array, " size"], Float[Array, "size d"]]:
    """A box in proportion to its weight times its probability, and a point in it, `size` times.

    Boxes are proposed by their bounds, so the draws are exact without those probabilities.
    """
    cumulative = running_weights(log_weights + plans.tilt.log_bound)
    dimension, undo = plans.order.shape[1], jnp.argsort(plans.order, axis=1)

    def one(key: Array) -> tuple[tuple[Array, Array], Array]:
        shares = uniforms(key, (dimension + 2,), cumulative.dtype)
        part = choose(cumulative, shares[0])
        box, tilt, _, spread = jax.tree.map(lambda array: array[part], plans)
        point, log_weight = propose(box, tilt.shifts, shares[1:])
        return (part, (point * spread)[undo[part]]), log_weight - tilt.log_bound

    return collect(key, size, one, dimension * math.isqrt(dimension))


@functools.cache
def normal_points(points: int, dimension: int) -> np.ndarray:
    """Fixed quasi-random draws of independent standard normal components."""
    from scipy.special import ndtri

    return ndtri((_sobol(points, dimension) + 0.5) / 2.0**_BITS)


@stored
def _sobol(points: int, dimension: int) -> np.ndarray:
    from scipy.stats import qmc

    unit = qmc.Sobol(dimension, bits=_BITS, rng=0).random(points)
    return (unit * 2.0**_BITS).astype(np.uint32)
