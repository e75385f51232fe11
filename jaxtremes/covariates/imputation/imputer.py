"""`impute` and `fit_imputer`, and the `Imputer` that fills a table's gaps.

Users call these before a fit, and the automatic fit calls `fit_imputer` when its covariates have
gaps. This module checks the table and codes its columns as numbers, runs the chained equations of
`chain.py` (van Buuren 2018), and writes the filled values back in the columns' own types.
"""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.chain import METHODS, Chain
from jaxtremes.covariates.imputation.columns import Observed, fill_gaps
from jaxtremes.covariates.imputation.learners import ColumnModel
from jaxtremes.errors import DataWarning, InputError, import_optional, warn
from jaxtremes.progress import progress
from jaxtremes.regression.coding import MOST_LEVELS, Angles, Coding, code_columns
from jaxtremes.regression.forests import Matrix
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.tables.inputs import (
    as_table,
    match_column_names,
    select,
    warn_of_missing_value_codes,
)
from jaxtremes.tables.names import known_column
from jaxtremes.tables.new_rows import conform


@dataclass(frozen=True, eq=False, repr=False)
class Imputer(Summarised):
    """The result of `fit_imputer`."""

    method: str
    """The name of the method, such as "gam"."""
    response: str | None
    """The column that helps to predict but is never filled, if there is one."""
    # The table as it was given, with its gaps.
    data: pd.DataFrame
    # The method, and the observed values of each column that it uses.
    chain: Chain
    # Marks the entries of `state` that were missing.
    _gaps: np.ndarray
    # The coded values of the chain's columns, with their gaps filled.
    state: Matrix
    _models: pd.DataFrame
    """For each column with gaps, the kind of its model and its error on the observed rows."""
    _seed: int

    @property
    def filled(self) -> pd.DataFrame:
        """The table with its gaps filled."""
        return self._write(self.data, self.chain, self.state, self._gaps)

    @property
    def oob_error(self) -> pd.Series:
        """A forest's out-of-bag error for each column with gaps, as in `compare_imputers`."""
        if self.method != "forest":
            raise InputError("Only forests have an out-of-bag error. Use `compare_imputers`.")
        errors = self._models["error"].where(self._models["model"] == "forest")
        return errors.astype(float).rename("oob_error")

    def fill(self, new: Any) -> pd.DataFrame:
        """Fill the gaps in new rows, from the columns that they have.

        Args:
            new: A table with some or all of the imputer's columns. It need not have the response.

        Returns:
            The new rows with their gaps filled.
        """
        table = match_column_names(as_table(new, "new"), self._names)
        fitted_columns = self.chain.columns
        places = [
            j for j, column in enumerate(fitted_columns) if column.coding.name in table.columns
        ]
        # A response that no row has is no help, and is not to be filled.
        if self.response in table.columns and table[self.response].isna().all(axis=None):
            places = [j for j in places if self._names[j] != self.response]
        if not places:
            raise InputError(
                f"The new rows have none of the columns {checks.listing(self._names)}."
            )
        absent_names = [name for name in self._names if name not in {*table.columns, self.response}]
        if absent_names:
            warn(
                f"The new rows lack {checks.listing(absent_names)}, so their gaps are filled from "
                "the other columns alone.",
                DataWarning,
            )
        chain = self.chain._replace(columns=[fitted_columns[j] for j in places])
        template = as_table(self.data)[[self._names[j] for j in places]]
        values = _coded([c.coding for c in chain.columns], conform(table, template, "`new`"))
        state = self.complete(places, values)
        given = new if isinstance(new, pd.DataFrame) else as_table(new, "new")
        return self._write(given, chain, state, np.isnan(values))

    def draws(self, size: int = 20, seed: int = 0) -> list[pd.DataFrame]:
        """Make multiple imputations: tables whose gaps hold observed values, matched at random.

        Each comes from its own chain, with the models fitted anew. See `pool_imputations`.

        Args:
            size: The number of tables.
            seed: The seed of the random draws.

        Returns:
            A list of filled tables.
        """
        if self.chain.method.learn is None:
            raise InputError(
                "The median is not random, so every filled table would be the same. Use the method "
                '"mice", "gam" or "forest".'
            )
        rng = checks.rng(seed)
        runs = (
            _run(self.chain, self.state, self._gaps, rng, matches=True)
            for _ in progress(range(checks.draw_count(size, each=self.filled.size)), "Imputations")
        )
        return [self._write(self.data, self.chain, state, self._gaps) for state, _ in runs]

    def summary(self) -> Summary:
        """How many values of each column were missing, and the model that filled them."""
        table = pd.DataFrame({"missing": self._gaps.sum(axis=0)}, self._names)
        table["model"] = self._models["model"].reindex(table.index).fillna("centre")
        table.loc[table.index == self.response, "model"] = "not filled"
        if self.method == "forest":
            table["oob_error"] = self.oob_error
        heading = f"Imputation by {self.method!r} of {len(self.data):,} rows"
        return paragraphs(heading, table[table["missing"] > 0])

    def __repr__(self) -> str:
        return f"Imputer({self.method!r}, {len(self.data)} rows, {self._gaps.sum()} gaps)"

    # The regressions that have filled new rows, by the positions of the column that they predict
    # and of the columns that those rows had.
    @functools.cached_property
    def _for_new_rows(self) -> dict[tuple, ColumnModel]:
        return {}

    # Those regressions hold closures, which cannot be pickled. They are fitted again when needed.
    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_for_new_rows"}

    @property
    def _names(self) -> list[str]:
        return [column.coding.name for column in self.chain.columns]

    # Fill the NaNs in coded new rows, whose columns are those at `places` in the chain. The
    # regressions are fitted to the imputer's own rows, and never to the new ones.
    def complete(self, places: list[int], values: Matrix) -> Matrix:
        chain = self.chain._replace(columns=[self.chain.columns[j] for j in places])

        def model(_: Matrix, target: int) -> ColumnModel:
            key = (target, *places)
            if key not in self._for_new_rows:
                state, gaps = self.state[:, places], self._gaps[:, places]
                self._for_new_rows[key] = chain.learn(state, gaps, target, self._seed)
            return self._for_new_rows[key]

        rng, matches = checks.rng(self._seed), chain.method.matches
        return chain.run(chain.centred(values), np.isnan(values), model, rng, matches)

    # A copy of `data` with the decoded `state` in its gaps, except those of the response.
    def _write(
        self, data: pd.DataFrame, chain: Chain, state: Matrix, gaps: np.ndarray
    ) -> pd.DataFrame:
        filled, plain = data.copy(), match_column_names(as_table(data), self._names)
        for column, values, missing in zip(chain.columns, state.T, gaps.T, strict=True):
            if missing.any() and column.coding.name != self.response:
                place = plain.columns.tolist().index(column.coding.name)
                filled.isetitem(
                    place, fill_gaps(plain.iloc[:, place], missing, column.decode(values[missing]))
                )
        return filled


