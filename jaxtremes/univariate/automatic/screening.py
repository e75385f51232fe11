"""Score tests of every pair of covariates at once, on the residuals of a fit without them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import spans
from jaxtremes.regression.terms import Smooth
from jaxtremes.univariate.automatic.blocks import Blocks
from jaxtremes.univariate.automatic.terms import Pair, Terms

_CURVES = 4
# An interaction's size is unknown: these are prior variances, in those of its estimate.
_SIZES = np.geomspace(4, 4**8, 8)
# The Bayes factor that a pair needs, for each pair that is tried.
_NEEDED = 20
_MOST_PRODUCTS = 200


def screen(
    terms: Terms, matrix: np.ndarray, scores: Sequence[np.ndarray], blocks: Blocks
) -> list[Pair]:
    """The further pairs that any of the `scores` shows to act together, the clearest first."""
    count = len(terms.inside)
    if count < 2:
        return []
    columns, variances = zip(
        *(_leading(terms, matrix, place) for place in range(count)), strict=True
    )
    places, basis = spans([len(each) for each in variances]), np.hstack(columns)
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(count), 2)
        if (i, j) not in terms.pairs and len(variances[i]) * len(variances[j]) <= _MOST_PRODUCTS
    ]
    evidence = np.full(len(pairs), -np.inf)
    for each in scores:
        squares, between = _statistics(basis, each, blocks)
        for number, (i, j) in enumerate(pairs):
            own, prior = (places[i], places[j]), np.outer(variances[i], variances[j])
            inflation = max(np.average(between[own], weights=np.sqrt(prior)), 1)
            evidence[number] = max(evidence[number], _log_evidence(squares[own] / inflation, prior))
    needed = math.log(_NEEDED * max(len(pairs), 1))
    return [pairs[number] for number in np.argsort(-evidence) if evidence[number] > needed]


def _leading(terms: Terms, matrix: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for a covariate's likeliest effects, and their prior variances."""
    design, span = terms.smooth, terms.smooth.spans[1 + place]
    scaled = matrix[:, span] / np.sqrt(design.penalties[place, span])
    variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])
    kept = kept[-_CURVES:] if isinstance(design.terms[1 + place], Smooth) else kept
    return scaled @ (directions[:, kept] / np.sqrt(variances[kept])), variances[kept] / variances[
        -1
    ]


def _statistics(
    basis: Float[np.ndarray, "n p"], scores: Float[np.ndarray, " n"], blocks: Blocks
) -> tuple[Float[np.ndarray, "p p"], Float[np.ndarray, "p p"]]:
    """For each product of two columns, its χ² and the factor by which dependence inflates that."""
    weighted = basis * scores[:, None]
    variance = np.maximum((weighted**2).T @ basis**2, 1e-300)
    total, between = weighted.T @ basis, variance
    if blocks.dependent:
        each = blocks.rows()
        between = sum((weighted[rows].T @ basis[rows] - total / len(each)) ** 2 for rows in each)
    return total**2 / variance, between / variance


def _log_evidence(squares: np.ndarray, prior: np.ndarray) -> float:
    """The log Bayes factor for normal effects, against none."""
    ratios = np.multiply.outer(_SIZES, prior.ravel())
    logs = (squares.ravel() * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=1) / 2
    return float(np.logaddexp.reduce(logs) - math.log(len(logs)))
