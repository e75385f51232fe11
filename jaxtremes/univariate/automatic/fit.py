"""`fit_tail`."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.imputer import fit_imputer
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.progress import progress
from jaxtremes.records.pace import with_year
from jaxtremes.records.record import Record, read_sign
from jaxtremes.records.times import find_times
from jaxtremes.univariate.automatic.component import (
    Base,
    Component,
    constant_component,
    fit_component,
)
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.automatic.terms import choose_covariates, formulas
from jaxtremes.univariate.tail_quantiles import POINTS

# The fewer its excesses, the more a threshold's scale leans on the spread of all the rows.
_BASES = (Base(0.45, 0.6), Base(0.3, 0.75), Base(0.15, 1.0))
_RATE_WITHOUT_COVARIATES = 0.3
_FEWEST_EXCEEDANCES = 20
# A value that this share of rows have, such as a dry day's zero, must stay below the thresholds.
_ATOM = 0.1
_ROOM_ABOVE_ATOM = 0.7
_MOST_TIES_AT_TOP = 5


@serial_blas()
def fit_tail(
    data: pd.DataFrame,
    response: Hashable,
    covariates: Sequence[Hashable] | None = None,
    per_year: float | None = None,
    *,
    time: Hashable | None = None,
    tail: str = "upper",
    seed: int = 0,
) -> TailFit:
    """Model the response's tail, with no threshold or formula to choose.

    The `covariates` default to the other columns, without dates and identifiers; `[]` gives none.
    Their gaps are imputed and their effects shrunk. The result averages over thresholds and over
    models of the scale and shape, and its `summary()` says what it chose and why.

    `per_year` is how many rows make a year, which return levels need; by default the dates say, in
    the column `time` if there are several. `tail` is "upper" or "lower".

    >>> table = pd.DataFrame({"y": np.random.default_rng(0).exponential(size=20_000)})
    >>> fit_tail(table, "y").quantile(0.999).round()
       estimate  lower  upper
    0       7.0    7.0    7.0
    """
    per_year = None if per_year is None else checks.positive(per_year, "per_year")
    whole, sign, rng = checks.as_table(data), read_sign(tail), checks.rng(seed)
    response = checks.known_column(response, whole.columns)
    per_year, record = with_year(Record(sign), per_year, find_times(whole, time))
    sample = checks.complete_rows(whole[[response]])
    whole = whole[whole[response].notna().to_numpy()]
    observed = sign * checks.as_numbers(sample.table[response])
    room, ties = _room_above_ties(observed, response)
    names, left_out = choose_covariates(whole, response, covariates, time)
    table = whole[[response, *names]].copy()
    table[response] = observed

    notes = [sample.note, ties]
    notes += [f"{name!r} is no covariate, because {why}." for name, why in left_out.items()]
    if not names:
        components = [
            constant_component(table, response, room * _RATE_WITHOUT_COVARIATES, POINTS, rng)
        ]
        return TailFit(
            per_year, sample.dropped, table, tuple(components), None, tuple(notes), record
        )

    if table.isna().any(axis=None):
        notes.append(
            f"Kept {checks.describe_missing(table)}: their gaps are imputed at random, anew for "
            "each base threshold."
        )
    components, failures = _regress(table, room, rng)
    imputer = fit_imputer(components[0].table[names], "mice", seed=seed)
    return TailFit(
        per_year, sample.dropped, table, tuple(components), imputer, (*notes, *failures), record
    )


def _room_above_ties(observed: np.ndarray, response: str) -> tuple[float, str]:
    """What the thresholds' exceedance rates must be multiplied by, and a note if it is not one."""
    rows, needed = len(observed), math.ceil(_FEWEST_EXCEEDANCES / _RATE_WITHOUT_COVARIATES)
    if rows < needed:
        raise InputError(
            f"{rows:,} rows are too few: `fit_tail` needs {needed}. If they are annual maxima, use "
            "`fit_maxima`."
        )
    counts = np.unique(observed, return_counts=True)[1]
    atoms = np.flatnonzero(counts > _ATOM * rows)
    beyond = counts[atoms[-1] + 1 :] if len(atoms) else counts
    room = min(1, _ROOM_ABOVE_ATOM * beyond.sum() / rows / _BASES[0].rate)
    tied = f"{counts[atoms[-1]]:,} rows have the same {response}" if len(atoms) else ""
    exceedances = room * _RATE_WITHOUT_COVARIATES * rows
    if room * rows < needed or counts[-3:].sum() > exceedances:
        raise InputError(
            f"{tied or f'{response} has few different values'}, and too few lie beyond to show a "
            "tail. Check that it is a measurement, and is not capped."
        )
    if counts[-1] > _MOST_TIES_AT_TOP and counts[-1] > 2 * counts[-2]:
        warn(
            f"{counts[-1]:,} rows share the most extreme {response}. If that is an instrument's "
            "limit or a code for a missing value, the fitted tail is wrong.",
            FitWarning,
        )
    return room, f"{tied}, so the thresholds start beyond that value." if room < 1 else ""


def _regress(
    table: pd.DataFrame, room: float, rng: np.random.Generator
) -> tuple[list[Component], list[str]]:
    """A component for each base threshold that can be fitted, and a note for each other."""
    response, names = table.columns[0], list(table.columns[1:])
    bases = [base._replace(rate=room * base.rate) for base in _BASES]
    bases = [base for base in bases if base.rate * len(table) >= _FEWEST_EXCEEDANCES]
    least_rows, size = int(1.05 * bases[0].rate * len(table)), POINTS // len(bases)
    components, failures = [], []
    for base in progress(bases, "Thresholds"):
        filled = _imputed(table, rng)
        terms = formulas(filled, names)
        try:
            components.append(fit_component(filled, response, terms, base, least_rows, size, rng))
        except FitError as error:
            failures.append(f"The threshold for {base.rate:.0%} of rows is left out. {error}")
    if not components:
        raise FitError(
            f"No regression of {response!r} converged. The usual causes are a covariate that all "
            "but fixes the response, and a group of rows whose responses are all equal. Leave "
            "those out, or name fewer `covariates`."
        )
    for failure in failures:
        warn(failure, FitWarning)
    return components, failures


def _imputed(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The response helps through its normal score, and its square, which sees the spread."""
    from scipy.special import ndtri

    if table.notna().all(axis=None):
        return table
    score = ndtri(table.iloc[:, 0].rank().to_numpy() / (len(table) + 1))
    # Places stand in for the names, which could clash with those of the two scores.
    numbered = table.set_axis(range(table.shape[1]), axis=1).assign(score=score, square=score**2)
    filled = fit_imputer(numbered.iloc[:, 1:], "mice", seed=int(rng.integers(2**31))).filled
    return pd.concat([table.iloc[:, :1], filled.iloc[:, :-2]], axis=1).set_axis(
        table.columns, axis=1
    )
