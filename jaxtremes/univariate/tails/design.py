"""The design questions of every fitted tail: return periods, design lives, shortfall and layers."""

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
from jaxtremes.univariate.tails.door import (
    by_key,
    by_probability,
    checked,
    read_climates,
    read_life,
    read_query,
    read_rows,
    read_values,
    unmirrored,
)
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.inversion import asking_of, rarities_of, rarity_intervals
from jaxtremes.univariate.tails.losses import mean_intervals
from jaxtremes.univariate.tails.uncertainty import IntervalOptions

_YEARLY = "annual_maximum"


class DesignAnswers(Fitted):
    """Each frame has estimate, lower and upper. Its `attrs["note"]` explains any infinite one."""

    def return_period(
        self,
        values: float | Sequence[float],
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        definition: str | None = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """How rare each of the `values` is, in years: the inverse of `return_level`.

        The other arguments are as there. Beyond the fitted endpoint of a bounded tail the period
        is infinite, with a warning. Its upper end is infinite if the endpoint may be that near.
        """
        fit = self.level_source(new, over)
        query = read_query(fit, [], definition, new, over)
        found = _periods(
            fit, query, values, new, fit.uncertainty.options(level, method, size, seed)
        )
        return _note_endpoint(found, "its return period is infinite")

    def design_life_risk(
        self,
        values: float | Sequence[float],
        years: float | None = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance that each of the `values` is exceeded at least once in so many `years`.

        Where covariates change, `over` has their rows through the life, which share it equally.
        Without `years`, each of those rows is one year. Given `new` instead, each row gets the
        chance of a life in which it always holds. The rest is as for `return_level`.
        """
        fit, years = self.level_source(new, over), read_life(years, over)
        _warn_of_past_climate(self, new, over)
        query, options = (
            read_query(fit, [], _YEARLY, new, over),
            fit.uncertainty.options(level, method, size, seed),
        )
        periods = _periods(fit, query, values, new, options, _in_turn(fit, query))
        periods = _note_endpoint(periods, "its chance is zero")
        with np.errstate(divide="ignore"):
            risks = 0 - np.expm1(years * np.log1p(-1 / periods.to_numpy()[:, [0, 2, 1]]))
        found = pd.DataFrame(risks, periods.index, periods.columns)
        found.attrs = periods.attrs
        return found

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
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The level that is exceeded within `years` with each of the chances in `risks`.

        It is the inverse of `design_life_risk`, whose other arguments it has.
        """
        fit, years = self.level_source(new, over), read_life(years, over)
        _warn_of_past_climate(self, new, over)
        chances = [checks.probability(each, "risks") for each in checks.several(risks, "risks")]
        periods = -1 / np.expm1(np.log1p(-np.array(chances)) / years)
        query = read_query(fit, list(periods), _YEARLY, new, over)
        warn_of(find_short_record(fit.record.years, periods.round()))
        query = query._replace(question=Level(_in_turn(fit, query)))
        options, keys = (
            fit.uncertainty.options(level, method, size, seed),
            pd.Index(chances, name="risk"),
        )
        found = by_key(
            fit,
            query,
            new,
            lambda each: unmirrored(fit, fit.uncertainty.intervals(each, options)),
            keys,
        )
        return checked(self, found)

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

        The frame is like that of `quantile`, and `method` is as for `return_level`. Where the
        shape may be 1 or more, the far end is infinite, with a warning.
        """
        options = self.uncertainty.options(level, method, size, seed)

        def intervals(log_tails: np.ndarray, table: pd.DataFrame) -> np.ndarray:
            return mean_intervals(
                self, Query(log_tails, table, True, question=Shortfall()), options
            )

        found = by_probability(self, probability, new, intervals)
        return _note_heaviness(checked(self, found), "expected shortfall")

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

        "50 in excess of 100" is `layer_loss(100, 50)`. The loss is that of one row, or with
        `yearly` the sum over a year's events, each with a limit of its own. Without a limit it
        may be infinite, as for `expected_shortfall`. The rest is as for `return_level`.
        """
        endless = limit is None or checks.concrete(limit, "limit") == np.inf
        layer = Layer(np.inf if endless else checks.positive(limit, "limit"))
        if checks.flag(yearly, "yearly"):
            fit = self.level_source(new, over)
            query = read_query(fit, [], None, new, over)._replace(definition=None)
            events = fit.periods.require_year(fit.record.doubt)
        else:
            fit, query, events = self, read_rows(self, new, over), 1 / self.periods.peak_share
        options = fit.uncertainty.options(level, method, size, seed)
        keys, values = read_values(fit, attachments, "attachment")

        def intervals(query: Query) -> np.ndarray:
            query = asking_of(query, values)
            rarities = rarities_of(fit, query, options)
            query = query.at(-np.fmin(rarities, np.inf))._replace(question=layer)
            found = events * mean_intervals(fit, query, options)
            return np.where(np.isnan(rarities)[..., None], np.nan, found)

        return _note_heaviness(by_key(fit, query, new, intervals, keys), "expected loss")

    def attribute(
        self,
        event: float,
        factual: Any,
        counterfactual: Any,
        level: float = 0.95,
        method: str = "posterior",
        *,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The `probability_ratio` and the `intensity_change` of an `event`, between two climates.

        Each climate is one row of covariates, such as {"year": 2020}. The ratio is the `factual`
        chance of so extreme a value over the `counterfactual` one. The change is the event, less
        the counterfactual value that is as rare. An event that is impossible in one climate has a
        ratio of infinity or zero, with a warning. The rest is as for `return_level`.
        """
        value = self.record.sign * checks.number(event, "event")
        options = self.uncertainty.options(level, method, size, seed)
        climates = read_climates(self, factual=factual, counterfactual=counterfactual)
        return attribution(self, value, climates, options)


def _warn_of_past_climate(fit: Fitted, new: Any, over: Any) -> None:
    if new is None and over is None and (years := [x for x in fit.covariates if means_year(x)]):
        warn(
            f"The model depends on {years[0]!r}, but the design life is taken to be like the "
            "fitted years. To carry the trend on, give the years of the life in `over`.",
            CheckWarning,
        )


def _in_turn(fit: Fitted, query: Query) -> bool:
    """The rates of a Poisson process simply add up."""
    return not query.conditional and fit.periods.kind != "poisson"


def _periods(
    fit: Fitted,
    query: Query,
    values: Any,
    new: Any,
    options: IntervalOptions,
    in_turn: bool = False,
) -> pd.DataFrame:
    fit.periods.require_year(fit.record.doubt)
    keys, mirrored = read_values(fit, values, "value")

    def intervals(query: Query) -> np.ndarray:
        rarities = rarity_intervals(fit, asking_of(query, mirrored, in_turn), options)
        return fit.periods.lengths(np.exp(-rarities), str(query.definition))

    return by_key(fit, query, new, intervals, keys)


def _note_endpoint(periods: pd.DataFrame, meaning: str) -> pd.DataFrame:
    beyond, note = np.isinf(periods["estimate"]), ""
    if beyond.any():
        values = checks.listing(f"{x:g}" for x in periods.index[beyond].unique(0))
        note = (
            f"The value {values} is beyond the endpoint of the fitted tail, so {meaning}. The "
            "endpoint is uncertain: see the interval."
        )
        warn(note, FitWarning)
    elif np.isinf(periods["upper"]).any():
        note = f"The tail may have an endpoint short of a value, in which case {meaning}."
    periods.attrs["note"] = note
    return periods


def _note_heaviness(means: pd.DataFrame, name: str) -> pd.DataFrame:
    note = ""
    if np.isinf(means).any(axis=None):
        sure = np.isinf(means["estimate"]).any()
        note = (
            f"The shape {'is estimated at' if sure else 'may be'} 1 or more, where a tail has no "
            f"mean, so {'the' if sure else 'one end of the interval for the'} {name} is infinite. "
            "A layer with a `limit` has a finite loss."
        )
        warn(note, FitWarning)
    means.attrs["note"] = note
    return means
