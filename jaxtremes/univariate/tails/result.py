"""`TailResult`, the base class of every fitted tail, with its quantiles and return levels.

These public methods are the Ask step as users see it. Each checks its arguments, builds a `Query`,
has the result's `Uncertainty` answer it, and returns a frame in the data's own sign. The other
design values are inherited from `design.py` and `sector_table.py`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, one_check_warning
from jaxtremes.numerics.pending import Pending, after, run_pending
from jaxtremes.numerics.runtime import untraced
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record
from jaxtremes.regression.bases import bases_of
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.tables.columns import frame_of
from jaxtremes.tables.new_rows import complete_new_rows
from jaxtremes.tables.withheld import Withheld, template_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.design import DesignAnswers
from jaxtremes.univariate.tails.influence import as_series
from jaxtremes.univariate.tails.inputs import (
    by_key,
    by_probability,
    check_sign,
    in_data_sign,
    log_tail_of_quantile,
    read_one_level,
    read_query,
)
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.tails.predictive import with_predictive_levels
from jaxtremes.univariate.tails.sector_table import SectorAnswers
from jaxtremes.univariate.tails.sectors import source_of
from jaxtremes.univariate.tails.uncertainty import METHODS, usable_draws


class TailResult(DesignAnswers, SectorAnswers):
    """A fitted tail, which gives quantiles, return levels and the design values made of them."""

    @property
    def tail(self) -> str:
        """Which tail was fitted: "upper" or "lower"."""
        return "upper" if self.record.sign > 0 else "lower"

    @functools.cached_property
    def model(self) -> TailModel:
        """The fit at its own rows, as a pytree with a traceable `return_level` and `quantile`."""
        return self._model_with_bases(None)

    def model_at(self, new: Any) -> TailModel:
        """The fit at new rows, as a pytree like `model`. Its return levels average over the rows.

        Args:
            new: Rows of covariates, with no missing values.
        """
        rows = complete_new_rows(new, template_of(self.table, self.covariates))
        self.check_range(rows)
        return self._model_with_bases(rows)

    def _model_with_bases(self, rows: pd.DataFrame | None) -> TailModel:
        """Build the model at the `rows`, with what its `at` needs to build it at others."""
        model: TailModel = untraced(self.model_of, rows)
        if not self.covariates:
            return model
        template = template_of(self.table, self.covariates)
        return model.with_bases(bases_of(self.basis_parts(), template))

    def quantile(
        self,
        probability: float | Sequence[float],
        new: Any = None,
        level: float = 0.95,
        *,
        method: str = "posterior",
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The response's conditional quantile at each row.

        The equal-tailed posterior interval allows for the coefficients, and for the fitted
        threshold or the rate of a constant one.

        Args:
            probability: One or more probabilities of a smaller value. Each must be beyond that of
                any threshold.
            new: Rows of covariates. By default they are the fitted rows, or a single row if there
                are no covariates.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            size: The number of random draws. Without it, the posterior is taken at evenly spread
                points.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by row. Several probabilities add an outer index
            level.
        """
        uncertainty = self.uncertainty
        options = uncertainty.options(level, method, size, seed)

        def intervals(log_tails: np.ndarray, table: pd.DataFrame) -> np.ndarray:
            if method == "posterior" and size is None:
                return uncertainty.row_intervals(log_tails, table, options.level)
            return uncertainty.intervals(Query(log_tails, table, conditional=True), options)

        return check_sign(self, by_probability(self, probability, new, intervals))

    def quantile_draws(
        self, probability: float, new: Any = None, size: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Posterior draws of the quantile at each row. Each draw is joint over the rows.

        Args:
            probability: The probability of a smaller value.
            new: Rows of covariates. By default they are the fitted rows, or a single row if there
                are no covariates.
            size: The number of draws.
            seed: The seed of the random draws.

        Returns:
            A frame with a row for each row of covariates, and a column for each draw.
        """
        log_tails = np.array([log_tail_of_quantile(self, probability)])
        rng = checks.rng(seed)
        rows = self.asked_rows(new)
        size = checks.draw_count(size, each=len(rows))

        def draws(table: pd.DataFrame) -> np.ndarray:
            answers = self.uncertainty.posterior(
                Query(log_tails, table, conditional=True), size, rng
            )
            # The axes are draws, the one probability, and rows.
            return self.record.sign * answers[:, 0].T

        return self.answer_at(rows, draws, range(size))

    @one_check_warning()
    def return_level(
        self,
        periods: float | Sequence[float],
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        within: Any = None,
        definition: str | None = None,
        average: str = "rows",
        groups: Sequence[Sequence[str]] | None = None,
        uncertain: str | None = None,
        size: int | None = None,
        seed: int = 0,
        predictive: bool = False,
    ) -> pd.DataFrame:
        """The return level of each period, with its interval.

        With covariates the level is unconditional: the exceedance probability is averaged over the
        fitted rows, or over those of `over`. Give `new` for conditional levels instead. For a
        sector or a season give `within`, since its rows as `over` would stand for the whole year.

        Args:
            periods: One or more return periods, in years.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            new: Rows of covariates. Each gets its own answer, as if its covariates always held.
            over: Rows of covariates to average over, in place of the fitted ones.
            within: A condition on the covariates, whose events alone are counted. It is a dict by
                column of a range, such as `{"direction": (337.5, 22.5)}`, or of a label or a list
                of them; `{"month": "DJF"}`; or a function that marks rows of the covariates.
            definition: "recurrence", for the level that is exceeded once in a period on average; or
                "annual_maximum", for that which a year's maximum exceeds with probability 1 /
                period. The latter is the default only for a model of maxima.
            average: What each posterior draw is averaged over: all the "rows", their "bootstrap" or
                their "bayesian_bootstrap". The last two allow for the rows being a sample.
            groups: Lists of covariates that `average` resamples apart from the others.
            uncertain: Whether the "threshold" or its exceedance "rate" varies between draws. By
                default a fitted threshold does.
            size: The number of posterior or bootstrap draws. Without it, maxima without covariates
                take evenly spread points of their posterior, which need no `seed`.
            seed: The seed of the random draws.
            predictive: Whether the estimate is the level whose posterior mean probability of being
                exceeded is the stated one. That allows for the fit's uncertainty, so it is usually
                more extreme. The interval stays that of the true level.

        Returns:
            A frame of estimate, lower and upper, by period and by any row of `new`.
        """
        pending = self.pending_levels(
            periods,
            level,
            method,
            new=new,
            over=over,
            within=within,
            definition=definition,
            average=average,
            groups=groups,
            uncertain=uncertain,
            size=size,
            seed=seed,
            predictive=predictive,
        )
        return run_pending(pending)

    # The work of `return_level`, which the fits of many stations may finish together.
    def pending_levels(
        self,
        periods: float | Sequence[float],
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        within: Any = None,
        definition: str | None = None,
        average: str = "rows",
        groups: Sequence[Sequence[str]] | None = None,
        uncertain: str | None = None,
        size: int | None = None,
        seed: int = 0,
        predictive: bool = False,
    ) -> pd.DataFrame | Pending[pd.DataFrame]:
        level = checks.probability(level, "level")
        method = checks.choice(method, METHODS, "method")
        if average != "rows" and method != "posterior":
            raise InputError(
                "`average` resamples rows for each posterior draw, so `method` must be 'posterior'."
            )
        period_list = checks.several(periods, "periods")
        predictive = checks.flag(predictive, "predictive")
        fit = source_of(self, new, over, within)
        index = pd.Index(period_list, name="period")
        query = read_query(fit, period_list, definition, new, over, average, groups, uncertain)
        options = fit.uncertainty.options(level, method, size, seed)
        warn_of(find_short_record(fit.record.years, period_list))

        def finished(query: Query, intervals: np.ndarray) -> np.ndarray:
            """Make the estimates predictive if that was asked for, and restore the data's sign."""
            if predictive:
                intervals = with_predictive_levels(
                    intervals, fit.uncertainty, query, fit.periods, options
                )
            return in_data_sign(fit, intervals)

        def at_rows(query: Query) -> np.ndarray:
            return finished(query, fit.uncertainty.intervals(query, options))

        def as_frame(intervals: np.ndarray) -> pd.DataFrame:
            by_period = finished(query, intervals)[:, 0]  # Without `new`, each has one answer.
            return check_sign(self, frame_of(by_period, index, INTERVAL_COLUMNS))

        if new is not None:
            return check_sign(self, by_key(fit, query, new, at_rows, index))
        return after(fit.uncertainty.pending_intervals(query, options), as_frame)

    def return_level_draws(
        self,
        period: float,
        size: int | None = None,
        seed: int = 0,
        *,
        over: Any = None,
        within: Any = None,
        definition: str | None = None,
        average: str = "rows",
        groups: Sequence[Sequence[str]] | None = None,
        uncertain: str | None = None,
    ) -> pd.Series:
        """Posterior draws of one return level, as `minimise_loss` takes them.

        Args:
            period: The return period, in years.
            size: The number of draws. The default suits the fit.
            seed: The seed of the random draws.
            over: Rows of covariates to average over, in place of the fitted ones.
            within: A condition whose events alone are counted, as for `return_level`.
            definition: "recurrence" or "annual_maximum", as for `return_level`.
            average: What each posterior draw is averaged over: all the "rows", their "bootstrap" or
                their "bayesian_bootstrap". The last two allow for the rows being a sample.
            groups: Lists of covariates that `average` resamples apart from the others.
            uncertain: Whether the "threshold" or its exceedance "rate" varies between draws. By
                default a fitted threshold does.

        Returns:
            A series of the draws. Any that gave no level are left out, with a warning.
        """
        fit = source_of(self, None, over, within)
        query = read_query(
            fit,
            [period],
            definition,
            over=over,
            average=average,
            groups=groups,
            uncertain=uncertain,
        )
        warn_of(find_short_record(fit.record.years, [period]))
        size = fit.uncertainty.draw_count(size)
        draws = fit.uncertainty.posterior(query, size, checks.rng(seed))
        # There is one period, and one answer for it.
        levels = self.record.sign * usable_draws(draws, "posterior")[:, 0, 0]
        return pd.Series(levels, name=f"{period:g}-year level")

    def influence(
        self,
        period: float = 100,
        *,
        new: Any = None,
        over: Any = None,
        definition: str | None = None,
    ) -> pd.Series:
        """Each row's pull on a return level: about the level with the row, less that without it.

        The pull is the derivative of the `estimate` of `return_level` as the row's weight is
        scaled, so nothing is refitted. Where one row dominates a fit, leaving it out can move the
        level much further. The fit's choices stay as they are: the rows in a year, and any
        thresholds, clusters, prior or weights of models. The smoothing follows the weights. A
        posterior median's pulls come from its draws, with a random error of about 6% in the large
        ones.

        Args:
            period: The return period, in years.
            new: One row of covariates, for the level that would hold if they always did.
            over: Rows of covariates to average over, in place of the fitted ones.
            definition: "recurrence" or "annual_maximum", as for `return_level`.

        Returns:
            A series in the response's units, with the labels of the fitted rows. A year or a
            cluster has its pull at the row of its extreme. Any `history` follows, with labels such
            as "history: below 900". The series' `attrs["note"]` says what was held fixed.
        """
        if isinstance(self.table, Withheld):
            raise InputError(
                "`influence` needs the fitted rows, but the model was saved with `rows=False`, or "
                "was fitted to a Dask frame. Fit it again to a table in memory."
            )
        fit = self.level_source(new, over)
        query = read_one_level(fit, period, definition, new, over)
        warn_of(find_short_record(fit.record.years, [period]))
        return as_series(fit.uncertainty.influence(query), self.row_labels(), self.record.sign)

    def goodness_of_fit(self, size: int = 999, seed: int = 0) -> pd.DataFrame:
        """Test whether the fitted values follow their distribution.

        The tests are those of Anderson and Darling, which weighs the tails more, and of Cramér and
        von Mises. Their p-values come from samples that are simulated from the fit and fitted
        again, so they allow for the estimated parameters. They take the rows as independent.

        Args:
            size: The number of simulated samples.
            seed: The seed of the samples.

        Returns:
            A frame of each test's `statistic` and `p_value`. A small p-value rejects the fit. The
            frame's `attrs["note"]` says if any years were left out.
        """
        test = self.simulated_test(checks.draw_count(size), checks.rng(seed))
        if test is None:
            raise InputError(
                "A test of fit needs one distribution that can be fitted again to samples of its "
                "own. An average, a posterior, a pooled fit or one with `weights` has none. Test a "
                "fit from `fit_pot`, `fit_maxima`, `fit_lmoments` or `fit_bulletin17c`."
            )
        return test.table()


class TableTail(TailResult):
    """A fitted tail whose `table` has the response first, and then any covariates."""

    table: pd.DataFrame

    @property
    def response(self) -> str:
        """The column whose tail is modelled."""
        return self.table.columns[0]

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(self.table.columns.tolist()[1:])

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self.table)
