"""From a command's options to fits of annual maxima: by likelihood, by L-moments, or both."""

import functools
from typing import Any

import pandas as pd

from jaxtremes.cli.fitting import (
    describe,
    fit_and_test_shape,
    given,
    read_number,
    refuse,
    require_maxima,
)
from jaxtremes.cli.groups import Maxima, Model, Rows
from jaxtremes.errors import InputError
from jaxtremes.univariate.lmoments.fit import fit_lmoments
from jaxtremes.univariate.maxima.fit import fit_maxima


def fit_yearly(
    data: pd.DataFrame,
    response: str,
    rows: Rows,
    asked: Maxima,
    model: Model,
    *,
    history: pd.DataFrame | None,
    summary: bool,
) -> list[Any]:
    """The fit by likelihood if it is `asked` for, and then one by L-moments for each law."""
    if asked.laws and rows.per_year not in (None, 1):
        raise InputError("--law is for annual maxima, so --per-year must be 1.")
    if rows.per_year is None and not rows.by:
        modelled = not asked.laws and bool(asked.location or model.scale)
        require_maxima(data, rows.time, response, modelled=modelled)
    shared = given(zeros=asked.zeros, time=rows.time, tail=rows.tail, by=rows.by) | year_rules(
        asked
    )
    of_likelihood = given(
        location=asked.location,
        scale=model.scale,
        family=model.family,
        shape_prior=_read_prior(asked.shape_prior),
        history=history,
    )
    fits = []
    if asked.maxima:
        fit_with = functools.partial(
            fit_maxima, data, response, per_year=rows.per_year, **of_likelihood, **shared
        )
        fits.append(fit_and_test_shape(fit_with, model.shape, summary))
    else:
        refuse("--maxima", "is needed for", of_likelihood | given(shape=model.shape))
    for law in asked.laws:
        fits.append(fit_lmoments(data, response, law, **shared))
        if summary or len(fits) == 1:
            describe(fits[-1], summary)
    return fits


def year_rules(asked: Maxima) -> dict[str, Any]:
    """Those options that were given of the ones that say how years are formed."""
    return given(
        start_month=asked.start_month, min_coverage=asked.min_coverage, timezone=asked.timezone
    )


def _read_prior(text: str | None) -> Any:
    """A name, or a mean and a standard deviation, as 0.1,0.15."""
    return text if text is None or "," not in text else [read_number(x) for x in text.split(",")]
