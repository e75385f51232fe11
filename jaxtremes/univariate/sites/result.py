"""The result of `fit_sites`.

`SitesFit` gives return levels and periods for all the sites at once, and for ungauged places. Its
`at` gives one place's `SiteTail`, which has the further methods of any fitted tail. A site's
*level* in the summary is the typical size of its maxima, as `model.py` defines it.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.numerics.pytrees import item
from jaxtremes.pages import methods
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record
from jaxtremes.records.stations import keyed_by_station
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary, paragraphs
from jaxtremes.status import Status
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.return_levels.periods import (
    DEFINITIONS,
    Periods,
    read_period,
    yearly_periods,
)
from jaxtremes.univariate.self_checks.report import warn_if_negative
from jaxtremes.univariate.sites.estimates import SitePeaks
from jaxtremes.univariate.sites.model import LOG_SCALE, SHAPE, Scaling, SitesModel
from jaxtremes.univariate.sites.places import SiteNetwork, one_place, posteriors_at
from jaxtremes.univariate.sites.pooling import Pooling, are_discordant
from jaxtremes.univariate.sites.posteriors import PlacePosteriors, intervals_at
from jaxtremes.univariate.sites.surfaces import Surfaces
from jaxtremes.univariate.sites.tail import SiteTail
from jaxtremes.univariate.sites.trend import CommonTrend
from jaxtremes.univariate.tails.fitted import Description


@dataclass(frozen=True, eq=False, repr=False)
class SitesFit(Summarised):
    """The result of `fit_sites`.

    Wherever a method takes `new`, that is a table of places, with the fit's coordinates and
    covariates. They count as ungauged, unless the table has the column of sites and names a pooled
    one.
    """

    response: str
    """The column whose tail is modelled."""
    places: pd.DataFrame
    """Each site's coordinates and covariates."""
    # For every site: its `Status`, its number of maxima or peaks, and the text of its warnings.
    status: np.ndarray
    counts: np.ndarray
    notes: list[str]
    # Each site's threshold and rate, or None for a model of annual maxima.
    peaks: SitePeaks | None
    scaling: Scaling
    # These two are of the pooled sites alone, whose status is OK.
    surfaces: Surfaces
    pooling: Pooling
    correlation: float
    """The mean correlation of two sites' annual maxima, as normal scores."""
    # A row for each site and a column for each year, negated for a lower tail.
    maxima: pd.DataFrame
    record: RecordSummary
    # How many of each site's years are zero, if any site has such years.
    zeros: np.ndarray | None = None
    common_trend: CommonTrend | None = None

    @property
    def tail(self) -> str:
        """Either "upper" or "lower"."""
        return "upper" if self.record.sign > 0 else "lower"

    @property
    def sites(self) -> pd.DataFrame:
        """A table of each site's `status`, the `count` of its values, and its pooled parameters.

        `discordant` says whether its "level", or its "scale and shape", do not fit the other sites,
        at a false discovery rate of 5%. `p_value` is that of the test of scale and shape. `note`
        has any warnings.
        """
        table = pd.DataFrame({"status": [Status(code).name.lower() for code in self.status]})
        table["count"] = self.counts
        is_pooled = self.status == Status.OK
        if self.peaks is not None:
            table["threshold"] = self.record.sign * self.peaks.threshold
            table["events_a_year"] = self.peaks.rate
        table = table.join(self.predict().reset_index(drop=True))
        table["p_value"], table["discordant"] = np.nan, ""
        # The first column of p-values is for the level, and the second for the scale and shape.
        table.loc[is_pooled, "p_value"] = self.pooling.p_values[:, 1]
        # The two tests are the two bits of an index into these words.
        kinds = np.array(["", "level", "scale and shape", "level, scale and shape"])
        table.loc[is_pooled, "discordant"] = kinds[are_discordant(self.pooling.p_values) @ [1, 2]]
        return table.assign(note=self.notes).set_axis(self.places.index)

    @property
    def discordant(self) -> list[Any]:
        """The sites that do not fit their neighbours."""
        return list(self.places.index[self.sites["discordant"] != ""])

    @functools.cached_property
    def model(self) -> SitesModel:
        """The sites' distributions as a pytree, with a traceable `return_level` and its inverse."""
        posteriors = self._network.gauged
        return self.model_at(posteriors, posteriors.mean)

    # The posterior at each place of a table.
    def posteriors(self, new: Any) -> PlacePosteriors:
        return posteriors_at(self._network, new)[1]

    # The places of `posteriors` as a model, with these values of their three pooled parameters.
    def model_at(self, posteriors: PlacePosteriors, points: np.ndarray) -> SitesModel:
        periods = replace(self.periods, rate=posteriors.rate)
        return SitesModel(
            self.scaling.params(points), periods, posteriors.zero_share, self.scaling.law
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The location, scale and shape of the annual maximum, at each site or new place.

        If any site has years of zero, `zero_share` has their probability, and the other parameters
        describe the other years.

        Args:
            new: A table of places. By default the sites.
        """
        labels, posteriors = posteriors_at(self._network, new)
        location, scale, shape = self.scaling.as_reported(self.scaling.params(posteriors.mean))
        columns = {"location": location, "scale": scale, "shape": shape}
        if posteriors.zero_share is not None:
            columns["zero_share"] = posteriors.zero_share
        return pd.DataFrame(columns, labels)

    def return_level(
        self,
        periods: float | Sequence[float],
        level: float = 0.95,
        *,
        new: Any = None,
        definition: str | None = None,
        predictive: bool = False,
    ) -> pd.DataFrame:
        """Return levels by site, or by new place, and period: estimate, lower and upper.

        The intervals are the posterior's, and allow for the storms that sites share. A level that
        would not lie beyond its site's threshold is NaN, with a warning.

        Args:
            periods: Return periods, in years.
            level: The confidence level of the intervals.
            new: A table of places. By default the sites.
            definition: "annual_maximum" or "recurrence", as for any tail. By default it is the
                first for maxima, and the second for peaks.
            predictive: Whether the estimate is the level whose posterior mean probability of being
                exceeded is the stated one, which allows for the fit's uncertainty.
        """
        conventions = self._periods_for(definition)
        labels, posteriors = posteriors_at(self._network, new)
        keys = pd.Index(checks.several(periods, "periods"), name="period")
        periods_by_place = np.tile(
            [read_period(each, conventions.default) for each in keys], (len(labels), 1)
        )
        warn_of(find_short_record(self.record.years, periods_by_place.ravel(), "The pooled record"))
        intervals = self._intervals(
            posteriors,
            conventions,
            SitesModel.return_level,
            periods_by_place,
            level,
            predictive=checks.flag(predictive, "predictive"),
        )
        frame = _frame(
            _blank_below_thresholds(intervals, periods_by_place, posteriors, conventions),
            labels,
            keys,
        )
        # `warn_if_negative` warns only if no observed value is negative, and that should hold just
        # for data with a natural zero. So a stand-in value of the right sign is passed.
        least_observed = 0 if self.scaling.logged else -1
        return warn_if_negative(frame, np.array([least_observed]), self.response)

    def return_period(
        self,
        values: Any,
        level: float = 0.95,
        *,
        new: Any = None,
        definition: str | None = None,
    ) -> pd.DataFrame:
        """Return periods in years, by site or new place, and value: the inverse of `return_level`.

        Beyond the endpoint of a bounded tail, a period is infinite.

        Args:
            values: One value or several, for every place; or a dict or a Series with one value for
                each of some sites.
            level: The confidence level of the intervals.
            new: A table of places. By default the sites.
            definition: "annual_maximum" or "recurrence", as for any tail. By default it is the
                first for maxima, and the second for peaks.
        """
        conventions = self._periods_for(definition)
        labels, posteriors = posteriors_at(self._network, new)
        is_by_site = isinstance(values, Mapping | pd.Series)
        if is_by_site:
            rows, values = keyed_by_station(labels, values)
            labels, posteriors = labels[rows], item(posteriors, rows)
        numbers = [checks.number(each, "values") for each in checks.several(values, "values")]
        values_by_place = (
            np.array(numbers)[:, None] if is_by_site else np.tile(numbers, (len(labels), 1))
        )
        intervals = self._intervals(
            posteriors, conventions, SitesModel.return_period, values_by_place, level
        )
        estimates = intervals[..., 0]
        infinite_count = int(np.isinf(estimates).sum())
        if infinite_count:
            warn(
                f"{infinite_count:,} value(s) are beyond the endpoint of their site's tail, so "
                "their periods are infinite. The endpoints are uncertain: see the intervals.",
                FitWarning,
            )
        intervals = _blank_below_thresholds(intervals, estimates, posteriors, conventions)
        keys = pd.Index(numbers, name="value")
        if not is_by_site:
            return _frame(intervals, labels, keys)
        return pd.DataFrame(intervals[:, 0], labels, INTERVAL_COLUMNS).set_index(keys, append=True)

    def at(self, place: Any) -> SiteTail:
        """The tail at one site, or at an ungauged place.

        It answers all that other tails do, and can be plotted like them. With a `trend` it is that
        of one year, which a design life then repeats.

        Args:
            place: A site's label, or the coordinates and covariates of a place, such as {"lon":
                10.7, "lat": 59.9}.
        """
        name, row, posterior = one_place(self._network, place)
        if isinstance(self.maxima, Withheld):
            # The fit was saved without its data, so the tail has no rows to show either.
            table: Any = Withheld(0, pd.DataFrame({self.response: np.empty(0)}))
        else:
            # The sum turns the site's one row into a series. An ungauged place has no rows.
            maxima = self.comparable_maxima().iloc[[] if row is None else [row]]
            table = maxima.sum(min_count=1).dropna().to_frame(self.response)
        if self.common_trend is not None:
            name = f"{name}, as it is in {self.common_trend.year:g}"
        record = RecordSummary(self.record.sign, years=self.record.years)
        return SiteTail(name, table, posterior, self.scaling, self.periods.default, record)

    def in_year(self, year: float) -> Self:
        """A copy of the fit that answers for another year. It needs `trend=True`.

        The trend is carried on in a straight line, and the intervals allow for its slope.

        Args:
            year: The calendar year, which may lie outside the record.
        """
        if self.common_trend is None:
            raise InputError("The fit is the same in every year. Give `fit_sites` `trend=True`.")
        return replace(
            self, common_trend=self.common_trend._replace(year=checks.number(year, "year"))
        )

    # Each site's maxima, with any trend moved to the year that the answers are for.
    def comparable_maxima(self) -> pd.DataFrame:
        trend = self.common_trend
        if trend is None:
            return self.maxima
        years = self.maxima.columns.to_numpy(float)
        return trend.moved(self.maxima, years, trend.year, self.scaling.logged)

    def summary(self) -> Summary:
        """The sites, how much they differ, and what the pooling gained."""
        is_pooled = self.status == Status.OK
        # The first hyperparameter is the slope of the log scale in the level. From the fourth on,
        # they are log standard deviations, in threes: see `Hyper` in `kernel.py`.
        hyper = self.pooling.hyper
        if self.peaks is None:
            distribution = self.scaling.law.title
            kind = "annual maxima" if self.tail == "upper" else "annual minima"
        else:
            distribution, kind = "GPD", "peaks"
        heading = (
            f"Pooled {distribution} for {self.counts[is_pooled].sum():,} {kind} of "
            f"{self.response}, at {is_pooled.sum():,} of {len(is_pooled):,} sites"
        )
        if self.scaling.logged:
            zero_note = (
                f"{self.response} has a natural zero; its scale grows as its level to the power "
                f"{hyper[0]:.2f}."
            )
        else:
            zero_note = f"{self.response} has no natural zero."
        units = [1 if self.scaling.logged else self.scaling.unit, 1, 1]
        deviations = pd.DataFrame(
            np.exp(hyper[3:]).reshape(-1, 3) * units,
            ["each site's own", *self.surfaces.labels],
            ["log level" if self.scaling.logged else "level", "log relative scale", "shape"],
        ).rename_axis(columns="standard deviation")
        gains = (
            f"The annual extremes of two sites have a mean correlation of {self.correlation:.2f}. "
            f"At the median site, pooling is worth a record {self.pooling.gains[LOG_SCALE]:.1f} "
            f"times as long for the scale, and {self.pooling.gains[SHAPE]:.1f} times for the shape."
        )
        notes = " ".join(filter(None, [self.record.note, zero_note]))
        if self.common_trend is not None:
            notes += f"\n{self.common_trend.describe(self.scaling, self.response)}"
        return paragraphs(heading, notes, deviations.round(3), gains, *self.record.findings)

    @property
    def _network(self) -> SiteNetwork:
        """The sites' posteriors and the surfaces, in the year that the answers are for."""
        pooling = self.pooling
        if self.common_trend is not None:
            pooling = self.common_trend.applied(pooling, self.scaling)
        posteriors = _gauged_posteriors(self, pooling)
        return SiteNetwork(self.places.index, self.status, posteriors, pooling, self.surfaces)

    def __repr__(self) -> str:
        return (
            f"SitesFit(response={self.response!r}, tail={self.tail!r}, {len(self.places):,} sites, "
            f"coordinates={self.surfaces.coordinates})"
        )

    @property
    def periods(self) -> Periods:
        periods = yearly_periods(self.record.sign)
        return periods if self.peaks is None else replace(periods, default="recurrence")

    @property
    def description(self) -> Description:
        used = [methods.SITES, methods.LMOMENTS]
        if self.scaling.family == "gev":
            used.insert(0, methods.MAXIMA if self.peaks is None else methods.PEAKS)
        if self.common_trend is not None:
            used.append(methods.MethodText(self.common_trend.describe(self.scaling, self.response)))
        return Description(type(self).__name__, tuple(used))

    def _periods_for(self, definition: str | None) -> Periods:
        """The fit's `periods`, with this definition of a return period as their default."""
        chosen = self.periods.default if definition is None else definition
        return replace(self.periods, default=checks.choice(chosen, DEFINITIONS, "definition"))

    def _intervals(
        self,
        posteriors: PlacePosteriors,
        conventions: Periods,
        answer: Callable[..., Any],
        arguments: np.ndarray,
        level: float,
        *,
        predictive: bool = False,
    ) -> np.ndarray:
        """`intervals_at` for this fit, once the arguments are checked."""
        if len(arguments) == 0:
            raise InputError("`new` has no rows.")
        level = checks.probability(level, "level")
        return intervals_at(
            posteriors, self.scaling, conventions, answer, arguments, level, predictive=predictive
        )


