"""The table that a joint model is fitted to: checked, and taken to a common scale."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.margins.known_laws import PARETO, KnownLaw
from jaxtremes.multivariate.margins.result import (
    Margins,
    Table,
    as_frame,
    margins_of,
    numeric_columns,
)
from jaxtremes.tables.columns import rows_at
from jaxtremes.tables.door import as_table, sample_of, select
from jaxtremes.tables.new_rows import conform

FEWEST_EXCEEDANCES = 10

# A known law is doubted when a tail's share is off by both this many errors and this factor.
_CHECKED_TAILS = (0.5, 0.05)
_DOUBTFUL_ERRORS = 8.0
_DOUBTFUL_FACTOR = 1.4


class JointSample(NamedTuple):
    margins: Margins
    values: Table
    exponential: Table
    covariates: pd.DataFrame
    """With the rows' index, even if there are no columns."""
    dropped: int
    note: str
    limiting: bool = False
    """The rows are draws of a generalized Pareto vector, whose margins are not unit Pareto."""

    def resample(self, rows: np.ndarray) -> "JointSample":
        """Other rows of the same table, with estimated margins fitted anew."""
        values = self.values[rows]
        margins = self.margins._refit(values)
        scaled = margins._exponential(values) if margins._estimated else self.exponential[rows]
        return self._replace(
            margins=margins,
            values=values,
            exponential=scaled,
            covariates=self.covariates.iloc[rows],
        )

    def covariate_row(self, covariates: Any) -> pd.DataFrame:
        if self.covariates.columns.empty:
            raise InputError("The model has no covariates, so it is the same at any row.")
        row = conform(as_table(covariates), self.covariates, "the covariates")
        if len(row) != 1 or row.isna().any(axis=None):
            raise InputError("`at` takes one complete row, such as {'Season': 'S1'}.")
        return row

    def select(self, places: Sequence[int]) -> "JointSample":
        """Some of the columns."""
        return self._replace(
            margins=self.margins._select([self.margins.columns[place] for place in places]),
            values=self.values[:, places],
            exponential=self.exponential[:, places],
        )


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
    exponential = fitted._exponential(values)
    limiting = may_be_limiting and _is_limiting(fitted, exponential)
    if not limiting:
        _check_laws(fitted, exponential, sites.index)
    return JointSample(fitted, values, exponential, given, dropped, note, limiting)


def require_exceedances(count: int, what: str) -> None:
    if count < FEWEST_EXCEEDANCES:
        raise InputError(
            f"Only {count} rows {what}, and a fit needs at least {FEWEST_EXCEEDANCES}. "
            "Use a lower `quantile`, or more rows."
        )


def _is_limiting(margins: Margins, exponential: Table) -> bool:
    if any(law is not PARETO for law in margins._laws):
        return False
    return bool(exponential.min() < 0 or np.median(exponential) > math.log(4))


def _check_laws(margins: Margins, exponential: Table, index: pd.Index) -> None:
    count, doubts = len(exponential), {}
    for name, law, column in zip(margins.columns, margins._laws, exponential.T, strict=True):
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
