"""Laws with exact joint probabilities, on which joint models are compared.

The first group belongs to `fit_joint`'s copula families, or nearly. The second does not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import jaxtremes as jx
from jaxtremes.numerics.quadrature import interval_nodes, normal_nodes

Tails = np.ndarray
"""The probability of each column's level being exceeded."""


class Law(NamedTuple):
    sample: Callable[[int, int], pd.DataFrame]
    """From a number of rows and a seed, on Gumbel margins; any covariate is named x."""
    log_above: Callable[[Tails], float]
    size: int
    exchangeable: bool = True


def _frame(tails: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(stats.gumbel_r.isf(tails)).rename(columns=lambda j: f"Y{j + 1}")


def _copula(family: str, parameter: object, size: int) -> Law:
    law = jx.datasets.copula(family, parameter, size)
    return Law(law.sample, lambda tails: law.log_probability(_frame(tails[None]).iloc[0]), size)


def _regimes(laws: list[Law], shares: list[float], covariate: bool = False) -> Law:
    def sample(count: int, seed: int) -> pd.DataFrame:
        x = np.random.default_rng([seed, 1]).uniform(size=count)
        which = np.searchsorted(np.cumsum(shares), x)
        draws = np.array([law.sample(count, 100 * seed + k) for k, law in enumerate(laws)])
        table = pd.DataFrame(draws[which, np.arange(count)], columns=laws[0].sample(1, 0).columns)
        return table.assign(x=x) if covariate else table

    def log_above(tails: Tails) -> float:
        return special.logsumexp([law.log_above(tails) for law in laws], b=shares)

    return Law(sample, log_above, laws[0].size, all(law.exchangeable for law in laws))


def _elliptical(matrix: np.ndarray, df: float | None = None) -> Law:
    margin, size = stats.norm if df is None else stats.t(df), len(matrix)

    def sample(count: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        draws = rng.multivariate_normal(np.zeros(size), matrix, count)
        radii = 1 if df is None else np.sqrt(rng.chisquare(df, (count, 1)) / df)
        return _frame(margin.sf(draws / radii))

    def log_above(tails: Tails) -> float:
        return float(jx.log_orthant_probability(margin.isf(tails), np.inf, matrix, df).value)

    return Law(sample, log_above, size, np.ptp(matrix[np.triu_indices(size, 1)]) == 0)


def _shared_shock(scale: float, size: int) -> Law:
    """A common exponential shock plus normal noise, whose limit is a Hüsler–Reiss law."""
    shocks, weights = (60 * array for array in interval_nodes(600))

    def survival(x: np.ndarray) -> np.ndarray:
        return stats.exponnorm.sf(x, 1 / scale, scale=scale)

    def sample(count: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        return _frame(
            survival(rng.exponential(size=(count, 1)) + rng.normal(0, scale, (count, size)))
        )

    def log_above(tails: Tails) -> float:
        levels = [optimize.brentq(lambda x, p: survival(x) - p, -20, 60, p) for p in tails]
        logs = special.log_ndtr(np.subtract.outer(shocks, levels) / scale).sum(axis=1)
        return special.logsumexp(logs - shocks, b=weights)

    return Law(sample, log_above, size)


def _frank(theta: float, size: int) -> Law:
    share, frailties = -math.expm1(-theta), np.arange(1, 20_000)

    def sample(count: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        t = rng.exponential(size=(count, size)) / rng.logseries(share, (count, 1))
        return _frame(1 + np.log1p(-share * np.exp(-t)) / theta)

    def log_above(tails: Tails) -> float:
        t = -np.log(-np.expm1(-theta * (1 - tails)) / share)
        logs = np.log(-np.expm1(-np.outer(frailties, t))).sum(axis=1)
        return special.logsumexp(logs + stats.logser.logpmf(frailties, share))

    return Law(sample, log_above, size)


def _equal(correlation: float, size: int) -> np.ndarray:
    return correlation + (1 - correlation) * np.eye(size)


def _chain(correlation: float, size: int) -> np.ndarray:
    return correlation ** abs(np.subtract.outer(range(size), range(size)))


def _graded(family: str, ends: tuple[float, float], size: int, covariate: bool) -> Law:
    """Seven regimes with binomial-like shares."""
    scores, shares = normal_nodes(7)
    values = np.interp(scores, scores[[0, -1]], ends)
    return _regimes([_copula(family, value, size) for value in values], list(shares), covariate)


_UNLIKE = np.array([[1, 0.3, 0.6], [0.3, 1, 0.45], [0.6, 0.45, 1]])

INSIDE = {
    "Gaussian": _copula("gaussian", 0.5, 3),
    "Logistic": _copula("logistic", 0.7, 5),
    "Inverted logistic": _copula("inverted_logistic", 0.6, 5),
    "Gaussian, varying": _copula("gaussian", (0.1, 0.7), 10),
    "Inverted logistic, varying": _graded("inverted_logistic", (0.25, 0.95), 10, False),
    "Inverted logistic, covariate": _regimes(
        [_copula("inverted_logistic", alpha, 5) for alpha in (0.85, 0.8, 0.7, 0.55, 0.45)],
        [0.2] * 5,
        covariate=True,
    ),
    "Gaussian, unlike": _elliptical(_UNLIKE),
}
OUTSIDE = {
    "Student": _elliptical(_equal(0.5, 5), 6.0),
    "Shared shock": _shared_shock(1.2, 10),
    "Frank": _frank(4.0, 3),
    "Gaussian with logistic rows": _regimes(
        [_copula("gaussian", 0.4, 5), _copula("logistic", 0.6, 5)], [0.85, 0.15]
    ),
    "Gaussian chain, unlike": _elliptical(_chain(0.7, 6)),
    "Student, unlike": _elliptical(_UNLIKE, 4.0),
    "Student or Gaussian by covariate, unlike": _regimes(
        [_elliptical(_chain(0.2, 3)), _elliptical(_UNLIKE, 5.0)], [0.6, 0.4], covariate=True
    ),
}


def questions(law: Law, count: int) -> list[Tails]:
    """Every column at one level that 3 rows exceed; and half of them at one ten times as common."""
    rare = np.full(law.size, 3 / count)
    return [rare, np.where(np.arange(law.size) % 2, 10 * rare, rare)]
