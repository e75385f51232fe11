"""`JointSample`, a table as `inputs.py` has read and checked it for a joint model.

It holds the complete rows, both in the data's units and on the exponential scale, with the margins
that link the two. Every joint result keeps one as its `data`, and the bootstrap resamples it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.model import FEWEST_EXCEEDANCES
from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.multivariate.margins.result import Margins, Table


class JointSample(NamedTuple):
    """The rows that a joint model is fitted to, with their margins."""

    margins: Margins
    values: Table
    """The rows in the data's units, or standardised if the margins vary."""
    exponential: Table
    """The same rows on the exponential scale, -log P(X > x)."""
    covariates: pd.DataFrame
    """The rows' covariates. The table has the rows' index, even if it has no columns."""
    dropped: int
    """The number of rows left out for missing values."""
    note: str
    """Sentences for a summary, on how the table was read."""
    limiting: bool = False
    """Whether the rows are draws of a generalized Pareto vector, the limiting law of extreme rows.
    They are on the Pareto scale, but their margins are not unit Pareto."""
    known_timing: Timing | None = None
    """When the rows were observed. With None, `timing` takes them as independent."""

    @property
    def timing(self) -> Timing:
        """When the rows were observed, and how their extremes cluster; by default they do not."""
        return self.known_timing or Timing()

    def resample(self, rows: np.ndarray) -> "JointSample":
        """The sample of the rows with these numbers, with estimated margins fitted anew."""
        values = self.values[rows]
        margins = self.margins.refit(values)
        scaled = margins.to_exponential(values) if margins.estimated else self.exponential[rows]
        return self._replace(
            margins=margins,
            values=values,
            exponential=scaled,
            covariates=self.covariates.iloc[rows],
        )

    def unmatched(self) -> "JointSample":
        """The sample with its margins as they were fitted, before any matching to `fit_tail`.

        Matching serves extrapolation. Within the record it moves the values off their ranks, so
        that a column may have far too few rows above a quantile, or too many.
        """
        if not self.margins.matched:
            return self
        margins = self.margins.unmatched()
        return self._replace(margins=margins, exponential=margins.to_exponential(self.values))

    def select(self, places: Sequence[int]) -> "JointSample":
        """The sample of the columns with these numbers."""
        return self._replace(
            margins=self.margins.select([self.margins.columns[place] for place in places]),
            values=self.values[:, places],
            exponential=self.exponential[:, places],
        )


def require_exceedances(count: int, what: str) -> None:
    """Refuse a fit to too few rows. `what` completes the sentence "Only 3 rows ..."."""
    if count < FEWEST_EXCEEDANCES:
        raise InputError(
            f"Only {count} rows {what}, and a fit needs at least {FEWEST_EXCEEDANCES}. "
            "Use a lower `quantile`, or more rows."
        )
