"""The rows that `fit_maxima` fits: the table's own, or one for each of its years."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.blocks import MOST_MAXIMA_A_YEAR, Blocks, describe_quiet, form_blocks
from jaxtremes.records.dating import Dating, find_dating, holds_years
from jaxtremes.records.pace import pace_of
from jaxtremes.records.stations import warn_of_stations
from jaxtremes.regression.family import Family
from jaxtremes.regression.fit import read_formulas
from jaxtremes.regression.formula import Formula
from jaxtremes.regression.knowledge import BetaPrior, NormalPrior, OwnPrior, Prior
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.door import report_codes
from jaxtremes.tables.names import columns_like, known_column

# Up to this many rows may well be annual maxima, whatever their dates would have said.
_MOST_UNDATED = 200
# Martins and Stedinger write it as Beta(6, 9), for a shape of the opposite sign.
PRIORS = {"martins_stedinger": BetaPrior(9.0, 6.0)}


class Maxima(NamedTuple):
    response: str
    formulas: dict[str, Formula]
    table: pd.DataFrame
    """The columns that the model uses."""
    dating: Dating
    floor: tuple[float, ...] = ()
    """Where the years without an event stand, if there are any. Negated for a lower tail."""


def block_options(
    start_month: Any, min_coverage: Any, timezone: Any, per_year: float | None = None
) -> dict[str, Any]:
    """Those of `block_maxima` that were given."""
    options = {"start_month": start_month, "min_coverage": min_coverage, "timezone": timezone}
    given = {name: value for name, value in options.items() if value is not None}
    if given and per_year is not None:
        raise InputError("With `per_year` the rows are maxima already, so no years are formed.")
    return given


def read_prior(prior: Any) -> Prior | None:
    if prior is None or isinstance(prior, str):
        return None if prior is None else PRIORS[checks.choice(prior, PRIORS, "shape prior")]
    if callable(prior):
        try:
            usable = jax.eval_shape(prior, np.zeros(2)).shape == (2,)
        except (TypeError, ValueError, AttributeError):
            usable = False
        if not usable:
            raise InputError(
                "A function for `shape_prior` must take an array of shapes to their log densities. "
                "Write it with jax.numpy, and jnp.where in place of `if`."
            )
        return OwnPrior(prior)
    if np.shape(prior) != (2,):
        raise InputError(
            f"`shape_prior` must be {checks.listing(PRIORS)}, a mean and a standard deviation, or "
            f"a function, not {prior!r}."
        )
    mean, deviation = prior
    return NormalPrior(
        checks.number(mean, "shape_prior"), checks.positive(deviation, "shape_prior")
    )


def read_maxima(
    table: pd.DataFrame,
    response: Hashable,
    family: Family,
    formulas: dict[str, str],
    time: Hashable | None,
    sign: int,
    options: dict[str, Any],
    assumed: bool,
) -> Maxima:
    """`options` are those of `block_maxima`. `assumed` says that no `per_year` was given."""
    response = known_column(response, table.columns)
    dating = find_dating(table, time, response)
    if options:
        dating.require("Block maxima")
    unread = dating.fault is not None and dating.fault.kind == "unread"
    dating = dating.excuse(needed=assumed and not (unread and len(table) <= _MOST_UNDATED))
    times, dated = dating.times, table
    if times is not None and not columns_like("year", table.columns):
        years = pd.Series(times.years, table.index)
        dated = table.assign(year=years if years.hasnans else years.astype(int))
    uses_year = any("year" in str(formula).lower() for formula in formulas.values())

    if not (options or (assumed and _needs_blocks(dated, response, family, formulas, dating))):
        own = dated if uses_year else table
        maxima = Maxima(*read_formulas(own, response, family, formulas), dating)
        report_codes(maxima.table)
        warn_of_stations(dating, table, maxima.table.drop(columns=response))
        return maxima

    report_codes(table[[response]])
    warn_of_stations(dating, table)
    blocks = form_blocks(table, response, dating.require("Block maxima"), sign, **options)
    _, parsed, columns = read_formulas(blocks.table, response, family, formulas)
    report_codes(columns.drop(columns=response))
    years = blocks.table["year"].to_numpy()
    floor: tuple[float, ...] = ()
    note = f"One for each of {len(years):,} years, from {len(table):,} rows."
    if len(blocks.quiet):
        least = float(np.nanmin(sign * as_numbers(table[response])))
        columns, years, floor = _with_quiet_years(columns, blocks, least, sign)
        side = f"{'below' if sign > 0 else 'above'} {sign * least:g}"
        note += f" {describe_quiet(blocks)}, and count as {side}." * bool(floor)
    by_years = find_dating(pd.DataFrame({"year": years}), "year")
    by_years = by_years._replace(note=f"{dating.note} {note}".strip())
    return Maxima(response, parsed, columns, by_years, floor)


def _needs_blocks(
    table: pd.DataFrame, response: str, family: Family, formulas: dict[str, str], dating: Dating
) -> bool:
    if (times := dating.times) is None or not times.known.any():
        return False
    if times.shares_years:
        # Other covariates may tell sites apart, which have a maximum each.
        columns = read_formulas(table, response, family, formulas)[2].drop(columns=response)
        if not all(holds_years(column) for _, column in columns.items()):
            return False
    years = times.years[times.known]
    if len(years) > MOST_MAXIMA_A_YEAR * len(np.unique(years)):
        return True
    return (pace := pace_of(times)) is not None and pace.events


def _with_quiet_years(
    columns: pd.DataFrame, blocks: Blocks, least: float, sign: int
) -> tuple[pd.DataFrame, np.ndarray, tuple[float, ...]]:
    """The rows and their years, in order, with one at the floor for each year without an event."""
    response, *covariates = columns.columns
    years = blocks.table["year"].to_numpy()
    if unknown := [name for name in covariates if not holds_years(columns[name])]:
        warn(
            f"{describe_quiet(blocks)}, and so no {checks.listing(unknown)}. Without them the "
            "levels are too extreme. Use only `year` in the formulas, or use `fit_pot`.",
            DataWarning,
        )
        return columns, years, ()
    floor = float(np.nextafter(np.float32(least), np.float32(-np.inf)))
    quiet = {response: sign * floor} | dict.fromkeys(covariates, blocks.quiet)
    labels = pd.Index([f"no event in {year}" for year in blocks.quiet])
    years = np.append(years, blocks.quiet)
    whole = pd.concat([columns.astype({response: float}), pd.DataFrame(quiet, labels)])
    return whole.iloc[order := np.argsort(years)], years[order], (floor,)