def fit_imputer(
    data: Any,
    method: str = "gam",
    *,
    response: Hashable | None = None,
    angles: Angles = (),
    factors: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    seed: int = 0,
) -> Imputer:
    """Learn to fill each column from the others, for new rows or for multiple imputation.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        method: "median"; "gam", for additive models; "mice", for predictive mean matching; or
            "forest".
        response: A column that helps to predict, but is never filled.
        angles: The names of the columns that are angles in radians; or a dict from each name to the
            length of a full turn, such as {"wind": 360} for degrees.
        factors: Numeric columns that are really labels.
        columns: The columns to use and fill; by default all.
        seed: The seed of the random draws.

    Returns:
        An `Imputer`, with the `filled` table, `fill` for new rows, and `draws` for several
        imputations.

    Examples:
        >>> import jaxtremes as jx
        >>> imputer = jx.fit_imputer({"x": [0.5, None, 2.5, 9.5]}, "median")
        >>> imputer.fill({"x": [None, 1.0]})["x"].tolist()
        [2.5, 1.0]
    """
    read_method(method)
    full_table = as_table(data)
    if len(full_table) == 0:
        raise InputError("The table has no rows.")
    response = None if response is None else known_column(response, full_table.columns)
    names = list(full_table.columns) if columns is None else checks.names(columns)
    used = names if response is None else [*names, response]
    table = select(full_table, used, "the table")
    empty_columns = [name for name, column in table.items() if column.isna().all()]
    if empty_columns:
        raise InputError(
            f"{checks.listing(empty_columns)} has no value at all, so there is nothing to learn "
            "from. Drop it, or leave it out of `columns`."
        )
    warn_of_missing_value_codes(table)
    codings = usable_codings(table, angles, factors)
    original = data.copy() if isinstance(data, pd.DataFrame) else full_table
    return learn_imputer(
        original, codings, method, response, checks.whole_number(seed, "seed", least=0)
    )


