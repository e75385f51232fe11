"""Tests that groups of columns are independent, and the search for such groups."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.resampling import product_inflation

_TAIL = 0.9
_FALSE_ALARM = 0.001
# Groups are joined only if their pairs of columns have a mean correlation of this size.
_MATERIAL = 0.02


class Association(NamedTuple):
    """Between each two groups, of one summary of their rows."""

    correlation: Float[np.ndarray, "k k"]
    significant: np.ndarray
    spread: Float[np.ndarray, " k"]


def independent_groups(exponential: Float[np.ndarray, "n D"], block: int) -> list[list[int]]:
    """Join columns, and then groups, while their ranks or their exceedances go together."""
    from scipy.sparse.csgraph import connected_components

    scores, groups = _scores(exponential), [[j] for j in range(exponential.shape[1])]
    while len(groups) > 1:
        found = [_associate(_means(each, groups), block) for each in scores]
        linked = [
            each.significant & (abs(each.correlation) * np.outer(*[each.spread] * 2) > _MATERIAL)
            for each in found
        ]
        count, labels = connected_components(np.logical_or(*linked), directed=False)
        if count == len(groups):
            break
        members = [np.flatnonzero(labels == label) for label in range(count)]
        groups = sorted(sorted(j for k in part for j in groups[k]) for part in members)
    return groups


def associations(
    exponential: Float[np.ndarray, "n D"], groups: list[list[int]], block: int
) -> dict[str, Association]:
    """For each two groups, three correlations across the rows.

    They are of the mean rank, of the share of columns above their 0.9 quantile, and of the spread
    of the ranks, which is small in rows where dependence is strong.
    """
    ranks, exceeding = _scores(exponential)
    summaries = {
        "ranks": _means(ranks, groups),
        "exceedances": _means(exceeding, groups),
        "strength": np.array([ranks[group].std(axis=0) for group in groups]),
    }
    return {name: _associate(summary, block) for name, summary in summaries.items()}


def _scores(exponential: Float[np.ndarray, "n D"]) -> list[Float[np.ndarray, "D n"]]:
    uniform = np.ascontiguousarray(-np.expm1(-exponential.T))
    return [_standardised(uniform), _standardised(uniform > _TAIL)]


def _standardised(rows: np.ndarray) -> np.ndarray:
    spread = rows.std(axis=1, keepdims=True)
    return (rows - rows.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)


def _means(scores: np.ndarray, groups: list[list[int]]) -> Float[np.ndarray, "k n"]:
    return np.array([scores[group].mean(axis=0) for group in groups])


def _associate(summaries: Float[np.ndarray, "k n"], block: int) -> Association:
    from scipy.special import ndtri

    (size, count), scaled = summaries.shape, _standardised(summaries)
    correlation, skews = scaled @ scaled.T / count, np.mean(scaled * scaled * scaled, axis=1)
    root = np.sqrt(count / product_inflation(scaled, scaled, block))
    # Counts of joint exceedances are skewed; Wilson and Hilferty's cube root makes them normal.
    skew = np.maximum(np.outer(skews, skews) / root, 1e-6)
    z = 6 / skew * (np.cbrt(1 + skew * correlation * root / 2) - 1) + skew / 6
    significant = abs(z) > -ndtri(_FALSE_ALARM / max(size * (size - 1), 1))
    return Association(correlation, significant & ~np.eye(size, dtype=bool), summaries.std(axis=1))
