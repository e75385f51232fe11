"""The likelihood of exchangeable models, and its maximum.

A row with a component above the threshold u contributes its intensity over V(u, ..., u).
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.parametrisations import Search
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.newton import Expansion, autodiff
from jaxtremes.numerics.optimum import ENOUGH_LOGLIK, Optimum, maximise
from jaxtremes.numerics.profile import aims_for, path_ends, profile_path
from jaxtremes.numerics.pytrees import item, stacked
from jaxtremes.numerics.runtime import TopLevel

LONGEST_STEP = 1.5


def log_densities(model: Dependence, rows: Exceedances) -> Float[Array, " rows"]:
    """Each row's log likelihood at the threshold one."""
    size = rows.log_x.shape[1]
    # V(1, ..., 1) is D times the intensity of one component at 1, with the others censored there.
    corner = jnp.zeros(size, rows.log_x.dtype), jnp.arange(size) == 0
    if rows.observed is None:
        logs = jax.vmap(model.row_intensity, (0, None))(jnp.asarray(rows.log_x), None)
        return logs - model.row_intensity(*corner) - math.log(size)
    joined = jnp.vstack([rows.log_x, corner[0]]), jnp.vstack([rows.observed, corner[1]])
    logs = chunked_vmap(model.row_intensity, *joined, values_each=model.row_work(size))
    return logs[:-1] - logs[-1] - math.log(size)


def mean_loss(search: Search, rows: Exceedances, weights: Array) -> Callable[[Array], Expansion]:
    return autodiff(
        lambda x: (-weights @ log_densities(search.model(x), rows) / weights.sum(), False)
    )


def climb(
    search: Search, rows: Exceedances, weights: Array, log_threshold: Array, start: Array
) -> Optimum:
    expand, count = mean_loss(search, rows, weights), weights.sum()
    best = maximise(
        expand, start, (search.lower, search.upper), count, longest=LONGEST_STEP, max_steps=100
    )
    return best._replace(loglik=best.loglik + count * log_threshold)


@functools.partial(TopLevel, static_argnums=0)
def _climb_each(
    search: Search,
    rows: Exceedances,
    weights: Float[Array, "fits rows"],
    log_thresholds: Float[Array, " fits"],
    starts: Float[Array, "fits p"],
) -> Optimum:
    """One fit for each set of weights. The rows are shared, unless they have a leading axis."""
    *batch, count, size = rows.log_x.shape
    return chunked_vmap(
        lambda own, *others: climb(search, own or rows, *others),
        *(rows if batch else None, weights, log_thresholds, starts),
        values_each=count * size * search.model(starts[0]).row_work(size),
    )


@functools.partial(TopLevel, static_argnums=0)
def scores(search: Search, point: Array, rows: Exceedances) -> Float[Array, "rows p"]:
    return jax.jacfwd(lambda point: log_densities(search.model(point), rows))(point)


def fit_exchangeable(search: Search, rows: Exceedances, log_thresholds: np.ndarray) -> Optimum:
    """A batch of fits, one at each threshold."""
    weights = np.array([rows.weights(level) for level in log_thresholds])
    starts = np.array([search.start(rows.pair_chi(level)) for level in log_thresholds])
    return _climb_each(search, rows.padded(), weights, log_thresholds, starts)


def fit_each(search: Search, samples: list[Exceedances], log_threshold: float) -> list[Optimum]:
    """A batch of fits, one to each sample."""
    count = max(len(rows.log_x) for rows in samples)
    if any(rows.observed is not None for rows in samples):
        samples = [
            rows._replace(observed=np.isfinite(rows.log_x)) if rows.observed is None else rows
            for rows in samples
        ]
    batch = _climb_each(
        search,
        stacked([rows.padded(count) for rows in samples]),
        np.array([rows.weights(log_threshold, count) for rows in samples]),
        np.full(len(samples), log_threshold),
        np.array([search.start(rows.pair_chi(log_threshold)) for rows in samples]),
    )
    return [item(batch, index) for index in range(len(samples))]


def profile_ends(
    search: Search, rows: Exceedances, log_threshold: float, best: Optimum, reach: float
) -> Float[np.ndarray, "2 p"]:
    """Where the root of the deviance is `reach` on either side, or else the search's bound."""
    errors, limits = np.sqrt(np.diag(best.covariance())), np.array([search.lower, search.upper])
    errors = np.where(errors > 0, np.minimum(errors, 1), 1)
    data, ends = (rows.padded(), rows.weights(log_threshold), best.point), np.empty(limits.shape)
    for side, index in np.ndindex(limits.shape):
        values, roots = _path(search, *data, index, errors[index], (2 * side - 1) * aims_for(reach))
        bounded = np.any((values == limits[side, index]) & (np.abs(roots) < reach))
        ends[side, index] = limits[side, index] if bounded else path_ends(values, roots, reach)
    return ends


@functools.partial(TopLevel, static_argnums=0)
def _path(
    search: Search,
    rows: Exceedances,
    weights: Array,
    best: Array,
    index: Array,
    error: Array,
    aims: Array,
) -> tuple[Array, Array]:
    count, bounds = weights.sum(), tuple(jnp.array([search.lower, search.upper], best.dtype))
    options = {"bounds": bounds, "longest": LONGEST_STEP, "enough": ENOUGH_LOGLIK / count / 100}
    expand = mean_loss(search, rows, weights)
    return profile_path(expand, best, count, lambda x: x[index], error, aims, **options)
