"""A formula for covariates about which nothing is known."""

from collections.abc import Iterable

import pandas as pd

from jaxtremes.regression.coding import MOST_LEVELS
from jaxtremes.regression.expressions import Column, Variable
from jaxtremes.tables.names import known_column

_FEWEST_FOR_SMOOTH = 10


def additive_formula(
    table: pd.DataFrame, covariates: Iterable[str], spline: str = 'bs="cs"'
) -> tuple[str, list[str]]:
    """A shrinkage spline of each continuous column and a plain term of each other.

    Also returns the columns left out: the constant ones, and labels with too many levels.

    >>> table = pd.DataFrame({"wind speed": range(20), "site": ["a", "b"] * 10, "one": 1})
    >>> additive_formula(table, table.columns)
    ('s(`wind speed`, bs="cs") + site', ['one'])
    """
    terms, skipped = [], []
    for name in covariates:
        distinct = table[known_column(name, table.columns)].nunique()
        factor = Variable(Column(name), name).is_factor(table)
        quoted = name if name.isidentifier() else f"`{name}`"
        if distinct < 2 or (factor and distinct > MOST_LEVELS):
            skipped.append(name)
        else:
            plain = factor or distinct < _FEWEST_FOR_SMOOTH
            terms.append(quoted if plain else f"s({quoted}, {spline})")
    return " + ".join(terms) or "1", skipped
