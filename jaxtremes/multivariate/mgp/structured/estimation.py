"""The estimate of a structured model from a sample, and its sandwich covariance.

The terms of a composite likelihood overlap, and rows may cluster in time, so the inverse of the
information H is not the covariance. With s a row's score, its *influence* on the estimate is H⁻¹ s.
The covariance is the sum of the outer products of the influences, after adding them up over runs of
rows that are nearly independent (Varin, Reid and Firth 2011). The margins are taken as known.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.sample import JointSample, require_exceedances
from jaxtremes.multivariate.mgp.exceedances import ROUNDING, log_level
from jaxtremes.multivariate.mgp.result import exceedances_in
from jaxtremes.multivariate.mgp.structured import kernel
from jaxtremes.multivariate.mgp.structured.likelihoods import PairTerms, Terms, WholeRows
from jaxtremes.multivariate.mgp.structured.structures import PowerVariogram, Structure
from jaxtremes.numerics.batching import fine_bucket, pad_to
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.progress import elapsed_timer

# More parameters than this go to optax. It is about where a Newton step costs as much as a whole
# search by gradients.
_MOST_FOR_NEWTON = 150
# The composite likelihood has about this many pairs of values at most, which bounds its time. Each
# high value still gets `_FEWEST_PARTNERS`.
_MOST_PAIRS = 2**19
_FEWEST_PARTNERS = 4
# With the information scaled to a unit diagonal, a smaller eigenvalue than this counts as zero.
_FLAT_EIGENVALUE = 1e-9
# A search has failed if one more Newton step would move a typical parameter by more than this many
# standard errors.
_MOST_SHORTFALL = 0.25


class Likelihood(NamedTuple):
    """Which likelihood is maximised, by the arguments of `fit_mgp`."""

    risk: str
    quantile: float
    censor: float | None
    seed: int


class Estimate(NamedTuple):
    """A maximum of the likelihood and its uncertainty, in the coordinates of the search."""

    optimum: Optimum
    rows: Int[np.ndarray, " n"]
    """The numbers of the rows that were fitted."""
    influences: Float[np.ndarray, "n p"]
    """How far the point moves, to first order, if each of those rows is counted once more."""
    cov: Float[np.ndarray, "p p"]
    flat: Float[np.ndarray, "p k"]
    """Unit vectors along which the likelihood is flat. `cov` leaves those directions out."""


def estimate(
    sample: JointSample, structure: Structure, start: np.ndarray, likelihood: Likelihood
) -> Estimate:
    """Maximise the likelihood from `start`. A search that fails has an optimum that says so."""
    terms: Terms
    if likelihood.risk == "sum":
        rows, log_threshold = rows_above_sum(sample, likelihood.quantile)
        terms = WholeRows(sample.exponential[rows])
        constant = len(rows) * (log_threshold - math.log(terms.values_each))
    else:
        rows, terms = _pair_terms(sample, structure, start, likelihood)
        constant = 0.0
    size = fine_bucket(len(rows))
    padded = jax.tree.map(lambda array: pad_to(array, size), terms)
    problem = kernel.Problem(structure, padded, pad_to(np.ones(len(rows)), size, fill=0))
    with elapsed_timer("Fitting"):
        best = _search(problem, start)
        scores = kernel.term_scores(problem, best.point).T[: len(rows)]
    best = best._replace(loglik=float(best.loglik) + constant)
    inverse, flat = _inverse_information(best)
    # The terms are in order of their rows, and a row may have several.
    rows, firsts = np.unique(rows, return_index=True)
    scores = np.add.reduceat(scores.astype(float), firsts)
    influences = (scores - scores.mean(axis=0)) @ inverse
    _, firsts = np.unique(rows // sample.timing.block, return_index=True)
    sums = np.add.reduceat(influences, firsts)
    # Centring the scores has used up one of the runs.
    cov = sums.T @ sums * len(sums) / (len(sums) - 1 or np.nan)
    # A search can stall where the matrix is about to become invalid, with a score far from zero.
    total = scores.sum(axis=0)
    has_stalled = total @ inverse @ total > _MOST_SHORTFALL**2 * np.sum(best.information * cov)
    best = best._replace(converged=bool(best.converged and not has_stalled))
    return Estimate(best, rows, influences, cov, flat)


def rows_above_sum(sample: JointSample, quantile: float) -> tuple[np.ndarray, float]:
    """The rows whose sum on the unit Pareto scale is above its own `quantile`, and its log."""
    log_sums = np.logaddexp.reduce(sample.exponential, axis=1)
    log_threshold = float(np.quantile(log_sums, quantile))
    rows = np.flatnonzero(log_sums > log_threshold)
    require_exceedances(len(rows), f"have a sum above its {quantile:g} quantile")
    if np.isneginf(sample.exponential[rows]).any():
        raise InputError(
            'Exact zeros have no density, so `risk="sum"` cannot fit them. Use `risk="max"` with '
            "a `censor` quantile."
        )
    return rows, log_threshold


def _pair_terms(
    sample: JointSample, structure: Structure, start: np.ndarray, likelihood: Likelihood
) -> tuple[np.ndarray, PairTerms]:
    """The terms of the composite likelihood, and the number of each one's row.

    A high value is paired with every other site if the pairs are few enough. Otherwise half of its
    partners are the most dependent on it under the starting model, and the rest are random.
    """
    # This refuses too few rows.
    exceedances_in(sample, likelihood.quantile, likelihood.censor)
    log_x = sample.exponential
    rows, sites = np.nonzero(log_x > log_level(likelihood.quantile) + ROUNDING)
    size = log_x.shape[1]
    count = max(_MOST_PAIRS // len(rows), _FEWEST_PARTNERS)
    matrix, *df = jax.tree.leaves(kernel.model_at(structure, start))
    # A low γ, or a high correlation, is strong dependence. Each site is put first in its own row.
    remoteness = np.where(np.eye(size, dtype=bool), -np.inf, -matrix if df else matrix)
    nearest_first = np.argsort(remoteness, axis=1, kind="stable")[:, 1:]
    if count >= size - 1:
        partners = nearest_first[sites]
    else:
        near = count // 2
        rng = np.random.default_rng(likelihood.seed)
        ranks = rng.integers(near, size - 1, (len(rows), count))
        ranks[:, :near] = np.arange(near)
        partners = nearest_first[sites[:, None], ranks]
    log_censor = -np.inf if likelihood.censor is None else log_level(likelihood.censor)
    values = log_x[rows[:, None], partners]
    observed = values > log_censor + ROUNDING
    log_ratios = np.where(observed, values, log_censor) - log_x[rows, sites][:, None]
    if not df and np.isneginf(log_ratios).any():
        raise InputError(
            "Exact zeros have no density under the Hüsler–Reiss model. Give a `censor` quantile."
        )
    return rows, PairTerms(sites, partners, log_ratios, observed)


def _search(problem: kernel.Problem, start: np.ndarray) -> Optimum:
    """The maximum by Newton's method if the parameters are few, and otherwise by optax."""
    if len(start) > _MOST_FOR_NEWTON:
        return kernel.lbfgs_search(problem, start)
    best = kernel.newton_search(problem, start)
    if best.converged or isinstance(problem.structure, PowerVariogram):
        return best
    # Newton's method cannot converge if some parameters are redundant, as a user's may be.
    return kernel.lbfgs_search(problem, best.point)


def _inverse_information(best: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The information's inverse where the likelihood is curved, and the directions where it is not.

    Coordinates on a bound get rows and columns of zeros.
    """
    on_bound = best.held | best.held[:, None]
    information = np.nan_to_num(best.information.astype(float))
    information = np.where(on_bound, np.eye(len(on_bound)), information)
    scales = np.sqrt(np.abs(np.diag(information)))
    scales[scales == 0] = 1
    eigenvalues, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    vectors /= scales[:, None]
    # A negative eigenvalue shows how far from zero a flat direction's may be at this point.
    is_curved = eigenvalues > max(_FLAT_EIGENVALUE, -10 * eigenvalues.min())
    curved, flat = vectors[:, is_curved], vectors[:, ~is_curved]
    inverse = np.where(on_bound, 0, curved / eigenvalues[is_curved] @ curved.T)
    return inverse, flat / np.linalg.norm(flat, axis=0)
