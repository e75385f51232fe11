"""Input checks for the methods of a fitted tail, and the frames that those methods return.

This is the outer layer of the Ask step. The `read_` functions turn a user's periods, values and
rows into a `Query` or into arrays, or raise an `InputError`. The `by_` functions put the answers in
a frame. Between the two, everything is of the upper tail, so a lower tail's values are negated on
the way in and on the way out. A *log tail* is the log probability that one row exceeds a level.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.pace import MOST_YEARS
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.tables.columns import ONE_ROW, as_numbers, frame_of
from jaxtremes.tables.inputs import as_table
from jaxtremes.tables.new_rows import complete_new_rows
from jaxtremes.tables.withheld import Withheld, template_of
from jaxtremes.univariate.return_levels.periods import read_period
from jaxtremes.univariate.return_levels.query import AVERAGES, Query, read_groups
from jaxtremes.univariate.self_checks.report import warn_if_negative
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.sectors import Sector, warn_if_one_sector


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
    """Check the arguments of `return_level`, which has their meanings, and build its query."""
    definition = fit.periods.default if definition is None else definition
    if fit.record.doubt and fit.per_year is not None:
        # A model of events counts events in its `per_year`, but the user's argument counts rows.
        rows = fit.record.rows_a_year or fit.per_year
        warn(f"`per_year` is taken as {rows:.5g}: {fit.record.doubt}.", DataWarning)
    log_tails = np.array([_log_tail_of_period(fit, period, definition) for period in periods])
    query = read_rows(fit, new, over, average, groups, uncertain)
    return query._replace(log_tails=log_tails, definition=definition)


def read_rows(
    fit: Fitted,
    new: Any = None,
    over: Any = None,
    average: str = "rows",
    groups: Any = None,
    uncertain: str | None = None,
) -> Query:
    """Check the arguments that choose the rows, and build a query that has no log tails yet.

    Given `new`, the query is conditional and its table is a placeholder, which `by_key` replaces.
    """
    checks.concrete(over, "over")
    checks.choice(average, AVERAGES, "average")
    if uncertain is not None:
        checks.choice(uncertain, ("threshold", "rate"), "uncertain part")
    if new is not None and (over is not None or average != "rows"):
        raise InputError(
            "`new` asks for a level at each row, while `over` and `average` ask for one level that "
            "is averaged over rows. Give only one of the two kinds."
        )
    column_groups = read_groups(groups, average, fit.covariates)
    if new is not None or not fit.covariates:
        return Query(log_tails=np.empty(0), table=ONE_ROW, conditional=True, uncertain=uncertain)
    if isinstance(fit, Sector):
        return fit.query._replace(average=average, groups=column_groups, uncertain=uncertain)
    if over is None:
        table = fit.table[list(fit.covariates)]
    else:
        table = fit.read_over(over)
        warn_if_one_sector(fit, table)
    return Query(
        log_tails=np.empty(0),
        table=table,
        conditional=False,
        average=average,
        groups=column_groups,
        uncertain=uncertain,
        fitted_rows=over is None,
        weights=fit.frequencies() if over is None else None,
    )


def read_one_level(fit: Fitted, period: Any, definition: str | None, new: Any, over: Any) -> Query:
    """Build the query for a single return level: of one period, and at no more than one row."""
    if np.ndim(period):
        raise InputError("`period` must be one number of years. Ask for each period in turn.")
    query = read_query(fit, [period], definition, new, over)
    if new is None:
        return query
    table = as_table(new, "new")
    if len(table) != 1:
        raise InputError(
            f"`new` must be one row of covariates, not {len(table):,}. Ask for each row in turn, "
            "or give them in `over` for the level that is averaged over them."
        )
    row = complete_new_rows(table, template_of(fit.table, fit.covariates))
    fit.check_range(row)
    return query._replace(table=row) if fit.covariates else query


def read_values(fit: Fitted, values: Any, name: str) -> tuple[pd.Index, np.ndarray]:
    """Check a user's values. Return them as an index, and as an array negated for a lower tail."""
    listed = checks.several(values, f"{name}s")
    numbers = np.array([checks.number(each, f"{name}s") for each in listed])
    return pd.Index(listed, name=name), fit.record.sign * numbers


def read_life(years: Any, over: Any, within: Any = None) -> float:
    """Return the length of a design life: `years`, or else the number of rows in `over`."""
    if years is not None:
        return checks.positive(years, "years")
    if over is None:
        raise InputError("Give the `years` of the design life, or a row for each one in `over`.")
    if within is not None:
        raise InputError("With `within`, the rows of `over` are not years. Give `years` too.")
    rows = len(as_table(over, "over"))
    if rows > MOST_YEARS:
        raise InputError(f"`over` has {rows:,} rows, too many to be years. Give `years` too.")
    return float(max(rows, 1))


