"""Above its threshold, the radius at the angle w is gamma with the rate g(w).

A point is the gamma shape over the dimension, and then the gauge's coordinates.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.geometric.gauges import GaugeSearch
from jaxtremes.numerics.batching import bucket, call_in_chunks, chunk_size, pad_to
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.incomplete_gamma import log_upper_gamma
from jaxtremes.numerics.newton import Expansion, descend, on_bounds
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import top_level

_SHAPE_RANGE = (1e-3, 50.0)
_ENOUGH_LOGLIK = 1e-4


class Radii(NamedTuple):
    """The rows whose radius is above its threshold."""

    angles: Float[np.ndarray, "N D"]
    radii: Float[np.ndarray, " N"]
    thresholds: Float[np.ndarray, " N"]


def fit_radii(search: GaugeSearch, samples: list[Radii], starts: list[np.ndarray]) -> list[Optimum]:
    """The best fit to each sample, from any of the starts."""
    size = bucket(max(len(rows.radii) for rows in samples))
    jobs = [
        (
            Radii(*(pad_to(array, size) for array in rows)),
            pad_to(np.ones(len(rows.radii)), size, fill=0),
            start,
        )
        for rows in samples
        for start in starts
    ]
    found = call_in_chunks(
        functools.partial(_maximise, search), jobs, min(chunk_size(40 * size), 64)
    )
    return [
        max(found[at : at + len(starts)], key=lambda best: (best.converged, best.loglik))
        for at in range(0, len(found), len(starts))
    ]


def _gauges(search: GaugeSearch, point: Array, angles: Array) -> Array:
    return jax.vmap(search.value, (0, None))(angles, point[1:])


gauge_values = top_level(_gauges, static_argnums=0)


@functools.partial(top_level, static_argnums=0)
def _maximise(search: GaugeSearch, jobs: tuple[Radii, Array, Array]) -> Optimum:
    ends = zip(_SHAPE_RANGE, (search.lower, search.upper), strict=True)
    lower, upper = (jnp.array([first, *rest]) for first, rest in ends)

    def climb(rows: Radii, weights: Array, start: Array) -> tuple[Array, ...]:
        count, size = weights.sum(), rows.angles.shape[1]

        def log_density(shape: Array, rate: Array) -> Array:
            scaled = rate * rows.radii
            kernel = shape * jnp.log(scaled) - scaled - jnp.log(rows.radii)
            return kernel - log_upper_gamma(shape, rate * rows.thresholds)

        def predictors(point: Array) -> Array:
            rates = _gauges(search, point, jnp.asarray(rows.angles))
            return jnp.stack([jnp.full_like(rates, size * point[0]), rates])

        def expand(point: Array) -> Expansion:
            # The integral is differentiated in its two arguments only, whatever the gauge.
            values, slopes, bends = second_order(log_density, *predictors(point))
            pulls, jacobian = -weights / count * jnp.array(slopes), jax.jacfwd(predictors)(point)
            hessian = jax.hessian(lambda x: jnp.vdot(pulls, predictors(x)))(point)
            bent = jnp.sum(jnp.array(bends)[..., None] * jacobian, axis=1)
            hessian -= jnp.einsum("inp,inq->pq", bent * weights[:, None] / count, jacobian)
            gradient, metric = jnp.tensordot(pulls, jacobian), jnp.abs(jnp.diag(hessian)) + 1e-6
            return Expansion(-weights @ values / count, gradient, hessian, metric)

        x, converged, value, hessian = descend(
            expand, start, bounds=(lower, upper), max_steps=200, enough=_ENOUGH_LOGLIK / count
        )
        held = jnp.logical_or(*on_bounds(x, (lower, upper)))
        return x, -count * value, count * hessian, converged, held

    return Optimum(*jax.vmap(climb)(*jobs))  # type: ignore[arg-type]
