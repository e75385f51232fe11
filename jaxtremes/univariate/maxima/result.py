"""The result of `fit_maxima`.

`MaximaFit` is what users hold, and it inherits `return_level` and the like from `TailResult`.
`MaximaModel` is the same fit as a pytree, and `MaximaUncertainty` makes its intervals. A *block* is
the stretch of time that one maximum is taken over, usually a year. The overridden methods without a
docstring are described in `tails/fitted.py` and `tails/uncertainty.py`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.numerics.batching import in_batches
from jaxtremes.numerics.pending import Pending, run_pending
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.numerics.resampling import median_and_interval, resample_draws
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.comparison import history_years, how_observed
from jaxtremes.regression.family import GEV, GEV_FAMILIES
from jaxtremes.regression.model import Linear, linear_terms
from jaxtremes.regression.residuals import log_survival
from jaxtremes.regression.result import is_gev
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.regression.survival import FamilyEquation
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.tails.fitted import Description, FittedEvents
from jaxtremes.univariate.tails.gaussian_laws import GaussianLaws, pending_intervals
from jaxtremes.univariate.tails.influence import Pulls, history_pulls
from jaxtremes.univariate.tails.likelihood import (
    LikelihoodUncertainty,
    RegressionBacked,
    method_of,
    regression_pulls,
)
from jaxtremes.univariate.tails.model import LinearTail
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.uncertainty import EXACT_DRAWS, IntervalOptions, Intervals

# Bootstrap samples that are fitted in one batch, which bounds the memory that they take.
_MOST_REFITS = 1024


@pytree
class MaximaModel(LinearTail):
    """The `.model` of `fit_maxima`'s result. For minima, its fields are of the negated response."""

    coef: Float[Any, " p"]
    """The coefficients, in the order of the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter."""
    equation: FamilyEquation
    periods: Periods
    bases: Any = None

    # Each parameter's linear predictor, as its design matrix and its part of `coef`.
    @property
    def terms(self) -> tuple[Linear, ...]:
        return linear_terms(self.matrices, self.coef)