def read_climates(fit: Fitted, **climates: Any) -> pd.DataFrame:
    """Check that each climate is one complete row of covariates, and stack them in their order."""
    tables = {name: as_table(given, name) for name, given in climates.items()}
    if not fit.covariates:
        raise InputError(
            "The model has no covariates, so it is the same in every climate. Give it one, as "
            "with `fit_maxima` and a `location` of 'year'."
        )
    template = template_of(fit.table, fit.covariates)
    rows = []
    for name, table in tables.items():
        if len(table) != 1:
            raise InputError(f"`{name}` must be one row of covariates, not {len(table):,}.")
        rows.append(complete_new_rows(table, template))
    stacked = pd.concat(rows, ignore_index=True)
    fit.check_range(stacked)
    return stacked


def log_tail_of_quantile(fit: Fitted, probability: Any) -> float:
    """Check that a quantile is beyond the threshold, and return its log tail."""
    probability = checks.probability(probability, "probability")
    periods = fit.periods
    log_tail = periods.of_quantile(probability)
    if not periods.describes(log_tail):
        share = periods.rate / periods.peak_share
        side, of_threshold = ("below", 1 - share) if periods.sign > 0 else ("above", share)
        raise InputError(
            f"The probability {probability:g} is {side} the threshold's, {of_threshold:.6g}; the "
            "model describes only values beyond its threshold. Ask for a more extreme probability, "
            "or fit a less extreme threshold."
        )
    return float(log_tail)


def by_row_and_key(
    fit: Fitted, new: Any, intervals: Callable[[pd.DataFrame], np.ndarray], keys: pd.Index
) -> pd.DataFrame:
    """Return a frame of intervals for each key at each row of `new`, with the keys outermost.

    A key is a period, a probability or a value. `intervals` takes a table of covariates, and
    returns an array of shape (keys, rows, 3): the estimate, lower and upper.
    """

    def side_by_side(table: pd.DataFrame) -> np.ndarray:
        # Without covariates all rows have the same answer, so one is enough.
        for_each_key = intervals(table if fit.covariates else table.iloc[:1])
        return np.hstack(list(for_each_key))

    wide = fit.answer_at(new, side_by_side, INTERVAL_COLUMNS * len(keys))
    parts = [wide.iloc[:, first : first + 3] for first in range(0, wide.shape[1], 3)]
    return pd.concat(parts, keys=list(keys), names=[keys.name])


def by_key(
    fit: Fitted, query: Query, new: Any, intervals: Callable[[Query], np.ndarray], keys: pd.Index
) -> pd.DataFrame:
    """Return a frame of the query's `intervals`: by key, and also by row if `new` is given."""
    if new is None:
        return frame_of(intervals(query)[:, 0], keys, INTERVAL_COLUMNS)
    return by_row_and_key(fit, new, lambda table: intervals(query._replace(table=table)), keys)


def by_probability(
    fit: Fitted,
    probability: Any,
    new: Any,
    intervals: Callable[[np.ndarray, pd.DataFrame], np.ndarray],
) -> pd.DataFrame:
    """Return a frame of a quantile-like answer at each row, in the data's own sign.

    `intervals` takes log tails and a table, and answers for the upper tail. The frame is indexed by
    probability and row. A scalar `probability` is left out of the index. With several, the single
    row of a fit without covariates is left out instead, unless `new` is given.
    """
    probabilities = checks.several(probability, "probability")
    log_tails = np.array([log_tail_of_quantile(fit, each) for each in probabilities])
    frame = by_row_and_key(
        fit,
        new,
        lambda table: in_data_sign(fit, intervals(log_tails, table)),
        pd.Index(probabilities, name="probability"),
    )
    if np.ndim(probability) == 0:
        return frame.droplevel(0)
    return frame.droplevel(1) if new is None and not fit.covariates else frame


def in_data_sign(fit: Fitted, intervals: Float[np.ndarray, "... 3"]) -> np.ndarray:
    """Give a lower tail's estimate, lower and upper their own sign, which swaps the two ends."""
    return intervals if fit.record.sign > 0 else -intervals[..., [0, 2, 1]]


def check_sign(fit: Fitted, answers: pd.DataFrame) -> pd.DataFrame:
    """Return the answers, with a warning if any is negative though the response never was."""
    if isinstance(fit.table, Withheld) or not (answers.to_numpy() < 0).any():
        return answers
    observed = fit.record.sign * as_numbers(fit.table[fit.response])
    return warn_if_negative(answers, observed, fit.response)


def _log_tail_of_period(fit: Fitted, period: Any, definition: str) -> float:
    """Check that a period's level is beyond the threshold, and return its log tail."""
    periods = fit.periods
    period = read_period(period, definition)
    per_year = periods.require_rows_per_year(fit.record.doubt)
    log_tail = periods.of_period(period, definition)
    if log_tail >= math.log(periods.rate):
        if isinstance(fit, Sector):
            raise InputError(
                f"The sector has too few events for a {period:g}-year level, which would be below "
                "the threshold. Ask for a longer period or a wider sector, or lower the threshold."
            )
        raise InputError(
            f"The {period:g}-year level is below the threshold, which is exceeded "
            f"{periods.rate * per_year:.3g} times a year. Ask for a longer period, or fit a "
            "lower threshold."
        )
    return float(log_tail)
