"""Peaks whose rate of exceedance depends on covariates: `fit_pot` with a formula in `rate`.

The probability ζ that a row exceeds its threshold follows a logistic regression,

    log{ζ / (1 − ζ)} = an additive function of the covariates,

which is independent of the regression of the excesses (Chavez-Demoulin and Davison 2005). A
constant threshold is then right though covariates shift the response. The point process in
`process.py` has a rate for each row too, and shares the two base classes here.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.pages import methods
from jaxtremes.regression.extra_information import ExtraInformation, Observations
from jaxtremes.regression.family import Family
from jaxtremes.regression.fit import fit_sample
from jaxtremes.regression.formula import Formula
from jaxtremes.regression.model import Linear
from jaxtremes.regression.registry import register_internal
from jaxtremes.regression.result import RegressionFit
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import Sample
from jaxtremes.univariate.pot.kernel import PotModel, Shift
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.pot.uncertainty import PeaksUncertainty
from jaxtremes.univariate.return_levels.bootstrap import refitter
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.fitted import Description
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.likelihood import (
    LikelihoodUncertainty,
    regression_pulls,
)
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.ranges import cycles_of
from jaxtremes.univariate.tails.uncertainty import Answers, Draws, IntervalOptions, Intervals

# The parameter is the logit itself, so that a rate near zero or one loses no digits.
EXCEEDANCE = register_internal(
    Family(
        lambda exceeds, logit: jax.nn.log_sigmoid((2 * exceeds - 1) * logit),
        links={"logit(rate)": "identity"},
        name="exceedance",
        start=lambda exceeds: (np.log(exceeds.mean() / (1 - exceeds.mean())),),
    )
)
# A fitted logit beyond this is a rate within 3e-7 of zero or one. If its standard error is as large
# too, the search was running off to infinity.
_LARGEST_LOGIT = 15


def fit_rate(
    formula: Formula, sample: Sample, response: str, above: np.ndarray, weights: np.ndarray | None
) -> RegressionFit:
    """Fit the probability that a row of the `sample` is `above` its threshold."""
    if above.all():
        raise InputError(
            "Every row exceeds the threshold, so there is no `rate` to model. Give the rows below "
            "it too, or leave `rate` out."
        )
    knowledge = None
    if weights is not None:
        knowledge = ExtraInformation(observations=Observations(weights=weights))
    advice = (
        "This happens where the threshold is never, or always, exceeded in a level of a factor. "
        "Merge that level with another, or move the threshold."
    )
    formulas = dict.fromkeys(EXCEEDANCE.links, formula)
    try:
        fit = fit_sample(EXCEEDANCE, response, formulas, sample, 1.0 * above, knowledge=knowledge)
    except FitError:
        raise FitError(f"The model of the `rate` did not converge. {advice}") from None
    logits, variances = fit.moments(sample.table)
    if (np.minimum(abs(logits.ravel()), np.sqrt(variances.ravel())) > _LARGEST_LOGIT).any():
        raise FitError(f"The model of the `rate` has no finite estimate. {advice}")
    return fit


@dataclass(frozen=True, eq=False, repr=False)
class VaryingRateFit(PotFit):
    """A fit to peaks in which each row has its own probability of exceeding its threshold."""

    # That probability, at each of some complete rows.
    @abstractmethod
    def row_rates(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]: ...

    def least_rarities(self, query: Query) -> np.ndarray:
        rates = self.row_rates(query.table)
        if not query.conditional:
            rates = np.average(rates, weights=query.weights, keepdims=True)
        with np.errstate(divide="ignore"):
            return -np.log(rates)

    @property
    def has_one_plain_rate(self) -> bool:
        return False


class VaryingRateUncertainty(LikelihoodUncertainty):
    """The intervals of a `VaryingRateFit`, which are NaN at a row whose level is too low.

    A level that a row exceeds more often than its threshold lies below that threshold, where the
    model says nothing. That can be so at some rows and not at others, so it is no error.
    """

    fit: VaryingRateFit

    def intervals(self, query: Query, options: IntervalOptions) -> Intervals:
        return self._without_low_levels(query, super().intervals(query, options))

    def row_intervals(self, log_tails: np.ndarray, table: pd.DataFrame, level: float) -> Intervals:
        query = Query(log_tails, table, conditional=True)
        return self._without_low_levels(query, super().row_intervals(log_tails, table, level))

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        # A draw that lacks one answer is dropped, so only rows that lack them all are blanked.
        is_blank = self._is_too_low(query).all(axis=0)
        return np.where(is_blank, np.nan, super().posterior(query, size, rng))

    def influence(self, query: Query) -> Pulls:
        if self._is_too_low(query).any():
            raise InputError(
                "At this row the threshold is exceeded too seldom for the level to lie beyond it, "
                "and the model says nothing. Ask for a longer period."
            )
        return super().influence(query)

    def _is_too_low(self, query: Query) -> np.ndarray:
        """Whether each level that is asked for lies below its threshold, by period and target."""
        if query.values is not None or not query.conditional:
            return np.zeros((1, 1), bool)
        rarities = -query.log_tails.reshape(len(query.log_tails), -1)
        return rarities < self.fit.least_rarities(query)

    def _without_low_levels(self, query: Query, intervals: Intervals) -> Intervals:
        too_low = self._is_too_low(query)
        if too_low.any():
            warn(
                f"In {too_low.any(axis=0).sum():,} row(s) the threshold is exceeded too seldom for "
                "the level to lie beyond it, and the model says nothing. The answer there is NaN.",
                FitWarning,
            )
        return np.where(too_low[..., None], np.nan, intervals)


@dataclass(frozen=True, eq=False, repr=False)
class RateModelFit(VaryingRateFit):
    """The result of `fit_pot` with a formula for the `rate`."""

    rate_model: RegressionFit = field(kw_only=True)
    """The logistic regression of whether a row exceeds its threshold."""

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(super().covariates + self.rate_model.covariates))

    def modelled_covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(super().modelled_covariates() + self.rate_model.covariates))

    def cycles(self) -> dict[str, float]:
        return cycles_of(self.rate_model) | super().cycles()

    # The measures of fit are those of both regressions together.

    @property
    def loglik(self) -> float:
        return self.regression.loglik + self.rate_model.loglik

    @property
    def edf(self) -> float:
        return self.regression.edf + self.rate_model.edf

    @property
    def aic(self) -> float:
        return self.regression.aic + self.rate_model.aic

    @property
    def bic(self) -> float:
        return self.regression.bic + self.rate_model.bic

    def row_rates(self, table: pd.DataFrame) -> np.ndarray:
        (logits,) = self.rate_model.predictors(table)
        return np.exp(-np.logaddexp(0, -logits))

    def row_parameters(self, table: pd.DataFrame) -> np.ndarray:
        return np.column_stack([super().row_parameters(table), self.row_rates(table)])

    @property
    def parameter_names(self) -> list[str]:
        return [*super().parameter_names, "rate"]

    def details(self) -> Summary:
        return paragraphs(super().details(), self.rate_model.details())

    def model_of(self, table: pd.DataFrame | None, shift: Shift | None = None) -> PotModel:
        rows = self.default_rows() if table is None else table
        model = super().model_of(table, Shift(is_logit=True))
        (design,) = self.rate_model.designs.values()
        return model.with_rate(Linear(design.raw(rows), self.rate_model.coef.to_numpy()))

    def basis_parts(self) -> Any:
        of_excesses, of_threshold, _ = super().basis_parts()
        return of_excesses, of_threshold, *self.rate_model.basis_parts()

    @property
    def uncertainty(self) -> "RateModelUncertainty":
        return RateModelUncertainty(self)

    @property
    def description(self) -> Description:
        description = super().description
        return description._replace(
            methods=(*description.methods, methods.RATE),
            likelihood=(description.likelihood, "rate", self.nobs),
        )


class RateModelUncertainty(VaryingRateUncertainty, PeaksUncertainty):
    """The coefficients are those of the excesses, and then those of the rate."""

    fit: RateModelFit

    def levels(self, query: Query, *, shift_in_rate: bool = False) -> Levels:
        if query.uncertain == "threshold":
            raise InputError("With a model of the `rate`, it is the rate that is `uncertain`.")
        rate_model = self.fit.rate_model
        column_groups = None
        if query.groups:
            designs = [*self.regression.designs.values(), *rate_model.designs.values()]
            parts = [design.column_groups(query.groups) for design in designs]
            column_groups = np.concatenate([*parts, self.threshold_groups(query)])
        to_units = block_diagonal([self.regression.to_units, rate_model.to_units])
        return Levels(self.fit.model_of(query.table), query, to_units, column_groups)

    def shift_covariance(self) -> np.ndarray:
        return self.fit.rate_model.posterior.cov

    def shift_draws(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.fit.rate_model.posterior.draws(size, rng)

    def coefficient_pulls(self, gradient: np.ndarray, averaged: np.ndarray | None) -> Pulls:
        of_excesses, of_rate = np.split(gradient, [len(self.regression.posterior.mean)])
        pulls = self.pulls_of_excesses(of_excesses)
        through_rate, _ = regression_pulls(self.fit.rate_model, of_rate)
        return pulls._replace(rows=pulls.rows + through_rate)

    def estimate(self, query: Query) -> Answers:
        levels = self.levels(query)
        return self.checked_estimate(levels, self.fit.row_rates(query.table))

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        # The quick sampler of a `PeaksUncertainty` has one rate for all rows.
        return LikelihoodUncertainty.row_sampler(self, log_tail, table)

    def resampled(self, query: Query) -> tuple[Levels, np.ndarray]:
        # Every row is in the likelihood of the rate.
        return self.levels(query), np.ones(self.fit.nobs, bool)

    def refitter(self, size: int, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        refit_excesses, refit_rate = refitter(self.regression), refitter(self.fit.rate_model)
        tally = self.fit.tally

        def refit(counts: np.ndarray) -> np.ndarray:
            if tally is not None:
                # It is the observations that are drawn, and not the rows that stand for them.
                total = tally.frequencies.sum()
                counts = rng.multinomial(round(total), tally.frequencies / total, len(counts))
            return np.hstack([refit_excesses(counts[:, self.fit.above]), refit_rate(counts)])

        return refit
