"""A fitted tail that counts only the events of one sector, season or other set of rows.

Let a year have n rows, of which a share s is in the sector. If p(z) is the mean probability that
one of the sector's rows exceeds z, the sector has

    n s p(z)

exceedances of z in a year, and the sectors' rates add up to that of all the rows. So a `Sector` is
the fit averaged over the sector's rows, with n s rows in a year. Every question and every kind of
interval then serves it unchanged. `over` keeps all n rows a year, and so answers as if every event
came from the sector. The share s is taken as known, like the rows of any average.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import CheckWarning, InputError, warn
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.tables.columns import as_numbers
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.conditions import Conditions, Mask
from jaxtremes.univariate.tails.fitted import Fitted

# The record contradicts a sector's fitted share of the events if a binomial test rejects it at this
# level, which is low because a table tests many sectors, and if it is wrong by this factor too.
_SIGNIFICANCE = 1e-3
_TOLERATED_FACTOR = 1.25
# Fewer rows of `over` than this are taken for scenarios, and not for a part of a record.
_FEWEST_SECTOR_ROWS = 100


@pytree
class _PeriodsOfSomeYears(Periods):
    """The `Periods` of annual maxima, where each year is in the sector with probability `share`."""

    share: Any = 1.0

    def of_period(self, period: Any, definition: str) -> Any:
        return Periods.of_period(self, period, definition) - np.log(self.share)

    def lengths(self, tails: Any, definition: str) -> Any:
        return Periods.lengths(self, self.share * tails, definition)


@dataclass(frozen=True, eq=False)
class Sector:
    """What a question needs of a fit, with the rows and the periods of one sector."""

    fit: Fitted
    query: Query
    """The sector's rows and their weights, as a query without log tails."""
    share: float
    """The sector's share of the time."""
    periods: Periods

    def largest_reliable_tail(self) -> float:
        # The fit's margin above its threshold is kept, at the sector's own rate of exceedance.
        largest = self.fit.largest_reliable_tail() * self.periods.rate / self.fit.periods.rate
        return min(largest, self.periods.rate)

    def __getattr__(self, name: str) -> Any:
        # All else, such as the uncertainty and the record, is the fit's own.
        return getattr(self.fit, name)


