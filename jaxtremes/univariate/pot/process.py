"""The Poisson point process with covariates: `fit_pot` with a formula in `location`.

Values above z come at the yearly rate Λ(z) = {1 + ξ (z − μ) / σ}^(−1/ξ), so the annual maximum is
GEV with the location μ, the scale σ and the shape ξ (Smith 1989; Coles 2001, chapter 7). Those do
not depend on the threshold u, as a GPD's scale and rate do. With n rows a year, the log likelihood
is

    Σ log{−Λ′(y)} over the exceedances  −  Σ Λ(u) / n over all the rows.

If F and f are that GEV's distribution function and density, −Λ′ is f / F, and −Λ is log F. So this
is the likelihood of `regression/observations.py`: each exceedance is truncated at its own value,
and each row adds 1 / n of a year whose maximum is censored below the threshold. In a list of
events, the rows stand for unequal times, which take the place of 1 / n.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxtremes.distributions.exponential_scale import excess_to_exponential, exponential_to_excess
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.pages import methods
from jaxtremes.records.chronology import Chronology
from jaxtremes.regression.extra_information import Censored, ExtraInformation, Observations
from jaxtremes.regression.family import GEV
from jaxtremes.regression.fit import Draft, draft_of
from jaxtremes.regression.formula import Formula
from jaxtremes.regression.model import Linear, linear_terms
from jaxtremes.regression.observations import LikelihoodRows, likelihood_rows
from jaxtremes.regression.start import pilot_trend, starting_coefficients
from jaxtremes.tables.columns import Sample
from jaxtremes.univariate.pot.kernel import GPDEquation
from jaxtremes.univariate.pot.rates import VaryingRateFit, VaryingRateUncertainty
from jaxtremes.univariate.return_levels.bootstrap import refitter
from jaxtremes.univariate.return_levels.equation import TailRows
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.fitted import Description
from jaxtremes.univariate.tails.goodness import SimulatedTest
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.likelihood import regression_pulls
from jaxtremes.univariate.tails.model import LinearTail
from jaxtremes.univariate.tails.simulated_fits import Simulator
from jaxtremes.univariate.thresholds.result import threshold_levels, threshold_linear


def time_shares(chronology: Chronology) -> Float[np.ndarray, " n"] | None:
    """The time that each row of a list of events stands for, with a mean of one; or else None.

    Such a row stands for the wait until the next. If all counted alike, a busy year would seem a
    long one, and no trend in the frequency of events could be seen.
    """
    if not chronology.events or chronology.spans is None:
        return None
    shares = np.empty(len(chronology.order))
    shares[chronology.order] = chronology.spans / chronology.spans.mean()
    return shares


def _exposure_rows(table: pd.DataFrame, response: str, thresholds: np.ndarray) -> np.ndarray:
    """Each row's row of exposure, which all with the same covariates and threshold share."""
    covariates = [column.to_numpy() for _, column in table.drop(columns=response).items()]
    return pd.Series(thresholds).groupby([thresholds, *covariates], sort=False).ngroup().to_numpy()


def process_draft(
    response: str,
    formulas: dict[str, Formula],
    sample: Sample,
    thresholds: Float[np.ndarray, " n"],
    above: np.ndarray,
    exposures: Float[np.ndarray, " n"],
    shape: float | None,
) -> Draft:
    """Set up the regression of a `sample` whose rows `above` their `thresholds` are the points.

    `exposures` has the time that each row stands for, in years. `shape` is the value at which the
    shape is fixed, or None.
    """
    table = sample.table
    kinds = _exposure_rows(table, response, thresholds)
    _, first_rows = np.unique(kinds, return_index=True)
    exposure = Censored(
        table.iloc[first_rows],
        lower=np.full(len(first_rows), -np.inf),
        upper=thresholds[first_rows],
        counts=np.bincount(kinds, exposures),
    )
    values = table[response].to_numpy()[above]
    knowledge = ExtraInformation(
        shape, censored=exposure, observations=Observations(truncated_above=values)
    )
    points = sample._replace(table=table[above])
    draft = draft_of(GEV, response, formulas, points, values, tune=None, knowledge=knowledge)

    # The search starts from exponential excesses, at a rate that is the same in every row. A shape
    # that is fixed needs a scale wide enough for every excess.
    excess = values - thresholds[above]
    start_shape = shape or 0.0
    excess_scale = max(excess.mean(), -1.5 * start_shape * excess.max())
    log_rate = np.log(above.sum() / exposures.sum())
    height = excess_scale * exponential_to_excess(np.asarray(log_rate), np.asarray(start_shape))
    designs = list(draft.designs.values())
    row_thresholds = np.append(thresholds[above], exposure.upper)
    trend = pilot_trend(GEV, designs[0], draft.matrices[0], row_thresholds)
    predictors = np.array([height, np.log(excess_scale) + start_shape * log_rate, start_shape])
    return draft._replace(starts=starting_coefficients(designs, draft.matrices, trend, predictors))


