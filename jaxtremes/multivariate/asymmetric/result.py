"""A fitted asymmetric logistic law."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.multivariate.asymmetric.kernel import (
    cell_counts,
    cell_measures,
    end_weights,
    fit_sizes,
    loadings_of,
    trial_groups,
)
from jaxtremes.multivariate.asymmetric.model import AsymmetricLaw
from jaxtremes.multivariate.joint.covariate_index import CovariateIndex
from jaxtremes.multivariate.joint.ranking import patterns_of
from jaxtremes.multivariate.joint.result import Candidate
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.summary import Summary, paragraphs

_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False)
class AsymmetricLogistic(Candidate):
    alpha: float
    groups: Float[np.ndarray, "groups D"]
    sizes: Float[np.ndarray, "ends groups"]
    """At the lowest and the highest stratum of a covariate index, if there is one."""
    covariate_index: CovariateIndex | None
    indices: Float[np.ndarray, " strata"]
    shares: Float[np.ndarray, " strata"]
    # The index that `at` holds the covariates to.
    fixed: np.ndarray | None = None

    @property
    def name(self) -> str:
        return f"asymmetric logistic, alpha {self.alpha:g}"

    @property
    def is_dependent(self) -> bool:
        return True

    def at(self, row: pd.DataFrame) -> Self:
        index = self.covariate_index
        return self if index is None else replace(self, fixed=index.values(row))

    def summary(self) -> Summary:
        names, loadings = (
            np.array(self.columns),
            np.tensordot(self.law.shares, self.law.loadings, 1),
        )
        labels = [", ".join(names[group > 0]) for group in loadings]
        shares = pd.Series(loadings.mean(axis=1), labels).groupby(level=0).sum().nlargest(_LISTED)
        listed = "; ".join(f"{label} ({share:.0%})" for label, share in shares.items())
        return paragraphs(f"In the first model, these columns are extreme together: {listed}.")

    @functools.cached_property
    def law(self) -> AsymmetricLaw:
        held = self.fixed is not None
        ends = end_weights(self.indices if self.fixed is None else self.fixed, self.indices)
        shares = np.ones(1) if held else self.shares
        loadings = loadings_of(self.groups, self.sizes, ends[shares > 0])
        return AsymmetricLaw(shares[shares > 0], loadings, self.alpha)

    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        return [self._given(sample) for sample in samples]

    def _given(self, sample: JointSample) -> Self:
        index = self.covariate_index
        patterns = patterns_of(sample, None if index is None else index.design)
        groups, indices = trial_groups(patterns.heights), patterns.indices
        counts = cell_counts(patterns, np.zeros(len(sample.values), int))[0]
        measures, ends = cell_measures(groups, self.alpha), end_weights(indices, indices)
        sizes = fit_sizes(measures, counts, ends, groups.shape[1])
        strata = patterns.covariate_index, indices, patterns.shares
        return type(self)(sample, self.alpha, groups, sizes, *strata, self.fixed)
