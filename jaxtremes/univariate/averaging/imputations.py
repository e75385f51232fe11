"""A tail model refitted to each of several imputed tables, and the fits pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import FitError, FitWarning, InputError, quietly, warn
from jaxtremes.records.record import read_record
from jaxtremes.regression.batch import refit_tables
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.tables.door import as_table, complete_rows
from jaxtremes.tables.new_rows import conform
from jaxtremes.univariate.averaging.result import ModelAverage
from jaxtremes.univariate.pot.fit import FEWEST_EXCEEDANCES
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.thresholds.result import Threshold, threshold_levels


@dataclass(frozen=True, eq=False, repr=False)
class PooledImputations(ModelAverage):
    """The result of `pool_imputations`. `models` has the fit to each table."""

    def __repr__(self) -> str:
        return f"PooledImputations(response={self.response!r}, {len(self.models)} imputations)"

    def default_rows(self) -> pd.DataFrame:
        if self.covariates:
            raise InputError("The fitted rows differ between imputations. Give `new` rows.")
        return ONE_ROW


def pool_imputations(model: PotFit, tables: Sequence[pd.DataFrame]) -> PooledImputations:
    """Refit a tail model, and its threshold, to each imputed table, and pool the posteriors.

    Args:
        model: A result of `fit_pot`, on one of the tables or on the complete rows. Its formulas and
            knots are kept.
        tables: Imputations, as from `fit_imputer(...).draws()`.

    Returns:
        A `PooledImputations`, whose intervals include the doubt about the missing values.

    Examples:
        >>> import jaxtremes as jx
        >>> days = jx.datasets.simulate_utopia(3000, missing=0.02)[["Y", "V2", "V3"]]
        >>> tables = jx.fit_imputer(days, "mice", response="Y").draws(3)
        >>> model = jx.fit_pot(tables[0], "Y", 60, scale="V3")
        >>> len(jx.pool_imputations(model, tables).models)
        3
    """
    if not isinstance(model, PotFit):
        raise InputError(f"Expected the result of `fit_pot`, not {type(model).__name__}.")
    if model.record.declustered:
        raise InputError(
            "A declustered fit cannot be pooled. Give `fit_pot` an `extremal_index` instead."
        )
    complete = _read_tables(model, tables)
    thresholds: Sequence[float | Threshold | None] = [model.upper_threshold] * len(complete)
    if isinstance(model.threshold, Threshold):
        thresholds = model.threshold.refit(complete)

    drafts, excesses = {}, []
    for number, (table, threshold) in enumerate(zip(complete, thresholds, strict=True), 1):
        if threshold is None:
            continue
        excess = as_numbers(table[model.response]) - threshold_levels(threshold, table)
        if (above := excess > 0).sum() >= FEWEST_EXCEEDANCES:
            drafts[number] = replace(model, upper_threshold=threshold, table=table, above=above)
            excesses.append(excess[above])
    exceedances = [draft.table[draft.above] for draft in drafts.values()]
    regressions = refit_tables(model.regression, exceedances, excesses) if drafts else []
    fits: dict[Any, PotFit] = {
        number: replace(draft, regression=regression)
        for (number, draft), regression in zip(drafts.items(), regressions, strict=True)
        if regression is not None
    }
    if failed := len(complete) - len(fits):
        message = f"The model could not be refitted to {failed} of {len(complete)} imputations"
        if 2 * failed >= len(complete):
            raise FitError(f"{message}. Use a simpler model, or a lower threshold.")
        warn(f"{message}, which are left out.", FitWarning)
    weights, basis = (1 / len(fits),) * len(fits), "one for each imputation"
    return PooledImputations(fits, model.per_year, weights, basis, next(iter(fits.values())).table)


def _as_read(model: PotFit, table: pd.DataFrame) -> pd.DataFrame:
    """The model's columns, without the repeats or the rounding that its own fit has warned of."""
    columns = conform(table, model.table, "an imputed table")
    if not model.record.findings:
        return columns
    with quietly():
        record = read_record(
            table, [model.response], per_year=model.per_year, sign=model.record.sign
        )
    return conform(record.table, model.table, "an imputed table")


def _read_tables(model: PotFit, tables: Any) -> list[pd.DataFrame]:
    if not isinstance(tables, list | tuple) or len(tables) < 2:
        raise InputError(
            "`tables` must be a list of two or more, as from `fit_imputer(...).draws()`."
        )
    read = [_as_read(model, as_table(table, "tables")) for table in tables]
    gaps = read[0].isna().to_numpy()
    if not all(np.array_equal(table.isna().to_numpy(), gaps) for table in read):
        raise InputError(
            "The imputed tables must have the same rows, and any gaps in the same places."
        )
    first, kept = complete_rows(read[0]).table, ~gaps.any(axis=1)
    complete = [first, *(complete_rows(table[kept]).table for table in read[1:])]
    for table in complete:
        table[model.response] = model.record.sign * as_numbers(table[model.response])
    return complete