def yearly_log_rates(predictors: Sequence[Any], levels: Any) -> Any:
    """Return log Λ at each row's level, given its location, log scale and shape."""
    location, log_scale, shape = predictors
    xp = namespace(*predictors, levels)
    return -excess_to_exponential((levels - location) * xp.exp(-log_scale), shape)


@pytree
class ProcessEquation(GPDEquation):
    """The return level equation of a point process.

    Its predictors are the location, the log scale, the shape and the threshold. `log_rate` is minus
    the log of the rows in a year, which is a row's log probability of exceeding the location.
    """

    def tail_rows(self, predictors: Sequence[Array]) -> TailRows:
        """Each row's tail, as a GPD above the level that the row is expected to exceed once.

        Unlike the threshold, that level is within the support at every draw of the parameters.
        """
        location, log_scale, shape, _ = predictors
        xp = namespace(self.log_rate, *predictors)
        log_rate = self.log_rate + 0 * shape
        start = location + xp.exp(log_scale) * exponential_to_excess(log_rate, shape)
        return TailRows(start, 0 * log_rate, log_scale + shape * log_rate, shape, weights=1.0)


@pytree
class ProcessModel(LinearTail):
    """The `.model` of a point process. A lower tail's fields are of the negated response."""

    coef: Float[Any, " p"]
    """The coefficients, in the order of the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrices of the location, the log scale and the shape."""
    threshold: Linear
    equation: ProcessEquation
    periods: Periods
    weights: Float[Any, " rows"] | None = None
    """The time that each row stands for, if the rows are a list of events."""
    bases: Any = None

    @property
    def terms(self) -> tuple[Linear, ...]:
        return *linear_terms(self.matrices, self.coef), self.threshold

    # The matrices are nested as those of a `PotModel` are, and there is none for the rate.
    def with_matrices(self, matrices: Any) -> Self:
        of_parameters, of_threshold, _ = matrices
        threshold = Linear(of_threshold, self.threshold.coef)
        model = replace(self, matrices=of_parameters, threshold=threshold, weights=None)
        return model.with_own_rate()

    # The same with the mean probability that one of its own rows exceeds its threshold.
    def with_own_rate(self) -> Self:
        *predictors, thresholds = (term.values for term in self.terms)
        log_rates = yearly_log_rates(predictors, thresholds) + self.equation.log_rate
        xp = namespace(log_rates)
        rate = xp.average(xp.exp(xp.minimum(log_rates, 0)), weights=self.weights)
        return replace(self, periods=replace(self.periods, rate=rate))


