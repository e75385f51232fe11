"""Intervals for a query's return levels, by each method."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.profile import aims_for, path_ends
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.answers import Fitted
from jaxtremes.univariate.tails.quantiles import sample_intervals

METHODS = ("posterior", "delta", "profile", "bootstrap")
_COSTLY_DRAWS = 1000


def draw_count(fit: Fitted, size: int | None, method: str = "posterior") -> int:
    if size is not None:
        return checks.draw_count(size)
    costly = fit.covariates or method not in ("posterior", fit.answers.usual)
    return _COSTLY_DRAWS if costly else fit.answers.size


def estimate_of(fit: Fitted, query: Query) -> Float[np.ndarray, "periods targets"]:
    if fit.answers.estimate is not None:
        return fit.answers.estimate(query)
    return np.median(fit.answers.posterior(query, draw_count(fit, None), checks.rng(0)), axis=0)


class Manner(NamedTuple):
    """How intervals are to be made."""

    level: float
    method: str
    size: int
    seed: int

    def of(self, fit: Fitted, query: Query) -> Float[np.ndarray, "periods targets 3"]:
        """The same draws serve every call."""
        return level_intervals(
            fit, query, self.level, self.method, self.size, checks.rng(self.seed)
        )

    def by_draws(self, fit: Fitted) -> "Manner":
        return self._replace(method="posterior", size=draw_count(fit, None))


def read_manner(fit: Fitted, level: Any, method: Any, size: Any, seed: Any) -> Manner:
    level, method = checks.probability(level, "level"), checks.choice(method, METHODS, "method")
    engine_of(fit, method)
    checks.rng(seed)
    return Manner(level, method, draw_count(fit, size, method), seed)


@functools.singledispatch
def level_intervals(
    fit: Any, query: Query, level: float, method: str, size: int, rng: np.random.Generator
) -> Float[np.ndarray, "periods targets 3"]:
    engine, reach = engine_of(fit, method), checks.reach(level)
    estimate = estimate_of(fit, query)

    def ends_of_draws(method: str) -> np.ndarray:
        draws = usable_draws(engine_of(fit, method)(query, size, rng), method)
        return np.moveaxis(median_and_interval(draws, level), -1, 0)[1:]

    if method in ("posterior", "bootstrap"):
        return np.stack([estimate, *ends_of_draws(method)], axis=-1)
    if method == "delta":
        ends = estimate + np.multiply.outer([-reach, reach], engine(query))
    else:
        values, roots = engine(query, aims_for(reach))
        ends = path_ends(values, roots, reach)
    # A level at the point mass of the years of zero has no slope for either method to follow.
    if query.question.floor != "zero" and (at_atom := estimate == 0).any():
        ends = np.where(at_atom, ends_of_draws("posterior"), ends)
    if method == "profile" and (lost := int(np.isnan(ends).sum())):
        warn(
            f"{lost} end(s) of the profile intervals are NaN: the likelihood did not fall "
            "far enough. The data barely bound these levels; try another `method`.",
            FitWarning,
        )
    return np.stack([estimate, *ends], axis=-1)


def engine_of(fit: Fitted, method: str) -> Callable[..., Any]:
    found = fit.answers
    engines = found.posterior, found.errors, found.trace, found.bootstrap
    if (engine := engines[METHODS.index(method)]) is None:
        raise InputError(found.refusal)
    return engine


def row_intervals(
    fit: Fitted, log_tails: Iterable[float], table: pd.DataFrame, level: float
) -> Float[np.ndarray, "tails rows 3"]:
    samplers = (fit.answers.sampler(log_tail, table) for log_tail in log_tails)
    return np.array([sample_intervals(sampler, len(table), level) for sampler in samplers])


def usable_draws(draws: np.ndarray, method: str) -> np.ndarray:
    # A target without any draws has been reported already, and keeps its NaN.
    blank = np.isnan(draws).all(axis=(0, 1)) & (method == "posterior")
    failed = np.isnan(draws[..., ~blank]).any(axis=(1, 2))
    if failed.any():
        cause = "the refit failed, or " if method == "bootstrap" else ""
        message = (
            f"{failed.sum():,} of {len(draws):,} {method} draws gave no return level ({cause}the "
            "level fell below the threshold)"
        )
        if failed.all():
            raise FitError(f"{message}. Use a simpler model or a longer period.")
        warn(f"{message} and were left out.", FitWarning)
    return draws[~failed]