def impute(data: Any, method: str = "gam", **options: Any) -> pd.DataFrame:
    """Fill a table's gaps, each column from the others.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        method: "median", "gam", "mice" or "forest".
        **options: The other arguments of `fit_imputer`.

    Returns:
        The table with its gaps filled; nothing else changes.

    Examples:
        >>> import jaxtremes as jx
        >>> jx.impute({"x": [0.5, None, 2.5, 9.5], "site": ["a", "b", None, "b"]}, "median")
             x site
        0  0.5    a
        1  2.5    b
        2  2.5    b
        3  9.5    b
    """
    return fit_imputer(data, method, **options).filled


def read_method(method: Any) -> str:
    """Check the name of a method, and that scikit-learn is installed if it is "forest"."""
    if checks.choice(method, METHODS, "method") == "forest":
        import_optional("sklearn", "forest")
    return method


def usable_codings(table: pd.DataFrame, angles: Angles, factors: Sequence[str]) -> list[Coding]:
    """Code the table's columns, leaving out text that has too many values to be a factor."""
    codings = code_columns(table, angles, factors)
    skipped = [c.name for c in codings if c.is_identifier and table[c.name].isna().any()]
    if skipped:
        warn(
            f"{checks.listing(skipped)} holds text with over {MOST_LEVELS} different values, so it "
            "is neither used nor filled. If it is numeric, correct its stray text.",
            DataWarning,
        )
    usable = [coding for coding in codings if not coding.is_identifier]
    if not usable:
        raise InputError("The table has no column of numbers or of a few labels.")
    return usable


def learn_imputer(
    data: pd.DataFrame, codings: list[Coding], method: str, response: str | None, seed: int
) -> Imputer:
    """Fill the coded columns of a table that has been checked, and return the `Imputer`."""
    table = as_table(data)
    values = _coded(codings, table)
    gaps = np.isnan(values)
    columns = [
        Observed(coding, table[coding.name][~missing], coded[~missing])
        for coding, coded, missing in zip(codings, values.T, gaps.T, strict=True)
    ]
    chain = Chain(METHODS[method], columns)
    state, learned = _run(
        chain, chain.centred(values), gaps, checks.rng(seed), matches=chain.method.matches
    )
    models = {}
    for place, model in sorted(learned.items()):
        column = columns[place]
        error = column.error(column.values, column.nearest(model.fitted))
        models[column.coding.name] = model.kind, error
    return Imputer(
        method=method,
        response=response,
        data=data,
        chain=chain,
        _gaps=gaps,
        state=state,
        _models=pd.DataFrame(list(models.values()), list(models), ["model", "error"]),
        _seed=seed,
    )


def _coded(codings: list[Coding], table: pd.DataFrame) -> Matrix:
    """The table's columns as one matrix of numbers, with NaN in the gaps."""
    return np.column_stack([coding.values(table[coding.name]) for coding in codings])


def _run(
    chain: Chain, start: Matrix, gaps: np.ndarray, rng: np.random.Generator, matches: bool
) -> tuple[Matrix, dict[int, ColumnModel]]:
    """Run the chained equations, with a new regression at every visit to a column.

    Returns:
        The coded table with its gaps filled; and the last regression of each column that has gaps,
        by the column's position.
    """
    learned: dict[int, ColumnModel] = {}

    def model(state: Matrix, target: int) -> ColumnModel:
        # The seed is for scikit-learn, and must fit in 32 bits.
        learned[target] = chain.learn(state, gaps, target, seed=int(rng.integers(2**31)))
        return learned[target]

    return chain.run(start, gaps, model, rng, matches), learned