@dataclass(frozen=True, eq=False, repr=False)
class ProcessFit(VaryingRateFit):
    """The result of `fit_pot` with a `location`. Its `regression` is of the annual maximum."""

    # The result of `time_shares`.
    time_shares: np.ndarray | None = None

    def frequencies(self) -> np.ndarray | None:
        return self.time_shares

    # The process is fitted only above its thresholds, so a new threshold can be an extrapolation.
    def modelled_covariates(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def rate(self) -> float:
        return self.exceedances / self.nobs

    @property
    def rows_a_year(self) -> float:
        assert self.per_year is not None, "`fit_pot` needs it to fit a point process."
        return self.per_year

    def row_rates(self, table: pd.DataFrame) -> np.ndarray:
        thresholds = threshold_levels(self.upper_threshold, table)
        log_rates = yearly_log_rates(self.regression.predictors(table), thresholds)
        return np.minimum(np.exp(log_rates) / self.rows_a_year, 1)

    def row_parameters(self, table: pd.DataFrame) -> np.ndarray:
        # For a lower tail, the location was negated as the threshold was.
        return super().row_parameters(table) * [1, self.record.sign, 1, 1]

    def residuals(self) -> pd.Series:
        table = self.regression.sample.table
        thresholds = threshold_levels(self.upper_threshold, table)
        predictors = self.regression.predictors(table)
        residuals = _residuals(predictors, thresholds, self.regression.observed)
        return pd.Series(residuals, table.index, name="residual")

    def describe_law(self) -> str:
        return ". They form a Poisson point process, with the parameters of the annual maximum"

    @property
    def periods(self) -> Periods:
        return periods_of(self.per_year, self.rate, self.record, kind="poisson")

    def model_of(self, table: pd.DataFrame | None, shift: Any = None) -> Any:
        rows = self.default_rows() if table is None else table
        model = self.regression.model_of(rows)
        weights = self.time_shares if table is None and self.covariates else None
        return ProcessModel(
            model.coef,
            model.matrices,
            threshold_linear(self.upper_threshold, rows),
            ProcessEquation(-np.log(self.rows_a_year)),
            self.periods,
            weights,
        ).with_own_rate()

    @property
    def uncertainty(self) -> Any:
        return ProcessUncertainty(self)

    @property
    def description(self) -> Description:
        used = (methods.POINT_PROCESS, *super().description.methods[1:])
        likelihood = "point process", self.threshold, self.exceedances
        return Description("Point process", used, likelihood)

    def simulated_test(self, size: int, rng: np.random.Generator) -> SimulatedTest:
        thresholds = threshold_levels(self.upper_threshold, self.regression.sample.table)
        return _ProcessSimulator(self.regression, thresholds).test(size, rng)


class ProcessUncertainty(VaryingRateUncertainty):
    """The intervals of a point process. Its threshold is fixed, and its rate is in `coef`."""

    fit: ProcessFit
    has_threshold = True

    def __init__(self, fit: ProcessFit) -> None:
        super().__init__(fit.regression)
        self.fit = fit

    @property
    def has_covariates(self) -> bool:
        return bool(self.fit.covariates)

    def levels(self, query: Query) -> Levels:
        query.refuse_threshold_options("A point process")
        return Levels(self.fit.model_of(query.table), query, self.regression.to_units)

    def refitter(self, size: int, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """The points are resampled, with a Poisson number of them. Their exposure stays fixed."""
        refit, exposure = refitter(self.regression), self.regression.known.censored
        assert exposure is not None

        def with_exposure(counts: np.ndarray) -> np.ndarray:
            points = rng.poisson(1.0, counts.shape)
            return refit(np.hstack([points, np.tile(exposure.counts, (len(counts), 1))]))

        return with_exposure

    def resampled(self, query: Query) -> tuple[Levels, np.ndarray]:
        return self.levels(query), self.fit.above

    def coefficient_pulls(self, gradient: np.ndarray, averaged: np.ndarray | None) -> Pulls:
        """A row pulls by its share of the exposure, and by its point if it has one."""
        fit = self.fit
        of_points, of_exposure = regression_pulls(self.regression, gradient)
        thresholds = threshold_levels(fit.upper_threshold, fit.table)
        kinds = _exposure_rows(fit.table, fit.response, thresholds)
        times = np.ones(fit.nobs) if fit.time_shares is None else fit.time_shares
        totals = np.bincount(kinds, times)[kinds]
        rows = of_exposure[kinds] * times / np.where(totals > 0, totals, 1)
        rows[fit.above] += of_points
        return Pulls(rows, ("the clusters",) if fit.record.declustered else ())


def _residuals(
    predictors: Sequence[np.ndarray], thresholds: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return -log P(a larger value | an exceedance) for each of the `values`."""
    return yearly_log_rates(predictors, thresholds) - yearly_log_rates(predictors, values)


class _ProcessSimulator(Simulator):
    """New sizes for the same points, for the test of whether their sizes fit."""

    def __init__(self, regression: Any, thresholds: np.ndarray) -> None:
        # The further rows are the exposure, and no history, so they stay in every refit.
        self.regression, self.thresholds = regression, thresholds

    def draw(
        self, predictors: list[np.ndarray], count: int, rng: np.random.Generator
    ) -> list[LikelihoodRows]:
        location, log_scale, shape = predictors
        rarities = rng.standard_exponential((count, len(self.thresholds)))
        rarities -= yearly_log_rates(predictors, self.thresholds)
        samples = location + np.exp(log_scale) * exponential_to_excess(rarities, shape)
        known = self.regression.known
        return [
            likelihood_rows(each, known._replace(observations=Observations(truncated_above=each)))
            for each in samples
        ]

    def tails(self, rows: LikelihoodRows, predictors: list[np.ndarray]) -> np.ndarray:
        points = slice(len(self.thresholds))
        at_points = [each[:, points] for each in predictors]
        return np.exp(-_residuals(at_points, self.thresholds, rows.values[:, points]))
