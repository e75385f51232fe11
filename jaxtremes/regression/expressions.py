"""The variables of a formula, such as ``log(x)``, and their evaluation on a table.

In the Model step, `formula.py` parses each variable into a tree of `Column` and `Call` nodes, and
`terms.py` evaluates that tree at the fitted rows or at new ones. The tree is only data, and can
call nothing but `FUNCTIONS` and `OPERATORS`. So neither a formula nor a saved model can run code.
It is evaluated in NumPy, or in JAX where it uses a column that is traced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import is_concrete, namespace
from jaxtremes.tables.columns import as_numbers, describe_text, is_quantity, rows_at

# Functions and operators have their names in R. `jax.numpy` has each under NumPy's name.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "ceiling": np.ceil,
    "cos": np.cos,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

# A text column is taken for a numeric one with a few bad entries if most of its distinct labels are
# numbers, and it has more such labels than this. With fewer, the numbers may well be codes for
# groups.
_MOST_NUMERIC_LABELS = 25
# The truth values in Python's and R's spellings, as a traced column holds them.
_TRUTHS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}


@dataclass(frozen=True, eq=False)
class TracedRows:
    """Rows of covariates, of which JAX is tracing some columns."""

    known: pd.DataFrame
    """The other columns. It has every row, even if it has no column."""
    traced: dict[str, Array]

    def __len__(self) -> int:
        return len(self.known)


Rows: TypeAlias = pd.DataFrame | TracedRows


@dataclass(frozen=True)
class Column:
    """A reference to a column of the table."""

    name: str


@dataclass(frozen=True)
class Call:
    """One of `FUNCTIONS` or `OPERATORS`, by name, applied to other expressions."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Column | Call | float | str


@dataclass(frozen=True)
class Variable:
    """An expression that has one value for each row, such as ``Season`` or ``log(x)``."""

    expression: Expression
    label: str
    """The variable's name in results and messages."""
    declared_factor: bool = False
    """Whether the formula wraps it in ``factor()``."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the table's columns that the expression uses."""
        return _columns(self.expression)

    def is_factor(self, table: pd.DataFrame) -> bool:
        """Whether the variable was declared a factor, or is a bare column of labels.

        A text column that seems to be numbers with a few bad entries raises an `InputError`.
        """
        if self.declared_factor or not isinstance(self.expression, Column):
            return self.declared_factor
        column = table[self.expression.name]
        if is_quantity(column):
            return False
        if not isinstance(column.dtype, pd.CategoricalDtype):
            _refuse_damaged_numbers(column)
        return True

    def is_traced(self, table: Rows) -> bool:
        """Whether the variable uses a column that JAX is tracing."""
        return isinstance(table, TracedRows) and not table.traced.keys().isdisjoint(self.columns)

    def numbers(self, table: Rows) -> Any:
        """Evaluate the variable at each row.

        A value that is not finite raises an `InputError`, or becomes NaN if it is traced.
        """
        if isinstance(table, TracedRows) and self.is_traced(table):
            traced = _evaluate(self.expression, table.known, cache=dict(table.traced))
            return jnp.where(jnp.isfinite(traced), traced, jnp.nan)
        table = _known(table)
        with np.errstate(all="ignore"):
            values = np.broadcast_to(_evaluate(self.expression, table, cache={}), len(table))
        unusable = ~np.isfinite(values)
        if unusable.any():
            raise InputError(
                f"{self.label} is infinite or undefined in {rows_at(table.index, unusable)}."
                " Change the term, or leave those rows out."
            )
        return values

    def labels(self, table: Rows) -> tuple[np.ndarray, list[str]]:
        """Return each row's level number as a factor, from zero, and the levels as text."""
        if isinstance(self.expression, Column):
            return _labels(_known(table)[self.expression.name])
        return _labels(pd.Series(self.numbers(table)))


def constant(expression: Expression, name: str) -> float | str:
    """Evaluate the formula option called `name`, such as ``bs="cc"`` or ``period=2*pi``."""
    if _columns(expression):
        raise InputError(f"{name}= takes a constant, not a column.")
    if isinstance(expression, str):
        return expression
    with np.errstate(all="ignore"):
        return float(_evaluate(expression, pd.DataFrame(), cache={}))


def level_as_number(level: str, name: str) -> float:
    """Return the number that stands for a `level` where the factor called `name` is traced."""
    try:
        return _TRUTHS[level] if level in _TRUTHS else float(level)
    except ValueError:
        raise InputError(
            f"{name} is traced by JAX, but its levels are text, such as {level!r}. Give it as "
            "text. Only numbers and truth values can be traced."
        ) from None


def _known(table: Rows) -> pd.DataFrame:
    return table.known if isinstance(table, TracedRows) else table


def _columns(expression: Expression) -> tuple[str, ...]:
    """The names of the columns that an expression uses, with any repeats."""
    if isinstance(expression, Call):
        return tuple(name for argument in expression.arguments for name in _columns(argument))
    return (expression.name,) if isinstance(expression, Column) else ()


def _evaluate(expression: Expression, table: pd.DataFrame, cache: dict[str, Any]) -> Any:
    """Return the expression's value at each row, or a scalar if it uses no column.

    `cache` keeps each column's numbers, which a long expression may need many times. It begins
    with any traced columns, which the table lacks.
    """
    match expression:
        case Column(name):
            if name not in cache:
                cache[name] = as_numbers(table[name])
            return cache[name]
        case Call("==" | "!=" as test, (Column(name), str(level)) | (str(level), Column(name))):
            # A column's labels are compared with a text, written on either side: Season == "wet".
            if not is_concrete(cache.get(name)):
                return _evaluate(
                    Call(test, (Column(name), level_as_number(level, name))), table, cache
                )
            codes, levels = _labels(table[name])
            # Accept R's spelling of the two truth values.
            if pd.api.types.infer_dtype(table[name].astype(object)) == "boolean":
                level = {"TRUE": "True", "FALSE": "False"}.get(level, level)
            return OPERATORS[test](np.array(levels, dtype=object)[codes], level).astype(float)
        case Call(function, arguments):
            values = [_evaluate(argument, table, cache) for argument in arguments]
            xp = namespace(*values)
            apply = getattr(xp, (FUNCTIONS | OPERATORS)[function].__name__)
            return xp.asarray(apply(*values), dtype=float)
        case str():
            raise InputError(
                f"The text {expression!r} can only be tested against a column's labels, with == or "
                "!=. To name a column, put it in back-quotes."
            )
    return np.asarray(expression)


def _labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each entry's level number, and the levels as text, in the order of their values.

    The column must have no missing value.
    """
    codes, distinct = pd.factorize(column, sort=True)
    # 2, 2.0 and "2" are one level, as a missing value or a file may change a column's type.
    names = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v) for v in distinct]
    merged, levels = pd.factorize(np.array(names, dtype=object))
    return merged[codes], list(levels)


def _refuse_damaged_numbers(column: pd.Series) -> None:
    """Refuse a text column that seems to be numeric, with a few entries that are not numbers."""
    distinct = pd.Series(column.unique(), dtype=object)
    numeric = pd.to_numeric(distinct, errors="coerce").notna()
    if numeric.sum() > _MOST_NUMERIC_LABELS and numeric.mean() > 0.5:
        raise InputError(
            f"Column {column.name!r} looks numeric, but {describe_text(column)}. "
            "If its values are labels, wrap it in factor()."
        )
