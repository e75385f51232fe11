"""What was asked of a report, and what each kind of result gives to it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes.pages.blocks import Block, Section
from jaxtremes.pages.methods import Method


class Brief(NamedTuple):
    periods: Sequence[float] | None
    level: float
    seed: int
    units: str = ""
    data: pd.DataFrame | None = None
    time: Any = None
    new: Any = None
    event: Any = None

    def periods_or(self, usual: Sequence[float] = (10, 50, 100, 200)) -> list[float]:
        return sorted({float(period) for period in self.periods or usual})

    def named(self, column: str) -> str:
        return f"{column} ({self.units})" if self.units else column

    @property
    def interval(self) -> str:
        return f"{100 * self.level:g}% interval"


def pictured(periods: Iterable[float]) -> float:
    """The period for a plot that can show only one: the nearest to 100 years."""
    return min(periods, key=lambda period: abs(math.log(period / 100)))


class Contents(NamedTuple):
    title: str
    answers: Sequence[Block]
    sections: Sequence[Section]
    """Those between the answers and the warnings."""
    methods: Sequence[Method]
    findings: Sequence[str] = ()
    """The warnings that the result itself keeps, even in a file."""
