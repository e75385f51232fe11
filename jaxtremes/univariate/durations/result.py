"""The result of `fit_durations`, and the tail at one of its durations (the Ask and Show steps).

`DurationsFit` holds the curves. It passes each question to a `DurationTail`, which has the methods
of any other fitted tail, with intervals from a bootstrap of whole years.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, InputError, one_check_warning, warn
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.univariate.durations.inputs import read_durations
from jaxtremes.univariate.durations.kernel import DurationParams, DurationSearch, year_slopes
from jaxtremes.univariate.durations.model import DurationsModel
from jaxtremes.univariate.durations.search import refits, search_of, zero_shares
from jaxtremes.univariate.lmoments.model import YearEquation
from jaxtremes.univariate.lmoments.year_tail import Replicates, YearTail
from jaxtremes.univariate.return_levels.periods import yearly_periods
from jaxtremes.univariate.tails.fitted import Description
from jaxtremes.univariate.tails.influence import Pulls

# The change in a year's weight by which its pull is carried from the estimate to a duration's law.
# That map is smooth, so the error of the difference is about this share of the pull.
_WEIGHT_STEP = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class DurationsFit(Summarised):
    """The result of `fit_durations`: intensity-duration-frequency curves.

    Its intervals come from a bootstrap of whole years.
    """

    response: str
    """The name of the dated record's column, or "intensity" for a table of maxima."""
    maxima: pd.DataFrame
    """The values that were fitted: each year's extreme mean, with a column for each duration. For
    a lower tail they are the minima, with their own sign."""
    hours: np.ndarray
    """The length of each fitted duration, in hours."""
    loglik: float
    """The log likelihood of the values above zero, with the durations taken as independent."""
    # The estimate, as the standardised five entries that `DurationSearch` describes.
    point: np.ndarray
    record: RecordSummary

    @property
    def tail(self) -> str:
        """The tail that was fitted: "upper" for maxima, or "lower" for minima."""
        return "upper" if self.record.sign > 0 else "lower"

    @property
    def params(self) -> DurationParams:
        """The GEV's `loc`, `scale` and `shape` at one hour, the `exponent`, and the `offset`.

        The offset is in hours. For minima the exponent is negative, and the GEV is of their base-10
        logarithms: its scale and shape are those of the negated logarithms, as in `fit_maxima`.
        """
        fitted = DurationParams(*map(float, self.model.params))
        return fitted._replace(loc=self.record.sign * fitted.loc)

    @functools.cached_property
    def model(self) -> DurationsModel:
        """The curves as a pytree, with a traceable `return_level(period, hours)`."""
        return self._model(self.point, counts=np.ones(len(self.maxima)))

    def at(self, duration: Any) -> "DurationTail":
        """The fitted tail at one duration.

        Args:
            duration: A duration such as "7D". It need not be one that was fitted, but one outside
                their range gives a `CheckWarning`. If only one was fitted, any other is an error.

        Returns:
            A `DurationTail`, which answers the same questions as any other fitted tail.
        """
        requested = read_durations(duration)
        if len(requested) > 1:
            raise InputError("`at` takes one duration.")
        ((name, hours),) = requested.items()
        shortest, longest = self.maxima.columns[[0, -1]]
        # The tolerance lets another spelling of a fitted duration differ by rounding.
        if not self.hours[0] * (1 - 1e-6) <= hours <= self.hours[-1] * (1 + 1e-6):
            if len(self.hours) == 1:
                raise InputError(f"Only {shortest!r} was fitted, which says nothing of {name!r}.")
            warn(
                f"The duration {name!r} is outside those that were fitted, {shortest!r} to "
                f"{longest!r}. The curves are continued there, and nothing checks them.",
                CheckWarning,
            )
        return DurationTail(self, name, hours)

    def return_level(
        self,
        periods: float | Sequence[float],
        level: float = 0.95,
        method: str = "bootstrap",
        *,
        durations: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Return levels for each duration and return period, with intervals.

        Args:
            periods: One return period or several, in years.
            level: The confidence level of the intervals.
            method: The method for the intervals, as for a `DurationTail`.
            durations: One duration such as "6h", or several; by default those that were fitted.
            **options: `size`, `seed`, `definition` and `predictive`, as for any tail's
                `return_level`.

        Returns:
            A frame of `estimate`, `lower` and `upper`, with an index of duration and period.
        """
        return self._by_duration(
            durations, lambda tail: tail.return_level(periods, level, method, **options)
        )

    def return_period(
        self,
        values: float | Sequence[float],
        level: float = 0.95,
        method: str = "bootstrap",
        *,
        durations: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The return periods of some values at each duration, with intervals.

        Args:
            values: One value or several, as means over the duration, in the units of `maxima`.
            level: The confidence level of the intervals.
            method: The method for the intervals, as for a `DurationTail`.
            durations: One duration such as "6h", or several; by default those that were fitted.
            **options: Any other arguments of a tail's `return_period`, such as `size` and `seed`.

        Returns:
            A frame of `estimate`, `lower` and `upper` in years, with an index of duration and
            value.
        """
        return self._by_duration(
            durations, lambda tail: tail.return_period(values, level, method, **options)
        )

    def influence(self, period: float = 100, *, durations: Any = None, **options: Any) -> pd.Series:
        """Each year's pull on a return level at each duration, through all of its extremes.

        Args:
            period: The return period, in years.
            durations: One duration such as "6h", or several; by default those that were fitted.
            **options: `definition`, as for any tail's `influence`.

        Returns:
            A series in the units of `maxima`, with an index of duration and year.
        """
        return self._by_duration(durations, lambda tail: tail.influence(period, **options))

    def summary(self) -> Summary:
        """The years and durations, and the parameters."""
        kind = "maxima" if self.tail == "upper" else "minima"
        heading = (
            f"GEV across durations for {len(self.maxima):,} years' {kind} of {self.response}: "
            f"{', '.join(self.maxima.columns)}"
        )
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.params._asdict().items())
        model_text = (
            "At d hours, levels are multiplied by ((d + offset) / (1 + offset))^-exponent.\n"
            f"{values}\nlog likelihood {self.loglik:.2f}"
        )
        if self.tail == "lower":
            model_text = f"The GEV is of their base-10 logarithms. {model_text}"
        return paragraphs(heading, self.record.note, model_text, *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"DurationsFit(response={self.response!r}, tail={self.tail!r}, {len(self.maxima)} "
            f"years, durations={list(self.maxima.columns)})"
        )

    @property
    def description(self) -> Description:
        return Description(type(self).__name__, (methods.MAXIMA, methods.DURATIONS))

    # The model with a last axis of bootstrap refits, without any that failed. A question about
    # several durations calls this for each with the same random state, so the latest refits are
    # kept, and serve them all.
    def replicates(self, size: int, rng: np.random.Generator) -> DurationsModel:
        seed = int(rng.integers(2**32))
        cache = self._replicates
        if (size, seed) not in cache:
            years = len(self.maxima)
            points, counts = refits(self._search, self.point, years, size, checks.rng(seed))
            cache.clear()
            cache[size, seed] = self._model(points, counts)
        return cache[size, seed]

    # The model with a last axis of years: what it becomes if that year's weight grows by a step.
    @functools.cached_property
    def reweighted(self) -> DurationsModel:
        years = len(self.maxima)
        slopes = np.asarray(year_slopes(self._search, self.point))[:, :years]
        return self._model(self.point + _WEIGHT_STEP * slopes.T, 1 + _WEIGHT_STEP * np.eye(years))

    # The cache of `replicates`, keyed by their number and their seed.
    @functools.cached_property
    def _replicates(self) -> dict[tuple[int, int], DurationsModel]:
        return {}

    @functools.cached_property
    def _search(self) -> DurationSearch:
        return search_of(self.maxima.to_numpy(), self.hours, self.record.sign)

    def _model(self, point: np.ndarray, counts: np.ndarray) -> DurationsModel:
        """The model at one point or a batch of them, whose fits took each year `counts` times."""
        sign = self.record.sign
        periods = yearly_periods(sign)
        zeros = zero_shares(self.maxima.to_numpy(), counts, sign)
        return DurationsModel(self._search.params(point), self.hours, zeros, periods)

    @one_check_warning()
    def _by_duration(self, durations: Any, answer: Callable[["DurationTail"], Any]) -> Any:
        """The tables that `answer` gives at each duration, joined, with each note given once."""
        names = list(self.maxima.columns if durations is None else read_durations(durations))
        parts = [answer(self.at(name)) for name in names]
        table = pd.concat(parts, keys=names, names=["duration"])
        notes = [part.attrs["note"] for part in parts if "note" in part.attrs]
        if notes:
            table.attrs["note"] = " ".join(dict.fromkeys(filter(None, notes)))
        return table


