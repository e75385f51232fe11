"""Weights from held-out log scores of the patterns of exceedance."""

import math

import numpy as np
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.patterns import FOLDS, Forecast, Patterns, pair_cells
from jaxtremes.numerics.batching import pad_to

# These were set on the tuning laws and basins. The mean pair counts twice as much as the count.
_PAIR_WEIGHT = 2.0
# Far levels have few rows, so they weigh less in choosing a model than in fitting its strength.
_EMPHASIS = 0.7
# Each row is scored at every level, and so would be counted about this many times.
_OVERLAP = 5.0
_REWEIGHTINGS = 400
_LEAST_ROWS = 1e-3
# The data reach a probability of this many rows, and beyond it every candidate may be wrong.
_REACHED_ROWS, _DRIFT = 5, 0.5


def held_out_scores(
    patterns: Patterns, pairs: Int[np.ndarray, "2 pairs"], forecasts: list[Forecast]
) -> Float[np.ndarray, "models blocks"]:
    """Of each block of time, under the forecasts that were made without its fold."""
    weights = patterns.weights[:, None] ** _EMPHASIS / _OVERLAP
    counts = patterns.counts(patterns.blocks) * weights
    parts = np.ravel_multi_index((patterns.blocks, patterns.strata), counts.shape[:2])
    cells = pad_to(patterns.pair_cells(parts, pairs), math.prod(counts.shape[:2]), fill=0)
    cells = cells.reshape(*counts.shape[:2], *cells.shape[1:])
    cells *= weights * _PAIR_WEIGHT / pairs.shape[1]
    folds, least = np.arange(len(counts)) % FOLDS, _LEAST_ROWS / len(patterns.blocks)

    def score(observed: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(probabilities, 0) + least)[folds]
        return np.sum((observed * logs).reshape(len(folds), -1), axis=1)

    return np.array(
        [score(counts, x.counts) + score(cells, pair_cells(x.pairs)) for x in forecasts]
    )


def model_weights(
    scores: Float[np.ndarray, "models blocks"], priors: Float[np.ndarray, " models"]
) -> Float[np.ndarray, " models"]:
    """In proportion to prior times exp(score), averaged over Bayesian bootstraps of the blocks.

    This is the pseudo-BMA+ of Yao, Vehtari, Simpson and Gelman (2018). A lead that rests on a few
    storms earns little.
    """
    from scipy.special import softmax

    count = scores.shape[1]
    blocks = count * np.random.default_rng(0).dirichlet(np.ones(count), _REWEIGHTINGS)
    return softmax(blocks @ (scores - scores.max(axis=0)).T + np.log(priors), axis=1).mean(axis=0)


def extrapolation_error(rows: int, log_probability: float, log_ratio: float) -> float:
    """The standard deviation of the error in a log probability that all the candidates share.

    Its variance grows, as a random walk's does, with the distance beyond the data. It is small
    where the margins alone nearly decide: `log_ratio` is that of the probability to their bound.
    """
    if not np.isfinite(log_probability):
        return 0.0
    beyond = max(np.log(_REACHED_ROWS / rows) - log_probability, 0)
    return float(_DRIFT * (beyond * max(-log_ratio, 0)) ** 0.25)
