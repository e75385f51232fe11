"""Quicker refits of a generalized Pareto model than those that serve any family."""

import functools
import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.errors import FitError
from jaxtremes.multivariate.joint.bootstrap import Bootstrap
from jaxtremes.multivariate.joint.model import log_ceiling
from jaxtremes.multivariate.joint.outcomes import Outcome
from jaxtremes.multivariate.joint.refits import refit_margins, scaled_for
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.exceedances import ROUNDING, exceeds, log_level
from jaxtremes.multivariate.mgp.exchangeable import scores
from jaxtremes.multivariate.mgp.model import bounds_of, log_measure
from jaxtremes.multivariate.mgp.parametrisations import MatrixSearch, Search
from jaxtremes.numerics.runtime import TopLevel

if TYPE_CHECKING:
    from jaxtremes.multivariate.mgp.result import MGPFit


def joint_measures(
    fit: "MGPFit", samples: list[JointSample], questions: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The measure Ξ itself, which is defined for any number of columns."""
    refits = fit.refit(samples, rng)
    points = np.array([(each or fit).optimum.point for each in refits])
    logs = _log_joint_measures(fit.search, points, np.array(questions))
    return np.where([[each is None] for each in refits], np.nan, logs)


def linear_replicates(fit: "MGPFit", region: Outcome, bootstrap: Bootstrap) -> np.ndarray:
    """A replicate's parameters are one Newton step away, and its answer is linear in them."""
    scaled = scaled_for(fit, region)
    if scaled.is_empty:
        raise FitError("There is no interval beyond a fitted endpoint. Ask for a lower level.")
    estimate, (named, lower, upper) = fit.law.log_mass(scaled).value, bounds_of(scaled)
    by_point, *by_level = _slopes(
        fit.search, len(fit.columns), fit.optimum.point, named, lower, upper
    )
    level_slopes = np.zeros((2, len(fit.columns)))
    level_slopes[0, named] = by_level[0]
    level_slopes[1, named] = 0 if upper is None else by_level[1]
    above = exceeds(fit.data.exponential, log_level(fit.quantile))
    influence = point_moves(fit) @ by_point
    levels = np.array(scaled)

    def replicate(rows: np.ndarray) -> float:
        margins = refit_margins(fit, rows)
        if margins is None:
            return math.nan
        moved = scaled_for(fit, region, margins)
        if moved.is_empty:
            return -math.inf
        both = np.isfinite(levels) & np.isfinite(moved)
        shift = level_slopes[both] @ (np.array(moved)[both] - levels[both])
        count = max(_exceeding(fit, margins, above)[rows].sum(), 0.5)
        change = influence[rows].sum() + shift + math.log(count / fit.exceedances)
        return min(estimate + change, log_ceiling(moved, fit.data.limiting))

    return np.array([replicate(rows) for batch in bootstrap.batches(fit.nobs) for rows in batch])


def point_moves(fit: "MGPFit") -> Float[np.ndarray, "rows p"]:
    """How far each row moves the estimate."""
    moves = np.zeros((fit.nobs, len(fit.optimum.point)))
    above = exceeds(fit.data.exponential, log_level(fit.quantile))
    moves[above] = _scores(fit) @ fit.optimum.covariance()
    return moves


def _exceeding(fit: "MGPFit", margins: Margins, fitted: np.ndarray) -> np.ndarray:
    """Which rows exceed the threshold that a replicate's margins put at `quantile`."""
    if margins is fit.margins:
        return fitted
    level = np.array([log_level(fit.quantile) + ROUNDING])
    thresholds = np.concatenate([law.values(level) for law in margins.laws])
    return np.count_nonzero(fit.data.values > thresholds, axis=1) > 0


def _scores(fit: "MGPFit") -> Float[np.ndarray, "exceedances p"]:
    found = fit.known_scores
    if found is None:
        padded = scores(fit.search, fit.optimum.point, fit.rows.padded())
        found = padded[: fit.exceedances]
    return found - found.mean(axis=0)


@functools.partial(TopLevel, static_argnums=0)
def _log_joint_measures(search: Search, points: Array, log_levels: Array) -> Array:
    return jax.vmap(lambda point: jax.vmap(search.model(point).log_intersection)(log_levels))(
        points
    )


@functools.partial(TopLevel, static_argnums=(0, 1))
def _slopes(
    search: Search | MatrixSearch,
    size: int,
    point: Array,
    named: Array,
    lower: Array,
    upper: Array | None,
) -> tuple[Array, ...]:
    """The gradient of the log of the region's measure over V, in the point and the log levels."""

    def log_ratio(point: Array, lower: Array, upper: Array | None) -> Array:
        model = search.model(point)
        log_total = model.log_union(jnp.zeros(size, point.dtype))
        return log_measure(model, named, lower, upper)[0] - log_total

    return jax.grad(log_ratio, (0, 1, 2))(point, lower, upper)
