"""Covariate-dependent thresholds: additive quantile regression through the ALD likelihood."""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes import checks
from jaxtremes.errors import FitError
from jaxtremes.numerics.batching import map_chunks, pad_to
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.batch import refit_tables
from jaxtremes.regression.design import Design
from jaxtremes.regression.family import Family
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.regression.formula import Formula
from jaxtremes.regression.kernel import fit_penalised
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.result import RegressionFit
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.status import Status
from jaxtremes.tables.columns import Sample, as_numbers
from jaxtremes.univariate.tails.regression_backed import RegressionBacked
from jaxtremes.univariate.thresholds.miscalibration import (
    share_error,
    warn_if_miscalibrated,
    warn_of_rare_levels,
)
from jaxtremes.univariate.thresholds.result import (
    Groups,
    Parts,
    Threshold,
    check_loss,
    require_rows_beyond,
)

# A value is wild this many ranges of the other values beyond them.
_WILD = 2
_NARROWINGS = (3, 9)
# Ties at the quantile would otherwise ask for no smoothing at all.
_LEAST_SHARE_OF_NORMAL = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdFit(RegressionBacked, Threshold):
    """The result of `fit_threshold`: the `probability` quantile of the response at any row."""

    probability: float
    share_below: float
    _fitted: np.ndarray

    @property
    def covariates(self) -> tuple[str, ...]:
        return self._location.covariates

    def summary(self) -> Summary:
        """The share of rows below the threshold, and the regression's terms."""
        heading = self._heading("Threshold")
        return paragraphs(heading, self.regression._sample.note, self.regression._details())

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(response={self.response!r}, quantile={self.probability:g}, "
            f"nobs={self.regression.nobs}, share_below={self.share_below:.4f}, edf={self.edf:.1f})"
        )

    @property
    def _location(self) -> RegressionFit:
        return self.regression._first_parameter()

    @property
    def _design(self) -> Design:
        return self.regression._designs["location"]

    @property
    def _table(self) -> pd.DataFrame:
        return self.regression._sample.table

    def _parts(self, table: pd.DataFrame, groups: Groups) -> Parts:
        return self._from_matrices(self._design.split(table, groups))

    def _from_matrices(self, matrices: Parts) -> Parts:
        coef = self._location._posterior.mean[:, None]
        return {group: matrix @ coef for group, matrix in matrices.items()}

    def _moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = self._location._moments(table)
        return mean[:, 0], np.sqrt(cov[:, 0, 0])

    @classmethod
    def _of(cls, fit: RegressionFit, tau: float) -> Self:
        """With the likelihood of the true ALD, at the values as they were observed."""
        table = fit._sample.table
        fitted, spread = fit._parameters(table).T
        residuals = (as_numbers(table[fit.response]) - fitted) / spread
        loglik = np.sum(np.log(tau * (1 - tau) / spread) - check_loss(residuals, tau))
        return cls(replace(fit, loglik=float(loglik)), tau, float(np.mean(residuals <= 0)), fitted)

    def _refit(self, tables: list[pd.DataFrame]) -> list[Self | None]:
        tau, tamed = self.probability, self.regression._observed
        observed = [as_numbers(table[self.response]) for table in tables]
        if (tamed != as_numbers(self._table[self.response])).any():
            observed = [_pull_in(values, tau) for values in observed]
        fits = refit_tables(self.regression, tables, observed)
        return [None if fit is None else self._of(fit, tau) for fit in fits]

    def _held_out(self, fold: np.ndarray) -> np.ndarray:
        problem = problem_of(self.regression)
        padded, folds = pad_to(fold, len(problem.response)), np.arange(fold.max() + 1)
        coef = _fold_fits(self.regression.family, problem, padded, folds)
        return np.einsum("ij,ij->i", np.asarray(problem.matrices[0])[: len(fold)], coef[fold])

    def _warn_of_doubt(self) -> Self:
        tau, table = self.probability, self._table
        below = as_numbers(table[self.response]) <= self._fitted
        warn_of_rare_levels(tau, self._design, table)
        warn_if_miscalibrated(tau, self._design, table, self._fitted, below)
        return self


