"""Which columns are covariates, and the terms that each one gets. Every term can shrink away."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.dating import holds_years
from jaxtremes.regression.coding import MOST_LEVELS
from jaxtremes.regression.expressions import Call, Column, Expression, Variable
from jaxtremes.regression.formula import Formula, MarginSpec, SmoothSpec
from jaxtremes.tables.door import refuse_infinities, select

_MOST_KNOTS = 10
_FEWEST_KNOTS = 3
# Time grows with the square of the coefficients, so many covariates get fewer knots each.
_KNOTS_IN_ALL = 120
# A covariate has a long tail if it reaches this many interquartile ranges beyond a quartile.
_LONG_TAIL = 3


def choose_covariates(
    table: pd.DataFrame, response: str, named: Any, dates: Sequence[str], unwanted: str = ""
) -> tuple[list[str], dict[str, str]]:
    """The covariates, and why each other column is none. A named column must be usable.

    The columns of `dates` count only if named. `unwanted` is a reason to have none at all.
    """
    asked = table.columns.drop(response) if named is None else checks.names(named)
    columns = select(table, asked, "the table")
    if response in columns:
        raise InputError(f"`covariates` holds the response {response!r}.")
    dated = [
        name
        for name, column in columns.items()
        if named is None and (name in dates or (unwanted and holds_years(column)))
    ]
    reasons = {
        name: why
        for name, column in columns.items()
        if (why := "it holds dates" if name in dated else _unusable(column))
    }
    quiet = set(columns if unwanted else dated)
    reasons = dict.fromkeys(columns if unwanted else (), unwanted) | reasons
    for name, why in reasons.items():
        if named is not None:
            raise InputError(f"{name!r} cannot be among the `covariates`: {why}.")
        if name not in quiet and columns[name].nunique() > 1:
            warn(f"{name!r} is no covariate, because {why}.", DataWarning)
    usable = [name for name in columns if name not in reasons]
    refuse_infinities(columns[usable])
    return usable, reasons


def _unusable(column: pd.Series) -> str:
    distinct = column.nunique()
    if distinct < 2:
        return "it is constant" if distinct else "it is empty"
    # This also refuses a column of numbers with stray text, which should not vanish unseen.
    is_factor = Variable(Column(column.name), column.name).is_factor(column.dropna().to_frame())
    if is_factor and distinct > MOST_LEVELS:
        return f"it has {distinct:,} different labels, and a factor may have {MOST_LEVELS}"
    return ""


def formulas(table: pd.DataFrame, covariates: Sequence[str]) -> tuple[Formula, Formula]:
    """With a shrinkage spline of each number, and with only its slope. Both shrink levels."""
    knots = int(np.clip(_KNOTS_IN_ALL // max(len(covariates), 1), _FEWEST_KNOTS, _MOST_KNOTS))
    smooth, straight = [], []
    for name in covariates:
        variable, distinct = Variable(Column(name), name), np.empty(0)
        if not variable.is_factor(table):
            distinct = np.unique(variable.numbers(table))
            variable = Variable(_reined_in(Column(name), distinct), name)
        straight.append(MarginSpec(variable, "re", None, None))
        spline = MarginSpec(variable, "cs", min(knots, len(distinct)), None)
        smooth.append(spline if len(distinct) >= _FEWEST_KNOTS else straight[-1])
    return _formula(smooth), _formula(straight)


def _formula(margins: list[MarginSpec]) -> Formula:
    smooths = tuple(SmoothSpec(f"s({m.variable.label})", (m,), None) for m in margins)
    return Formula(" + ".join(smooth.label for smooth in smooths) or "1", ((),), smooths)


def _reined_in(column: Column, distinct: np.ndarray) -> Expression:
    """The column itself, but logarithmic in a long tail, where a straight line would run away."""
    low, high = map(float, np.quantile(distinct, [0.25, 0.75]))
    spread = high - low
    reined: Expression = column
    for side, quartile, end in ((1.0, high, distinct[-1]), (-1.0, low, distinct[0])):
        if side * (end - quartile) > _LONG_TAIL * spread:
            bend = quartile + side * spread / 2
            scaled = Call("/", (Call("-", (column, bend)), side * spread))
            bent = Call("*", (side * spread, Call("log1p", (Call("pmax", (scaled, 0.0)),))))
            reined = Call("+", (Call("pmin" if side > 0 else "pmax", (reined, bend)), bent))
    return reined
