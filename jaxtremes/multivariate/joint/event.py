"""The events that a joint model is asked about, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, one_check_warning
from jaxtremes.multivariate.joint.outcomes import Outcome, Question
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.return_periods import period_rarity, value_at
from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.tables.names import known_columns

NamedLevels: TypeAlias = Mapping[str, float] | pd.Series | float | None


@dataclass(frozen=True, eq=False)
class Event:
    """What a joint probability is `given`. The fields are as for `JointResult.log_probability`."""

    above: NamedLevels = None
    below: NamedLevels = None
    periods: NamedLevels = None
    at_least: int | None = None


def read_question(fit: Any, event: Event, given: Any = None) -> Question:
    if given is not None and not isinstance(given, Event):
        given = Event(given)
    return Question(read_event(fit, event), None if given is None else read_event(fit, given))


def read_event(fit: Any, event: Event) -> Outcome:
    names, rarities = np.array(fit.columns), read_periods(fit, event.periods)
    periodic = rarities > -np.inf
    region = read_region(event.above, event.below, fit.ranges, bool(periodic.any()))
    if (twice := periodic & (region.lower > -np.inf)).any():
        raise InputError(f"{checks.listing(names[twice])} cannot be in both `above` and `periods`.")
    for place in np.flatnonzero(periodic & ((region.upper < np.inf) | fit.margins_vary)).tolist():
        if (level := value_at(fit, place, rarities[place])) >= region.upper[place]:
            raise InputError(
                f"Column {fit.columns[place]!r} cannot be above its return level, {level:g}, and "
                f"below {region.upper[place]:g} at once."
            )
        if fit.margins_vary:
            # The level is then the same in every season, and its rarity is not.
            region.lower[place], rarities[place] = level, -np.inf
    outcome = Outcome(region, rarities)
    if event.at_least is None:
        return outcome
    least, count = checks.whole_number(event.at_least, "at_least"), int(outcome.counted.sum())
    if least > count:
        raise InputError(
            f"`at_least` is {least}, but only {count} columns have a level in `above` or `periods`."
        )
    if least < count and (both := outcome.counted & (region.upper < np.inf)).any():
        raise InputError(
            f"With `at_least`, a column either counts towards it or must be `below` a level, but "
            f"{checks.listing(names[both])} would do both."
        )
    return outcome._replace(spared=count - least)


def read_periods(fit: Any, periods: NamedLevels) -> np.ndarray:
    """Each column's level on the exponential scale, or -inf."""
    years = _levels(periods, "periods", fit.columns, -math.inf)
    with one_check_warning():
        for place in np.flatnonzero(years > -np.inf).tolist():
            period = checks.positive(years[place].item(), "periods")
            years[place] = period_rarity(fit, place, period)
    return years


def read_region(
    above: NamedLevels, below: NamedLevels, margins: Margins, may_be_free: bool = False
) -> Region:
    """The region in the data's units."""
    lower = _levels(above, "above", margins.columns, -math.inf)
    region = Region(lower, _levels(below, "below", margins.columns, math.inf))
    if not (region.bounded.any() or may_be_free):
        raise InputError('Give a level in `above` or `below`, such as above={"name": 7.5}.')
    for name, law, low, high in zip(margins.columns, margins.laws, *region, strict=True):
        if low >= high:
            raise InputError(f"Column {name!r} cannot be above {low:g} and below {high:g} at once.")
        if isinstance(law, RankedLaw) and low > law.highest:
            raise InputError(
                f"The level {low:g} is beyond the largest value of {name!r}, {law.highest:g}, "
                'where ranks say nothing. "semiparametric" `margins` go beyond it.'
            )
        if isinstance(law, RankedLaw) and high < law.lowest:
            raise InputError(
                f"The level {high:g} is below the smallest value of {name!r}, {law.lowest:g}, "
                "where ranks say nothing. To model a lower tail, negate the column."
            )
    return region


def _levels(given: Any, name: str, columns: tuple[str, ...], absent: float) -> np.ndarray:
    levels = np.full(len(columns), absent)
    if given is None:
        return levels
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(checks.concrete(given, name)):
            raise InputError(f"`{name}` takes a dict from column to level, or one level for all.")
        given = dict.fromkeys(columns, given)
    named = known_columns(list(given.keys()), columns, "the model")
    if len(set(named)) < len(named):
        raise InputError(f"`{name}` names a column twice, among {checks.listing(given.keys())}.")
    for column, (_, level) in zip(named, given.items(), strict=True):
        place = columns.index(column)
        if not (isinstance(level, float) and level == absent):
            levels[place] = checks.number(level, f"{name}[{column!r}]")
    return levels
