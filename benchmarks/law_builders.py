"""Ways to build a law with exact joint probabilities."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import jaxtremes as jx
from jaxtremes.numerics.quadrature import interval_nodes, normal_nodes

Tails = np.ndarray
"""The probability of each column's level being exceeded."""
_VALUES, _STRETCH = 2**15, 1.7


class Law(NamedTuple):
    sample: Callable[[int, int], pd.DataFrame]
    """From a number of rows and a seed, on Gumbel margins; any covariate is named x."""
    log_above: Callable[[Tails], float]
    size: int
    exchangeable: bool = True


def _frame(tails: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(stats.gumbel_r.isf(tails)).rename(columns=lambda j: f"Y{j + 1}")


def copula(family: str, parameter: object, size: int) -> Law:
    law = jx.datasets.copula(family, parameter, size)
    return Law(law.sample, lambda tails: law.log_probability(_frame(tails[None]).iloc[0]), size)


def regimes(laws: list[Law], shares: list[float], covariate: bool = False) -> Law:
    def sample(count: int, seed: int) -> pd.DataFrame:
        x = np.random.default_rng([seed, 1]).uniform(size=count)
        which = np.searchsorted(np.cumsum(shares), x)
        draws = np.array([law.sample(count, 100 * seed + k) for k, law in enumerate(laws)])
        table = pd.DataFrame(draws[which, np.arange(count)], columns=laws[0].sample(1, 0).columns)
        return table.assign(x=x) if covariate else table

    def log_above(tails: Tails) -> float:
        return special.logsumexp([law.log_above(tails) for law in laws], b=shares)

    return Law(sample, log_above, laws[0].size, all(law.exchangeable for law in laws))


def elliptical(matrix: np.ndarray, df: float | None = None) -> Law:
    margin, size = stats.norm if df is None else stats.t(df), len(matrix)

    def sample(count: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        draws = rng.multivariate_normal(np.zeros(size), matrix, count)
        radii = 1 if df is None else np.sqrt(rng.chisquare(df, (count, 1)) / df)
        return _frame(margin.sf(draws / radii))

    def log_above(tails: Tails) -> float:
        return float(jx.log_orthant_probability(margin.isf(tails), np.inf, matrix, df).value)

    return Law(sample, log_above, size, np.ptp(matrix[np.triu_indices(size, 1)]) == 0)


def shared_shock(scale: float, size: int) -> Law:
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


def frank(theta: float, size: int) -> Law:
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


def equal(correlation: float, size: int) -> np.ndarray:
    return correlation + (1 - correlation) * np.eye(size)


def chain(correlation: float, size: int) -> np.ndarray:
    return correlation ** abs(np.subtract.outer(range(size), range(size)))


def graded(family: str, ends: tuple[float, float], size: int, covariate: bool) -> Law:
    """Seven regimes with binomial-like shares."""
    scores, shares = normal_nodes(7)
    values = np.interp(scores, scores[[0, -1]], ends)
    return regimes([copula(family, value, size) for value in values], list(shares), covariate)


def max_stable(
    groups: list[tuple[float, list[float]]], outer: float = 1, flip: bool = False
) -> Law:
    """A nested asymmetric logistic law, or with `flip` its inverted form.

    Each group has an α and a loading on each column. A small α makes the law max-linear.
    """
    alphas, loadings = (np.array(each) for each in zip(*groups, strict=True))
    loadings, size = loadings / loadings.sum(axis=0), loadings.shape[1]

    def exponent(x: np.ndarray) -> float:
        scaled = (x / x.max()) ** (1 / outer) * loadings
        norms = [np.linalg.norm(row, 1 / alpha) for row, alpha in zip(scaled, alphas, strict=True)]
        return x.max() * sum(norms) ** outer

    def sample(count: int, seed: int) -> pd.DataFrame:
        parts = [
            np.exp(copula("logistic", alpha, size).sample(count, 100 * seed + k).to_numpy())
            for k, alpha in enumerate(alphas)
        ]
        frechet = np.max(np.array(parts) * loadings[:, None], axis=0)
        if outer < 1:
            stable = stats.levy_stable(outer, 1, scale=math.cos(math.pi * outer / 2) ** (1 / outer))
            frechet = (frechet * stable.rvs((count, 1), np.random.default_rng([seed, 2]))) ** outer
        return _frame(np.exp(-1 / frechet) if flip else -np.expm1(-1 / frechet))

    def log_above(tails: Tails) -> float:
        if flip:
            return -exponent(-np.log(tails))
        subsets = np.array(list(itertools.product([0, 1], repeat=size)))[1:]
        unions = [-math.expm1(-exponent(-np.log1p(-tails) * each)) for each in subsets]
        return math.log(-((-1.0) ** subsets.sum(axis=1)) @ unions)

    return Law(sample, log_above, size, False)


def latent(
    given: Callable[[np.ndarray], tuple[Any, Any]], factors: int, noise: Any = stats.norm
) -> Law:
    """Independent noise, with a location and a scale that are `given` by normal factors.

    The factors take so many quasi-random values, which reach far out; the law is their mixture.
    """
    scores = _STRETCH * special.ndtri(stats.qmc.Sobol(factors, rng=0).random(_VALUES))
    weights = special.softmax(-(1 - _STRETCH**-2) * np.sum(scores**2, axis=1) / 2)
    location, scale = np.broadcast_arrays(*given(scores))

    @functools.cache
    def margins() -> list[tuple[np.ndarray, np.ndarray]]:
        """Each column's Gumbel values and its own, on a grid."""
        trial = location + scale * noise.rvs(size=location.shape, random_state=0)
        found = []
        for j, order in enumerate(np.argsort(trial, axis=0).T):
            tails = np.cumsum(weights[order][::-1])[::-1]
            grid = np.interp(
                -stats.gumbel_r.sf(np.linspace(-2.5, 15, 150)), -tails, trial[order, j]
            )
            tails = noise.sf((grid[:, None] - location[:, j]) / scale[:, j]) @ weights
            found.append((stats.gumbel_r.isf(tails), grid))
        return found

    def sample(count: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        rows = rng.choice(_VALUES, count, p=weights)
        draws = location[rows] + scale[rows] * noise.rvs(size=scale[rows].shape, random_state=rng)
        gumbel = [np.interp(x, own, to) for x, (to, own) in zip(draws.T, margins(), strict=True)]
        return _frame(stats.gumbel_r.sf(np.transpose(gumbel)))

    def log_above(tails: Tails) -> float:
        levels = [
            np.interp(x, *m) for x, m in zip(stats.gumbel_r.isf(tails), margins(), strict=True)
        ]
        return special.logsumexp(noise.logsf((levels - location) / scale).sum(axis=1), b=weights)

    return Law(sample, log_above, location.shape[1], not np.ptp([location, scale], axis=2).any())
