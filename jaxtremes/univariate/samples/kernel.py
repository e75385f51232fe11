"""Maximum likelihood for batches of samples: what the GPD and GEV fitters share.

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
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, is_concrete
from jaxtremes.numerics.batching import bucket, map_chunks, pad_to
from jaxtremes.numerics.derivatives import implicit_solution, summed_second_order
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import autodiff, minimise
from jaxtremes.numerics.programs.internals import is_tracing
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.status import REGULAR_SHAPE, Status

Params = TypeVar("Params")

# Short records can have several optima, so these stretches are tried as well.
_SHORT_RECORD = 50
_EXTRA_STRETCHES = (-2.5, 1.0, 6.0)
_LONGEST_STEP = 2.0
# A single record of this size costs next to nothing, so all shorter ones share its program.
_LEAST_ALONE = 512
_SMALL_RECORD = 2**15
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


class _Best(NamedTuple):
    tried: Array
    objective: Array
    params: Array
    bound_in_sight: Array


def fit_samples(law: Law, values: Any, weights: Any) -> SampleFit:
    """Fit `law` along the last axis."""
    values, weights = _checked(values, weights)
    size = values.shape[-1]
    alone = all(is_concrete(a) and a.ndim <= 1 for a in (values, weights) if a is not None)
    if alone and not is_tracing():
        values, weights = jax.device_get((values, weights))
        padded = _padded(values, weights, bucket(max(size, _LEAST_ALONE)))
        return jax.device_put(_fit_alone(law, *padded))
    return _fit_batch(law, *_padded(values, weights, bucket(size)))


def read_samples(values: Any, weights: Any) -> tuple[Array, Array | None]:
    """Checked, and padded to a bucket."""
    values, weights = _checked(values, weights)
    return _padded(values, weights, bucket(values.shape[-1]))


def _checked(values: Any, weights: Any) -> tuple[Any, Any]:
    values, weights = (_array(values), None if weights is None else _array(weights))
    if values.ndim == 0:
        raise InputError("A sample needs at least one axis; a single number was given.")
    if weights is not None:
        try:
            np.broadcast_shapes(values.shape, weights.shape)
        except ValueError:
            raise InputError(
                f"Weights of shape {weights.shape} do not broadcast with samples of shape "
                f"{values.shape}. The last axis is the sample."
            ) from None
    return values, weights


def _padded(values: Any, weights: Any, padded: int) -> tuple[Array, Array | None]:
    size = values.shape[-1]
    values = _pad(values, size, padded, math.nan)
    if weights is None:
        return as_floats(values)[0], None
    values, weights = as_floats(values, _pad(weights, size, padded, 0.0))
    return values, weights


def _array(values: Any) -> Any:
    if isinstance(values, jax.Array):
        return values
    try:
        array = np.ma.asarray(values)
        return np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Samples and weights must be rectangular arrays of numbers ({error}). "
            "Fill shorter records with NaN."
        ) from None


def _pad(array: Any, size: int, padded: int, fill: float) -> Any:
    """Pad to a bucket on the host, so that records of other lengths share a program."""
    full = (*array.shape[:-1], size)
    if isinstance(array, np.ndarray):
        return pad_to(np.broadcast_to(array, full), padded, axis=-1, fill=fill)
    widths = [(0, 0)] * (len(full) - 1) + [(0, padded - size)]
    return jnp.pad(jnp.broadcast_to(as_floats(array)[0], full), widths, constant_values=fill)


@functools.partial(Program, static_argnums=0)
def _fit_batch(law: Law, values: Array, weights: Array | None) -> SampleFit:
    if weights is not None:
        values, weights = jnp.broadcast_arrays(values, weights)
    *batch, size = values.shape
    rows = jax.tree.map(lambda array: array.reshape(-1, size), (values, weights))
    fits = map_chunks(functools.partial(fit_one, law), *rows, values_each=size)
    return jax.tree.map(lambda array: array.reshape((*batch, *array.shape[1:])), fits)


_fit_alone = TopLevel(_fit_batch, _SMALL_RECORD, static_argnums=0)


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

    params, objective, information = _refine(law, best.params, unit, shares, interior)
    params = jnp.where(interior, params, bound_params)
    loglik = -total * (jnp.where(interior, objective, bound_objective) + jnp.log(spread))
    regular = converged & interior & (params[-1] >= REGULAR_SHAPE)
    cov = invert_spd(
        jnp.where(regular, total * information, jnp.eye(len(params), dtype=unit.dtype))
    )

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

    @jax.jit
    def profile(point: Array) -> tuple[Array, Array]:
        return law.profile(point, unit, shares)

    def past_bound(point: Array, params: Array) -> Array:
        return (params[-1] <= -1) | (point[0] < least_stretch)

    def astray(point: Array, params: Array) -> Array:
        return past_bound(point, params) | (params[-1] > LARGEST_SHAPE)

    def watched(point: Array) -> tuple[Array, Array]:
        objective, params = profile(point)
        return objective, astray(point, params)

    def climb(best: _Best) -> _Best:
        start = law.start(stretches[best.tried], unit, shares)
        point, converged, *_ = minimise(autodiff(watched), start, longest=_LONGEST_STEP)
        objective, params = profile(point)
        better = converged & ~astray(point, params) & (objective < best.objective)
        return _Best(
            best.tried + 1,
            jnp.where(better, objective, best.objective),
            jnp.where(better, params, best.params),
            jnp.where(best.tried == 0, past_bound(point, params), best.bound_in_sight),
        )

    def worth_another(best: _Best) -> Array:
        unsure = (count <= _SHORT_RECORD) | jnp.isinf(best.objective)
        return unsure & (best.tried < len(stretches))

    nothing = jnp.zeros(3 if law.has_location else 2, unit.dtype)
    begun = _Best(jnp.array(0), jnp.array(jnp.inf, unit.dtype), nothing, jnp.array(False))
    return lax.while_loop(worth_another, climb, begun)


def _refine(
    law: Law, optimum: Array, unit: Array, shares: Array, interior: Array
) -> tuple[Array, Array, Array]:
    """The optimum with its derivatives attached, and the objective and its Hessian there."""
    optimum = jnp.where(interior, optimum, _harmless(optimum))
    params = implicit_solution(functools.partial(_score, law), optimum, (unit, shares, interior))
    log_density = functools.partial(_log_density, law, unit)
    value, _, hessian = summed_second_order(log_density, shares, params)
    return params, -value, -hessian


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
