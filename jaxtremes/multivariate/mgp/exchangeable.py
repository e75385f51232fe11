"""The likelihood of exchangeable models, and its maximum.

A row with a component above the threshold u contributes its intensity over V(u, ..., u).
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.parametrisations import Search
from jaxtremes.numerics.batching import map_chunks
from jaxtremes.numerics.newton import autodiff, descend, on_bounds
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import top_level

# Quadrature leaves the gradient inexact, so the last step is one that gains this little.
_ENOUGH_LOGLIK = 1e-4
_LONGEST_STEP = 1.5


def log_densities(model: Dependence, rows: Exceedances) -> Float[Array, " rows"]:
    """Each row's log likelihood at the threshold one."""
    size = rows.log_x.shape[1]
    # V(1, ..., 1) is D times the intensity of one component at 1, with the others censored there.
    corner = jnp.zeros(size, rows.log_x.dtype), jnp.arange(size) == 0
    if rows.observed is None:
        logs = jax.vmap(model._log_intensity, (0, None))(jnp.asarray(rows.log_x), None)
        return logs - model._log_intensity(*corner) - math.log(size)
    joined = jnp.vstack([rows.log_x, corner[0]]), jnp.vstack([rows.observed, corner[1]])
    logs = map_chunks(model._log_intensity, *joined, values_each=model._row_work(size))
    return logs[:-1] - logs[-1] - math.log(size)


@functools.partial(top_level, static_argnums=0)
def maximise(
    search: Search,
    rows: Exceedances,
    weights: Float[Array, "fits rows"],
    log_thresholds: Float[Array, " fits"],
    starts: Float[Array, "fits p"],
    bounds: Float[Array, "2 p"],
) -> Optimum:
    """One fit for each set of weights. The rows are shared, unless they have a leading axis."""

    def fit(weights: Array, log_threshold: Array, start: Array, own: Any) -> tuple[Array, ...]:
        count, box = weights.sum(), (bounds[0], bounds[1])

        def objective(point: Array) -> tuple[Array, bool]:
            return -weights @ log_densities(search.model(point), own or rows) / count, False

        x, converged, value, hessian = descend(
            autodiff(objective),
            start,
            bounds=box,
            longest=_LONGEST_STEP,
            enough=_ENOUGH_LOGLIK / count,
        )
        held = jnp.logical_or(*on_bounds(x, box))
        return x, count * (log_threshold - value), count * hessian, converged, held

    *batch, count, size = rows.log_x.shape
    work, own = count * size * search.model(starts[0])._row_work(size), rows if batch else None
    return Optimum(*map_chunks(fit, weights, log_thresholds, starts, own, values_each=work))  # type: ignore[arg-type]


@functools.partial(top_level, static_argnums=0)
def scores(search: Search, point: Array, rows: Exceedances) -> Float[Array, "rows p"]:
    return jax.jacfwd(lambda point: log_densities(search.model(point), rows))(point)


def fit_exchangeable(search: Search, rows: Exceedances, log_thresholds: np.ndarray) -> Optimum:
    """A batch of fits, one at each threshold."""
    weights = np.array([rows.weights(level) for level in log_thresholds])
    starts = np.array([search.start(rows.pair_chi(level)) for level in log_thresholds])
    bounds = np.array([search.lower, search.upper], float)
    return maximise(search, rows.padded(), weights, log_thresholds, starts, bounds)


def fit_each(search: Search, samples: list[Exceedances], log_threshold: float) -> list[Optimum]:
    """A batch of fits, one to each sample."""
    if not samples:
        return []
    count = max(len(rows.log_x) for rows in samples)
    if any(rows.observed is not None for rows in samples):
        samples = [
            rows._replace(observed=np.isfinite(rows.log_x)) if rows.observed is None else rows
            for rows in samples
        ]
    batch = maximise(
        search,
        jax.tree.map(lambda *arrays: np.array(arrays), *(rows.padded(count) for rows in samples)),
        np.array([rows.weights(log_threshold, count) for rows in samples]),
        np.full(len(samples), log_threshold),
        np.array([search.start(rows.pair_chi(log_threshold)) for rows in samples]),
        np.array([search.lower, search.upper], float),
    )
    return [Optimum(*each) for each in zip(*batch, strict=True)]