class Population:
    """The rows that sectors are cut from: those of `over`, or else the fitted ones."""

    def __init__(self, result: Fitted, over: Any) -> None:
        if not result.covariates:
            raise InputError(
                "The fit has no covariates, so it cannot tell one sector or season from another. "
                "Fit it again with the direction or the day of the year as a covariate."
            )
        # Any rows as `over` choose the model that has the covariates.
        self.fit: Fitted = result.level_source(over=result.table)
        self.is_fitted = over is None
        if over is None:
            self.rows, weights = self.fit.fitted_population()
        else:
            self.rows, weights = self.fit.read_over(over), None
            if self.rows.isna().any(axis=None):
                raise InputError("The rows of `over` have gaps, so their sectors are unknown.")
        self.weights = np.ones(len(self.rows)) if weights is None else weights
        self.has_weights = weights is not None
        self.conditions = Conditions(self.rows, self.fit.cycles())

    def sector(self, mask: Mask, name: str = "the sector") -> Sector:
        """Return the fit within the rows that `mask` marks. Messages call them by the `name`."""
        share = float(np.average(mask, weights=self.weights))
        if share == 0:
            raise InputError(f"No row lies in {name}, so the fit says nothing of it.")
        query, periods = self._query(mask), self.fit.periods
        per_year = periods.require_rows_per_year(self.fit.record.doubt)
        rate = _exceedance_rate(self.fit, query)
        if periods.kind == "blocks" and per_year <= 1:
            periods = _PeriodsOfSomeYears(**vars(periods), share=share)
        else:
            periods = replace(periods, per_year=per_year * share, rate=rate)
        if not mask.all():
            if periods.kind == "blocks":
                self._warn_of_hidden_events(mask)
            else:
                self._check_event_share(mask, name)
        return Sector(self.fit, query, share, periods)

    def _query(self, mask: Mask) -> Query:
        weights = self.weights[mask] if self.has_weights else None
        return Query(np.empty(0), self.rows[mask], conditional=False, weights=weights)

    def _warn_of_hidden_events(self, mask: Mask) -> None:
        """Warn that maxima hide a sector's events, unless each block is wholly of one season."""
        per_year = round(self.fit.periods.per_year)
        if per_year <= 1 or not np.array_equal(mask[per_year:], mask[:-per_year]):
            warn(
                "A model of maxima counts a sector's event only if it is its block's maximum. That "
                "is right where whole blocks are in the sector. For a direction the level is too "
                "low: fit the peaks over a threshold.",
                CheckWarning,
            )

    def _check_event_share(self, mask: Mask, name: str) -> None:
        """Compare the sector's share of the fitted events with the share that the model gives it.

        A model with one rate for all rows cannot tell the sectors' rates apart, so it is refused
        if they differ. A model of the rate only gets a warning.
        """
        from scipy.stats import binomtest

        fit = self.fit
        # If a second model gives the fit's plain levels, the events are that model's.
        events = fit.fitted_events() if self.is_fitted and fit.level_source() is fit else None
        if events is None:
            return
        rate = _exceedance_rate(fit, self._query(mask))
        overall_rate = _exceedance_rate(fit, self._query(np.ones_like(mask)))
        expected = min(np.average(mask, weights=self.weights) * rate / overall_rate, 1.0)
        # The weights of a point process are times, and those of other fits are counts.
        counts = events.rows * (self.weights if fit.periods.kind == "rows" else 1)
        observed = counts[mask].sum() / counts.sum()
        total = max(round(counts.sum() * fit.record.event_share), 1)
        is_close = 1 / _TOLERATED_FACTOR < observed / expected < _TOLERATED_FACTOR
        if is_close or binomtest(round(observed * total), total, expected).pvalue > _SIGNIFICANCE:
            return
        finding = (
            f"In the record {observed:.1%} of the events come from {name}, but the fit gives it "
            f"{expected:.1%}"
        )
        if rate == overall_rate:
            raise InputError(
                f"{finding}, since it has one rate of events for all rows. It cannot tell the "
                "sectors' rates apart. Give `fit_pot` a constant threshold and a formula for the "
                "`rate`, or use `fit_tail`."
            )
        warn(f"{finding}. Its levels are doubtful: give the rate a closer formula.", CheckWarning)


def _exceedance_rate(fit: Fitted, query: Query) -> float:
    """The mean probability that one of the query's rows exceeds the fit's threshold."""
    return float(np.exp(-fit.least_rarities(query)[0]))


def warn_if_one_sector(fit: Fitted, over: pd.DataFrame) -> None:
    """Warn if the rows of `over` look like one sector or season of a cyclic covariate."""
    for name, period in fit.cycles().items():
        places = np.unique(as_numbers(over[name].dropna()) % period)
        if len(over) < _FEWEST_SECTOR_ROWS or len(places) < 2:
            continue
        largest_gap = np.diff(places, append=places[0] + period).max()
        if largest_gap >= period / 2:
            warn(
                f"The rows of `over` cover only a part of the cycle of {name!r}, and the answer is "
                "as if every event came from there. To count only that part's own events, give "
                "`within`.",
                CheckWarning,
            )


def source_of(result: Fitted, new: Any, over: Any, within: Any) -> Any:
    """Return what answers a question about these rows: a `Sector`, or the `level_source`."""
    if within is None:
        return result.level_source(new, over)
    if new is not None:
        raise InputError(
            "`new` asks about rows that always hold, while `within` counts the events of a share "
            "of the time. Give only one of them."
        )
    population = Population(result, over)
    return population.sector(population.conditions.mask(within))
