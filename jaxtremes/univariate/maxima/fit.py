"""`fit_maxima`: from a table of maxima, or a dated record, to a GEV regression."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, InputError
from jaxtremes.records.blocks import MOST_MAXIMA_A_YEAR, block_maxima
from jaxtremes.records.chronology import chronology_of
from jaxtremes.records.pace import pace_of
from jaxtremes.records.record import Record, read_sign
from jaxtremes.records.times import find_times_or_years, find_years, with_year_column, years_at
from jaxtremes.regression.family import GEV
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.univariate.gev_fit import fit_gev
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.self_checks.of_fits import check_maxima


def fit_maxima(
    data: Any,
    response: Hashable,
    location: str = "1",
    scale: str = "1",
    shape: str = "1",
    per_year: float | None = None,
    *,
    tail: str = "upper",
    time: Hashable | None = None,
    start_month: int | None = None,
    min_coverage: float | None = None,
    timezone: str | None = None,
) -> MaximaFit:
    """Fit a GEV regression to block maxima, or to minima for the "lower" `tail`.

    The rows are annual maxima, or `per_year` maxima in each year. A record with dates and several
    rows a year is first reduced by `block_maxima`, which takes the last four options. With dates,
    formulas can use `year`. `scale` is the formula for the log scale.

    This is plain maximum likelihood. One `CheckWarning` reports any trend, implausible shape,
    misfit of the largest values, or sign that the rows are no maxima.
    """
    table, sign, note = checks.as_table(data), read_sign(tail), ""
    times = find_times_or_years(table, time)
    options = {"start_month": start_month, "min_coverage": min_coverage, "timezone": timezone}
    blocks: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if blocks and per_year is not None:
        raise InputError("With `per_year` the rows are maxima already, so no years are formed.")
    dated = None if times is None or per_year is not None else times.dropna()
    if blocks or (dated is not None and len(dated) > MOST_MAXIMA_A_YEAR * dated.year.nunique()):
        rows, table = len(table), block_maxima(table, response, time=time, tail=tail, **blocks)
        note = f"One for each of {len(table):,} years, from {rows:,} rows."
        times = find_times_or_years(table[["year"]].reset_index(drop=True), None)
    assumed = per_year is None
    per_year = 1.0 if per_year is None else checks.positive(per_year, "per_year")

    formulas = {"location": location, "scale": scale, "shape": shape}
    if any("year" in str(formula) for formula in formulas.values()):
        table = with_year_column(table, times)
    response, parsed, sample = read_model(table, response, GEV, formulas)
    sample.table[response] = observed = sign * checks.as_numbers(sample.table[response])
    try:
        regression = fit_sample(GEV, response, parsed, sample, observed)
    except FitError:
        regression = replace(
            fit_sample(_FROM_A_SAMPLE_FIT, response, parsed, sample, observed), family=GEV
        )
    kept = checks.is_complete(table, sample)
    chronology = chronology_of(times, pace_of(times), kept, per_year)
    record, years = Record(sign, note=note), years_at(times, find_years(table), kept)
    record = check_maxima(
        regression, chronology, years, assumed, record.noting(chronology.extent())
    )
    return MaximaFit(regression, per_year, record)


def _sample_fit(values: np.ndarray) -> tuple[float, ...]:
    """A slower start, for tails so heavy that a Gumbel law is far from them."""
    if not (fit := fit_gev(values)).converged:
        raise FitError("No GEV could be fitted to the maxima. Check them for ties, or use more.")
    location, scale, shape = map(float, fit.params)
    return location, scale, max(shape, -0.5)


_FROM_A_SAMPLE_FIT = replace(GEV, start=_sample_fit)