def _blank_below_thresholds(
    intervals: np.ndarray, periods: np.ndarray, posteriors: PlacePosteriors, conventions: Periods
) -> np.ndarray:
    """The intervals, with NaN and a warning where a period is shorter than the threshold's own."""
    below = periods < conventions.lengths(posteriors.rate, conventions.default)[:, None]
    if below.any():
        warn(
            f"At {below.any(axis=1).sum():,} place(s) the answer is less extreme than the "
            "threshold, where the model says nothing, so it is NaN. Ask about rarer events, or "
            "fit more peaks.",
            FitWarning,
        )
    return np.where(below[..., None], np.nan, intervals)


def _frame(intervals: np.ndarray, labels: pd.Index, keys: pd.Index) -> pd.DataFrame:
    """Intervals of the shape (places, keys, 3) as a frame. The `keys` are periods or values."""
    frame = pd.DataFrame(intervals.reshape(-1, 3), labels.repeat(len(keys)), INTERVAL_COLUMNS)
    return frame.set_index(keys[np.tile(np.arange(len(keys)), len(labels))], append=True)


def _gauged_posteriors(fit: SitesFit, pooling: Pooling) -> PlacePosteriors:
    """The posterior at every site, with NaN at those that were not pooled."""
    is_pooled, count = fit.status == Status.OK, len(fit.status)
    mean, cov = np.full((count, 3), np.nan), np.full((count, 3, 3), np.nan)
    mean[is_pooled], cov[is_pooled] = pooling.mean, pooling.cov
    # Peaks come as a Poisson process, which gives the probability of at least one in a year.
    rate = (
        np.ones(count) if fit.peaks is None else np.where(is_pooled, -np.expm1(-fit.peaks.rate), 1)
    )
    years = None
    if fit.zeros is not None:
        # Each site counts at least one other year, so that its share of zeros is below one.
        years = np.column_stack([fit.zeros, np.maximum(fit.counts - fit.zeros, 1)]).astype(float)
    return PlacePosteriors(mean, cov, freedom=np.full(count, np.inf), rate=rate, years=years)
