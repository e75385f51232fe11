"""One short sample's GEV with linear trends, or its GEV or GPD under a prior on the shape.

It is made for `vmap` over many samples: with so few coefficients, each entry of the Hessian is a
plain sum. The search starts from the fit without trends, which also gives their likelihood ratio.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.numerics.box_cox import log1p_over
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import Expansion, Minimum, minimise
from jaxtremes.numerics.runtime import untraced
from jaxtremes.regression.family import GEV, LOWEST_SHAPE, Family, held_above_bound
from jaxtremes.regression.knowledge import Knowledge, Prior
from jaxtremes.status import REGULAR_SHAPE, Status
from jaxtremes.univariate.samples.gev_fit import GEV_LAW
from jaxtremes.univariate.samples.gpd_fit import GPD_LAW
from jaxtremes.univariate.samples.kernel import LARGEST_SHAPE, fit_one

SLOPED = ("location", "log scale", "growth")
"""What a term may move. A growth multiplies both the location and the scale by its exponential."""

_ENOUGH, _MOST_STEPS = 1e-7, 60


class Trend(NamedTuple):
    family: Family
    moved: tuple[str, ...] = ()
    """One of `SLOPED` for each term."""
    prior: Prior | None = None


class TrendFit(NamedTuple):
    params: Float[Array, " p"]
    """The law's where all the terms are zero, and then each term's slope."""
    cov: Float[Array, "p p"]
    loglik: Float[Array, ""]
    deviance: Float[Array, ""]
    """Twice what the terms add to the log likelihood, or to the log posterior."""
    status: Int[Array, ""]


def fit_trend(trend: Trend, values: Float[Array, " n"], terms: Float[Array, "k n"]) -> TrendFit:
    """The terms should be centred. A value that is NaN is missing."""
    located, used = trend.family is GEV, ~jnp.isnan(values)
    plain = fit_one(GEV_LAW if located else GPD_LAW, values, None)
    count, size = used.sum(dtype=values.dtype), len(plain.params) + len(terms)
    problem = jnp.where(plain.status > Status.NOT_CONVERGED, plain.status, Status.OK)
    problem = jnp.where(count <= size, Status.TOO_FEW, problem)

    # In units of the sample's own spread.
    shares = used / count
    origin = located * jnp.nanmean(values)
    unit = jnp.nanmean(abs(values - origin))
    spreads = jnp.sqrt(jnp.sum(jnp.where(used, terms, 0) ** 2 * shares, axis=1))
    standard = jnp.where(used, (values - origin) / unit, 0)
    columns = jnp.where(used, terms / spreads[:, None], 0)
    # A growth's slope is in units in which it moves the location as a shift's does.
    growths = np.equal(trend.moved, "growth") if trend.moved else np.zeros(0, bool)
    dampers = jnp.where(growths, jnp.hypot(1, origin / unit), 1)
    sample = _Sample(standard, shares, count, origin / unit, problem != Status.OK)

    *location, scale, shape = plain.params
    fitted = jnp.array([*((x - origin) / unit for x in location), jnp.log(scale / unit), shape])
    start, null = _start(trend, sample, fitted), plain.loglik / -count - jnp.log(unit)
    if trend.prior is not None and len(terms):
        level = _search(trend._replace(moved=()), sample, columns[:0], start)
        start, null = level.x, jnp.where(level.converged, level.value, jnp.nan)
    best = _search(trend, sample, columns / dampers[:, None], jnp.append(start, 0 * spreads))

    *location, log_scale, shape = best.x[: len(start)]
    shifts = np.equal(trend.moved, "location") if trend.moved else growths
    slopes = jnp.where(shifts, unit, 1) / (spreads * dampers)
    units = jnp.append(jnp.array([*[unit] * located, unit * jnp.exp(log_scale), 1]), slopes)
    base = jnp.array([*(origin + unit * x for x in location), unit * jnp.exp(log_scale), shape])
    prior = 0 if trend.prior is None else trend.prior.log_density(shape)
    found = (
        jnp.append(base, best.x[len(start) :] * slopes),
        invert_spd(count * best.hessian) * jnp.outer(units, units),
        -count * (best.value + jnp.log(unit)) - prior,
        jnp.maximum(2 * count * (null - best.value), 0),
    )
    status = jnp.select(
        [sample.unusable, ~best.converged, shape < LOWEST_SHAPE, shape < REGULAR_SHAPE],
        [problem, Status.NOT_CONVERGED, Status.AT_BOUND, Status.IRREGULAR],
        Status.OK,
    )
    params, cov, loglik, deviance = (
        jnp.where(status <= Status.AT_BOUND, x, jnp.nan) for x in found
    )
    return TrendFit(params, cov, loglik, deviance, status)


class _Sample(NamedTuple):
    values: Array
    shares: Array
    size: Array
    offset: Array
    """The origin of the values, in their unit."""
    unusable: Array


def _start(trend: Trend, sample: _Sample, fitted: Array) -> Array:
    """The plain fit if it is regular and the prior allows it; else a law that excludes no value."""
    shape = untraced(Knowledge(prior=trend.prior).first_shape) or 0.0
    reach = jnp.maximum(2 * abs(shape) * abs(sample.values).max(), -sample.values.min() / 3)
    safe = jnp.array([0, jnp.log(jnp.maximum(reach, 1)), shape])[-len(fitted) :]
    prior = 0 if trend.prior is None else trend.prior.log_density(fitted[-1])
    return jnp.where((fitted[-1] > -0.8) & jnp.isfinite(prior), fitted, safe)


def _search(trend: Trend, sample: _Sample, columns: Array, start: Array) -> Minimum:
    base = len(trend.family.links)
    owners = [*range(base), *({"location": 0, "log scale": 1}.get(x, base) for x in trend.moved)]
    design = [*jnp.ones((base, len(sample.values)), start.dtype), *columns]

    def loss(*predictors: Array) -> Array:
        *location, log_scale, shape = predictors
        z = (sample.values - sum(location)) * jnp.exp(-log_scale)
        reduced = log1p_over(shape, z, bulk=True)
        inside = log_scale + (1 + shape) * reduced + (jnp.exp(-reduced) if location else 0)
        return jnp.where(shape * z > -1, inside, jnp.inf)

    def penalty(shape: Array) -> Array:
        prior = 0 if trend.prior is None else trend.prior.log_density(shape)
        return -held_above_bound(shape, prior / sample.size)

    def mean(terms: Array) -> Array:
        return jnp.sum(jnp.where(sample.shares > 0, sample.shares * terms, 0))

    def expand(coef: Array) -> Expansion:
        pairs = list(zip(owners, design, strict=True))
        predictors: list[Any] = [
            sum(coef[k] * column for k, (owner, column) in enumerate(pairs) if owner == number)
            for number in range(max(owners) + 1)
        ]
        rows = _growing if len(predictors) > base else lambda f, _, *at: second_order(f, *at)
        value, slopes, curvatures = rows(loss, sample.offset, *predictors)
        gradient = jnp.array([mean(slopes[owner] * column) for owner, column in pairs])
        lower = [
            [mean(curvatures[a][b] * x * z) for b, z in pairs[: k + 1]]
            for k, (a, x) in enumerate(pairs)
        ]
        places = range(len(pairs))
        hessian = jnp.array([[lower[max(i, j)][min(i, j)] for j in places] for i in places])
        shape, own = coef[base - 1], np.arange(len(coef)) == base - 1
        cost, (slope,), ((curvature,),) = second_order(penalty, shape)
        gradient, hessian = gradient + own * slope, hessian + np.diag(own) * curvature
        hopeless = sample.unusable | (shape > LARGEST_SHAPE)
        metric = abs(jnp.diag(hessian)) + 1e-3
        return Expansion(mean(value) + cost, gradient, hessian, metric, hopeless)

    return minimise(expand, start, longest=1.0, max_steps=_MOST_STEPS, enough=_ENOUGH / sample.size)


def _growing(
    loss: Callable[..., Array], offset: Array, *predictors: Array
) -> tuple[Array, list, list]:
    """`second_order` in the growth too, by the chain rule, which saves a pass of autodiff."""
    location, log_scale, shape, growth = predictors
    factor = jnp.exp(growth)
    size = (location + offset) * factor
    value, slopes, rows = second_order(loss, size - offset, log_scale + growth, shape)

    def moved(by: list[Array]) -> list[Array]:
        return [by[0] * factor, by[1], by[2], by[0] * size + by[1]]

    curvatures = [moved(list(column)) for column in zip(*map(moved, rows), strict=True)]
    curvatures[0][3] = curvatures[3][0] = curvatures[0][3] + slopes[0] * factor
    curvatures[3][3] += slopes[0] * size
    return value, moved(slopes), curvatures
