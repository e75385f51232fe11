"""The door of a fitted tail: a user's periods, probabilities and rows in, and frames out."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.tables.door import as_table, complete_rows
from jaxtremes.tables.new_rows import answer_rows, conform
from jaxtremes.tables.withheld import Withheld, template_of
from jaxtremes.univariate.return_levels.periods import read_period
from jaxtremes.univariate.return_levels.query import AVERAGES, Query, read_groups
from jaxtremes.univariate.self_checks.report import warn_if_negative
from jaxtremes.univariate.tails.answers import Fitted, default_rows


def read_query(
    fit: Fitted,
    periods: list[Any],
    definition: str | None = None,
    new: Any = None,
    over: Any = None,
    average: str = "rows",
    groups: Any = None,
    uncertain: str | None = None,
) -> Query:
    checks.concrete(over, "over")
    definition = fit.periods.default if definition is None else definition
    if fit.record.doubt and fit.per_year is not None:
        warn(f"`per_year` is taken as {fit.per_year:.5g}: {fit.record.doubt}.", DataWarning)
    log_tails = np.array([_period_tail(fit, period, definition) for period in periods])
    checks.choice(average, AVERAGES, "average")
    if uncertain is not None:
        checks.choice(uncertain, ("threshold", "rate"), "uncertain part")
    if new is not None and (over is not None or average != "rows"):
        raise InputError("`new` asks for a level at each row; `over` and `average` are for one.")
    parts = read_groups(groups, average, fit.covariates)
    if new is not None or not fit.covariates:
        return Query(log_tails, ONE_ROW, True, uncertain=uncertain, definition=definition)
    if over is None:
        table = fit.table[list(fit.covariates)]
    else:
        template = template_of(fit.table, fit.covariates)
        table = population(fit, conform(as_table(over, "over"), template, "`over`"))
    return Query(log_tails, table, False, average, parts, uncertain, over is None, definition)


def quantile_tail(fit: Fitted, probability: Any) -> float:
    probability, periods = checks.probability(probability, "probability"), fit.periods
    if not periods.describes(log_tail := periods.of_quantile(probability)):
        share = periods.rate / periods.peak_share
        side, own = ("below", 1 - share) if periods.sign > 0 else ("above", share)
        raise InputError(
            f"The probability {probability:g} is {side} the threshold's, {own:.6g}; the model "
            "describes only values beyond its threshold. Ask for a more extreme probability, "
            "or fit a less extreme threshold."
        )
    return float(log_tail)


def by_row_and_key(
    fit: Fitted, new: Any, intervals: Callable[[pd.DataFrame], np.ndarray], keys: pd.Index
) -> pd.DataFrame:
    """The intervals for each key at each new row, with the keys as the outer index level."""

    def side_by_side(table: pd.DataFrame) -> np.ndarray:
        found = intervals(table if fit.covariates else table.iloc[:1])
        return np.hstack(list(unmirrored(fit, found)))

    wide = answer_at(fit, new, side_by_side, INTERVAL_COLUMNS * len(keys))
    parts = [wide.iloc[:, first : first + 3] for first in range(0, wide.shape[1], 3)]
    return pd.concat(parts, keys=list(keys), names=[keys.name])


def unmirrored(fit: Fitted, intervals: Float[np.ndarray, "... 3"]) -> np.ndarray:
    return intervals if fit.record.sign > 0 else -intervals[..., [0, 2, 1]]


def checked(fit: Fitted, answers: pd.DataFrame) -> pd.DataFrame:
    if isinstance(fit.table, Withheld):
        return answers
    observed = fit.record.sign * as_numbers(fit.table[fit.response])
    return warn_if_negative(answers, observed, fit.response)


def _period_tail(fit: Fitted, period: Any, definition: str) -> float:
    periods, period = fit.periods, read_period(period, definition)
    per_year = periods.require_year(fit.record.doubt)
    if (log_tail := periods.of_period(period, definition)) >= math.log(periods.rate):
        raise InputError(
            f"The {period:g}-year level is below the threshold, which is exceeded "
            f"{periods.rate * per_year:.3g} times a year. Ask for a longer period, or fit a "
            "lower threshold."
        )
    return float(log_tail)


@functools.singledispatch
def answer_at(
    fit: Any, new: Any, answer: Callable[[pd.DataFrame], np.ndarray], names: Any
) -> pd.DataFrame:
    return answer_rows(new, template_of(fit.table, fit.covariates), answer, names)


@functools.singledispatch
def population(fit: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """Those of the rows that a level can be averaged over."""
    return complete_rows(rows).table


def asked_rows(fit: Fitted, new: Any) -> pd.DataFrame:
    return as_table(default_rows(fit) if new is None else new, "new")
