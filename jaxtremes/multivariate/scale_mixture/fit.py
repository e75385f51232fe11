"""Fitting every shape to a block, with and without each fold."""

import numpy as np
from jaxtyping import Int

from jaxtremes.multivariate.joint.patterns import Forecast, Patterns, without_each
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.scale_mixture.forecasts import pair_forecasts
from jaxtremes.multivariate.scale_mixture.kernel import (
    curves_of,
    fit_pairs,
    fit_strengths,
    real_share,
    rescaled,
    structure_of,
)
from jaxtremes.multivariate.scale_mixture.result import ScaleMixture
from jaxtremes.multivariate.scale_mixture.shapes import SHAPES
from jaxtremes.numerics.pytrees import item, stacked


def fit_scale_mixtures(
    sample: JointSample, patterns: Patterns, pairs: Int[np.ndarray, "2 pairs"]
) -> list[tuple[ScaleMixture, Forecast]]:
    """Each with its forecast for each fold and stratum, from the other folds."""
    size, indices, shares = sample.values.shape[1], patterns.indices, patterns.shares
    cells = patterns.pair_cells(patterns.folds, np.array(np.triu_indices(size, 1)))
    fisher = fit_pairs(without_each(cells), patterns.weights > 0)
    kept = real_share(fisher)
    structures = [structure_of(each, kept, size) for each in fisher]
    counts = without_each(patterns.counts(patterns.folds)) * patterns.weights[:, None]

    forecasts = []
    for structure, own in zip(structures, counts, strict=True):
        strength, slope = fit_strengths(curves := curves_of(structure), own, indices)
        by_stratum = strength[:, None] + np.outer(slope, indices)
        both = [pair_forecasts(rescaled(structure, each)[:, *pairs]) for each in by_stratum.T]
        forecasts.append(Forecast(curves.at(by_stratum), np.stack(both, axis=1)))
    held_out, strata = stacked(forecasts[:-1]), (patterns.covariate_index, indices, shares)
    return [
        (
            ScaleMixture(
                sample, name, structure, kept, float(strength[k]), float(slope[k]), *strata
            ),
            item(held_out, (slice(None), k)),
        )
        for k, name in enumerate(SHAPES)
    ]
