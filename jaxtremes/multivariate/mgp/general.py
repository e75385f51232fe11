"""The likelihood of models with a general matrix, and its maximum.

Each row's censored components are integrated over its own fixed quasi-random points, with a tilt
that stays fixed during a search. The likelihood is then smooth, and the rows' errors average out.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.parametrisations import MatrixSearch
from jaxtremes.numerics import loops
from jaxtremes.numerics.batching import chunked_vmap, fine_bucket, pad_to, round_up
from jaxtremes.numerics.lbfgs import minimise_many
from jaxtremes.numerics.linalg import one_by_one
from jaxtremes.numerics.newton import Expansion
from jaxtremes.numerics.optimum import Optimum, following
from jaxtremes.numerics.orthant import log_mean_weight
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.tilting import minimax_tilt
from jaxtremes.progress import clock

_ROW_POINTS = 32
# Standard errors need fewer digits than estimates, and cost a pass for each parameter.
_HESSIAN_POINTS = 8
# Every row shares the error of V, so each of its faces is repeated with points of its own.
_FACE_REPEATS = 64
_ENOUGH_LOGLIK = 1e-3
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 8
_CHUNK = 64
_SHRINKAGE = 0.1
_DEEPEST = 8.0


class _Rows(NamedTuple):
    """The exceedances, and after them the faces of V."""

    log_x: Float[Array, "rows D"]
    observed: Bool[Array, "rows D"]
    seeds: Int[Array, " rows"]
    shifts: Any = None

    @property
    def exceeding(self) -> int:
        return len(self.log_x) - _FACE_REPEATS * self.log_x.shape[1]


def general_log_densities(model: Any, rows: Exceedances, key: Array) -> Float[Array, " rows"]:
    """Each row's log likelihood at the threshold one."""
    return _log_densities(model, _tilted(model, _with_faces(rows, key)))


def climb_general(
    search: MatrixSearch, rows: Exceedances, weights: Array, log_threshold: Array, key: Array
) -> tuple[Optimum, Float[Array, "rows p"]]:
    """The optimum, which is differentiable in the rows and weights, and each row's score there."""
    joined = _with_faces(rows, key)
    # jaxopt calls LAPACK, so on a CPU a batch of searches must be a loop.
    point, converged, shifts = one_by_one(functools.partial(_search, search))(
        *lax.stop_gradient((joined.log_x, weights, log_threshold)), joined.observed, joined.seeds
    )
    joined = joined._replace(shifts=shifts)

    def loglik(point: Array, data: tuple[_Rows, Array]) -> Array:
        return data[1] @ _log_densities(search.model(point), data[0])

    best = Optimum(point, None, None, converged, jnp.zeros(len(point), bool))
    point = following(loglik, best, (joined, weights))
    logs, scores, slopes, shares = _expand(search, point, joined)
    # The log of V is that of a sum, whose terms' slopes vary.
    centred = slopes - shares @ slopes
    own = _hessian(search, point, joined, jnp.append(weights, -weights.sum() * shares))
    information = weights.sum() * (shares * centred.T) @ centred - (own + own.T) / 2
    return best._replace(
        point=point, loglik=weights @ (logs + log_threshold), information=information
    ), scores


_climb_general = TopLevel(climb_general, static_argnums=0)


def fit_matrix(
    search: MatrixSearch, rows: Exceedances, log_threshold: float, seed: int
) -> tuple[Optimum, Float[np.ndarray, "rows p"]]:
    count, size = len(rows.log_x), fine_bucket(len(rows.log_x))
    padded = jax.tree.map(lambda x: pad_to(x, size), rows)
    weights = pad_to(np.ones(count), size, fill=0)
    with clock("Fitting"):
        best, scores = _climb_general(search, padded, weights, log_threshold, jax.random.key(seed))
    return best, scores[:count]


def _search(
    search: MatrixSearch,
    log_x: Array,
    weights: Array,
    log_threshold: Array,
    observed: Array,
    seeds: Array,
) -> tuple[Array, Array, Array]:
    """The point, whether it converged, and the tilt that it converged under."""
    rows = _Rows(log_x, observed, seeds)

    # Each round is tilted, and boxed, at the last one's optimum.
    def advance(state: tuple) -> tuple:
        point, *_, rounds = state
        tilted = _tilted(search.model(point), rows)

        def objective(point: Array) -> tuple[Array, Array]:
            logs, scores, *_ = _expand(search, point, tilted)
            return -weights @ logs, -weights @ scores

        logs, scores, *_ = _expand(search, point, tilted)
        rough = Expansion(-weights @ logs, -weights @ scores, (scores.T * weights) @ scores, point)
        return *minimise_many(objective, point, rough, _ENOUGH_LOGLIK), tilted.shifts, rounds + 1

    def unfinished(state: tuple) -> Array:
        _, converged, _, rounds = state
        return (rounds < _FEWEST_ROUNDS) | (~converged & (rounds < _MOST_ROUNDS))

    plain = Exceedances(log_x[: rows.exceeding], None)
    chi = plain.pair_chi(log_threshold, weights)
    start = search.start(_variogram(plain.log_x, weights, log_threshold), chi)
    shifts = jnp.zeros_like(jax.eval_shape(_tilted, search.model(start), rows).shifts)
    begun = start, jnp.array(False), shifts, jnp.array(0)
    return loops.while_loop(unfinished, advance, begun)[:3]


