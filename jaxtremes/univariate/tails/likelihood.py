"""The Infer step for tails that are fitted by likelihood, as by `fit_pot` and `fit_maxima`.

Each parameter of the law has a regression, and such a fit has all four methods for intervals. The
posterior of its coefficients is Gaussian, with the inverse Hessian as its covariance V. The delta
method gives the variance gᵀVg to an *answer*, such as a return level, whose gradient is g. The
profile and the bootstrap maximise the same likelihood again. Coles (2001, section 2.6) covers the
delta method and the profile.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.distributions.support import LOWEST_SHAPE
from jaxtremes.errors import FitWarning, warn
from jaxtremes.pages.methods import MethodText
from jaxtremes.regression.family import Family
from jaxtremes.regression.influence import row_pulls
from jaxtremes.regression.observations import likelihood_rows
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.result import RegressionFit
from jaxtremes.tables.columns import rows_at
from jaxtremes.univariate.return_levels.bootstrap import bootstrap_levels, refitter
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.profile import trace_profile
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.goodness import SimulatedTest
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.simulated_fits import Simulator
from jaxtremes.univariate.tails.uncertainty import METHODS, Answers, Draws, Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class RegressionBacked:
    """A result whose coefficients and information criteria are those of its `regression`."""

    regression: RegressionFit
    """The additive regression of the distribution's parameters."""

    @property
    def response(self) -> str:
        """The column that is modelled."""
        return self.regression.response

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.regression.dropped

    @property
    def coef(self) -> pd.Series:
        """Coefficients on the link scale, by parameter and name."""
        return self.regression.coef

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of `coef`."""
        return self.regression.cov

    @property
    def loglik(self) -> float:
        """The log likelihood of the fitted values, without the smoothing penalty."""
        return self.regression.loglik

    @property
    def edf(self) -> float:
        """Effective degrees of freedom."""
        return self.regression.edf

    @property
    def aic(self) -> float:
        """Akaike's information criterion: 2 `edf` − 2 `loglik`."""
        return self.regression.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: `edf` log n − 2 `loglik`, for n fitted values."""
        return self.regression.bic

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of `coef`, one to a row.

        Args:
            size: The number of draws.
            seed: The seed of the random draws.
        """
        return self.regression.draws(size, seed)

    # See `Fitted`. A weighted row is no single draw from the law, so it cannot be simulated.
    def simulated_test(self, size: int, rng: np.random.Generator) -> SimulatedTest | None:
        if self.regression.known.as_observed.weights is not None:
            return None
        return Simulator(self.regression).test(size, rng)


def method_of(family: Family, subject: str) -> MethodText:
    """Write a report's paragraph on a family as the law of `subject`, such as "Annual maxima"."""
    text = (
        f"{subject} follow the {family.label} distribution, which is fitted by likelihood. Its "
        f"parameters are {checks.listing(family.links)}."
    )
    return MethodText(text, family.equation, family.source)


def regression_pulls(
    fit: RegressionFit, gradient: Float[np.ndarray, " p"]
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " further"]]:
    """Return the pulls on a function that has this `gradient` in the standardised coefficients.

    The first array is of the fitted rows, each with any lesser values of its year. The second is of
    the further rows in the fit's `knowledge`, such as a history.
    """
    count = len(likelihood_rows(fit.observed, fit.knowledge).values)
    padded = row_pulls(fit.family, problem_of(fit), fit.posterior.ridge, gradient)
    own, others = np.split(padded[:count], [fit.nobs])
    lesser = fit.known.as_observed.lesser
    if lesser is None:
        return own, others
    year_of_value, _ = np.nonzero(~np.isnan(lesser))
    of_lesser, further = np.split(others, [len(year_of_value)])
    return own + np.bincount(year_of_value, of_lesser, fit.nobs), further


class LikelihoodUncertainty(Uncertainty):
    """The uncertainty of a regression's coefficients.

    A subclass may append further coefficients, such as those of a threshold.
    """

    methods = METHODS
    estimator = "point"
    has_threshold = False
    """Whether the model's last linear predictor is a threshold, below which no level lies."""

    def __init__(self, regression: RegressionFit) -> None:
        self.regression = regression

    @abstractmethod
    def levels(self, query: Query) -> Levels:
        """The query's answers as a function of the standardised coefficients."""

    def covariance(self) -> Float[np.ndarray, "p p"]:
        return self.regression.posterior.cov

    def coefficient_draws(self, size: int, rng: np.random.Generator) -> Float[np.ndarray, "size p"]:
        return self.regression.posterior.draws(size, rng)

    def refitter(self, size: int, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function from the rows' counts in bootstrap samples to refitted coefficients.

        It is called in batches, for `size` samples in all.
        """
        return refitter(self.regression)

    def resampled(self, query: Query) -> tuple[Levels, Bool[np.ndarray, " n"]]:
        """Return the answers as a function of a refit's coefficients, and a mask of fitted rows.

        The mask marks, among the rows that a bootstrap resamples, those in the likelihood.
        """
        return self.levels(query), np.ones(self.regression.nobs, bool)

    @abstractmethod
    def coefficient_pulls(self, gradient: np.ndarray, averaged: np.ndarray | None) -> Pulls:
        """The rows' pulls through the coefficients, on a level with this `gradient` in those.

        If the level is an average over the fitted rows, `averaged` has their pulls on that average.
        """

    def influence(self, query: Query) -> Pulls:
        # A change of weights moves what a bootstrap does, and holds what that holds.
        levels, _ = self.resampled(query)
        averaged = levels.population_pulls() if query.fitted_rows else None
        pulls = self.coefficient_pulls(levels.gradient()[0, 0], averaged)
        held = ("the threshold", *pulls.held) if self.has_threshold else pulls.held
        rows = pulls.rows if averaged is None else pulls.rows + averaged
        return pulls._replace(rows=rows, held=held)

    def estimate(self, query: Query) -> Answers:
        return self.levels(query).estimate()

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        levels = self.levels(query)
        return levels.for_posterior(self.coefficient_draws(size, rng), rng) + self.blanks(levels)

    def standard_errors(self, query: Query) -> Answers:
        levels = self.levels(query)
        return levels.errors(self.covariance()) + self.blanks(levels)

    def profile(self, query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return trace_profile(self.levels(query), self.regression, aims, self.has_threshold)

    def bootstrap(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        levels, fitted = self.resampled(query)
        return bootstrap_levels(levels, fitted, self.refitter(size, rng), size, rng)

    def blanks(self, levels: Levels) -> np.ndarray:
        """Return a term to add to the answers: NaN where there can be no interval, and else zero.

        The Gaussian approximation fails where the shape is at its bound. A conditional query gets a
        term for each row. For an average over rows, one such row makes the single term NaN.
        """
        # The shape is the regression's last parameter. Any term after it is a threshold.
        shapes = levels.terms[len(self.regression.designs) - 1].values
        by_row = self.row_blanks(shapes, levels.query.table)
        return by_row if levels.query.conditional else by_row.sum()

    def row_blanks(self, shapes: np.ndarray, table: pd.DataFrame) -> np.ndarray:
        """Return NaN, with a warning, for each row whose shape is at its bound, and else zero."""
        at_bound = (shapes < LOWEST_SHAPE) & self.regression.family.has_tail_index
        if at_bound.any():
            where = rows_at(table.index, at_bound)
            warn(f"There is no interval in {where}, where the shape is at its bound.", FitWarning)
        return np.where(at_bound, np.nan, 0)
