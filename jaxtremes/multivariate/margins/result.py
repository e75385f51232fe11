"""Each column's own law, which takes a table to a common scale and back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.checks import unmasked
from jaxtremes.errors import DataWarning, FitError, InputError, warn
from jaxtremes.multivariate.margins.known_laws import KNOWN_LAWS, KnownLaw
from jaxtremes.multivariate.margins.ranked_law import RankedLaw, default_tail_quantile, fit_ranked
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import as_numbers, describe_text, is_floats, is_quantity, rows_at
from jaxtremes.tables.door import as_table, sample_of, select, select_as
from jaxtremes.tables.names import known_column

Law = KnownLaw | RankedLaw
Table = Float[np.ndarray, "rows columns"]

KINDS = ("semiparametric", "empirical", *KNOWN_LAWS)


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The result of `fit_margins`, and the `margins` of every joint model."""

    columns: tuple[str, ...]
    _laws: tuple[Law, ...]

    def transform(self, data: Any, scale: str = "laplace") -> pd.DataFrame:
        """The table's columns on a standard scale, such as "uniform" or "pareto". NaN is kept."""
        target = KNOWN_LAWS[checks.choice(scale, KNOWN_LAWS, "scale")]
        table, values = self._read(data)
        self._warn_outside(values, [(law.lowest, law.highest) for law in self._laws])
        return pd.DataFrame(target.values(self._exponential(values)), table.index, table.columns)

    def inverse(self, data: Any, scale: str = "laplace") -> pd.DataFrame:
        """A table on a standard scale, back in the data's units."""
        source = KNOWN_LAWS[checks.choice(scale, KNOWN_LAWS, "scale")]
        table, values = self._read(data)
        self._warn_outside(values, [(source.lowest, source.highest)] * len(self.columns))
        return pd.DataFrame(self._values(source.exponential(values)), table.index, table.columns)

    def summary(self) -> Summary:
        """Each column's law, and any tail's threshold, scale and shape."""
        rows = []
        for law in self._laws:
            row: dict[str, Any] = {"margin": law.name}
            if isinstance(law, RankedLaw) and law.tail is not None:
                row |= {name: getattr(law.tail, name) for name in ("threshold", "scale", "shape")}
            rows.append(row)
        return paragraphs(pd.DataFrame(rows, list(self.columns)))

    def __repr__(self) -> str:
        return f"Margins({self._describe()}: {checks.listing(self.columns)})"

    def _describe(self) -> str:
        return " and ".join(dict.fromkeys(law.name for law in self._laws))

    @property
    def _estimated(self) -> bool:
        return any(isinstance(law, RankedLaw) for law in self._laws)

    def _exponential(self, values: Table, as_levels: bool = False) -> Table:
        pairs = zip(self._laws, values.T, strict=True)
        return np.array([law.exponential(column, as_levels) for law, column in pairs]).T

    def _values(self, exponential: Table) -> Table:
        pairs = list(zip(self._laws, exponential.T, strict=True))
        capped = [
            name
            for name, (law, column) in zip(self.columns, pairs, strict=True)
            if isinstance(law, RankedLaw)
            and law.tail is None
            and (column > math.log(len(law.ordered) + 1) + 1e-9).any()
        ]
        if capped:
            warn(
                f"Some values of {checks.listing(capped)} are rarer than any in the data, and were "
                'set to the largest observed. "semiparametric" margins go beyond it.',
                DataWarning,
            )
        return np.array([law.values(column) for law, column in pairs]).T

    def _refit(self, values: Table) -> "Margins":
        pairs = zip(self._laws, values.T, strict=True)
        return Margins(self.columns, tuple(law.refit(column) for law, column in pairs))

    def _select(self, columns: Sequence[str]) -> "Margins":
        places = [
            self.columns.index(known_column(name, self.columns, "the margins")) for name in columns
        ]
        return Margins(tuple(columns), tuple(self._laws[place] for place in places))

    def _read(self, data: Any) -> tuple[pd.DataFrame, Table]:
        table = select_as(as_frame(data), self.columns, "the table")
        return table, np.array([as_numbers(column) for _, column in table.items()]).T

    def _warn_outside(self, values: Table, ranges: list[tuple[float, float]]) -> None:
        lowest, highest = np.transpose(ranges)
        outside = (values < lowest) | (values > highest)
        if outside.any():
            names = checks.listing(np.array(self.columns)[outside.any(axis=0)])
            warn(
                f"{outside.sum():,} values of {names} are outside the range of their law, and "
                "were put at its end.",
                DataWarning,
            )


