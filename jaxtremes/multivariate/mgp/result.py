"""A fitted multivariate generalized Pareto model."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, attempt, warn
from jaxtremes.multivariate.joint.bootstrap import Bootstrap
from jaxtremes.multivariate.joint.likelihood_fit import LikelihoodFit
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import LogProbability
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import (
    ROUNDING,
    Exceedances,
    exceedances,
    exceeds,
    log_level,
)
from jaxtremes.multivariate.mgp.exchangeable import fit_each, scores
from jaxtremes.multivariate.mgp.general import fit_matrix
from jaxtremes.multivariate.mgp.parametrisations import MatrixSearch, Search
from jaxtremes.multivariate.mgp.profile import profile_ends
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.tails.regression_backed import INTERVAL_COLUMNS

# A level may be this far under the censoring level, on the log scale, without a warning.
_CENSOR_SLACK = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class MGPFit(LikelihoodFit):
    """The result of `fit_mgp`. Its likelihood is on unit Pareto margins."""

    quantile: float
    censor: float | None
    _search: Search | MatrixSearch
    _rows: Exceedances
    _optimum: Optimum
    _known_scores: np.ndarray | None

    @functools.cached_property
    def dependence(self) -> Dependence:
        """The fitted model, for its measures and samples."""
        return _model(self._search, self._optimum.point)

    @property
    def exceedances(self) -> int:
        """The number of rows with a value above its threshold."""
        return len(self._rows.log_x)

    @property
    def bic(self) -> float:
        """As `aic`, with the log of `exceedances` in place of two."""
        return len(self._optimum.point) * math.log(self.exceedances) - 2 * self.loglik

    def intervals(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Each parameter's estimate, lower and upper, by the "profile" likelihood or "delta".

        The default is the profile, except for a general matrix, which has only "delta".
        """
        reach = checks.reach(level)
        if method is None:
            method = "profile" if isinstance(self._search, Search) else "delta"
        if checks.choice(method, ("profile", "delta"), "method") == "delta":
            ends = [self.params + side * reach * self.std_errors for side in (-1, 1)]
        elif isinstance(self._search, Search):
            threshold = log_level(self.quantile)
            points = profile_ends(self._search, self._rows, threshold, self._optimum, reach)
            ends = [self._search.parameters(point) for point in points]
            if np.isnan(points).any():
                warn('An end is NaN, where a profile fit failed. Try "delta".', FitWarning)
        else:
            raise InputError('A general matrix has no profile intervals; use "delta".')
        return pd.DataFrame(np.column_stack([self.params, *ends]), self._names, INTERVAL_COLUMNS)

    def summary(self) -> Summary:
        """The rows used, the estimates with standard errors, and the information criteria."""
        censoring = "uncensored" if self.censor is None else f"censored at {self.censor:g}"
        heading = (
            f"{self._heading(f'Generalized Pareto model ({self.dependence.name})')}\n"
            f"{self.exceedances:,} rows have a value above its {self.quantile:g} quantile; "
            f"{censoring}"
        )
        chi = np.asarray(self.dependence.chi())
        pairs = chi[np.triu_indices(len(chi), 1)] if chi.ndim else chi
        span = " to ".join(dict.fromkeys(f"{end:.3f}" for end in (pairs.min(), pairs.max())))
        criteria = (
            f"Pairwise chi {span}; log likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, "
            f"BIC {self.bic:.2f}"
        )
        table = pd.concat([self.params, self.std_errors], axis=1)
        return paragraphs(heading, self._sample.note, table, criteria)

    def __repr__(self) -> str:
        model = self.dependence
        shown = repr(model) if model.dimension is None else f"general {model.name}"
        return (
            f"MGPFit({shown}, {len(self.columns)} columns, {self.exceedances} of {self.nobs} rows "
            f"above {self.quantile:g}, loglik={self.loglik:.2f})"
        )

    @functools.cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        return linearised_parameters(self._search, self._optimum.point)

    @property
    def _names(self) -> list[str]:
        names = []
        for name in self.dependence._fields:
            pairs = zip(*np.triu_indices(len(self.columns), 1), strict=True)
            entries = [f"{name}[{self.columns[i]}, {self.columns[j]}]" for i, j in pairs]
            names += entries if getattr(self.dependence, name).ndim else [name]
        return names

    @functools.cached_property
    def _log_normaliser(self) -> float:
        """log V at the threshold."""
        log_total = self.dependence.log_exponent_measure(np.ones(len(self.columns)))
        return float(log_total) - log_level(self.quantile)

    def _log_probability(self, region: Region) -> LogProbability:
        value, error = _log_measure(self.dependence, *self._bounds(region))
        if np.isnan(value):
            raise FitError("The region is too narrow for its measure to be computed. Widen it.")
        log_share = math.log(self.exceedances / self.nobs)
        return LogProbability(value - self._log_normaliser + log_share, error)

    def _check_reach(self, region: Region) -> None:
        if region.lower.max() < log_level(self.quantile) - 1e-6:
            reached = -math.expm1(-max(region.lower.max(), 0))
            raise InputError(
                f"The model describes rows with some value above its {self.quantile:g} quantile, "
                f"but the region's highest `above` level is at the {reached:.3g} quantile. Use "
                "a lower `quantile`, or `fit_geometric`, which answers for any box."
            )
        levels = np.array(region)
        if self.censor is not None:
            low = np.isfinite(levels) & (levels < log_level(self.censor) - _CENSOR_SLACK)
            if low.any():
                warn(
                    f"The level of {checks.listing(np.array(self.columns)[low.any(axis=0)])} is "
                    f"under the censoring quantile, {self.censor:g}, where the model was not "
                    "fitted. Use a lower `censor`, or `fit_conditional`.",
                    FitWarning,
                )

    @staticmethod
    def _bounds(region: Region) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The bounded columns, and their levels; None if all are lower levels."""
        named = np.flatnonzero(region.bounded)
        upper = region.upper[named]
        return named, region.lower[named], upper if np.isfinite(upper).any() else None

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        found = [attempt(exceedances, each, self.quantile, self.censor) for each in samples]
        usable, level = [rows for rows in found if rows is not None], log_level(self.quantile)
        optima: Iterator[tuple[Optimum, np.ndarray | None]]
        if isinstance(self._search, Search):
            optima = ((best, None) for best in fit_each(self._search, usable, level))
        else:
            optima = (fit_matrix(self._search, rows, level, 0) for rows in usable)

        def refitted(sample: JointSample, rows: Exceedances) -> Self | None:
            best, scores = next(optima)
            fit = replace(self, _sample=sample, _rows=rows, _optimum=best, _known_scores=scores)
            return fit if best.converged else None

        return [rows and refitted(each, rows) for each, rows in zip(samples, found, strict=True)]

    @property
    def _exchangeable(self) -> bool:
        return isinstance(self._search, Search)

    def _transfer(
        self, samples: list[JointSample], questions: list[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """The measure Ξ itself, which is defined for any number of columns."""
        refits = self._refit(samples, rng)
        points = np.array([(fit or self)._optimum.point for fit in refits])
        logs = _log_joint_measures(self._search, points, np.array(questions))
        return np.where([[fit is None] for fit in refits], np.nan, logs)

    def _replicates(self, region: Region, bootstrap: Bootstrap) -> np.ndarray:
        """A replicate's parameters are one Newton step away, and its answer is linear in them."""
        scaled = self._scaled(region)
        if scaled.is_empty:
            raise FitError("There is no interval beyond a fitted endpoint. Ask for a lower level.")
        estimate, (named, lower, upper) = self._log_probability(scaled).value, self._bounds(scaled)
        by_point, *by_level = _slopes(
            self._search, len(self.columns), self._optimum.point, named, lower, upper
        )
        level_slopes = np.zeros((2, len(self.columns)))
        level_slopes[0, named] = by_level[0]
        level_slopes[1, named] = 0 if upper is None else by_level[1]
        influence, log_threshold = np.zeros(self.nobs), log_level(self.quantile)
        above = exceeds(self._sample.exponential, log_threshold)
        influence[above] = self._scores() @ self._optimum.covariance() @ by_point
        levels = np.array(scaled)

        def replicate(rows: np.ndarray) -> float:
            margins = self._refit_margins(rows)
            if margins is None:
                return math.nan
            moved = self._scaled(region, margins)
            if moved.is_empty:
                return -math.inf
            both = np.isfinite(levels) & np.isfinite(moved)
            shift = level_slopes[both] @ (np.array(moved)[both] - levels[both])
            count = max(self._exceeding(margins, above)[rows].sum(), 0.5)
            change = influence[rows].sum() + shift + math.log(count / self.exceedances)
            return min(estimate + change, self._log_ceiling(moved))

        return np.array(
            [replicate(rows) for batch in bootstrap.batches(self.nobs) for rows in batch]
        )

    def _exceeding(self, margins: Margins, fitted: np.ndarray) -> np.ndarray:
        """Which rows exceed the threshold that a replicate's margins put at `quantile`."""
        if margins is self.margins:
            return fitted
        level = np.array([log_level(self.quantile) + ROUNDING])
        thresholds = np.concatenate([law.values(level) for law in margins._laws])
        return np.count_nonzero(self._sample.values > thresholds, axis=1) > 0

    def _scores(self) -> Float[np.ndarray, "exceedances p"]:
        found = self._known_scores
        if found is None:
            padded = scores(self._search, self._optimum.point, self._rows.padded())
            found = padded[: self.exceedances]
        return found - found.mean(axis=0)


