"""The search for the conditional model's peak, on a quicker form of its pseudo-likelihood.

A point holds the coefficients of α and of β, then the mean and the log spread of Z, and any slant.
A constant α or β is its own coefficient, so that its bounds can be reached. Under a formula, α is
tanh of its predictor and β is 1 - exp(-predictor).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.conditional.constraints import Extremes, violation
from jaxtremes.numerics import loops
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.newton import Expansion, autodiff
from jaxtremes.numerics.optimum import ENOUGH_LOGLIK, Optimum, maximise
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.special import LOG_SQRT_2PI, log_ndtr

# At β = 1, α and the mean of Z are the same parameter.
ALPHA_RANGE, BETA_RANGE = (-1.0, 1.0), (-5.0, 0.9999)
NUISANCE_RANGES = [(-math.inf, math.inf), (-12.0, 20.0), (-50.0, 50.0)]
_LONGEST_STEP = 2.0
# The constraints are met through a penalty that stiffens by these steps.
_STIFFNESSES = (1e-1, 1e1, 1e3, 1e5, 1e7)
# Beside a stiffer penalty, float32 would round away the likelihood's own curvature. Ending here
# moves α and β by about 1e-4.
_FLOAT32_STIFFNESSES = (1e-1, 1e1, 1e3, 1e4)


class Terms(NamedTuple):
    """Rows of a conditioning value x and K responses, which enter through their moments."""

    x: Float[Any, " N"]
    weights: Float[Any, " N"]
    """K for a row, and zero for padding."""
    mean: Float[Any, " N"]
    variance: Float[Any, " N"]
    deviations: Float[Any, "K N"] | None
    """From the row's mean; only for skew-normal residuals."""
    extremes: Extremes | None
    """Only under the constraints."""
    designs: tuple[Float[Any, "N p"] | None, Float[Any, "N q"] | None]


def terms_of(x: Any, y: Any, weights: Any, skewed: bool, constrained: bool) -> Terms:
    """The `Terms` of a model without covariates. `y` has a row for each response."""
    deviations = y - (mean := y.mean(axis=0))
    extremes = Extremes(y.min(axis=0), y.max(axis=0)) if constrained else None
    variance = (deviations**2).mean(axis=0)
    return Terms(
        x, len(y) * weights, mean, variance, deviations if skewed else None, extremes, (None, None)
    )


class Job(NamedTuple):
    terms: Terms
    start: Float[Any, " p"]
    bounds: Float[Any, "2 p"]
    ridge: Float[Any, " p"]


class Linearised(NamedTuple):
    scores: Float[Any, "N p"]
    parameters: Float[Any, " 5"]
    """The mean α and β, and the location, scale and slant of Z."""
    jacobian: Float[Any, "5 p"]


def _designs(terms: Terms) -> list[Array]:
    nuisance = [None] * (2 if terms.deviations is None else 3)
    ones = jnp.ones_like(terms.x)[:, None]
    return [ones if each is None else jnp.asarray(each) for each in (*terms.designs, *nuisance)]


def _predictors(terms: Terms, point: Array) -> list[Array]:
    designs = _designs(terms)
    parts = jnp.split(point, np.cumsum([design.shape[1] for design in designs[:-1]]))
    return [jnp.sum(design * part, axis=1) for design, part in zip(designs, parts, strict=True)]


def row_parameters(designs: tuple, *predictors: Array) -> tuple[Array, ...]:
    """α, β, and the location, log scale and slant of Z."""
    alpha, beta, mean, log_spread, *rest = predictors
    alpha = alpha if designs[0] is None else jnp.tanh(alpha)
    beta = beta if designs[1] is None else -jnp.expm1(-beta)
    if not rest:
        return alpha, beta, mean, log_spread, jnp.zeros_like(mean)
    lean = math.sqrt(2 / math.pi) * rest[0] * jax.lax.rsqrt(1 + rest[0] ** 2)
    log_scale = log_spread - jnp.log1p(-(lean**2)) / 2
    return alpha, beta, mean - jnp.exp(log_scale) * lean, log_scale, rest[0]


