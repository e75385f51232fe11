"""The share of the rows in a region: for a lone column, and for regions that are not extreme."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointModel, LogProbability
from jaxtremes.multivariate.joint.sample import FEWEST_EXCEEDANCES, JointSample
from jaxtremes.regression.summary import Summary, paragraphs


@dataclass(frozen=True, eq=False, repr=False)
class Counted(JointModel):
    def summary(self) -> Summary:
        return paragraphs(self._heading("The margin alone"))

    def _count(self, region: Region) -> int:
        rows = self._sample.exponential
        return int(((rows > region.lower) & (rows <= region.upper)).all(axis=1).sum())

    def _check_reach(self, region: Region) -> None:
        if (count := self._count(region)) < FEWEST_EXCEEDANCES:
            raise InputError(f"The region holds {count} rows, too few to count.")

    def _log_probability(self, region: Region) -> LogProbability:
        count = self._count(region)
        return LogProbability(math.log(count / self.nobs) if count else -math.inf)

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        return [replace(self, _sample=sample) for sample in samples]
