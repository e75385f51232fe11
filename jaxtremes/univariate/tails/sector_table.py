"""The table of return levels by sector or by month, with the overall level that they imply.

Each sector's level counts only its own events (see `sectors.py`). The overall level z is the one
at which the sectors' yearly rates add up to that of the period T: Σₖ rateₖ(z) = 1 / T. It is the
level of all the rows together, by the same model.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, one_check_warning, quietly, warn
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.inputs import check_sign, in_data_sign, read_query
from jaxtremes.univariate.tails.inversion import rarity_query
from jaxtremes.univariate.tails.sectors import Population
from jaxtremes.univariate.tails.uncertainty import IntervalOptions

OVERALL = "all"
"""The label of the table's last rows, which count the events of every sector."""


class SectorAnswers(Fitted):
    """The method of a fitted tail that gives its levels by sector."""

    @one_check_warning()
    def levels_by_sector(
        self,
        periods: float | Sequence[float],
        column: str,
        sectors: Any = None,
        level: float = 0.95,
        method: str = "posterior",
        *,
        over: Any = None,
        definition: str | None = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The return levels `within` each sector or month, and the overall level that they imply.

        Args:
            periods: One or more return periods, in years.
            column: The covariate that defines the sectors, or "month".
            sectors: A number of equal sectors of a cycle, the first centred on zero; a list of
                edges, or of seasons such as "DJF"; or a dict of conditions by name. By default a
                direction has eight, and each month or label is one.
            level: The confidence level of the intervals.
            method: How the intervals are made, as for `return_level`.
            over: Rows of covariates to cut into sectors, in place of the fitted ones.
            definition: "recurrence" or "annual_maximum", as for `return_level`.
            size: The number of posterior or bootstrap draws. The default suits the fit.
            seed: The seed of the random draws.

        Returns:
            A frame of estimate, lower and upper, by sector and period. The last sector is "all".
            `time_share` is a sector's share of the time, and `event_share` its share of the events
            that exceed the overall level.
        """
        numbers = {"periods": periods, "level": level, "over": over, "size": size, "seed": seed}
        for name, value in numbers.items():
            checks.concrete(value, name)
        population = Population(self, over)
        options = population.fit.uncertainty.options(level, method, size, seed)
        listed = checks.several(periods, "periods")
        return _sector_table(self, population, str(column), sectors, listed, definition, options)


def _sector_table(
    result: Fitted,
    population: Population,
    column: str,
    sectors: Any,
    periods: list[Any],
    definition: str | None,
    options: IntervalOptions,
) -> pd.DataFrame:
    """Return the frame of `levels_by_sector`, which has the meanings of the arguments."""
    fit, conditions = population.fit, population.conditions
    parts = conditions.parts(column, sectors)
    masks = {label: conditions.mask({column: wanted}) for label, wanted in parts.items()}
    if OVERALL in masks or not masks or (np.sum([*masks.values()], axis=0) != 1).any():
        raise InputError(
            f"The `sectors` must hold every row once, and none may be named {OVERALL!r}. For one "
            "sector alone, give `within`."
        )
    whole: Any = population.sector(np.ones(len(population.rows), bool))
    query = read_query(whole, periods, definition)
    warn_of(find_short_record(fit.record.years, periods))
    overall = fit.uncertainty.intervals(query, options)[:, 0]

    # A sector without rows keeps these NaN levels and zero shares.
    levels = np.full((len(masks), len(periods), 3), np.nan)
    time_shares, rates = np.zeros((2, len(masks), len(periods)))
    for number, (label, mask) in enumerate(masks.items()):
        if not mask.any():
            continue
        sector: Any = population.sector(mask, f"the sector {label!r}")
        log_tails = np.array([sector.periods.of_period(each, query.definition) for each in periods])
        is_described = log_tails < sector.periods.log_rate
        if is_described.any():
            own = sector.query._replace(
                log_tails=log_tails[is_described], definition=query.definition
            )
            levels[number, is_described] = fit.uncertainty.intervals(own, options)[:, 0]
        time_shares[number] = sector.share
        rates[number] = sector.share * _mean_probabilities(sector, overall[:, 0])
    blank = [label for label, own in zip(masks, levels, strict=True) if np.isnan(own[:, 0]).any()]
    if blank:
        warn(
            f"In {checks.listing(blank)} the threshold is exceeded too seldom for a level to lie "
            "beyond it, and the model says nothing. The answer there is NaN.",
            FitWarning,
        )

    index = pd.MultiIndex.from_product([[*masks, OVERALL], periods], names=["sector", "period"])
    all_levels = in_data_sign(fit, np.concatenate([*levels, overall]))
    table = check_sign(result, pd.DataFrame(all_levels, index, INTERVAL_COLUMNS))
    ones = np.ones(len(periods))
    table["time_share"] = np.append(time_shares, ones)
    table["event_share"] = np.append(rates / rates.sum(axis=0), ones)
    table.attrs["response"] = fit.response
    if population.is_fitted and result.level_source() is not fit:
        warn(
            "The overall level is that which the sectors imply. It differs from the plain return "
            "level of this fit, which comes from a model without covariates.",
            FitWarning,
        )
    return table


def _mean_probabilities(sector: Any, levels: np.ndarray) -> np.ndarray:
    """The probability that one of the sector's rows exceeds each level; or its posterior mean.

    Means add up over the sectors, which medians do not.
    """
    uncertainty, query = sector.uncertainty, rarity_query(sector.query, levels)
    with quietly():
        if uncertainty.estimator != "median":
            return np.exp(-uncertainty.estimate(query)[:, 0])
        options = uncertainty.options(0.95, "posterior", size=None, seed=0)
        return uncertainty.posterior_mean(query, lambda rarity: np.exp(-rarity), options)[:, 0]
