"""Maximum likelihood for one sample: what the GPD and GEV fitters share.

A sample is mapped to [0, 1], which removes its units. There either law becomes one without a
shape under y = log(1 + θ x), and the search runs over the *stretch* log(1 + θ): every real
stretch keeps all the data inside the support. Below shape -1 the likelihood has no maximum, and
at -1 it has a closed form, so the answer is the better of that and the best interior optimum.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.derivatives import implicit_solution, summed_second_order
from jaxtremes.numerics.linalg import invert_spd, solve_spd
from jaxtremes.numerics.newton import autodiff, minimise
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.status import REGULAR_SHAPE, Status

Params = TypeVar("Params")

# Short records can have several optima, so these stretches are tried as well.
_SHORT_RECORD = 50
_EXTRA_STRETCHES = (-2.5, 1.0, 6.0)
_LONGEST_STEP = 2.0
# Ties at the smallest value let the likelihood grow without bound as the shape does.
LARGEST_SHAPE = 10.0


class SampleFit(NamedTuple, Generic[Params]):
    """A maximum likelihood fit for each sample of a batch.

    `cov` is ordered like `params`, and is NaN unless `status` is `Status.OK`. Where a fit has not
    `converged`, `params` and `loglik` are NaN too.
    """

    params: Params
    cov: Float[Array, "*batch p p"]
    loglik: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    status: Int[Array, "*batch"]


class Law(NamedTuple):
    """What differs between the laws. The shape is always the last parameter.

    `start`, `profile` and `at_bound` see values on [0, 1] and weights that sum to one.
    """

    params: Callable[..., Any]
    logpdf: Callable[..., Array]
    has_location: bool
    first_stretch: Callable[[Array, Array, Array], Array]
    """(values, weights, count) to a rough estimate of the stretch."""
    start: Callable[[Array, Array, Array], Array]
    """(stretch, values, weights) to a point of the search, whose first entry is the stretch."""
    profile: Callable[[Array, Array, Array], tuple[Array, Array]]
    """(point, values, weights) to the mean negative log likelihood and the parameters."""
    at_bound: Callable[[Array, Array], tuple[Array, Array]]
    """(values, weights) to the same pair at shape -1."""
    profiled: Callable[[Array], Array]
    """The parameters' slope in the one that `profile` solves for, in units of unit curvature."""


class _Estimate(NamedTuple):
    params: Array
    objective: Array
    cov: Array
    """For a total weight of one."""


class _Best(NamedTuple):
    tried: Array
    objective: Array
    params: Array
    jacobian: Array
    hessian: Array
    bound_in_sight: Array


def fit_one(law: Law, values: Array, weights: Array | None) -> SampleFit:
    observed = ~jnp.isnan(values)
    weights = jnp.where(observed, jnp.ones_like(values) if weights is None else weights, 0)
    used = weights > 0
    high = jnp.max(values, where=used, initial=-jnp.inf)
    least = jnp.min(values, where=used, initial=jnp.inf)
    count, total = used.sum(dtype=values.dtype), weights.sum()
    problem = _check(law, least, high, count, weights)

    # An unusable sample is swapped for a harmless one, so that it neither holds up the rest of
    # its chunk nor sends NaN into their gradients.
    usable = problem == Status.OK
    low = jnp.where(usable & law.has_location, least, 0)
    spread = jnp.where(usable, high, 1) - low
    stand_in = jnp.linspace(0, 1, len(values), dtype=values.dtype) ** 6
    unit = jnp.where(
        usable, (jnp.where(jnp.isfinite(values), values, low) - low) / spread, stand_in
    )
    shares = jnp.where(usable, weights / jnp.where(usable, total, 1), 1 / len(values))

    searched = lax.stop_gradient((jnp.where(shares > 0, unit, 0), shares, count))
    best = _search(law, *searched)
    bound_objective, bound_params = law.at_bound(unit, shares)
    found = jnp.isfinite(best.objective)
    interior = found & (best.objective <= bound_objective)
    converged = usable & (found | best.bound_in_sight)

    # What the search leaves out is uncorrelated with its point, so the two variances add.
    slope = law.profiled(best.params)
    cov = jnp.sum(best.jacobian[:, None] * solve_spd(best.hessian, best.jacobian.T).T, axis=2)
    estimate = _Estimate(best.params, best.objective, cov + jnp.outer(slope, slope))
    params, objective, cov = _differentiable(law, estimate, unit, shares, interior)
    params = jnp.where(interior, params, bound_params)
    loglik = -total * (jnp.where(interior, objective, bound_objective) + jnp.log(spread))
    regular = converged & interior & (params[-1] >= REGULAR_SHAPE)
    cov = jnp.where(regular, cov, 0) / jnp.where(regular, total, 1)

    units = jnp.full_like(params, spread).at[-1].set(1)
    params = (params * units).at[0].add(low)
    status = jnp.select(
        [~usable, ~converged, ~interior, ~regular],
        [problem, Status.NOT_CONVERGED, Status.AT_BOUND, Status.IRREGULAR],
        Status.OK,
    )
    return SampleFit(
        law.params(*jnp.where(converged, params, jnp.nan)),
        jnp.where(regular, cov * jnp.outer(units, units), jnp.nan),
        jnp.where(converged, loglik, jnp.nan),
        converged,
        status.astype(jnp.int32),
    )


