"""The rows that a joint model is fitted to, on their own scale and on a common one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.model import FEWEST_EXCEEDANCES
from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.multivariate.margins.result import Margins, Table


class JointSample(NamedTuple):
    margins: Margins
    values: Table
    exponential: Table
    covariates: pd.DataFrame
    """With the rows' index, even if there are no columns."""
    dropped: int
    note: str
    limiting: bool = False
    """The rows are draws of a generalized Pareto vector, whose margins are not unit Pareto."""
    known_timing: Timing | None = None

    @property
    def timing(self) -> Timing:
        return self.known_timing or Timing()

    def resample(self, rows: np.ndarray) -> "JointSample":
        """Other rows of the same table, with estimated margins fitted anew."""
        values = self.values[rows]
        margins = self.margins.refit(values)
        scaled = margins.to_exponential(values) if margins.estimated else self.exponential[rows]
        return self._replace(
            margins=margins,
            values=values,
            exponential=scaled,
            covariates=self.covariates.iloc[rows],
        )

    def select(self, places: Sequence[int]) -> "JointSample":
        """Some of the columns."""
        return self._replace(
            margins=self.margins.select([self.margins.columns[place] for place in places]),
            values=self.values[:, places],
            exponential=self.exponential[:, places],
        )


def require_exceedances(count: int, what: str) -> None:
    if count < FEWEST_EXCEEDANCES:
        raise InputError(
            f"Only {count} rows {what}, and a fit needs at least {FEWEST_EXCEEDANCES}. "
            "Use a lower `quantile`, or more rows."
        )
