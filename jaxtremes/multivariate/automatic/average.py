"""The weighted average of the candidates for one block."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.multivariate.automatic.counted import Counted
from jaxtremes.multivariate.automatic.model import AverageLaw, CountedLaw
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.factor_copula.result import FactorCopula
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, corrected_replicates
from jaxtremes.multivariate.joint.model import margins_decide
from jaxtremes.multivariate.joint.refits import scaled_for
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.summary import Summary, paragraphs

# Replicates are dealt out by this power of the weights, so that doubted models widen an interval.
_TEMPERING = 0.5


class Member(NamedTuple):
    model: JointResult
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class BlockAverage(JointResult):
    """One block of `fit_joint`'s result."""

    exchangeable: bool
    covariates: tuple[str, ...]
    """Those that dependence varies with."""
    table: pd.DataFrame
    """Each candidate's weight, its misfit per event, and a copula's BIC less the best."""
    members: list[Member]
    reasons: list[str]
    # The rows of the table are draws from this model, which is not so after `at`.
    counts: bool = True

    def summary(self) -> Summary:
        """What was chosen, and why."""
        copulas = [each.model for each in self.members if isinstance(each.model, FactorCopula)]
        best = [copula.summary() for copula in copulas[:1]]
        heading = self.heading("A weighted average")
        return paragraphs(heading, "\n".join(self.reasons), self.table.round(3), *best)

    def __repr__(self) -> str:
        return f"BlockAverage({len(self.columns)} columns, mostly {self.table.index[0]})"

    def at_row(self, row: pd.DataFrame) -> Self:
        if not self.covariates:
            return self
        members = [
            Member(model.at(row), weight)
            for model, weight in self.members
            if isinstance(model, FactorCopula)
            or (isinstance(model, ConditionalFit) and model.setup.designs != (None, None))
        ]
        if not members:
            raise InputError("No model with covariates could be fitted. See `summary()`.")
        return replace(self, members=members, counts=False)

    def check_reach(self, region: Region) -> None:
        if not self.law.reaches(region):
            raise InputError(
                "No fitted model reaches this region, and it holds too few rows to count. "
                "`fit_geometric` answers for any box."
            )

    @functools.cached_property
    def law(self) -> AverageLaw:
        laws, weights = zip(
            *((model.law, float(weight)) for model, weight in self.members), strict=True
        )
        return AverageLaw(laws, CountedLaw(self.sample.exponential), weights, self.counts)

    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        # The weights are kept.
        refits = [model.refit(samples, rng) for model, _ in self.members]
        found: list[Self | None] = []
        for sample, *models in zip(samples, *refits, strict=True):
            pairs = zip(models, self.members, strict=True)
            members = [Member(model, old.weight) for model, old in pairs if model is not None]
            found.append(replace(self, sample=sample, members=members) if members else None)
        return found

    @property
    def is_exchangeable(self) -> bool:
        return self.exchangeable


@corrected_replicates.register
def _corrected_replicates(fit: BlockAverage, region: Region, bootstrap: Bootstrap) -> np.ndarray:
    scaled = scaled_for(fit, region)
    shares = [1.0, 0.0] if margins_decide(scaled) else fit.law.shares(scaled, _TEMPERING)
    models = [*(each.model for each in fit.members[: len(shares) - 1]), Counted(fit.sample)]
    sizes = np.diff(np.round(bootstrap.size * np.cumsum([0, *shares]) / sum(shares)).astype(int))
    draws = [
        corrected_replicates(model, region, bootstrap._replace(size=int(size)))
        for model, size in zip(models, sizes, strict=True)
        if size
    ]
    # Shuffled, so that sums over blocks pair the members at random.
    return bootstrap.rng.permutation(np.concatenate(draws))