def _check(law: Law, least: Array, high: Array, count: Array, weights: Array) -> Array:
    below_support = least == -jnp.inf if law.has_location else least < 0
    bad_weights = ~jnp.all((weights >= 0) & (weights < jnp.inf))
    parameters = 3 if law.has_location else 2
    return jnp.select(
        [below_support | (high == jnp.inf) | bad_weights, count <= parameters, least == high],
        [Status.INVALID_DATA, Status.TOO_FEW, Status.CONSTANT],
        Status.OK,
    )


def _search(law: Law, unit: Array, shares: Array, count: Array) -> _Best:
    """The best interior optimum over the starts."""
    stretches = jnp.array([law.first_stretch(unit, shares, count), *_EXTRA_STRETCHES], unit.dtype)
    # Here the endpoint is the largest value to within rounding.
    least_stretch = 0.8 * math.log(jnp.finfo(unit.dtype).eps)

    def past_bound(point: Array, params: Array) -> Array:
        return (params[-1] <= -1) | (point[0] < least_stretch)

    def astray(point: Array, params: Array) -> Array:
        return past_bound(point, params) | (params[-1] > LARGEST_SHAPE)

    def watched(point: Array) -> tuple[Array, Array, Array]:
        objective, params = law.profile(point, unit, shares)
        return objective, astray(point, params), params

    def climb(best: _Best) -> _Best:
        start = law.start(stretches[best.tried], unit, shares)
        blank = best.params, best.jacobian
        found = minimise(autodiff(watched), start, longest=_LONGEST_STEP, extra=blank)
        better = found.converged & ~found.stopped & (found.value < best.objective)
        objective, params, jacobian, hessian = jax.tree.map(
            functools.partial(jnp.where, better),
            (found.value, *found.extra, found.hessian),
            (best.objective, *blank, best.hessian),
        )
        in_sight = past_bound(found.x, found.extra[0])
        in_sight = jnp.where(best.tried == 0, in_sight, best.bound_in_sight)
        return _Best(best.tried + 1, objective, params, jacobian, hessian, in_sight)

    def worth_another(best: _Best) -> Array:
        unsure = (count <= _SHORT_RECORD) | jnp.isinf(best.objective)
        return unsure & (best.tried < len(stretches))

    size = 3 if law.has_location else 2
    shapes = size, (size, size - 1), (size - 1, size - 1)
    params, jacobian, hessian = (jnp.zeros(shape, unit.dtype) for shape in shapes)
    worst = jnp.array(jnp.inf, unit.dtype)
    begun = _Best(jnp.array(0), worst, params, jacobian, hessian, jnp.array(False))
    return loops.while_loop(worth_another, climb, begun)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(
    law: Law, estimate: _Estimate, unit: Array, shares: Array, interior: Array
) -> _Estimate:
    """The search's own estimate. Only a derivative goes over the data again."""
    return estimate


@_differentiable.defjvp
@full_precision
def _differentiable_jvp(law: Law, point: tuple, tangents: tuple) -> tuple[_Estimate, _Estimate]:
    estimate, unit, shares, interior = point
    optimum = jnp.where(interior, lax.stop_gradient(estimate.params), _harmless(estimate.params))

    def at(unit: Array, shares: Array) -> _Estimate:
        score = functools.partial(_score, law)
        params = implicit_solution(score, optimum, (unit, shares, interior))
        log_density = functools.partial(_log_density, law, unit)
        value, _, hessian = summed_second_order(log_density, shares, params)
        regular = interior & (params[-1] >= REGULAR_SHAPE)
        information = jnp.where(regular, -hessian, jnp.eye(len(params), dtype=unit.dtype))
        return _Estimate(params, -value, invert_spd(information))

    # Under `vmap`, JAX needs the same layout here as without a derivative.
    return _differentiable(law, *point), jax.jvp(at, (unit, shares), tangents[1:3])[1]


def _log_density(law: Law, unit: Array, *params: Array) -> Array:
    logpdf = law.logpdf(unit, *params)
    # A value of zero weight may lie outside the fitted support.
    return jnp.where(jnp.isfinite(logpdf), logpdf, 0)


def _score(law: Law, params: Array, data: tuple[Array, Array, Array]) -> Array:
    unit, shares, interior = data
    gradient = jax.grad(lambda point: jnp.sum(shares * _log_density(law, unit, *point)))(params)
    return jnp.where(interior, gradient, params - _harmless(params))


def _harmless(like: Array) -> Array:
    """Unit scale and zero shape: the stand-in where there is no interior optimum."""
    return jnp.zeros_like(like).at[-2].set(1)
