"""The `Uncertainty` of `fit_tail`: an equal mixture of components, each with stored draws.

`fit_tail` learns the covariates' effects above a few quantile regressions, its *base thresholds*. A
*component* holds the posterior draws from one of those. Questions only evaluate the stored draws,
and nothing is refitted. A level is either that of each row, or that of a *population*: a set of
rows whose exceedance probabilities are averaged. New rows may have gaps, which are imputed several
times so that the intervals allow for them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.imputer import Imputer
from jaxtremes.errors import InputError
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.tables.new_rows import conform
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.influence import curve_pulls
from jaxtremes.univariate.automatic.levels import (
    IMPUTATIONS,
    population_draws,
    population_part,
    row_draws,
)
from jaxtremes.univariate.automatic.model import ComponentDraws
from jaxtremes.univariate.return_levels.low_levels import warn_if_below_thresholds
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import LEVEL, Level, TailQuestion
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.quantiles import ROWS_AT_ONCE, Sampler, sample_intervals
from jaxtremes.univariate.tails.uncertainty import (
    Draws,
    IntervalOptions,
    Intervals,
    Uncertainty,
    usable_draws,
)


@dataclass(frozen=True)
class ComponentPosterior(Uncertainty):
    """The draws of all the components, each of which has as many as the others."""

    components: tuple[Component, ...]
    """The components, from the lowest base threshold up to the highest."""
    template: pd.DataFrame
    """The covariates' columns as they were fitted, to which new rows must conform."""
    imputer: Imputer | None
    """The model that fills the gaps of new rows."""
    row_weights: np.ndarray | None
    """The weights of the fitted rows, if they cover the seasons unevenly."""
    is_serial: bool = False
    """Whether the draws allow for clusters or seasons."""

    @property
    def usual_size(self) -> int:
        """The number of stored draws, over all the components."""
        return sum(len(component.coef) for component in self.components)

    @property
    def has_covariates(self) -> bool:
        return len(self.template.columns) > 0

    def intervals(self, query: Query, options: IntervalOptions) -> Intervals:
        """Return each estimate, lower and upper. The estimate is the median of the same draws.

        Raises `InputError` if a population's level is too low for any draw to give it.
        """
        query.refuse_threshold_options("A result of `fit_tail`")
        if query.conditional:
            samplers = (
                self._sampler(query.question, each, query.table) for each in query.asked_values
            )
            rows = len(query.table)
            return np.array([sample_intervals(each, rows, options.level) for each in samplers])
        draws = self.posterior(query, options.size, checks.rng(options.seed))
        if np.isnan(draws).all(axis=0).any():
            raise InputError(
                "The level of the shortest period is below the thresholds of most rows, where the "
                "model says nothing. Ask for a longer period."
            )
        summaries = median_and_interval(usable_draws(draws, "posterior"), options.level)
        if isinstance(query.question, Level):
            lowest = self.components[0]
            # `typical` gives each row's threshold, log scale and shape offset, at the mean draw.
            thresholds, _, _ = lowest.typical(self._rows_of(lowest, query))
            estimates = summaries[..., 0]
            warn_if_below_thresholds(thresholds, lowest.rate, estimates, query.log_tails)
        return summaries

    def influence(self, query: Query) -> Pulls:
        if self.has_covariates:
            raise InputError(
                "This level comes from `fit_tail`'s model of the covariates, whose terms and "
                "thresholds are chosen in steps that have no derivative. For its `influence`, give "
                "`fit_pot` formulas; or give `fit_tail` `covariates=[]` for the response alone."
            )
        if self.is_serial:
            raise InputError(
                "This level rests on single rows that are clustered, so no one of them has an "
                "`influence` of its own. Use `fit_pot` with `decluster`."
            )
        (component,) = self.components
        values = as_numbers(component.table.iloc[:, 0])
        return Pulls(curve_pulls(component, values, query.log_tails[0]), held=("the thresholds",))

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Return a sampler of each row's level at this log exceedance probability."""
        return self._sampler(LEVEL, log_tail, table)

    def _sampler(self, question: TailQuestion, given: Any, table: pd.DataFrame) -> Sampler:
        """Return a sampler of the `question`'s quantity at each row, for all the stored draws.

        `given` is the question's argument: a log exceedance probability, or else a level.
        """
        gaps = table.isna().any(axis=1).to_numpy()
        # A row with gaps is repeated, once for each imputation.
        repeats = np.where(gaps, IMPUTATIONS, 1)
        filled = self._filled(table.iloc[np.repeat(np.arange(len(table)), repeats)])
        # For each row and imputation, its position in `filled`. A complete row has only the first.
        first_copy = np.cumsum(repeats) - repeats
        copies = first_copy[:, None] + np.where(gaps[:, None], np.arange(IMPUTATIONS), 0)
        given = np.asarray(given)
        by_component = [
            row_draws(each, question, given, filled, copies) for each in self.components
        ]
        return Sampler(
            estimate=None, sample=lambda rows: np.hstack([sample(rows) for sample in by_component])
        )

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        """Answer the query at `size` of the stored draws, chosen at random.

        The result's axes are the draws, the periods, and the rows (a single entry for a
        population).
        """
        query.refuse_threshold_options("A result of `fit_tail`")
        component_of_draw, which = self._choose_draws(size, rng)
        if query.conditional:
            rows = len(query.table)
            chosen = component_of_draw * len(self.components[0].coef) + which
            chunks = [slice(i, min(i + ROWS_AT_ONCE, rows)) for i in range(0, rows, ROWS_AT_ONCE)]
            samplers = [
                self._sampler(query.question, each, query.table) for each in query.asked_values
            ]
            by_period = [
                np.vstack([s.sample(chunk)[:, chosen] for chunk in chunks]) for s in samplers
            ]
            return np.transpose(by_period, (2, 0, 1))
        # Over a population, a component has no level below its base threshold. The draws of such a
        # component go to the highest threshold that is low enough, or else to the lowest.
        rates = np.array([each.rate for each in self.components])
        eligible = np.flatnonzero(rates >= min(np.exp(query.log_tails.max()), rates.max()))
        highest_eligible = eligible[-1]
        component_of_draw = np.where(
            np.isin(component_of_draw, eligible), component_of_draw, highest_eligible
        )
        levels = np.empty((size, len(query.log_tails), 1))
        weights = self._weights_of_rows(fitted_rows=query.fitted_rows)
        if query.weights is not None:
            weights = query.weights
        for number, component in enumerate(self.components):
            selected = component_of_draw == number
            if selected.any():
                component_query = query._replace(table=self._rows_of(component, query))
                levels[selected] = population_draws(
                    component, component_query, which[selected], rng, weights
                )
        return levels

    def row_parts(self, table: pd.DataFrame | None) -> tuple[ComponentDraws, ...]:
        """Return all the draws of each component at the rows of `table`, or at the fitted rows."""
        parts = []
        for each in self.components:
            rows = self._model_rows(each, table)
            matrices = tuple(design.matrix(rows) for design in each.designs)
            parts.append(
                ComponentDraws(each.coef, each.curves, matrices, np.ones(len(rows)), each.links)
            )
        return tuple(parts)

    def population_parts(self, table: pd.DataFrame | None) -> tuple[ComponentDraws, ...]:
        """Return the draws that a return level uses by default, split by component.

        A long `table` is reduced to weighted rows that stand in for it; see `levels.py`. None
        stands for the fitted rows.
        """
        component_of_draw, which = self._choose_draws(self.draw_count(size=None), checks.rng(0))
        weights = self._weights_of_rows(fitted_rows=table is None and self.has_covariates)
        parts = []
        for number, each in enumerate(self.components):
            rows = self._model_rows(each, table)
            part, _ = population_part(each, rows, which[component_of_draw == number], weights)
            parts.append(part)
        return tuple(parts)

    def _model_rows(self, component: Component, table: pd.DataFrame | None) -> pd.DataFrame:
        """Return the `table`, or for None the fitted rows: a single one without covariates."""
        if table is not None:
            return table
        return component.table if self.has_covariates else ONE_ROW

    def _choose_draws(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Choose `size` stored draws, and return each one's component and its index within that.

        Every stored draw is used once before any is used again.
        """
        which = np.resize(rng.permutation(self.usual_size), size)
        return np.divmod(which, len(self.components[0].coef))

    def _filled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with any gaps imputed."""
        if self.imputer is None or table.notna().all(axis=None):
            return table
        return conform(self.imputer.fill(table), self.template, "the new rows")

    def _rows_of(self, component: Component, query: Query) -> pd.DataFrame:
        """Return the query's rows with gaps filled: fitted rows by the component's imputation."""
        return component.table if query.fitted_rows else self._filled(query.table)

    def _weights_of_rows(self, *, fitted_rows: bool) -> np.ndarray | float:
        """Return the weights of the rows, which are equal unless they are the fitted ones."""
        return self.row_weights if fitted_rows and self.row_weights is not None else 1.0