def _entries(model: Dependence) -> Array:
    return jnp.hstack(
        [
            leaf[np.triu_indices(len(leaf), 1)] if leaf.ndim else leaf
            for leaf in jax.tree.leaves(model)
        ]
    )


_model: Callable[..., Dependence] = jax.jit(
    lambda search, point: search.model(point), static_argnums=0
)


@functools.partial(top_level, static_argnums=0)
def linearised_parameters(search: Search | MatrixSearch, point: Array) -> tuple[Array, Array]:
    """The parameters at a point of a search, and their Jacobian."""
    return _entries(search.model(point)), jax.jacfwd(lambda x: _entries(search.model(x)))(point)


def _measure(
    model: Dependence, named: Array, lower: Array, upper: Array | None
) -> tuple[Array, Array]:
    part = model.subset(named)
    if upper is None:
        return part._sum_faces(lower[None], lower, None)
    return part._log_box(lower, upper)


_log_measure = top_level(_measure)


@functools.partial(top_level, static_argnums=0)
def _log_joint_measures(search: Search, points: Array, log_levels: Array) -> Array:
    return jax.vmap(lambda point: jax.vmap(search.model(point)._log_intersection)(log_levels))(
        points
    )


@functools.partial(top_level, static_argnums=(0, 1))
def _slopes(
    search: Search | MatrixSearch,
    size: int,
    point: Array,
    named: Array,
    lower: Array,
    upper: Array | None,
) -> tuple[Array, ...]:
    """The gradient of the log of the region's measure over V, in the point and the log levels."""

    def log_ratio(point: Array, lower: Array, upper: Array | None) -> Array:
        model = search.model(point)
        log_total = model._log_union(jnp.zeros(size, point.dtype))
        return _measure(model, named, lower, upper)[0] - log_total

    return jax.grad(log_ratio, (0, 1, 2))(point, lower, upper)
