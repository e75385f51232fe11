"""A threshold that is a regression."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes.numerics.batching import chunked_vmap, pad_to
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.batch import refit_tables
from jaxtremes.regression.design import Design
from jaxtremes.regression.family import Family
from jaxtremes.regression.kernel import fit_problem
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import Linear
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.result import RegressionFit
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.status import Status
from jaxtremes.tables.columns import as_numbers
from jaxtremes.univariate.tails.likelihood import RegressionBacked
from jaxtremes.univariate.thresholds.kernel import check_loss
from jaxtremes.univariate.thresholds.miscalibration import (
    warn_if_miscalibrated,
    warn_of_rare_levels,
)
from jaxtremes.univariate.thresholds.result import Groups, Threshold

# A value is wild this many ranges of the other values beyond them.
_WILD = 2


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdFit(RegressionBacked, Threshold):
    """The result of `fit_threshold`: the `probability` quantile of the response at any row."""

    probability: float
    """The quantile that the threshold estimates."""
    share_below: float
    fitted: np.ndarray

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.location.covariates

    def summary(self) -> Summary:
        """The share of rows below the threshold, and the regression's terms."""
        heading = self.heading("Threshold")
        return paragraphs(heading, self.regression.sample.note, self.regression.details())

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(response={self.response!r}, quantile={self.probability:g}, "
            f"nobs={self.regression.nobs}, share_below={self.share_below:.4f}, edf={self.edf:.1f})"
        )

    @property
    def location(self) -> RegressionFit:
        return self.regression.first_parameter()

    @property
    def design(self) -> Design:
        return self.regression.designs["location"]

    @property
    def table(self) -> pd.DataFrame:
        return self.regression.sample.table

    def linear(self, table: pd.DataFrame) -> Linear:
        coef = self.regression.posterior.mean[self.regression.spans[0]]
        return Linear(self.design.raw(table), self.design.transform @ coef)

    def homes(self, groups: Groups) -> np.ndarray:
        return self.design.homes(groups)

    def moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = self.location.moments(table)
        return mean[:, 0], np.sqrt(cov[:, 0, 0])

    # With the likelihood of the true ALD, at the values as they were observed.
    @classmethod
    def of(cls, fit: RegressionFit, tau: float) -> Self:
        table = fit.sample.table
        fitted, spread = fit.parameters(table).T
        residuals = (as_numbers(table[fit.response]) - fitted) / spread
        loglik = np.sum(np.log(tau * (1 - tau) / spread) - check_loss(residuals, tau))
        return cls(replace(fit, loglik=float(loglik)), tau, float(np.mean(residuals <= 0)), fitted)

    def refit(self, tables: list[pd.DataFrame]) -> list[Self | None]:
        tau, tamed = self.probability, self.regression.observed
        observed = [as_numbers(table[self.response]) for table in tables]
        if (tamed != as_numbers(self.table[self.response])).any():
            observed = [pull_in(values, tau) for values in observed]
        fits = refit_tables(self.regression, tables, observed)
        return [None if fit is None else self.of(fit, tau) for fit in fits]

    def held_out(self, fold: np.ndarray) -> np.ndarray:
        problem = problem_of(self.regression)
        padded, folds = pad_to(fold, len(problem.response)), np.arange(fold.max() + 1)
        coef = _fold_fits(self.regression.family, problem, padded, folds)
        return np.einsum("ij,ij->i", np.asarray(problem.matrices[0])[: len(fold)], coef[fold])

    def warn_of_doubt(self) -> Self:
        tau, table = self.probability, self.table
        below = as_numbers(table[self.response]) <= self.fitted
        warn_of_rare_levels(tau, self.design, table)
        warn_if_miscalibrated(tau, self.design, table, self.fitted, below)
        return self


def pull_in(values: np.ndarray, tau: float) -> np.ndarray:
    """Clip wild values: how far out they lie moves the ALD's scale, but no quantile."""
    spared = max(2, int(len(values) * min(tau, 1 - tau) / 10))
    low, high = np.sort(values)[[spared, -spared - 1]]
    reach = _WILD * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)


@functools.partial(TopLevel, static_argnums=0)
def _fold_fits(family: Family, problem: Problem, fold: Array, folds: Array) -> Array:
    def without(left_out: Array) -> Array:
        fit = fit_problem(family, problem._replace(weights=problem.weights * (fold != left_out)))
        return jnp.where(fit.status == Status.OK, fit.coef[problem.spans[0]], jnp.nan)

    return chunked_vmap(without, folds, values_each=len(fold) * len(problem.start))