def fit_margins(
    data: Any,
    margins: str | Mapping[str, str] = "semiparametric",
    quantile: float | None = None,
    *,
    columns: Sequence[str] | None = None,
) -> Margins:
    """Estimate or declare each column's law. Every joint model takes the result as `margins`.

    "semiparametric" is ranks, with a GPD above `quantile`: by default the top 5%, or up to 30%
    where that is needed for 150 values. "empirical" is ranks alone. The known laws are "gumbel",
    "laplace", "exponential", "frechet", "pareto" and "uniform". A dict gives one to each column.

    >>> margins = fit_margins({"flow": [3.0, 1.0, 1.0, 9.0]}, "empirical")
    >>> margins.transform({"flow": [1.0, 3.0]}, "uniform")["flow"].round(2).tolist()
    [0.3, 0.6]
    """
    table = sample_of(numeric_columns(as_frame(data), columns)).table
    return margins_of(table, margins, quantile)


def as_frame(data: Any) -> pd.DataFrame:
    """A table; the columns of a bare matrix are named by their numbers."""
    is_matrix = getattr(data, "ndim", None) == 2 and not isinstance(data, pd.DataFrame)
    return as_table(pd.DataFrame(np.asarray(unmasked(data))) if is_matrix else data)


def numeric_columns(table: pd.DataFrame, columns: Sequence[str] | None) -> pd.DataFrame:
    """The columns to model, as floats: those named, or else all."""
    names = None if columns is None else checks.names(columns)
    if names is not None or not table.columns.is_unique:
        table = select(table, table.columns if names is None else names, "the table")
    if is_floats(table):
        return table
    for name, column in table.items():
        if names is None and (column.dtype.kind in "Mmb" or not is_quantity(column)):
            cause = describe_text(column) if column.dtype.kind == "O" else column.dtype
            raise InputError(
                f"Column {name!r} is not numeric ({cause}). Name the ones to model in `columns`."
            )
    return pd.DataFrame({name: as_numbers(table[name]) for name in table}, table.index)


def margins_of(table: pd.DataFrame, margins: Any, quantile: float | None = None) -> Margins:
    """The margins of a complete numeric table, checked against it."""
    named = dict(zip(table.columns.tolist(), table.to_numpy().T, strict=True))
    if isinstance(margins, Margins):
        fitted = margins._select(list(named))
    else:
        kinds = _kinds(margins, list(named))
        if quantile is None:
            quantile = default_tail_quantile(len(table))
        quantile = checks.probability(quantile, "quantile")
        laws = (_fit_law(name, values, kinds[name], quantile) for name, values in named.items())
        fitted = Margins(tuple(named), tuple(laws))
    for law, (name, values) in zip(fitted._laws, named.items(), strict=True):
        if values.min() == values.max():
            raise InputError(f"Column {name!r} is constant, so it has no tail. Leave it out.")
        outside = (values < law.lowest) | (values >= law.highest)
        if isinstance(law, KnownLaw) and outside.any():
            raise InputError(
                f"Column {name!r} cannot have a standard {law.name} law: it is outside that law's "
                f"range in {rows_at(table.index, outside)}. Leave `margins` out to have "
                "them estimated."
            )
    return fitted


def _kinds(margins: Any, columns: list[str]) -> dict[str, str]:
    if not isinstance(margins, Mapping):
        return dict.fromkeys(columns, checks.choice(margins, KINDS, "margins"))
    named = {
        known_column(name, columns, "the modelled columns"): checks.choice(kind, KINDS, "margins")
        for name, kind in margins.items()
    }
    return dict.fromkeys(columns, "semiparametric") | named


def _fit_law(name: str, values: np.ndarray, kind: str, quantile: float) -> Law:
    if kind in KNOWN_LAWS:
        return KNOWN_LAWS[kind]
    try:
        has_tail = kind == "semiparametric" and values.min() < values.max()
        return fit_ranked(values, quantile if has_tail else None)
    except (InputError, FitError) as error:
        raise type(error)(
            f'No GPD tail can be fitted to column {name!r}: {error}. Use "empirical" '
            "`margins`, more rows, or `fit_margins` with a lower quantile."
        ) from None