def _with_faces(rows: Exceedances, key: Array) -> _Rows:
    faces = np.tile(np.eye(rows.log_x.shape[1], dtype=bool), (_FACE_REPEATS, 1))
    observed = jnp.ones(rows.log_x.shape, bool) if rows.observed is None else rows.observed
    log_x = jnp.pad(rows.log_x, ((0, len(faces)), (0, 0)))
    return _Rows(
        log_x, jnp.vstack([observed, faces]), jax.random.bits(key, (len(log_x),), jnp.uint32)
    )


def _each_row(function: Callable[..., Any], rows: _Rows) -> Any:
    return chunked_vmap(function, rows, values_each=_ROW_POINTS * rows.log_x.shape[1])


def _tilted(model: Any, rows: _Rows) -> _Rows:
    model, fixed = lax.stop_gradient((model, rows))
    return rows._replace(
        shifts=_each_row(lambda row: minimax_tilt(model.split_row(*row[:2])[1]).shifts, fixed)
    )


def _log_row(model: Any, row: _Rows, points: int = _ROW_POINTS) -> Array:
    value, box = model.split_row(row.log_x, row.observed)
    return value + log_mean_weight(box, row.shifts, jax.random.key(row.seeds), points)


def _log_densities(model: Any, rows: _Rows) -> Array:
    logs = _each_row(jax.checkpoint(functools.partial(_log_row, model)), rows)
    return (
        logs[: rows.exceeding] - jax.nn.logsumexp(logs[rows.exceeding :]) + math.log(_FACE_REPEATS)
    )


@functools.partial(Program, static_argnums=0)
def _expand(search: MatrixSearch, point: Array, rows: _Rows) -> tuple[Array, Array, Array, Array]:
    """Each row's log likelihood and its gradient; each face's gradient and its share of V."""
    with_slope = jax.value_and_grad(lambda point, row: _log_row(search.model(point), row))
    logs, slopes = _each_row(functools.partial(with_slope, point), rows)
    count, log_total = rows.exceeding, jax.nn.logsumexp(logs[rows.exceeding :])
    shares = jnp.exp(logs[count:] - log_total)
    own = logs[:count] - log_total + math.log(_FACE_REPEATS)
    return own, slopes[:count] - shares @ slopes[count:], slopes[count:], shares


def _hessian(search: MatrixSearch, point: Array, rows: _Rows, weights: Array) -> Array:
    """The Hessian of the weighted sum of the rows' log intensities."""
    places = np.arange(round_up(len(weights), _CHUNK)).reshape(-1, _CHUNK)

    def add(hessian: Array, places: Array) -> tuple[Array, None]:
        own = jnp.minimum(places, len(weights) - 1)

        def total(point: Array) -> Array:
            logs = jax.vmap(lambda row: _log_row(search.model(point), row, _HESSIAN_POINTS))
            return jnp.where(places == own, weights[own], 0) @ logs(item(rows, own))

        along = jax.linearize(jax.grad(total), point)[1]
        work = _CHUNK * rows.log_x.shape[1] * _HESSIAN_POINTS
        return hessian + chunked_vmap(
            along, jnp.eye(len(point), dtype=point.dtype), values_each=work
        ), None

    return loops.scan(add, jnp.zeros((len(point),) * 2, point.dtype), jnp.asarray(places))[0]


def _variogram(log_x: Array, weights: Array, log_threshold: Array) -> Float[Array, "D D"]:
    """Variances of log ratios, shrunk towards and scaled to a mean of one."""
    cov = jnp.cov(jnp.maximum(log_x, log_threshold - _DEEPEST).T, aweights=weights)
    apart = 1 - jnp.eye(len(cov), dtype=cov.dtype)
    variogram = jnp.diag(cov) + jnp.diag(cov)[:, None] - 2 * cov
    typical = variogram.sum() / apart.sum()
    return (1 - _SHRINKAGE) * variogram / jnp.where(typical > 0, typical, 1) + _SHRINKAGE * apart
