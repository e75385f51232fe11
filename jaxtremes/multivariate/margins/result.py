"""`Margins`: the distribution of each column, which takes a table to a common scale and back.

It is the result of `fit_margins`, and the marginal part of every joint model. Users get `transform`
and `inverse`; the package works with `to_exponential` and `from_exponential`, which use the
exponential scale, -log P(X > x).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, warn
from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.known_laws import KNOWN_LAWS, KnownLaw
from jaxtremes.multivariate.margins.model import MarginLaw, MarginsModel
from jaxtremes.multivariate.margins.pooling import pool_tails
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.names import known_column
from jaxtremes.tables.new_rows import named_columns

Table = Float[np.ndarray, "rows columns"]


@dataclass(frozen=True, eq=False, repr=False)
class Margins(Summarised):
    """The result of `fit_margins`, and the `margins` of every joint model."""

    columns: tuple[str, ...]
    """The names of the columns."""
    laws: tuple[MarginLaw, ...]
    # Whether the tails have been through `pool_tails`. If so, a refit pools its tails too.
    pooled: bool = False

    @functools.cached_property
    def model(self) -> MarginsModel:
        """The margins as a pytree, whose `log_probability` is that of each column alone."""
        return MarginsModel(self.laws)

    def transform(self, data: Any, scale: str = "laplace") -> pd.DataFrame:
        """Take a table from the data's units to a standard scale.

        Args:
            data: A table that has these margins' columns.
            scale: "laplace", "gumbel", "exponential", "frechet", "pareto" or "uniform".

        Returns:
            A DataFrame of those columns on that scale. NaN is kept.
        """
        standard_law = KNOWN_LAWS[checks.choice(scale, KNOWN_LAWS, "scale")]
        table, values = self._read(data)
        self._warn_outside(values, [(law.lowest, law.highest) for law in self.laws])
        return pd.DataFrame(
            standard_law.values(self.to_exponential(values)), table.index, table.columns
        )

    def inverse(self, data: Any, scale: str = "laplace") -> pd.DataFrame:
        """Take a table from a standard scale back to the data's units.

        Args:
            data: A table that has these margins' columns.
            scale: The scale that it is on, as for `transform`.

        Returns:
            A DataFrame of those columns in the data's units.
        """
        standard_law = KNOWN_LAWS[checks.choice(scale, KNOWN_LAWS, "scale")]
        table, values = self._read(data)
        self._warn_outside(
            values, [(standard_law.lowest, standard_law.highest)] * len(self.columns)
        )
        return pd.DataFrame(
            self.from_exponential(standard_law.exponential(values)), table.index, table.columns
        )

    @property
    def params(self) -> pd.DataFrame:
        """Each column's GPD tail: its `threshold`, the `quantile` there, its `scale` and `shape`.

        They are NaN for a margin with no such tail, and are as they were before any matching.
        """
        table = pd.DataFrame(
            np.nan, list(self.columns), ["threshold", "quantile", "scale", "shape"]
        )
        for name, law in zip(self.columns, self.laws, strict=True):
            if isinstance(law, RankedLaw) and law.tail is not None:
                tail = law.tail
                table.loc[name] = [tail.threshold, -math.expm1(-tail.start), tail.scale, tail.shape]
        return table

    def summary(self) -> Summary:
        """A table of each column's kind of margin, and the `params` of any tails."""
        table = self.params.dropna(axis=1, how="all")
        table.insert(0, "margin", [law.name for law in self.laws])
        return paragraphs(table)

    def __repr__(self) -> str:
        return f"Margins({self.describe()}: {checks.listing(self.columns)})"

    # The kinds of margin in words, such as "empirical and gumbel".
    def describe(self) -> str:
        return " and ".join(dict.fromkeys(law.name for law in self.laws))

    # Whether any margin came from the data, so that a bootstrap must refit it.
    @property
    def estimated(self) -> bool:
        return not all(isinstance(law, KnownLaw) for law in self.laws)

    @property
    def matched(self) -> bool:
        """Whether any column's tail has been given the return levels of `fit_tail`."""
        return any(isinstance(law, RankedLaw) and law.matching is not None for law in self.laws)

    # These margins as they were before any matching.
    def unmatched(self) -> "Margins":
        laws = (
            law._replace(matching=None) if isinstance(law, RankedLaw) else law for law in self.laws
        )
        return Margins(self.columns, tuple(laws), self.pooled)

    # Take rows from the data's units to the exponential scale. Ties share their mean rank.
    def to_exponential(self, values: Table) -> Table:
        pairs = zip(self.laws, values.T, strict=True)
        return np.array([law.exponential(column) for law, column in pairs]).T

    # Take rows to the data's units, with a warning for any beyond the end of an empirical margin.
    def from_exponential(self, exponential: Table) -> Table:
        pairs = list(zip(self.laws, exponential.T, strict=True))
        # The largest of n ranks is at the level log(n + 1), and 1e-9 allows for rounding.
        too_rare = [
            name
            for name, (law, column) in zip(self.columns, pairs, strict=True)
            if isinstance(law, RankedLaw)
            and law.tail is None
            and (column > math.log(len(law.ordered) + 1) + 1e-9).any()
        ]
        if too_rare:
            warn(
                f"Some values of {checks.listing(too_rare)} are rarer than any in the data, and "
                'were set to the largest observed. Use "semiparametric" margins to extrapolate.',
                DataWarning,
            )
        return np.array([law.values(column) for law, column in pairs]).T

    # Margins of the same kinds, with the same quantiles or thresholds, fitted to other rows.
    def refit(self, values: Table) -> "Margins":
        pairs = zip(self.laws, values.T, strict=True)
        refitted = Margins(self.columns, tuple(law.refit(column) for law, column in pairs))
        return refitted.with_pooled_tails() if self.pooled else refitted

    # These margins with their GPD shapes shrunk towards each other, as in `pooling.py`.
    def with_pooled_tails(self) -> "Margins":
        return Margins(self.columns, pool_tails(self.laws), pooled=True)

    # The margins of the columns with these names, in this order.
    def select(self, columns: Sequence[str]) -> "Margins":
        places = [
            self.columns.index(known_column(name, self.columns, "the margins")) for name in columns
        ]
        return Margins(tuple(columns), tuple(self.laws[place] for place in places), self.pooled)

    def _read(self, data: Any) -> tuple[pd.DataFrame, Table]:
        """The margins' columns of a user's table, as a frame and as an array of floats."""
        table = named_columns(data, self.columns)
        return table, np.array([as_numbers(column) for _, column in table.items()]).T

    def _warn_outside(self, values: Table, ranges: list[tuple[float, float]]) -> None:
        """Warn of values outside `ranges`, which has each column's lowest and highest value."""
        lowest, highest = np.transpose(ranges)
        outside = (values < lowest) | (values > highest)
        if outside.any():
            names = checks.listing(np.array(self.columns)[outside.any(axis=0)])
            warn(
                f"{outside.sum():,} values of {names} are outside the range of their marginal "
                "distribution, and were moved to the nearer end of that range.",
                DataWarning,
            )