def _row_function(terms: Terms, at: list[Array]) -> Callable[..., Array]:
    """A row's mean log density from its predictors, exact to second order around `at`.

    The skew factor is summed over the K responses once, outside of autodiff.
    """
    log_x = jnp.log(terms.x)

    def standardised(*predictors: Array) -> tuple[Array, Array, Array, Array]:
        alpha, beta, location, log_scale, slant = row_parameters(terms.designs, *predictors)
        log_stretch = -log_scale - beta * log_x
        stretch = jnp.exp(log_stretch)
        centre = (terms.mean - alpha * terms.x) * stretch - location * jnp.exp(-log_scale)
        return centre, stretch, log_stretch, slant

    if terms.deviations is not None:
        centre, stretch, _, slant = standardised(*at)
        a, b, d = slant * centre, slant * stretch, terms.deviations
        value, (slope,), ((bend,),) = second_order(log_ndtr, a + b * d)
        sums = [part.mean(0) for part in (value, slope, slope * d, bend, bend * d, bend * d * d)]

    def row(*predictors: Array) -> Array:
        centre, stretch, log_stretch, slant = standardised(*predictors)
        normal = log_stretch - (centre**2 + stretch**2 * terms.variance) / 2 - LOG_SQRT_2PI
        if terms.deviations is None:
            return normal
        da, db = slant * centre - a, slant * stretch - b
        bent = (sums[3] * da**2 + sums[5] * db**2) / 2 + sums[4] * da * db
        return normal + math.log(2) + sums[0] + sums[1] * da + sums[2] * db + bent

    return row


def _expand(terms: Terms, point: Array) -> tuple[Array, Array, Array]:
    """The log likelihood, its gradient and its Hessian."""
    designs, at, weights = _designs(terms), _predictors(terms, point), terms.weights
    value, slopes, bends = second_order(_row_function(terms, at), *at)

    def block(i: int, j: int) -> Array:
        left, right = designs[i] * (weights * bends[i][j])[:, None], designs[j]
        narrow = min(left.shape[1], right.shape[1]) == 1
        return jnp.sum(left[:, :, None] * right[:, None], axis=0) if narrow else left.T @ right

    every = range(len(designs))
    gradient = [jnp.sum(designs[i] * (weights * slopes[i])[:, None], axis=0) for i in every]
    hessian = [[block(i, j) if i <= j else block(j, i).T for j in every] for i in every]
    return jnp.sum(weights * value), jnp.concatenate(gradient), jnp.block(hessian)


def stiffnesses(dtype: Any) -> tuple[float, ...]:
    """The weights of the penalty on the constraints, in the order in which they are used."""
    return _STIFFNESSES if dtype == jnp.float64 else _FLOAT32_STIFFNESSES


def climb(job: Job, enough: float = ENOUGH_LOGLIK) -> Optimum:
    """Search for the peak from the job's start. The result's `loglik` is less any penalty."""
    terms = job.terms
    count, ridge = terms.weights.sum(), jnp.asarray(job.ridge)

    def expand(stiffness: Array | None, point: Array) -> Expansion:
        loglik, gradient, hessian = _expand(terms, point)
        value = (jnp.sum(ridge * point**2) / 2 - loglik) / count
        gradient, hessian = (ridge * point - gradient) / count, (jnp.diag(ridge) - hessian) / count
        if terms.extremes is not None and stiffness is not None:
            arrays: tuple = terms.x, terms.weights > 0, terms.extremes
            wall = autodiff(lambda p: (stiffness * violation(p[0], p[1], *arrays), False))(
                point[:2]
            )
            value, gradient = value + wall.value, gradient.at[:2].add(wall.gradient)
            hessian = hessian.at[:2, :2].add(wall.hessian)
        return Expansion(value, gradient, hessian, jnp.abs(jnp.diag(hessian)) + 1e-6)

    def search(start: Array, stiffness: Array | None) -> tuple[Array, Optimum]:
        stiffened = functools.partial(expand, stiffness)
        best = maximise(stiffened, start, job.bounds, count, longest=_LONGEST_STEP, enough=enough)
        return best.point, best

    start = jnp.asarray(job.start)
    if terms.extremes is None:
        return search(start, None)[1]
    return item(loops.scan(search, start, jnp.array(stiffnesses(start.dtype), start.dtype))[1], -1)


@TopLevel
def climb_each(jobs: Job) -> Optimum:
    return jax.vmap(climb)(jobs)


@TopLevel
def linearise(terms: Terms, point: Array) -> Linearised:
    def summarise(point: Array) -> Array:
        rows = jnp.array(row_parameters(terms.designs, *_predictors(terms, point)))
        means = rows @ terms.weights / terms.weights.sum()
        return means.at[3].set(jnp.exp(means[3]))

    at = _predictors(terms, point)
    slopes = jax.vjp(_row_function(terms, at), *at)[1](jnp.asarray(terms.weights))
    pairs = zip(_designs(terms), slopes, strict=True)
    scores = jnp.hstack([design * slope[:, None] for design, slope in pairs])
    return Linearised(scores, summarise(point), jax.jacfwd(summarise)(point))
