"""The design values of a fitted tail: return periods, design lives, shortfall and layers.

These public methods belong to the Ask step, and every `TailResult` inherits them. A level whose
annual maximum has the return period T is exceeded at least once in N years with the risk

    1 − (1 − 1 / T)^N.

Where covariates change through the life, the years' probabilities of staying below the level are
multiplied. The level for a given risk is then the design life level of Rootzén and Katz (2013).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, FitWarning, one_check_warning, warn
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record
from jaxtremes.records.names import means_year
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Layer, Level, Shortfall
from jaxtremes.univariate.tails.attribution import attribution
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.inputs import (
    by_key,
    by_probability,
    check_sign,
    in_data_sign,
    read_climates,
    read_life,
    read_query,
    read_rows,
    read_values,
)
from jaxtremes.univariate.tails.inversion import estimate_rarities, rarity_intervals, rarity_query
from jaxtremes.univariate.tails.losses import mean_intervals
from jaxtremes.univariate.tails.sectors import source_of
from jaxtremes.univariate.tails.uncertainty import IntervalOptions

_YEARLY = "annual_maximum"


class DesignAnswers(Fitted):
    """The methods of a fitted tail that give design values.

    Each returns a frame with the columns estimate, lower and upper. The frame's `attrs["note"]`
    explains any infinite value.
    """

    def return_period(
        self,
        values: float | Sequence[float],
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        within: Any = None,
        definition: str | None = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The return period of each of the `values`, in years: the inverse of `return_level`.

        Beyond the fitted endpoint of a bounded tail the period is infinite, with a warning. The
        interval's upper end is infinite if the endpoint may fall short of the value.

        Args:
            values: One or more values of the response.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            new: Rows of covariates. Each gets its own answer, as if its covariates always held.
            over: Rows of covariates to average over, in place of the fitted ones.
            within: A condition whose events alone are counted, as for `return_level`.
            definition: "recurrence" or "annual_maximum", as for `return_level`.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by value and by any row of `new`.
        """
        fit = source_of(self, new, over, within)
        query = read_query(fit, periods=[], definition=definition, new=new, over=over)
        options = fit.uncertainty.options(level, method, size, seed)
        periods = _periods(fit, query, values, new, options)
        return _note_endpoint(periods, "its return period is infinite")

    def design_life_risk(
        self,
        values: float | Sequence[float],
        years: float | None = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        within: Any = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability that each of the `values` is exceeded at least once in a design life.

        Args:
            values: One or more values of the response.
            years: The length of the design life. Without it, each row of `over` is one year.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            new: Rows of covariates. Each gets the answer for a life in which it always holds.
            over: The rows of covariates through the life, which share it equally.
            within: A condition whose events alone are counted, as for `return_level`.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by value and by any row of `new`.
        """
        fit = source_of(self, new, over, within)
        years = read_life(years, over, within)
        _warn_of_past_climate(self, new, over)
        query = read_query(fit, periods=[], definition=_YEARLY, new=new, over=over)
        options = fit.uncertainty.options(level, method, size, seed)
        periods = _periods(fit, query, values, new, options, successive=_is_successive(fit, query))
        periods = _note_endpoint(periods, "its chance is zero")
        # A longer period is a smaller risk, so the columns lower and upper swap. Subtracting from 0
        # avoids a -0.0.
        with np.errstate(divide="ignore"):
            risks = 0 - np.expm1(years * np.log1p(-1 / periods.to_numpy()[:, [0, 2, 1]]))
        frame = pd.DataFrame(risks, periods.index, periods.columns)
        frame.attrs = periods.attrs
        return frame

    @one_check_warning()
    def design_life_level(
        self,
        risks: float | Sequence[float],
        years: float | None = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        within: Any = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The level that is exceeded at least once in a design life with each of the `risks`.

        This is the inverse of `design_life_risk`.

        Args:
            risks: One or more probabilities of an exceedance during the life.
            years: The length of the design life. Without it, each row of `over` is one year.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            new: Rows of covariates. Each gets the answer for a life in which it always holds.
            over: The rows of covariates through the life, which share it equally.
            within: A condition whose events alone are counted, as for `return_level`.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by risk and by any row of `new`.
        """
        fit = source_of(self, new, over, within)
        years = read_life(years, over, within)
        _warn_of_past_climate(self, new, over)
        probabilities = [
            checks.probability(each, "risks") for each in checks.several(risks, "risks")
        ]
        periods = -1 / np.expm1(np.log1p(-np.array(probabilities)) / years)
        query = read_query(fit, list(periods), _YEARLY, new, over)
        warn_of(find_short_record(fit.record.years, periods.round()))
        query = query._replace(question=Level(successive=_is_successive(fit, query)))
        options = fit.uncertainty.options(level, method, size, seed)
        keys = pd.Index(probabilities, name="risk")

        def intervals(query: Query) -> np.ndarray:
            return in_data_sign(fit, fit.uncertainty.intervals(query, options))

        return check_sign(self, by_key(fit, query, new, intervals, keys))

    def expected_shortfall(
        self,
        probability: float | Sequence[float],
        new: Any = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean of the values beyond the `quantile` of each `probability`, at each row.

        Where the shape may be 1 or more, the far end of the interval is infinite, with a warning.

        Args:
            probability: One or more probabilities, as for `quantile`.
            new: Rows of covariates. By default they are the fitted rows, or a single row if there
                are no covariates.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, indexed like that of `quantile`.
        """
        options = self.uncertainty.options(level, method, size, seed)

        def intervals(log_tails: np.ndarray, table: pd.DataFrame) -> np.ndarray:
            query = Query(log_tails, table, conditional=True, question=Shortfall())
            return mean_intervals(self, query, options)

        shortfalls = by_probability(self, probability, new, intervals)
        return _note_infinite_mean(check_sign(self, shortfalls), "expected shortfall")

    def layer_loss(
        self,
        attachments: float | Sequence[float],
        limit: float | None = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        yearly: bool = False,
        new: Any = None,
        over: Any = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The expected loss to a layer that pays what lies beyond an attachment, up to `limit`.

        "50 in excess of 100" is `layer_loss(100, 50)`.

        Args:
            attachments: One or more values of the response at which a layer starts to pay.
            limit: The most that the layer pays for one event. Without a limit the loss may be
                infinite, as for `expected_shortfall`.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            yearly: Whether to sum the loss over a year's events. By default it is that of one row.
            new: Rows of covariates. Each gets its own answer, as if its covariates always held.
            over: Rows of covariates to average over, in place of the fitted ones.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by attachment and by any row of `new`.
        """
        unlimited = limit is None or checks.concrete(limit, "limit") == np.inf
        layer = Layer(np.inf if unlimited else checks.positive(limit, "limit"))
        if checks.flag(yearly, "yearly"):
            fit = self.level_source(new, over)
            query = read_query(fit, periods=[], new=new, over=over)._replace(definition=None)
            events = fit.periods.require_rows_per_year(fit.record.doubt)
        else:
            fit = self
            query = read_rows(self, new, over)
            # A declustered fit has only the peaks, but every exceedance is a row with a loss.
            events = 1 / self.periods.peak_share
        options = fit.uncertainty.options(level, method, size, seed)
        keys, values = read_values(fit, attachments, "attachment")

        def intervals(query: Query) -> np.ndarray:
            """Return the loss's estimate, lower and upper, by attachment point and row."""
            query = rarity_query(query, values)
            rarities = estimate_rarities(fit, query, options)
            # A rarity is minus a log exceedance probability. It is NaN for an attachment below the
            # threshold, which `fmin` turns into infinity for the query.
            query = query.at(-np.fmin(rarities, np.inf))._replace(question=layer)
            losses = events * mean_intervals(fit, query, options)
            return np.where(np.isnan(rarities)[..., None], np.nan, losses)

        return _note_infinite_mean(by_key(fit, query, new, intervals, keys), "expected loss")

    def attribute(
        self,
        event: float,
        factual: Any,
        counterfactual: Any,
        level: float = 0.95,
        method: str = "posterior",
        *,
        relative: bool = False,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Compare an `event` between two climates, by its probability ratio and intensity change.

        The `probability_ratio` is the factual probability of so extreme a value over the
        counterfactual one. The `intensity_change` is the event, less the counterfactual value that
        is equally rare. An event that is impossible in one climate has a ratio of infinity or zero,
        with a warning.

        Args:
            event: The value of the response that was observed.
            factual: One row of covariates for the climate as it is, such as `{"year": 2020}`.
            counterfactual: One row of covariates for the climate to compare it with.
            level: The confidence level of the intervals.
            method: How the intervals are made: "posterior", "delta", "profile" or "bootstrap". Not
                every kind of fit has all four.
            relative: Whether to add the `relative_change`: the intensity change as a percentage of
                the counterfactual value. It suits a positive amount, such as rainfall.
            size: The number of posterior or bootstrap draws. The default suits the fit and the
                `method`.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, with a row for each quantity.
        """
        value = self.record.sign * checks.number(event, "event")
        options = self.uncertainty.options(level, method, size, seed)
        climates = read_climates(self, factual=factual, counterfactual=counterfactual)
        return attribution(self, value, climates, options, checks.flag(relative, "relative"))


def _warn_of_past_climate(fit: Fitted, new: Any, over: Any) -> None:
    """Warn if a model with a trend in the year is asked about a life without its future years."""
    if new is not None or over is not None:
        return
    years = [name for name in fit.covariates if means_year(name)]
    if years:
        warn(
            f"The model depends on {years[0]!r}, but the design life is taken to be like the "
            "fitted years. To carry the trend on, give the years of the life in `over`.",
            CheckWarning,
        )


def _is_successive(fit: Fitted, query: Query) -> bool:
    """Whether the query's rows must be treated as successive parts of a design life.

    Their probabilities of staying below a level then multiply. That changes nothing for a single
    row, or for a Poisson process, whose rates simply add up.
    """
    return not query.conditional and fit.periods.kind != "poisson"


def _periods(
    fit: Fitted,
    query: Query,
    values: Any,
    new: Any,
    options: IntervalOptions,
    successive: bool = False,
) -> pd.DataFrame:
    """Return the frame of the return periods of a user's `values`, with their intervals.

    `successive` is as `_is_successive` describes.
    """
    fit.periods.require_rows_per_year(fit.record.doubt)
    keys, signed_values = read_values(fit, values, "value")

    def intervals(query: Query) -> np.ndarray:
        # A rarity is minus the log of a value's exceedance probability.
        rarities = rarity_intervals(fit, rarity_query(query, signed_values, successive), options)
        return fit.periods.lengths(np.exp(-rarities), str(query.definition))

    return by_key(fit, query, new, intervals, keys)


def _note_endpoint(periods: pd.DataFrame, meaning: str) -> pd.DataFrame:
    """Note any infinite period in the frame's `attrs`, and warn if it is an estimate.

    `meaning` is a clause that says what this implies for the user's question.
    """
    beyond = np.isinf(periods["estimate"])
    note = ""
    if beyond.any():
        values = periods.index[beyond].unique(0)
        listed = checks.listing(f"{x:g}" for x in values)
        subject = f"The value {listed}" if len(values) == 1 else f"Each of the values {listed}"
        note = (
            f"{subject} is beyond the endpoint of the fitted tail, so {meaning}. The "
            "endpoint is uncertain: see the interval."
        )
        warn(note, FitWarning)
    elif np.isinf(periods["upper"]).any():
        note = (
            "The tail may have an endpoint short of a value that was asked about, in which case "
            f"{meaning}."
        )
    periods.attrs["note"] = note
    return periods


def _note_infinite_mean(means: pd.DataFrame, name: str) -> pd.DataFrame:
    """Warn of any infinite mean, and note it in the frame's `attrs`. `name` says which mean."""
    note = ""
    if np.isinf(means).any(axis=None):
        if np.isinf(means["estimate"]).any():
            verdict, part = "is estimated at", "the"
        else:
            verdict, part = "may be", "one end of the interval for the"
        note = (
            f"The shape {verdict} 1 or more, where a tail has no mean, so {part} {name} is "
            "infinite. A layer with a `limit` has a finite loss."
        )
        warn(note, FitWarning)
    means.attrs["note"] = note
    return means
