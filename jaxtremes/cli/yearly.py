"""From a command's options to fits of annual maxima: by likelihood, by L-moments, or both."""

import functools
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes.cli.fitting import (
    describe,
    fit_and_test_shape,
    given,
    read_number,
    refuse,
    require_maxima,
)
from jaxtremes.errors import InputError
from jaxtremes.univariate.lmoments.fit import fit_lmoments
from jaxtremes.univariate.maxima.fit import fit_maxima


class YearlyOptions(NamedTuple):
    location: str | None
    scale: str | None
    shape: str | None
    shape_prior: str | None
    history: pd.DataFrame | None
    per_year: float | None


def fit_yearly(
    data: pd.DataFrame,
    response: str,
    likelihood: bool,
    laws: list[str],
    options: YearlyOptions,
    zeros: bool | None,
    summary: bool,
    **record: Any,
) -> list[Any]:
    fits = []
    if laws and options.per_year not in (None, 1):
        raise InputError("--law is for annual maxima, so --per-year must be 1.")
    if options.per_year is None and not record.get("by"):
        modelled = not laws and bool(options.location or options.scale)
        require_maxima(data, record.get("time"), response, modelled=modelled)
    if likelihood:
        own = given(**options._replace(shape=None)._asdict())
        own |= given(shape_prior=_read_prior(options.shape_prior), zeros=zeros)
        fit_with = functools.partial(fit_maxima, data, response, **own, **record)
        fits.append(fit_and_test_shape(fit_with, options.shape, summary))
    else:
        refuse("--maxima", "is needed for", given(**options._replace(per_year=None)._asdict()))
    for law in dict.fromkeys(laws):
        fits.append(fit_lmoments(data, response, law, zeros=zeros, **record))
        if summary or len(fits) == 1:
            describe(fits[-1], summary)
    return fits


def _read_prior(text: str | None) -> Any:
    """A name, or a mean and a standard deviation, as 0.1,0.15."""
    return text if text is None or "," not in text else [read_number(x) for x in text.split(",")]