@dataclass(frozen=True, eq=False, repr=False)
class MaximaFit(RegressionBacked, TailResult):
    """The result of `fit_maxima`. A row is a block, so `quantile` is of one block's maximum."""

    per_year: float
    """How many maxima make a year."""
    record: RecordSummary
    # Draws of `coef` from its true posterior, if the fit made any; see `fit.py`.
    exact_draws: np.ndarray | None = None

    @property
    def nobs(self) -> int:
        """The number of maxima."""
        return self.regression.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return self.regression.covariates

    @property
    def rate(self) -> float:
        """The share of blocks that the model describes, which is always one."""
        return 1.0

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The location, scale and shape at each row, or the parameters of your own family.

        If some years were zero, `zero_share` has their probability, and the other parameters
        describe the other years. For minima, the scale and the shape of a GEV are those of the
        negated values.

        Args:
            new: A table of covariates. By default the fitted rows, or one row without covariates.
        """
        parameters = self.answer_at(new, self.regression.parameters, list(self.regression.designs))
        proportional = self.regression.family.proportional
        if proportional is not None:
            parameters["dispersion"] *= parameters["location"]
            parameters["location"] *= proportional.sign
            parameters = parameters.rename(columns={"dispersion": "scale"})
        # Minima were fitted negated. That flips the location, and a shape that is a skewness.
        law = self.regression.family.lmoments
        negated_columns = ["location", "shape"] if law is not None and law.mirrors else ["location"]
        return parameters * np.where(parameters.columns.isin(negated_columns), self.record.sign, 1)

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        if self.exact_draws is None:
            return super().draws(size, seed)
        coef = resample_draws(self.exact_draws, checks.draw_count(size), checks.rng(seed))
        return pd.DataFrame(coef, columns=self.coef.index)

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each block: unit exponential if the model is right.

        Years of zero, and censored years, have no exact probability. Their residuals are spread
        over the range that they could have. With `largest`, these are of the maxima alone.
        """
        return pd.Series(-log_survival(self.regression), self.table.index, name="residual")

    def summary(self) -> Summary:
        """The number of blocks, any notes on the data, and the regression's terms."""
        kind = "maxima" if self.tail == "upper" else "minima, negated,"
        name = self._law_title[0].upper() + self._law_title[1:]
        heading = (
            f"{name} model for {self.nobs:,} {kind} of {self.response}, {self.per_year:g} a year"
        )
        notes = self.record.note, self.regression.sample.note
        return paragraphs(heading, *notes, self.regression.details(), *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"MaximaFit(response={self.response!r}, tail={self.tail!r}, nobs={self.nobs}, "
            f"edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    @property
    def table(self) -> pd.DataFrame:
        return self.regression.sample.table

    @functools.cached_property
    def periods(self) -> Periods:
        return periods_of(self.per_year, 1.0, self.record, kind="blocks", default="annual_maximum")

    def model_of(self, table: pd.DataFrame | None) -> MaximaModel:
        model = self.regression.model_of(self.default_rows() if table is None else table)
        return MaximaModel(model.coef, model.matrices, model.equation, self.periods)

    def basis_parts(self) -> Any:
        return self.regression.basis_parts()

    @property
    def uncertainty(self) -> "MaximaUncertainty":
        return MaximaUncertainty(self)

    # What was fitted to what, for comparisons, plots and reports.
    @property
    def description(self) -> Description:
        regression, extra_information = self.regression, self.regression.known
        history = frozenset(history_years(regression).items())
        # A point mass contributes a probability, while other values contribute a density, which
        # has units. So the AICs of fits with and without one cannot be compared.
        point_mass_family = (
            regression.family if is_gev(regression) and regression.family is not GEV else None
        )
        by_likelihood = extra_information.prior is None
        title = f"{self._law_title}, {'likelihood' if by_likelihood else 'with a prior'}"
        if extra_information.censored is not None:
            title += " and history"
        observations = extra_information.as_observed
        family = regression.family
        base = family if family.proportional is None else family.proportional.base
        used = [methods.MAXIMA if base in GEV_FAMILIES else method_of(base, "Annual maxima")]
        if family is not base:
            used.append(methods.PROPORTIONAL)
        if observations.lesser is not None:
            title += ", r largest"
            used.append(methods.LARGEST)
        if observations.floor is not None or observations.ceiling is not None:
            used.append(methods.CENSORING)
        if self.covariates:
            used.append(methods.COVARIATES)
        observed_as = point_mass_family, how_observed(regression)
        # Years without an event are the only values that can be exactly at the floor.
        has_eventless_years = (
            not isinstance(regression.observed, Withheld)
            and (regression.observed == observations.floor).any()
        )
        return Description(
            title,
            tuple(used),
            likelihood=(observed_as, self.nobs, history) if by_likelihood else None,
            floor=observations.floor if has_eventless_years else -np.inf,
            history=extra_information.censored,
        )

    # With `censor_below`, a plot marks the maxima that were not censored.
    def fitted_events(self) -> FittedEvents | None:
        floor = self.regression.known.as_observed.floor
        values = self.event_values()
        values = values[values > self.description.floor]
        if floor is None or (values > floor).all():
            return None
        # The floor is the next number below `censor_below`.
        threshold = float(np.nextafter(floor, np.inf))
        return FittedEvents(values > floor, threshold, "maxima that are not censored")

    @property
    def _law_title(self) -> str:
        if self.regression.known.shape == 0 and is_gev(self.regression):
            return "Gumbel"
        return "GEV" if is_gev(self.regression) else self.regression.family.label


class MaximaUncertainty(LikelihoodUncertainty):
    """The intervals of a fit to maxima, by any of the methods that a likelihood has.

    A fit that has `exact_draws` takes those in place of the Gaussian approximation.
    """

    def __init__(self, fit: MaximaFit) -> None:
        super().__init__(fit.regression)
        self.fit = fit

    @property
    def usual_size(self) -> int:
        if self.fit.exact_draws is not None:
            return len(self.fit.exact_draws)
        # A level that is found by integration costs a thousand times one in closed form.
        return POSTERIOR_DRAWS if self.regression.family.isf is None else EXACT_DRAWS

    @property
    def has_covariates(self) -> bool:
        return bool(self.fit.covariates)

    def levels(self, query: Query) -> Levels:
        """The query's answers as a function of the standardised coefficients."""
        query.refuse_threshold_options("A model of maxima")
        return Levels(self.fit.model_of(query.table), query, self.regression.to_units)

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.fit.exact_draws is None:
            return super().posterior(query, size, rng)
        # The stored draws are in the data's units, and `levels` takes standardised coefficients.
        coef = resample_draws(self.fit.exact_draws, size, rng) / np.diag(self.regression.to_units)
        return self.levels(query).for_posterior(coef, rng)

    def refitter(self, size: int, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """A function from the row counts of some bootstrap samples to their coefficients."""
        regression, history = self.regression, self.regression.known.censored
        if regression.family is GEV and not regression.covariates and regression.knowledge is None:
            return functools.partial(self._refit_as_samples, size)
        refit = super().refitter(size, rng)
        lesser = regression.known.as_observed.lesser

        def with_further_rows(counts: np.ndarray) -> np.ndarray:
            parts = [counts]
            if lesser is not None:
                # A year is drawn whole, with its lesser values.
                year_of_value, _ = np.nonzero(~np.isnan(lesser))
                parts.append(counts[:, year_of_value])
            if history is not None:
                # The years of the history are resampled among themselves.
                years = history.counts.sum()
                parts.append(rng.multinomial(round(years), history.counts / years, len(counts)))
            return refit(np.hstack(parts))

        return with_further_rows

    def coefficient_pulls(self, gradient: np.ndarray, averaged: np.ndarray | None) -> Pulls:
        gauged, historical = regression_pulls(self.regression, gradient)
        history = history_pulls(self.regression.known.censored, historical, self.fit.record.sign)
        return Pulls(gauged, history=history)

    def _refit_as_samples(self, size: int, counts: np.ndarray) -> np.ndarray:
        """The standardised coefficients of plain GEV fits, which are far quicker than regressions.

        `counts` has a row for each bootstrap sample, which says how often each maximum was drawn.
        `size` is the number of samples over all calls.
        """
        # Batches are a power of two in size, so that JAX compiles the fit for few sizes.
        at_once = min(1 << (size - 1).bit_length(), _MOST_REFITS)
        fit_weighted = functools.partial(fit_gev, self.regression.observed)
        location, scale, shape = in_batches(
            fit_weighted, counts.__getitem__, len(counts), at_once
        ).params
        return np.column_stack([location, np.log(scale), shape]) / np.diag(self.regression.to_units)

    def intervals(self, query: Query, options: IntervalOptions) -> Intervals:
        return run_pending(self.pending_intervals(query, options))

    def pending_intervals(
        self, query: Query, options: IntervalOptions
    ) -> Intervals | Pending[Intervals]:
        """The intervals, left pending where they can be computed together with other stations'.

        That is so without covariates, for the delta method or a Gaussian posterior at evenly spread
        points, if the family's levels have a closed form.
        """
        family = self.regression.family
        is_gaussian = self.fit.exact_draws is None
        by_points = options.method == "posterior" and options.evenly_spread and is_gaussian
        in_closed_form = family.sf is not None and family.isf is not None
        if (
            self.has_covariates
            or not in_closed_form
            or not (by_points or options.method == "delta")
        ):
            return super().intervals(query, options)
        query.refuse_threshold_options("A model of maxima")
        return pending_intervals(family, self._laws_at(ONE_ROW), query, options)

    def row_intervals(self, log_tails: np.ndarray, table: pd.DataFrame, level: float) -> Intervals:
        """Posterior intervals of each row's level, at each log exceedance probability."""
        query = Query(log_tails, table, conditional=True)
        options = self.options(level, "posterior", size=None, seed=0)
        if self.fit.exact_draws is None:
            return self._laws_at(table).intervals(query, options)
        draws = self.posterior(query, options.size, checks.rng(0))
        intervals = median_and_interval(draws, level, quasi_random=True)
        # The level at the posterior mode takes the place of the draws' median.
        return np.dstack([self.estimate(query), intervals[..., 1:]])

    def _laws_at(self, table: pd.DataFrame) -> GaussianLaws:
        """The Gaussian posterior of each row's parameters, on the scale of their links.

        Its covariance is NaN where the shape is at its lower bound.
        """
        mean, cov = self.regression.moments(table)
        shapes = mean[:, -1]
        cov = cov + self.row_blanks(shapes, table)[:, None, None]
        laws = GaussianLaws(self.regression.equation, mean, cov)
        # Without an inverse survival function, each level is found by integration over an array of
        # nodes. Fewer are then worked on at once, to bound the memory.
        return (
            laws if self.regression.family.isf else replace(laws, answers_at_once=POSTERIOR_DRAWS)
        )
