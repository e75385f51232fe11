"""Fitting the asymmetric logistic law to a block, with and without each fold."""

import numpy as np
from jaxtyping import Int

from jaxtremes.multivariate.asymmetric.kernel import (
    ALPHAS,
    cell_counts,
    cell_measures,
    end_weights,
    fit_sizes,
    loadings_of,
    trial_groups,
)
from jaxtremes.multivariate.asymmetric.model import AsymmetricLaw
from jaxtremes.multivariate.asymmetric.result import AsymmetricLogistic
from jaxtremes.multivariate.joint.patterns import Forecast, Patterns, without_each
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.numerics.pytrees import stacked

MOST_COLUMNS = 8
"""There are three cells to the power of the columns."""


def fit_asymmetric(
    sample: JointSample, patterns: Patterns, pairs: Int[np.ndarray, "2 pairs"]
) -> list[tuple[AsymmetricLogistic, Forecast]]:
    """At each α, with its forecast for each fold and stratum from the other folds."""
    groups, ends = trial_groups(patterns.heights), end_weights(patterns.indices, patterns.indices)
    counts = without_each(cell_counts(patterns, patterns.folds))
    strata, found = (patterns.covariate_index, patterns.indices, patterns.shares), []
    for alpha in ALPHAS:
        measures = cell_measures(groups, alpha)
        sizes = [fit_sizes(measures, each, ends, groups.shape[1]) for each in counts]
        laws = [AsymmetricLaw(patterns.shares, loadings_of(groups, x, ends), alpha) for x in sizes]
        whole = AsymmetricLogistic(sample, alpha, groups, sizes[-1], *strata)
        found.append((whole, stacked([law.forecast(pairs) for law in laws[:-1]])))
    return found
