"""Where a result came from: the call that made it, and the warnings of that call.

The fitting functions are decorated with `records_origin`, which attaches an `Origin` to their
result. In the Show step, a report reads it back to repeat the call and the warnings.
"""

import copy
import functools
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from jaxtremes.errors import one_check_warning, recording_warnings

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The key of the `Origin` in a result's `__dict__`. Its spaces keep it apart from any attribute.
_KEY = "origin of the result"
# An argument with more values than this is not kept. So many fill about a page of printed code.
_MOST_VALUES = 600
# A larger table is recognised by its shape and by about this many of its rows.
_SAMPLED_ROWS = 50


class Omitted:
    """Stands for an argument that is too large to keep, or is code or a fitted model."""

    def __init__(self, value: Any) -> None:
        is_table = isinstance(value, pd.DataFrame)
        self.shape = value.shape if is_table else None
        self.sample = _sample_of(value) if is_table else None


class Origin(NamedTuple):
    """The call of a fitting function, as a report needs it."""

    function: str
    data: Any
    """A copy of the first argument if it is small, and otherwise an `Omitted`."""
    keywords: dict[str, Any]
    """The other arguments that were given, by name, each kept like the first."""
    time: Any
    """The call's `time` argument, which names the columns of dates, or None if it had none."""
    warnings: tuple[str, ...]
    """The messages of the warnings that this package issued during the call."""

    def was_given(self, table: pd.DataFrame) -> bool:
        """Whether `table` has the layout and the numbers of the DataFrame that was fitted.

        Only numbers are compared, since one reader of a file parses dates that another leaves as
        text. Of a large table, only some rows are.
        """
        kept = self.data
        if isinstance(kept, Omitted) and kept.shape == table.shape:
            kept, table = kept.sample, _sample_of(table)
        if not isinstance(kept, pd.DataFrame) or kept.shape != table.shape:
            return False
        if not kept.columns.equals(table.columns) or kept.index.names != table.index.names:
            return False
        if kept.index.dtype != table.index.dtype:
            return False
        ours, theirs = (each.select_dtypes("number").astype(float) for each in (kept, table))
        # Two readers of a file can differ in a number's last binary digit.
        return ours.columns.equals(theirs.columns) and np.allclose(
            ours, theirs, rtol=1e-14, atol=0, equal_nan=True
        )


def records_origin(fitting_function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a fitting function, so that its result carries an `Origin`.

    The call's `CheckWarning`s are also merged into one.
    """
    names = list(inspect.signature(fitting_function).parameters)

    @functools.wraps(fitting_function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with recording_warnings() as messages, one_check_warning():
            result = fitting_function(*args, **keywords)
        arguments = dict(zip(names, args, strict=False)) | keywords
        kept = {
            name: copy.deepcopy(value) if is_small(value) else Omitted(value)
            for name, value in arguments.items()
        }
        # Writing to `__dict__` works on a frozen result too.
        vars(result)[_KEY] = Origin(
            function=fitting_function.__name__,
            data=kept.pop(names[0]),
            keywords=kept,
            time=arguments.get("time"),
            warnings=tuple(messages),
        )
        return result

    return call


def origin_of(result: object) -> Origin | None:
    """A result's `Origin`, or None if it was loaded from a file or derived from another result."""
    return vars(result).get(_KEY)


def is_small(value: Any) -> bool:
    """Whether a value is plain data, and little enough to be kept and printed."""
    return _count_values(value) <= _MOST_VALUES


def _count_values(value: Any) -> float:
    """The number of numbers and strings in a value, or infinity if it is not plain data."""
    if value is None or isinstance(value, str | numbers.Real | np.bool_ | range):
        return 1
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
        return value.size
    if isinstance(value, list | tuple | dict) and len(value) <= _MOST_VALUES:
        return sum(map(_count_values, value.values() if isinstance(value, dict) else value))
    return math.inf


def _sample_of(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of some evenly spread rows of a table."""
    return table.iloc[:: max(len(table) // _SAMPLED_ROWS, 1)].copy()
