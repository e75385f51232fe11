"""The Infer step of `fit_pot`: the intervals of a `PotFit`.

They allow for the error of the exceedance rate or of a fitted threshold, as well as for that of the
excesses' distribution. The overridden methods without a docstring are described in
`tails/uncertainty.py` and `tails/likelihood.py`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.regression.family import GPD
from jaxtremes.univariate.pot.kernel import Shift
from jaxtremes.univariate.pot.recording import chances_of_recording
from jaxtremes.univariate.return_levels.levels import Levels, RateSlopes
from jaxtremes.univariate.return_levels.low_levels import warn_if_below_thresholds
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Level
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.likelihood import LikelihoodUncertainty, regression_pulls
from jaxtremes.univariate.tails.quantiles import (
    POSTERIOR_DRAWS,
    RowPosterior,
    Sampler,
    gaussian_sampler,
    posterior_points,
)
from jaxtremes.univariate.tails.uncertainty import EXACT_DRAWS, Answers, Draws
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_moments,
)


class PeaksUncertainty(LikelihoodUncertainty):
    """The intervals of a fit to peaks, by any of the methods that a likelihood has.

    Its coefficients are those of the excesses, and then those of a shift (see `Shift`). The shift
    is the error of an additive or linear threshold's coefficients, or else of the log exceedance
    rate. The two parts are taken as independent.
    """

    has_threshold = True

    def __init__(self, fit: Any) -> None:
        """`fit` is a `PotFit`, whose own module imports this one."""
        super().__init__(fit.regression)
        self.fit = fit
        threshold = fit.upper_threshold
        # Only a threshold with coefficients has a posterior. For any other, this is None.
        self.uncertain_threshold = threshold if isinstance(threshold, ThresholdFit) else None

    @property
    def usual_size(self) -> int:
        # A level that is found by integration costs a thousand times one in closed form.
        return POSTERIOR_DRAWS if self.regression.family.isf is None else EXACT_DRAWS

    @property
    def has_covariates(self) -> bool:
        return bool(self.fit.covariates)

    def levels(self, query: Query, *, shift_in_rate: bool = False) -> Levels:
        """The query's answers as a function of the standardised coefficients.

        With `shift_in_rate`, the shift is that of the log rate even for a fitted threshold.
        """
        is_uncertain = self.uncertain_threshold is not None
        moves_threshold = (
            is_uncertain if query.uncertain is None else query.uncertain == "threshold"
        )
        rate_slopes = self._rate_slopes(query)
        shift = Shift(
            in_data_units=is_uncertain and not shift_in_rate,
            moves_threshold=moves_threshold,
            may_pass_one=rate_slopes is not None and query.definition is not None,
        )
        shift_to_units = np.eye(1)
        if self.uncertain_threshold is not None and not shift_in_rate:
            shift_to_units = self.uncertain_threshold.design.transform
        # For each column of the model's design matrices, the position in `query.groups` of the
        # covariates that it is resampled with, or -1 for none.
        column_groups = None
        if query.groups:
            of_threshold = self.threshold_groups(query)
            of_excess = [
                design.column_groups(query.groups) for design in self.regression.designs.values()
            ]
            of_shift = of_threshold if shift.in_data_units else [-1]
            column_groups = np.concatenate([*of_excess, of_shift, of_threshold])
        to_units = block_diagonal([self.regression.to_units, shift_to_units])
        model = self.fit.model_of(query.table, shift)
        return Levels(model, query, to_units, column_groups, rate_slopes)

    def _rate_slopes(self, query: Query) -> RateSlopes | None:
        """How the log rate that the query needs moves with the coefficients, under truncation."""
        tally = self.fit.tally
        if tally is None or tally.slopes is None:
            return None
        # A return period needs the number of exceedances, and a quantile only their share, whose
        # divisor grows with them.
        share = 1 if query.definition is not None else 1 - tally.rate
        return RateSlopes(share * tally.slopes, self.regression.posterior.mean)

    def threshold_groups(self, query: Query) -> np.ndarray:
        """The position in `query.groups` of each column of the threshold's matrix, or -1."""
        threshold = self.fit.upper_threshold
        if isinstance(threshold, Threshold):
            return threshold.column_groups(query.groups)
        columns = threshold_covariates(threshold)
        holders = [number for number, group in enumerate(query.groups) if group & set(columns)]
        return np.array(holders or [-1])

    def covariance(self) -> np.ndarray:
        """The covariance of the excesses' standardised coefficients, and then of the shift's."""
        return block_diagonal([super().covariance(), self.shift_covariance()])

    def shift_covariance(self) -> np.ndarray:
        if self.uncertain_threshold is not None:
            return self.uncertain_threshold.location.posterior.cov
        if self.fit.tally is not None:
            return np.array([[self.fit.tally.variance]])
        # The variance of the log of a binomial proportion, by the delta method.
        return np.array([[(1 - self.fit.rate) / self.fit.exceedances]])

    def coefficient_draws(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Posterior draws, one to a row, of the excesses' coefficients and then the shift's."""
        return np.hstack([super().coefficient_draws(size, rng), self.shift_draws(size, rng)])

    def shift_draws(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.uncertain_threshold is None:
            return self._log_rate_shifts(rng.uniform(size=(size, 1)))
        threshold_posterior = self.uncertain_threshold.location.posterior
        return threshold_posterior.draws(size, rng) - threshold_posterior.mean

    def resampled(self, query: Query) -> tuple[Levels, np.ndarray]:
        # In a bootstrap the threshold stays where it is, and its rate varies.
        return self.levels(query, shift_in_rate=True), self.fit.above

    def refitter(self, size: int, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """A function from the row counts of some bootstrap samples to coefficients and shift."""
        refit, fit = super().refitter(size, rng), self.fit
        weights = self.regression.known.as_observed.weights
        # The number of exceedances that each observation among the fitted rows stands for.
        stands_for = np.ones(fit.exceedances)
        if fit.tally is not None:
            stands_for = fit.tally.frequencies[fit.above] / (1 if weights is None else weights)
        fitted_count = stands_for.sum() if weights is None else stands_for @ weights

        def with_rate(counts: np.ndarray) -> np.ndarray:
            """Return each sample's coefficients, and then its change in the log rate."""
            if weights is not None:
                # It is the observations that are drawn, and not the rows that stand for them.
                totals = rng.binomial(round(weights.sum() / fit.rate), fit.rate, len(counts))
                counts = rng.multinomial(totals, weights / weights.sum())
            with np.errstate(divide="ignore"):
                return np.column_stack([refit(counts), np.log(counts @ stands_for / fitted_count)])

        return with_rate

    def coefficient_pulls(self, gradient: np.ndarray, averaged: np.ndarray | None) -> Pulls:
        fit = self.fit
        of_excesses, of_log_rate = gradient[:-1], gradient[-1]
        # Each row stands for `counted` observations, of which `recorded` escaped truncation.
        counted = np.ones(fit.nobs) if fit.tally is None else fit.tally.frequencies
        recorded = counted.copy()
        if fit.tally is not None and fit.tally.slopes is not None:
            truncation = self.regression.known.as_observed.truncated_below
            log_chances, chance_gradients = chances_of_recording(self.regression, truncation)
            recorded[fit.above] *= np.exp(log_chances)
            if averaged is not None:
                # A row's weight in the average is one over its chance, which the fit estimates.
                of_excesses = of_excesses - averaged[fit.above] @ chance_gradients
        exceedances = np.where(fit.above, counted, 0)
        on_log_rate = exceedances / exceedances.sum() - recorded / recorded.sum()
        pulls = self.pulls_of_excesses(of_excesses)
        return pulls._replace(rows=pulls.rows + of_log_rate * on_log_rate)

    def pulls_of_excesses(self, gradient: np.ndarray) -> Pulls:
        """The rows' pulls through the excesses' coefficients. A row without an excess has none."""
        fit = self.fit
        rows = np.zeros(fit.nobs)
        rows[fit.above], _ = regression_pulls(self.regression, gradient)
        held = ["the clusters"] if fit.extremal_index < 1 else []
        is_censored = self.regression.known.as_observed.ceiling is not None
        if is_censored and not fit.tally.frequencies.all():
            held.append("the weight that rows censored below the threshold pass to larger ones")
        return Pulls(rows, tuple(held))

    def estimate(self, query: Query) -> Answers:
        return self.checked_estimate(self.levels(query), self.fit.rate)

    def checked_estimate(self, levels: Levels, rates: float | np.ndarray) -> Answers:
        """The estimates, with a warning if a level lies below many of its rows' thresholds."""
        query, estimate = levels.query, levels.estimate()
        if not query.conditional and isinstance(query.question, Level):
            warn_if_below_thresholds(levels.terms[-1].values, rates, estimate, query.log_tails)
        return estimate

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        if self.fit.has_exact_posterior:
            return self.fit.exact_posterior(size, rng).uncertainty.posterior(query, size, rng)
        return super().posterior(query, size, rng)

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Each row's level at one log exceedance probability, and a sample of its posterior."""
        is_truncated = self.fit.tally is not None and self.fit.tally.slopes is not None
        if self.regression.family is not GPD or is_truncated:
            return super().row_sampler(log_tail, table)
        # The log of how many times rarer the level is than the threshold.
        rarity = max(math.log(self.fit.rate) - log_tail, 0)
        rows = RowPosterior(
            *threshold_moments(self.fit.upper_threshold, table), *self.regression.moments(table)
        )
        # The points' first two coordinates are for the shape and the scale.
        *_, rate_uniforms = posterior_points()
        rarities = rarity + self._log_rate_shifts(rate_uniforms)
        gaussian = gaussian_sampler(rows, rarity, rarities)
        if self.fit.has_exact_posterior:
            exact = self.fit.exact_posterior(EXACT_DRAWS, checks.rng(0)).uncertainty
            return exact.row_sampler(log_tail, table)._replace(estimate=gaussian.estimate)
        # This is NaN for a row whose shape is at its bound, and otherwise zero.
        shapes = rows.mean[:, -1]
        blank = self.row_blanks(shapes, table)[:, None]
        return gaussian._replace(sample=lambda part: gaussian.sample(part) + blank[part])

    def _log_rate_shifts(self, uniforms: np.ndarray) -> np.ndarray:
        """Posterior quantiles of the log exceedance rate at `uniforms`, less its estimate.

        The posterior is the beta one of Jeffreys' prior, or is Gaussian for rows that are not a
        plain count. If the threshold is uncertain, its rate is fixed, and the shifts are zero.
        """
        from scipy.special import betaincinv, ndtri

        if self.uncertain_threshold is not None:
            return np.zeros_like(uniforms)
        if self.fit.tally is not None:
            return math.sqrt(self.fit.tally.variance) * ndtri(uniforms)
        count, rows = self.fit.exceedances, self.fit.nobs
        return np.log(betaincinv(count + 0.5, rows - count + 0.5, uniforms) * rows / count)
