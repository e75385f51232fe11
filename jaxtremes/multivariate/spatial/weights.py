"""The weights of the candidates in `fit_spatial`, from their forecasts of held-out storms.

Each candidate is refitted without a fold of the record. Given a high value x in that fold, it
forecasts how many sites are nearly as high, which is the extent of the storm. The forecast F is
scored by the ranked probability score over the counts c = 1, 2, 4, and so on,

    Σ {F(c) - 1(count ≤ c)}²

The process with the better score is chosen, and then mixed with the model of observed storms in the
proportion that scores best, which is called stacking. The two processes are not mixed. They
disagree on whether dependence lasts far into the tail, so a little of the Brown-Resnick process,
which costs nothing at the levels that are scored, would decide every answer beyond them.

The score is a quadratic form in the weights, so one small matrix for each block of time holds all
that is needed. The proportion is averaged over bootstrap samples of the blocks, which steadies it.
The method is our own.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.spatial.candidates import (
    Candidate,
    FittedProcess,
    ObservedStorms,
)
from jaxtremes.multivariate.spatial.rows import NetworkRows
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.numerics.resampling import bootstrap_weights

# These bound the time: the most sites and high values that are scored, and each forecast's draws.
_MOST_SITES, _MOST_CASES, _DRAWS = 64, 1500, 48
_BOOTSTRAP_SAMPLES = 200
# A candidate with less weight is left out, since it would cost as much time as any other.
_LEAST_WEIGHT = 0.02

Scores = Float[np.ndarray, "blocks candidates candidates"]
"""For each block of time, the matrix G such that weights w have the score wᵀ G w."""


def held_out_scores(
    network: NetworkRows,
    processes: Sequence[FittedProcess],
    storms: ObservedStorms | None,
    rng: np.random.Generator,
) -> Scores:
    """Score the candidates on held-out folds. The scores add up to the mean over the cases."""
    candidates: list[Candidate] = [*processes] if storms is None else [*processes, storms]
    sites = np.sort(rng.permutation(len(network.points))[:_MOST_SITES])
    laplace, block_count = network.laplace[:, sites], SPATIAL_SETTINGS.time_blocks
    cases = np.argwhere(laplace > network.level(SPATIAL_SETTINGS.scored_share))
    rows, places = rng.permutation(cases)[:_MOST_CASES].T
    counts = 2 ** np.arange(int(np.log2(len(sites))) + 1)
    blocks, errors = network.blocks[rows], np.zeros((len(rows), len(candidates), len(counts)))
    for fold in range(SPATIAL_SETTINGS.folds):
        is_fitted = np.arange(block_count) % SPATIAL_SETTINGS.folds != fold
        is_scored = ~is_fitted[blocks]
        observed, given = laplace[rows[is_scored]], places[is_scored]
        x = observed[np.arange(len(given)), given]
        # A site with a gap counts neither in the record nor in the forecast.
        levels = np.where(np.isnan(observed), np.inf, x[:, None] - SPATIAL_SETTINGS.scored_rarity)
        outcomes = np.sum(observed > levels, axis=1, keepdims=True) <= counts
        normals = rng.standard_normal((len(x) * _DRAWS, len(sites)))
        for number, candidate in enumerate(candidates):
            where = sites if isinstance(candidate, ObservedStorms) else network.points[sites]
            field = candidate.reweighted(is_fitted).field(where)
            drawn = field.given(given.repeat(_DRAWS), x.repeat(_DRAWS), field.shocks(normals))
            extents = np.sum(drawn.reshape(len(x), _DRAWS, len(sites)) > levels[:, None], axis=2)
            errors[is_scored, number] = np.mean(extents[..., None] <= counts, axis=1) - outcomes
    scores = np.zeros((block_count, len(candidates), len(candidates)))
    np.add.at(scores, blocks, errors @ errors.swapaxes(1, 2) / len(rows))
    return scores


def better_process(total: Float[np.ndarray, "candidates candidates"], processes: int) -> int:
    """The number of the process that scores best alone, in a sum of the blocks' `Scores`."""
    return int(np.argmin(np.diag(total)[:processes]))


def best_weights(
    scores: Scores, processes: int, block_weights: Float[np.ndarray, " blocks"]
) -> Float[np.ndarray, " candidates"]:
    """The best mixture, when each block counts so many times.

    The first so many candidates are `processes`, and any other is the model of observed storms.
    """
    total = np.tensordot(block_weights, scores, axes=1)
    weights, chosen = np.zeros(len(total)), better_process(total, processes)
    if len(total) > processes:
        # The score is a parabola in the last candidate's share, and this is its lowest point.
        fall = total[chosen, chosen] - total[chosen, -1]
        curvature = fall + total[-1, -1] - total[chosen, -1]
        weights[-1] = np.clip(fall / curvature, 0, 1) if curvature > 0 else 0
    weights[chosen] = 1 - weights.sum()
    return weights


def stacked_weights(scores: Scores, processes: int) -> Float[np.ndarray, " candidates"]:
    """The better process, mixed as it is on average in bootstrap samples, always the same ones."""
    chosen = better_process(scores.sum(axis=0), processes)
    kept = [chosen, *range(processes, scores.shape[1])]
    samples = bootstrap_weights(np.random.default_rng(0), len(scores), _BOOTSTRAP_SAMPLES)
    own_scores, weights = scores[:, kept][:, :, kept], np.zeros(scores.shape[1])
    weights[kept] = np.mean([best_weights(own_scores, 1, each) for each in samples], axis=0)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / weights.sum()
