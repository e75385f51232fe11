"""The user's options for a report, and the contents that each kind of result returns for them.

`report` or the command line makes a `ReportRequest`. `compose` passes it to the function for that
kind of result, and lays out the `Contents` that come back.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes.pages.blocks import Block, Section
from jaxtremes.pages.methods import MethodText

DESIGN_LIFE = 50
"""The design life in years, unless the user gives one. It is the usual one for a building."""


class ReportRequest(NamedTuple):
    """What the user wants in a report. All the fields except `time` are arguments of `report`."""

    periods: Sequence[float] | None
    level: float
    """The confidence level of the intervals, such as 0.95."""
    seed: int
    units: str = ""
    data: pd.DataFrame | None = None
    time: Any = None
    """The `time` argument of the fit, which says how the rows of `data` are dated."""
    new: Any = None
    event: Any = None
    attribution: Any = None
    life: float = DESIGN_LIFE
    project: str = ""
    author: str = ""
    notes: str = ""

    def periods_or(self, default: Sequence[float] = (10, 50, 100, 200)) -> list[float]:
        """Return the user's return periods, or else the `default` ones, sorted and distinct."""
        return sorted({float(period) for period in self.periods or default})

    def with_units(self, column: str) -> str:
        """Return a label with any units added, as in "flow (m³/s)"."""
        return f"{column} ({self.units})" if self.units else column

    @property
    def interval(self) -> str:
        """The name of the intervals, as in "95% interval"."""
        return f"{100 * self.level:g}% interval"


def period_to_plot(periods: Iterable[float]) -> float:
    """Choose the period for a plot that can show only one: the nearest to 100 years by ratio."""
    return min(periods, key=lambda period: abs(math.log(period / 100)))


class Contents(NamedTuple):
    """The parts of a report that depend on the kind of result."""

    title: str
    design_values: Sequence[Block]
    """The blocks of the first section, "Design values"."""
    sections: Sequence[Section]
    """The sections between the design values and the warnings."""
    methods: Sequence[MethodText]
    """The methods to describe and to cite."""
    findings: Sequence[str] = ()
    """The warnings that the result itself keeps, even in a file."""
    appendix: Sequence[Block] = ()
    """The blocks of the last section, on the data that were used and left out."""
