"""GPD regressions of the excesses over a fitted threshold, one for each likely model of the shape.

The scale is smooth in every covariate. It is shrunk towards a power of the spread around the
threshold, which all the rows help to estimate.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.numerics.batching import pad_to
from jaxtremes.numerics.newton import Minimum
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.design import Design
from jaxtremes.regression.family import GPD
from jaxtremes.regression.fit import SMALL_PROBLEM, run_penalised
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import build_problem
from jaxtremes.regression.refit import refit
from jaxtremes.regression.result import Posterior
from jaxtremes.status import Status

# Smoothing is chosen as if from fewer rows, which keeps most chance effects out of the scale.
_SMOOTHING_DISCOUNT = 4
# No term is ruled out: its effect may always be this many standard errors of the mean log scale.
_LEAST_EFFECT = 0.4
# The prior odds that a covariate moves the shape, and its typical effect if it does.
_SHAPE_ODDS = 0.04
_SHAPE_EFFECT = 0.06
_NEGLIGIBLE_WEIGHT = 0.02
_SWITCHED_OFF = 1e6


class ShapeModel(NamedTuple):
    weight: float
    moving: Bool[np.ndarray, " covariates"]
    """Which covariates the shape depends on."""
    posterior: Posterior
    """Of the coefficients of the threshold, the log scale and the shape."""


class Excesses(NamedTuple):
    values: Float[np.ndarray, " n"]
    designs: tuple[Design, Design]
    """For the log scale, which shares the threshold's, and for the shape."""
    matrices: tuple[np.ndarray, np.ndarray]
    threshold: Posterior
    """Of the threshold's coefficients, and then those of the log spread around it."""
    least_rows: int
    """To pad to, so that all the thresholds share their programs."""


def shape_models(excesses: Excesses, power: float) -> list[ShapeModel]:
    """The shape is constant, or gains covariates in order of their evidence. Empty on failure."""
    width = excesses.matrices[0].shape[1]
    centre = power * excesses.threshold.mean[width:]
    scaled = excesses.values / np.exp(excesses.matrices[0] @ centre)
    problem = build_problem(
        GPD, excesses.designs, excesses.matrices, scaled, least_rows=excesses.least_rows
    )
    problem, scale_ridge = _smoothed(problem, excesses.designs[0])
    found = list(_nested_fits(problem, scale_ridge, excesses.designs[1]))
    logs = np.array([log_weight for log_weight, _, _ in found])
    weights = np.exp(logs - logs.max(initial=-np.inf))
    weights *= weights > _NEGLIGIBLE_WEIGHT * weights.sum()
    return [
        ShapeModel(weight / weights.sum(), moving, _joined(excesses.threshold, own, power))
        for weight, (_, moving, own) in zip(weights, found, strict=True)
        if weight
    ]


def _unit_ridge(design: Design) -> Float[np.ndarray, " p"]:
    """The penalty under which each term's effect has a prior mean square of one."""
    penalties = design.penalties
    variances = np.divide(1, penalties, out=np.zeros_like(penalties), where=penalties > 0)
    return variances.sum(axis=1) @ penalties


def _smoothed(problem: Problem, design: Design) -> tuple[Problem, np.ndarray]:
    """The scale's penalty as chosen with a constant shape, and the problem started at that fit."""
    held = np.arange(len(problem.start)) > problem.spans[1].start
    scale, shape = problem.matrices
    arrays = {
        "weights": np.asarray(problem.weights) / _SMOOTHING_DISCOUNT,
        "matrices": (scale, np.asarray(shape) * ~held[problem.spans[1]]),
        "penalties": np.asarray(problem.penalties) * ~held,
        "padding": np.asarray(problem.padding) | held,
    }
    constant = problem._replace(**jax.device_put(arrays))
    fit, loosest = run_penalised(GPD, constant), _unit_ridge(design) / _LEAST_EFFECT**2
    if fit.status != Status.OK:
        return problem, loosest
    chosen = fit.ridge[: len(loosest)]
    with np.errstate(divide="ignore"):
        return problem._replace(start=fit.coef), 1 / (1 / chosen + 1 / loosest)


def _nested_fits(
    problem: Problem, scale_ridge: np.ndarray, design: Design
) -> Iterator[tuple[float, np.ndarray, Posterior]]:
    rows, terms = float(np.asarray(problem.weights).sum()), design.penalties > 0
    shape_ridge, real = _unit_ridge(design) / _SHAPE_EFFECT**2 / rows, ~np.asarray(problem.padding)

    def fit(moving: np.ndarray) -> tuple[float, np.ndarray, Posterior] | None:
        ridge = np.append(scale_ridge, shape_ridge * np.where(moving @ terms, 1, _SWITCHED_OFF))
        padded = np.zeros(len(real))
        padded[real] = ridge
        found = _fit_held(problem, padded)
        if not found.converged:
            return None
        hessian = np.asarray(found.hessian, float)[real][:, real]
        inverse = np.linalg.inv(hessian)
        volume = np.log(ridge[ridge > 0]).sum() - np.linalg.slogdet(hessian)[1]
        log_weight = -rows * found.value + volume / 2 + moving.sum() * math.log(_SHAPE_ODDS)
        influence = np.eye(len(ridge)) - inverse * ridge
        return log_weight, moving, Posterior(found.x[real], inverse / rows, influence, ridge)

    log_odds = np.full(len(terms), -np.inf)
    if (full := fit(np.ones(len(terms), bool))) is not None:
        # The Savage-Dickey ratio gives each term's evidence from the one fit with them all.
        for number, term in enumerate(terms):
            own = len(scale_ridge) + np.flatnonzero(term)
            coef, cov = full[2].mean[own], full[2].cov[np.ix_(own, own)]
            narrowing = np.linalg.slogdet(cov * rows * shape_ridge[term])[1]
            log_odds[number] = (coef @ np.linalg.solve(cov, coef) + narrowing) / 2
    likely = np.sort(log_odds[log_odds > math.log(_NEGLIGIBLE_WEIGHT / _SHAPE_ODDS)])
    for least in [np.inf, *likely[::-1]]:
        if (found := fit(log_odds >= least)) is not None:
            yield found


@functools.partial(top_level, small=SMALL_PROBLEM)
def _fit_held(problem: Problem, ridge: Array) -> Minimum:
    return refit(GPD, problem, ridge)


def _joined(threshold: Posterior, own: Posterior, power: float) -> Posterior:
    """An error in the spread stays in the fit wherever the excesses do not overrule it."""
    width, size = len(threshold.mean) // 2, len(own.mean)
    carry = np.zeros((width + size, 2 * width))
    carry[:width, :width] = np.eye(width)
    carry[width:, width:] = power * (np.eye(size) - own.influence)[:, :width]
    cov = carry @ threshold.cov @ carry.T
    cov[width:, width:] += own.cov
    centre = pad_to(power * threshold.mean[width:], size, fill=0)
    return Posterior(
        np.append(threshold.mean[:width], centre + own.mean),
        cov,
        block_diagonal([threshold.influence[:width, :width], own.influence]),
        np.append(threshold.ridge[:width], own.ridge),
    )
