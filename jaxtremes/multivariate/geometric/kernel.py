"""Above its threshold, the radius at the angle w is gamma with the rate g(w).

A point is the gamma shape over the dimension, and then the gauge's coordinates.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtremes.errors import InputError
from jaxtremes.multivariate.geometric.gauges import Gauge, GaugeSearch, read_gauge
from jaxtremes.multivariate.joint.kernel import polished, read_rows, sample_fit
from jaxtremes.numerics.arrays import among_used, namespace
from jaxtremes.numerics.batching import bucket, chunk_size, for_each, pad_to
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.incomplete_gamma import log_upper_gamma
from jaxtremes.numerics.newton import Expansion
from jaxtremes.numerics.optimum import Optimum, best_of, maximise
from jaxtremes.numerics.platforms import platform_of
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.univariate.samples.kernel import SampleFit

_SHAPE_RANGE = (1e-3, 50.0)


class Radii(NamedTuple):
    """The rows whose radius is above its threshold."""

    angles: Float[Any, "N D"]
    radii: Float[Any, " N"]
    thresholds: Float[Any, " N"]


def polar(exponential: Float[Any, "n D"]) -> tuple[Float[Any, " n"], Float[Any, "n D"]]:
    """The sum of each row, and its shares, which are kept off zero."""
    positive = namespace(exponential).maximum(exponential, 1e-12)
    radii = positive.sum(axis=1)
    return radii, positive / radii[:, None]


@on_any_device
def geometric_loglik(
    params: Float[ArrayLike, " p"],
    exponential: Float[ArrayLike, "n D"],
    thresholds: Float[ArrayLike, "#n"],
    weights: Float[ArrayLike, " n"] | None = None,
    gauge: str | Gauge = "gaussian",
) -> Float[Array, ""]:
    """Σᵢ wᵢ log {gᵃ rᵃ⁻¹ exp(-g r) / Γ(a, g u)} (Wadsworth and Campbell 2024).

    A row's radius r is the sum of its values, and g is the gauge at its angle.

    Args:
        params: The shape a and then the gauge's parameters. A Gaussian gauge has one correlation,
            or one for each pair.
        exponential: A matrix of rows by columns, on exponential margins.
        thresholds: A threshold u for each row's radius. Only the rows above theirs count.
        weights: The rows' frequencies w; by default one each.
        gauge: "gaussian", "logistic", "inverted_logistic", "asymmetric_logistic" or a `Gauge`.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> rows, params = jnp.array([[2.0, 3.0]]), jnp.array([1.0, 0.0])
        >>> round(float(jx.kernels.geometric_loglik(params, rows, jnp.array([4.0]))), 3)
        -1.0
    """
    table, weights, thresholds, params = read_rows(exponential, weights, thresholds, params)
    search = _search_for(gauge, table, params.shape == (2,))
    if params.shape != ((size := 1 + len(search.lower)),):
        raise InputError(f"The {search.name} gauge needs {size} `params`, not {params.shape}.")
    rows, weights = _above(table, thresholds, weights)
    rates = jax.vmap(search.natural or search.value, (0, None))(rows.angles, params[1:])
    return weights @ _log_density(rows, params[0], rates)


@on_any_device
def fit_geometric(
    exponential: Float[ArrayLike, "n D"],
    thresholds: Float[ArrayLike, "#n"],
    weights: Float[ArrayLike, " n"] | None = None,
    gauge: str | Gauge = "gaussian",
    exchangeable: bool = False,
) -> SampleFit[Array]:
    """Maximise `geometric_loglik`.

    Args:
        exponential: A matrix of rows by columns, on exponential margins.
        thresholds: A threshold u for each row's radius. Only the rows above theirs count.
        weights: The rows' frequencies w; by default one each.
        gauge: "gaussian", "logistic", "inverted_logistic", "asymmetric_logistic" or a `Gauge`.
        exchangeable: Whether a Gaussian gauge has one correlation.

    Returns:
        A `SampleFit`, whose `params` are the gamma shape and then the gauge's parameters.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> rows = jax.random.exponential(jax.random.key(0), (2000, 2))
        >>> fit = jx.kernels.fit_geometric(rows, jnp.full(2000, 4.0), gauge="inverted_logistic")
        >>> bool(fit.converged)
        True
    """
    table, weights, thresholds = read_rows(exponential, weights, thresholds)
    return _fit(_search_for(gauge, table, exchangeable), *_above(table, thresholds, weights))


def named_parameters(search: GaugeSearch, size: Any, point: Array) -> Array:
    return jnp.append(size * point[0], search.parameters(point[1:]))


def _search_for(gauge: Any, table: Array, exchangeable: bool) -> GaugeSearch:
    return read_gauge(gauge, None, list(map(str, range(table.shape[1]))), exchangeable)


def _above(table: Array, thresholds: Array, weights: Array) -> tuple[Radii, Array]:
    radii, angles = polar(table)
    above, thresholds = radii > thresholds, jnp.broadcast_to(thresholds, radii.shape)
    return Radii(*among_used(above, angles, radii, thresholds)), jnp.where(above, weights, 0)


def _log_density(rows: Radii, shape: Array, rate: Array) -> Array:
    scaled = rate * rows.radii
    kernel = shape * jnp.log(scaled) - scaled - jnp.log(rows.radii)
    return kernel - log_upper_gamma(shape, rate * rows.thresholds)


@functools.partial(Program, static_argnums=0)
def _fit(search: GaugeSearch, rows: Radii, weights: Array) -> SampleFit:
    size = rows.angles.shape[1]

    def loglik(point: Array, data: tuple[Radii, Array]) -> Array:
        return data[1] @ _log_density(
            data[0], size * point[0], _gauges(search, point, data[0].angles)
        )

    climb = functools.partial(_climb, search, *lax.stop_gradient((rows, weights)))
    first = jnp.array([[1.0, *start] for start in search.starts], weights.dtype)
    best = polished(loglik, best_of(jax.vmap(climb)(first)), (rows, weights))
    parameters = functools.partial(named_parameters, search, size)
    return sample_fit(parameters, best, jnp.sum(weights > 0))


def _climb(search: GaugeSearch, rows: Radii, weights: Array, start: Array) -> Optimum:
    count, size = weights.sum(), rows.angles.shape[1]

    def predictors(point: Array) -> Array:
        rates = _gauges(search, point, rows.angles)
        return jnp.stack([jnp.full_like(rates, size * point[0]), rates])

    def expand(point: Array) -> Expansion:
        # The integral is differentiated in its two arguments only, whatever the gauge.
        values, slopes, bends = second_order(
            functools.partial(_log_density, rows), *predictors(point)
        )
        pulls, jacobian = -weights / count * jnp.array(slopes), jax.jacfwd(predictors)(point)
        hessian = jax.hessian(lambda x: jnp.vdot(pulls, predictors(x)))(point)
        bent = jnp.sum(jnp.array(bends)[..., None] * jacobian, axis=1)
        hessian -= jnp.einsum("inp,inq->pq", bent * weights[:, None] / count, jacobian)
        gradient, metric = jnp.tensordot(pulls, jacobian), jnp.abs(jnp.diag(hessian)) + 1e-6
        return Expansion(-weights @ values / count, gradient, hessian, metric)

    bounds = np.column_stack([_SHAPE_RANGE, (search.lower, search.upper)])
    return maximise(expand, start, bounds, count)


@functools.partial(TopLevel, static_argnums=0)
def _climb_each(search: GaugeSearch, jobs: tuple[Radii, Array, Array]) -> Optimum:
    return jax.vmap(functools.partial(_climb, search))(*jobs)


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
    found = for_each(
        functools.partial(_climb_each, search), jobs, min(chunk_size(40 * size, platform_of()), 64)
    )
    return [
        max(found[at : at + len(starts)], key=lambda best: (best.converged, best.loglik))
        for at in range(0, len(found), len(starts))
    ]


def _gauges(search: GaugeSearch, point: Array, angles: Array) -> Array:
    return jax.vmap(search.value, (0, None))(angles, point[1:])


gauge_values = TopLevel(_gauges, static_argnums=0)
