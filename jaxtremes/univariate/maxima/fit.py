"""`fit_maxima`: from a table of maxima, or a dated record, to a GEV regression."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, InputError
from jaxtremes.records.chronology import chronology_of
from jaxtremes.records.pace import pace_of
from jaxtremes.records.record import Record, read_sign
from jaxtremes.regression.family import CENSORED_GEV, GEV, Family
from jaxtremes.regression.fit import fit_sample
from jaxtremes.regression.result import require_density
from jaxtremes.tables.columns import as_numbers, is_complete
from jaxtremes.tables.door import as_table, complete_rows
from jaxtremes.univariate.maxima.door import read_maxima
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.samples.gev_fit import fit_gev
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
    family: Family | None = None,
    formulas: Mapping[str, str] | None = None,
) -> MaximaFit:
    """Fit a GEV regression to block maxima, or to minima for the "lower" `tail`.

    The rows are annual maxima, or `per_year` maxima in each year. A record with dates and several
    rows a year is first reduced by `block_maxima`, which takes `time` and the next three options.
    With dates, formulas can use `year`. `scale` is the formula for the log scale. In a list of
    events, a year without one counts as having stayed below the least of them.

    A `family` of your own takes the GEV's place. `formulas` has those of its parameters, by name.

    This is plain maximum likelihood. One `CheckWarning` reports any trend, implausible shape,
    misfit of the largest values, or sign that the rows are no maxima.
    """
    table, sign = as_table(data), read_sign(tail)
    options = {"start_month": start_month, "min_coverage": min_coverage, "timezone": timezone}
    blocks: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if blocks and per_year is not None:
        raise InputError("With `per_year` the rows are maxima already, so no years are formed.")
    assumed = per_year is None
    per_year = 1.0 if per_year is None else checks.positive(per_year, "per_year")
    named = {"location": location, "scale": scale, "shape": shape}
    named = {name: text for name, text in named.items() if text != "1"} | dict(formulas or {})
    if not isinstance(family := GEV if family is None else family, Family):
        raise InputError(f"`family` must be a `Family`, not {type(family).__name__}.")
    maxima = read_maxima(table, response, family, named, time, sign, blocks, assumed)
    sample, response = complete_rows(maxima.table), maxima.response
    sample.table[response] = observed = sign * as_numbers(sample.table[response])
    if maxima.floor and family is not GEV:
        raise InputError(
            "Some years of the list had no event, which only the GEV allows for. Leave `family` "
            "out, or use `fit_pot`."
        )
    family = CENSORED_GEV if maxima.floor else family
    given = response, maxima.formulas, sample, observed, lambda _: maxima.floor
    try:
        regression = fit_sample(family, *given)
    except FitError:
        if family not in _FROM_A_SAMPLE_FIT:
            raise
        regression = replace(fit_sample(_FROM_A_SAMPLE_FIT[family], *given), family=family)
    require_density(regression)
    kept, dating = is_complete(maxima.table, sample), maxima.dating
    chronology = chronology_of(dating.times, pace_of(dating.times), kept, per_year)
    record = Record(sign).noting(dating.note, chronology.extent())
    record = check_maxima(regression, chronology, dating.years_at(kept), assumed, record)
    return MaximaFit(regression, per_year, record)


def _sample_fit(values: np.ndarray, *_: float) -> tuple[float, ...]:
    """A slower start, for tails so heavy that a Gumbel law is far from them."""
    if not (fit := fit_gev(values)).converged:
        raise FitError("No GEV could be fitted to the maxima. Check them for ties, or use more.")
    location, scale, shape = map(float, fit.params)
    return location, scale, max(shape, -0.5)


_FROM_A_SAMPLE_FIT = {each: replace(each, start=_sample_fit) for each in (GEV, CENSORED_GEV)}
