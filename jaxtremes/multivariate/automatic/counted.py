"""The share of the rows in a region: for a lone column, and for regions that are not extreme."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.multivariate.automatic.model import CountedLaw
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.summary import Summary, paragraphs


@dataclass(frozen=True, eq=False, repr=False)
class Counted(JointResult):
    def summary(self) -> Summary:
        return paragraphs(self.heading("The margin alone"))

    @functools.cached_property
    def law(self) -> CountedLaw:
        return CountedLaw(self.sample.exponential)

    def check_reach(self, region: Region) -> None:
        if not self.law.reaches(region):
            raise InputError(f"The region holds {self.law.count(region)} rows, too few to count.")

    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        return [replace(self, sample=sample) for sample in samples]