def fit_threshold(
    data: pd.DataFrame,
    response: Hashable,
    quantile: float = 0.95,
    location: str = "1",
    scale: str = "1",
) -> ThresholdFit:
    """Estimate the response's conditional `quantile`, as a threshold for `fit_pot`.

    `location` is the formula for the threshold. `scale` is that for the log spread of the response
    around it, which weights the rows. The asymmetric Laplace likelihood (Yu and Moyeed 2001) has
    its kink rounded off, over a width chosen from the data, and its covariance is a sandwich.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 4000)
    >>> table = pd.DataFrame({"x": x, "y": 2 * x + rng.exponential(size=4000)})
    >>> threshold = fit_threshold(table, "y", quantile=0.95, location="x")
    >>> threshold.predict({"x": [0, 5]}).round().tolist()
    [3.0, 13.0]
    """
    tau = checks.probability(quantile, "quantile")
    formulas = {"location": location, "scale": scale}
    response, parsed, sample = read_model(data, response, SMOOTH_ALD, formulas)
    return fit_parsed_threshold(response, parsed, sample, tau)._warn_of_doubt()


def fit_parsed_threshold(
    response: str, parsed: Mapping[str, Formula], sample: Sample, tau: float
) -> ThresholdFit:
    observed = as_numbers(sample.table[response])
    require_rows_beyond(len(observed), tau)

    def fit_with(values: np.ndarray, narrowing: float) -> ThresholdFit:
        def tune(detrended: np.ndarray) -> tuple[float, float]:
            return tau, _bandwidth(detrended, tau) / narrowing

        return ThresholdFit._of(fit_sample(SMOOTH_ALD, response, parsed, sample, values, tune), tau)

    tamed = _pull_in(observed, tau)
    result = _best_calibrated(functools.partial(fit_with, tamed))
    # Clipping is harmless only while the threshold stays well inside the clipped values.
    clipped, middle = tamed != observed, np.median(observed)
    if np.any((result._fitted[clipped] - middle) / (tamed[clipped] - middle) > 0.5):
        result = _best_calibrated(functools.partial(fit_with, observed))
    return result


def _best_calibrated(fit_with: Callable[[float], ThresholdFit]) -> ThresholdFit:
    """Narrow the kink while its bias shows in the share below, as it does near an endpoint."""
    best = fit_with(1)
    tau = best.probability
    for narrowing in _NARROWINGS:
        miss = abs(best.share_below - tau)
        if miss <= share_error(tau, best.regression.nobs):
            break
        try:
            narrower = fit_with(narrowing)
        except FitError:
            break
        if abs(narrower.share_below - tau) >= miss:
            break
        best = narrower
    return best


def _pull_in(values: np.ndarray, tau: float) -> np.ndarray:
    """Clip wild values: how far out they lie moves the ALD's scale, but no quantile."""
    spared = max(2, int(len(values) * min(tau, 1 - tau) / 10))
    low, high = np.sort(values)[[spared, -spared - 1]]
    reach = _WILD * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)


@functools.partial(top_level, static_argnums=0)
def _fold_fits(family: Family, problem: Problem, fold: Array, folds: Array) -> Array:
    def without(left_out: Array) -> Array:
        fit = fit_penalised(family, problem._replace(weights=problem.weights * (fold != left_out)))
        return jnp.where(fit.status == Status.OK, fit.coef[problem.spans[0]], jnp.nan)

    return map_chunks(without, folds, values_each=len(fold) * len(problem.start))


def _start(y: np.ndarray, tau: float, bandwidth: float) -> tuple[float, float]:
    location = float(np.quantile(y, tau))
    return location, check_loss(y - location, tau).mean()


def _bandwidth(values: np.ndarray, tau: float) -> float:
    """The width of the rounded kink, as a multiple of the ALD's scale.

    It is the distance over which the tail probability changes by a factor of e, times the number
    of rows in the tail to the power -1/3. The bias then vanishes faster than the standard error.
    """
    tail, normal = min(tau, 1 - tau), NormalDist()
    for_normal = tau * (1 - tau) / normal.pdf(normal.inv_cdf(tau)) ** 2
    below, above = np.quantile(values, [tau - tail / 2, tau + tail / 2])
    loss = _start(values, tau, 0)[1]
    measured = max(tau, 1 - tau) * (above - below) / loss if loss > 0 else 0
    reach = np.clip(measured, _LEAST_SHARE_OF_NORMAL * for_normal, for_normal)
    return float(reach * (len(values) * tail) ** (-1 / 3))


def _smooth_logpdf(y: Array, location: Array, scale: Array, tau: Array, bandwidth: Array) -> Array:
    """The ALD's log density with a softplus for its kink, up to a constant."""
    z = (y - location) / scale
    return (1 - tau) * z - bandwidth * jax.nn.softplus(z / bandwidth) - jnp.log(scale)


SMOOTH_ALD = Family(
    _smooth_logpdf, {"location": "identity", "scale": "log"}, "threshold", _start, working=True
)
