"""The table that a joint model is fitted to, and the regions that it is asked about, checked."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.fit import margins_of, numeric_columns
from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.known_laws import PARETO, KnownLaw
from jaxtremes.multivariate.margins.result import Margins, Table
from jaxtremes.tables.columns import rows_at
from jaxtremes.tables.door import as_frame, as_table, sample_of, select
from jaxtremes.tables.names import known_columns
from jaxtremes.tables.new_rows import conform

NamedLevels: TypeAlias = Mapping[str, float] | pd.Series | float | None
# A known law is doubted when a tail's share is off by both this many errors and this factor.
_CHECKED_TAILS = (0.5, 0.05)
_DOUBTFUL_ERRORS = 8.0
_DOUBTFUL_FACTOR = 1.4


def joint_sample(
    data: Any,
    margins: Any,
    columns: Sequence[str] | None,
    covariates: Sequence[str] = (),
    may_be_limiting: bool = False,
) -> JointSample:
    table = as_frame(data)
    given = select(table, covariates, "the table") if len(covariates) else None
    if columns is None and isinstance(margins, Margins):
        columns = margins.columns
    if columns is None and given is not None:
        table = table.drop(columns=given.columns)
    sites = numeric_columns(table, columns)
    if given is not None and (both := sites.columns.intersection(given.columns).tolist()):
        raise InputError(f"{checks.listing(both)} cannot be both modelled and a covariate.")
    if sites.shape[1] < 2:
        raise InputError(
            f"A joint model needs two columns or more, not {sites.shape[1]}. For one: `fit_pot`."
        )
    if given is None:
        sites, dropped, note = sample_of(sites)
        given = pd.DataFrame(index=sites.index)
    else:
        whole, dropped, note = sample_of(pd.concat([sites, given], axis=1))
        sites, given = whole[sites.columns], whole[given.columns]
    fitted, values = margins_of(sites, margins), sites.to_numpy()
    exponential = fitted.to_exponential(values)
    limiting = may_be_limiting and _is_limiting(fitted, exponential)
    if not limiting:
        _check_laws(fitted, exponential, sites.index)
    return JointSample(fitted, values, exponential, given, dropped, note, limiting)


def _is_limiting(margins: Margins, exponential: Table) -> bool:
    if any(law is not PARETO for law in margins.laws):
        return False
    return bool(exponential.min() < 0 or np.median(exponential) > math.log(4))


def _check_laws(margins: Margins, exponential: Table, index: pd.Index) -> None:
    count, doubts = len(exponential), {}
    for name, law, column in zip(margins.columns, margins.laws, exponential.T, strict=True):
        if (outside := (column < 0) | np.isinf(column)).any():
            raise InputError(
                f"Column {name!r} is outside the range of its {law.name} margin in "
                f"{rows_at(index, outside)}. Leave `margins` out to have them estimated."
            )
        for tail in _CHECKED_TAILS if isinstance(law, KnownLaw) else ():
            share = np.count_nonzero(column > -math.log(tail)) / count
            errors = abs(share - tail) / math.sqrt(tail * (1 - tail) / count)
            if (
                errors > _DOUBTFUL_ERRORS
                and not 1 / _DOUBTFUL_FACTOR < share / tail < _DOUBTFUL_FACTOR
            ):
                doubts[name] = f"{share:.1%} of {name!r} is above the law's {1 - tail:g} quantile"
    if doubts:
        warn(
            f"The declared margins do not suit {checks.listing(doubts)}: "
            f"{next(iter(doubts.values()))}. Leave `margins` out to have them estimated.",
            DataWarning,
        )


def read_region(above: NamedLevels, below: NamedLevels, margins: Margins) -> Region:
    """The region in the data's units."""
    lower = _levels(above, "above", margins.columns, -math.inf)
    region = Region(lower, _levels(below, "below", margins.columns, math.inf))
    if not region.bounded.any():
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


def covariate_row(sample: JointSample, covariates: Any) -> pd.DataFrame:
    checks.concrete(covariates, "covariates")
    if sample.covariates.columns.empty:
        raise InputError("The model has no covariates, so it is the same at any row.")
    row = conform(as_table(covariates), sample.covariates, "the covariates")
    if len(row) != 1 or row.isna().any(axis=None):
        raise InputError("`at` takes one complete row, such as {'Season': 'S1'}.")
    return row
