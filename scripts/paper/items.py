"""What the report is made of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from paper.inputs import Inputs

NOT_IN_PAPER = "(not in the paper)"


@dataclass(frozen=True)
class Table:
    """Our numbers. The paper's and the truth are shown wherever they have the same labels."""

    caption: str
    ours: pd.DataFrame
    paper: pd.DataFrame | None = None
    truth: pd.DataFrame | None = None
    digits: int | Mapping[str, int] = 2
    """Decimal places, for all or by row."""
    wrong: Sequence[tuple[Any, Any]] = ()
    """The rows and columns of the paper's numbers that a correction applies to."""


@dataclass(frozen=True)
class Content:
    parts: Sequence[Table | Figure]
    notes: Sequence[str] = ()
    corrections: Sequence[str] = ()
    """Where the paper is wrong."""


@dataclass(frozen=True)
class Item:
    name: str
    label: str
    """The paper's LaTeX label, where it has one."""
    title: str
    make: Callable[[Inputs], Content]


@dataclass(frozen=True)
class Outcome:
    task: str
    item: Item
    content: Content
    warnings: Sequence[str] = field(default_factory=list)
    failure: str = ""


def blank(rows: Iterable[Any], columns: Iterable[Any]) -> pd.DataFrame:
    """A table to fill in, where a fit that fails leaves its cell NaN."""
    return pd.DataFrame(float("nan"), list(rows), list(columns))


def values(numbers: Mapping[str, float]) -> pd.DataFrame:
    """Named numbers, as a table of one column."""
    return pd.Series(numbers, dtype=float).to_frame("")


def panels(columns: int, rows: int = 1, size: tuple[float, float] = (5, 4)) -> tuple[Figure, Any]:
    figure = Figure((columns * size[0], rows * size[1]), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()
