"""Imputers compared by how well they restore values that were hidden from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.chain import METHODS
from jaxtremes.covariates.imputation.imputer import learn_imputer, read_method, usable_codings
from jaxtremes.numerics.resampling import assign_folds
from jaxtremes.progress import progress
from jaxtremes.regression.coding import Angles
from jaxtremes.tables.door import as_table, sample_of, select
from jaxtremes.tables.names import known_column


def compare_imputers(
    data: Any,
    methods: Sequence[str] = tuple(METHODS),
    folds: int = 10,
    *,
    angles: Angles = (),
    factors: Sequence[str] = (),
    targets: Sequence[str] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Cross-validate methods of imputation on a table's complete rows.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        methods: Those to compare, as for `fit_imputer`.
        folds: The number of folds.
        angles: The columns in radians, or a dict from each to a full turn, as {"wind": 360}.
        factors: Numeric columns that are really labels.
        targets: The columns to hide and predict; by default those with gaps, or else all.
        seed: It fixes the random draws.

    Returns:
        A DataFrame of errors by method and column: the RMSE of a number, the mean chord on the unit
        circle for an angle, and the share of wrong levels for a factor.

    Examples:
        >>> import jaxtremes as jx
        >>> days = jx.datasets.simulate_utopia(3000)
        >>> jx.compare_imputers(days[["V1", "V2"]], ["median", "mice"], targets=["V1"]).round()
                 V1
        method
        median  4.0
        mice    4.0
    """
    methods = [read_method(method) for method in checks.names(methods)]
    folds, table = checks.whole_number(folds, "folds", 2), as_table(data)
    codings = usable_codings(select(table, table.columns, "the table"), angles, factors)
    names = [coding.name for coding in codings]
    gapped = [name for name in names if table[name].isna().any()] or names
    targets = gapped if targets is None else checks.names(targets)
    places = [names.index(known_column(name, names)) for name in targets]
    table = sample_of(table[names]).table
    whole = learn_imputer(table, codings, "median", None, seed)
    fold = assign_folds(len(table), folds, checks.rng(seed))

    guesses = {method: whole.state.copy() for method in methods}
    for method, k in progress([(m, k) for m in methods for k in range(folds)], "Imputers"):
        imputer = learn_imputer(table[fold != k], codings, method, None, seed)
        for place in places:
            hidden = whole.state[fold == k]
            hidden[:, place] = np.nan
            restored = imputer.complete(list(range(len(names))), hidden)
            guesses[method][fold == k, place] = restored[:, place]
    errors = [
        [whole.chain.columns[j].error(whole.state[:, j], guess[:, j]) for j in places]
        for guess in guesses.values()
    ]
    return pd.DataFrame(errors, pd.Index(list(guesses), name="method"), [names[j] for j in places])