@dataclass(frozen=True, eq=False, repr=False)
class DurationTail(YearTail):
    """The result of `DurationsFit.at`: the tail at one duration.

    A row is a year, so `quantile` gives the quantiles of the year's extreme mean over that
    duration.
    """

    curves: DurationsFit
    """The fit across durations."""
    duration: str
    """The name of the duration, as it was given to `at`."""
    hours: float
    """The length of the duration, in hours."""

    def summary(self) -> Summary:
        """The name of the duration, and the summary of the fit across durations."""
        return paragraphs(
            f"This is the tail at the duration {self.duration}, from the fit below.",
            self.curves.summary(),
        )

    def __repr__(self) -> str:
        return f"DurationTail(response={self.response!r}, tail={self.tail!r})"

    @property
    def record(self) -> RecordSummary:  # type: ignore[override]
        return self.curves.record

    # This duration's extremes, negated for minima. There are none unless it was fitted.
    @functools.cached_property
    def table(self) -> pd.DataFrame:
        matching = self.curves.maxima.loc[:, np.isclose(self.curves.hours, self.hours)]
        # At most one column matches, so the sum is that column, or else all NaN.
        values = self.record.sign * matching.sum(axis=1, min_count=1).dropna()
        return values.to_frame(f"{self.curves.response} over {self.duration}")

    # Each replicate is a costly refit of all the durations, so by default there are only 1,000.
    @property
    def uncertainty(self) -> Replicates:
        return Replicates(self, count=1000)

    @property
    def description(self) -> Description:
        return Description(type(self).__name__, (methods.MAXIMA, methods.DURATIONS))

    @property
    def equation(self) -> YearEquation:
        return self.curves.model.at(self.hours).equation

    # The location, the scale, the shape and the share of zeros at this duration.
    @property
    def predictors(self) -> np.ndarray:
        return self.curves.model.at(self.hours).predictors

    # A year pulls through every duration, even if it has no value for this one.
    def row_labels(self) -> pd.Index:
        return self.curves.maxima.index

    def predictor_pulls(self, gradient: np.ndarray) -> Pulls:
        changes = self.curves.reweighted.at(self.hours).predictors - self.predictors[:, None]
        return Pulls(gradient @ changes / _WEIGHT_STEP)

    # Draws of the location, the scale, the shape and the share of zeros, with a row for each refit.
    def replicates(self, size: int, rng: np.random.Generator) -> np.ndarray:
        refitted = self.curves.replicates(size, rng).at(self.hours)
        refit_locations, refit_scales, refit_shapes, refit_zeros = refitted.predictors
        location, scale, shape, _ = self.predictors

        # As in a bootstrap t, the fit is taken to differ from the truth as a refit does from the
        # fit, in units of the scale. Plain percentiles are too narrow if the record happened to be
        # calm. Like a residual variance, the errors are widened for the number of parameters.
        years = len(self.curves.maxima)
        widening = np.sqrt(years / (years - len(self.curves.point)))
        scales = scale * (scale / refit_scales) ** widening
        locations = location - widening * scales / scale * (refit_locations - location)
        shapes = shape - widening * (refit_shapes - shape)
        return np.column_stack([locations, scales, shapes, refit_zeros])
