"""The weighted average of the candidates for one block."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.multivariate.automatic.counted import Counted
from jaxtremes.multivariate.automatic.weights import NEGLIGIBLE
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.factor_copula.result import MixedCopula
from jaxtremes.multivariate.joint.bootstrap import Bootstrap
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointModel, LogProbability, log_mixture
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.summary import Summary, paragraphs

# Replicates are dealt out by this power of the weights, so that doubted models widen an interval.
_TEMPERING = 0.5
_LEAST_WEIGHT = 1e-100


class Member(NamedTuple):
    model: JointModel
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class BlockAverage(JointModel):
    """One block of `fit_joint`'s result."""

    exchangeable: bool
    covariates: tuple[str, ...]
    """Those that dependence varies with."""
    table: pd.DataFrame
    """Each candidate's weight, its misfit per event, and a copula's BIC less the best."""
    _members: list[Member]
    _reasons: list[str]
    _counts: bool = True
    """The rows of the table are draws from this model, which is not so after `at`."""

    def summary(self) -> Summary:
        """What was chosen, and why."""
        copulas = [each.model for each in self._members if isinstance(each.model, MixedCopula)]
        best = [copula.summary() for copula in copulas[:1]]
        heading = self._heading("A weighted average")
        return paragraphs(heading, "\n".join(self._reasons), self.table.round(3), *best)

    def __repr__(self) -> str:
        return f"BlockAverage({len(self.columns)} columns, mostly {self.table.index[0]})"

    def _at(self, row: pd.DataFrame) -> Self:
        if not self.covariates:
            return self
        members = [
            Member(model.at(row), weight)
            for model, weight in self._members
            if isinstance(model, MixedCopula)
            or (isinstance(model, ConditionalFit) and model._setup.designs != (None, None))
        ]
        if not members:
            raise InputError("No model with covariates could be fitted. See `summary()`.")
        return replace(self, _members=members, _counts=False)

    def _answering(self, region: Region, power: float = 1) -> list[Member]:
        """The members that reach a region, heaviest first, with shares of their weights^`power`.

        Where there are rows enough, their count stands in for a member that does not.
        """
        counted = Counted(self._sample)
        countable = self._counts and _reaches(counted, region)
        found: dict[JointModel, float] = {}
        for model, weight in self._members:
            share = max(weight, _LEAST_WEIGHT) ** power
            if share < NEGLIGIBLE * sum(found.values()):
                break
            if _reaches(model, region):
                found[model] = share
            elif countable:
                found[counted] = found.get(counted, 0) + share
        return [Member(model, share / sum(found.values())) for model, share in found.items()]

    def _check_reach(self, region: Region) -> None:
        if not self._answering(region):
            raise InputError(
                "No fitted model reaches this region, and it holds too few rows to count. "
                "`fit_geometric` answers for any box."
            )

    def _log_probability(self, region: Region) -> LogProbability:
        if not (members := self._answering(region)):
            return Counted(self._sample)._log_probability(region)
        values, errors = np.transpose([model._capped(region) for model, _ in members])
        shares = np.array([share for _, share in members])
        return log_mixture(shares, values, np.nan_to_num(errors))

    def _corrected_replicates(self, region: Region, bootstrap: Bootstrap) -> np.ndarray:
        scaled = self._scaled(region)
        decided = self._margins_decide(scaled)
        members = self._members[:1] if decided else self._answering(scaled, _TEMPERING)
        shares = np.cumsum([0, *(share or _LEAST_WEIGHT for _, share in members)])
        sizes = np.diff(np.round(bootstrap.size * shares / shares[-1]).astype(int))
        draws = [
            model._corrected_replicates(region, bootstrap._replace(size=int(size)))
            for (model, _), size in zip(members, sizes, strict=True)
        ]
        # Shuffled, so that sums over blocks pair the members at random.
        return bootstrap.rng.permutation(np.concatenate(draws))

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        """The weights are kept."""
        refits = [model._refit(samples, rng) for model, _ in self._members]
        found: list[Self | None] = []
        for sample, *models in zip(samples, *refits, strict=True):
            pairs = zip(models, self._members, strict=True)
            members = [Member(model, old.weight) for model, old in pairs if model is not None]
            found.append(replace(self, _sample=sample, _members=members) if members else None)
        return found

    @property
    def _exchangeable(self) -> bool:
        return self.exchangeable


def _reaches(model: JointModel, region: Region) -> bool:
    try:
        model._check_reach(region)
    except InputError:
        return False
    return True
