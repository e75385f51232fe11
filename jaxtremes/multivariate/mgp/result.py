"""`MGPFit`, the result of `fit_mgp`: its parameters' intervals, its draws and its bootstrap.

Probabilities and return periods are inherited from `JointResult`. To save a search for each sample,
the bootstrap is mostly linearised: a replicate's parameters are one Newton step from the estimate,

    θ* = θ + I⁻¹ Σᵢ sᵢ

where θ is the point in the search's coordinates, and I the information. A score sᵢ is the gradient
of row i's log likelihood; the scores are centred, and summed over the resampled rows.

The exponential scale, -log P(X > x), is the log of the model's unit Pareto scale.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, attempt, map_skipping_none, warn
from jaxtremes.multivariate.joint.bootstrap import (
    Bootstrap,
    Replica,
    refit_margins,
    scaled_for,
)
from jaxtremes.multivariate.joint.kernel import flat_parameters
from jaxtremes.multivariate.joint.likelihood_fit import LikelihoodFit
from jaxtremes.multivariate.joint.model import log_ceiling
from jaxtremes.multivariate.joint.outcomes import CompoundEvent
from jaxtremes.multivariate.joint.regions import JointRegion
from jaxtremes.multivariate.joint.sample import JointSample, require_exceedances
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import ROUNDING, Exceedances, exceeds, log_level
from jaxtremes.multivariate.mgp.exchangeable import fit_to_samples, profile_ends, scores
from jaxtremes.multivariate.mgp.general import fit_matrix
from jaxtremes.multivariate.mgp.model import MGPLaw, bounds_of, log_measure
from jaxtremes.multivariate.mgp.parametrisations import ExchangeableSearch, MatrixSearch
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.runtime import HostProgram, untraced
from jaxtremes.pages import methods
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summary, paragraphs

# A level may be this far under the censoring level, on the log scale, without a warning.
_CENSOR_SLACK = 0.05
# Rows are drawn in batches of one size, so that JAX compiles once for any number.
_DRAWN_AT_ONCE = 2048
# The model's draws can be below the range of any margin, and are raised to this exponential level.
LOWEST_DRAW = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class MGPFit(LikelihoodFit):
    """The result of `fit_mgp`. Its likelihood is on unit Pareto margins."""

    quantile: float
    """The probability of the threshold."""
    censor: float | None
    """The quantile at or below which values were censored."""
    # The map from the coordinates of `optimum` to the model.
    search: ExchangeableSearch | MatrixSearch
    rows: Exceedances
    optimum: Optimum
    # Each exceedance's score, if the search computed it, as that for a general matrix does.
    known_scores: np.ndarray | None

    own_methods = (methods.PARETO,)

    @functools.cached_property
    def dependence(self) -> Dependence:
        """The fitted model, for its measures and samples."""
        return untraced(_model, self.search, self.optimum.point)

    @property
    def exceedances(self) -> int:
        """The number of rows with a value above its threshold."""
        return len(self.rows.log_x)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `exceedances` as the sample size."""
        return len(self.optimum.point) * math.log(self.exceedances) - 2 * self.loglik

    def intervals(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the parameters, widened for any clusters in time.

        Args:
            level: The confidence level of the intervals.
            method: "profile" likelihood, or "delta". The default is the profile, except for a
                general matrix, which has only "delta".

        Returns:
            A DataFrame of each parameter's estimate, lower and upper.
        """
        z_score = checks.z_score(level)
        if method is None:
            method = "profile" if isinstance(self.search, ExchangeableSearch) else "delta"
        if checks.choice(method, ("profile", "delta"), "method") == "delta":
            ends = [self.params + side * z_score * self.std_errors for side in (-1, 1)]
        elif isinstance(self.search, ExchangeableSearch):
            widened_z_score = z_score * math.sqrt(self.data.timing.cluster_size)
            log_threshold = log_level(self.quantile)
            points = profile_ends(
                self.search, self.rows, log_threshold, self.optimum, widened_z_score
            )
            ends = [self.search.parameters(point) for point in points]
            if np.isnan(points).any():
                warn(
                    "An end of an interval is NaN, because the profile likelihood could not be "
                    'followed that far. Try the method "delta".',
                    FitWarning,
                )
        else:
            raise InputError('A general matrix has no profile intervals; use "delta".')
        return pd.DataFrame(np.column_stack([self.params, *ends]), self.names, INTERVAL_COLUMNS)

    def summary(self) -> Summary:
        """The rows used, the estimates with standard errors, and the information criteria."""
        censoring = "uncensored" if self.censor is None else f"censored at {self.censor:g}"
        heading = (
            f"{self.heading(f'Generalized Pareto model ({self.dependence.name})')}\n"
            f"{self.exceedances:,} rows have a value above its {self.quantile:g} quantile; "
            f"{censoring}"
        )
        chi = np.asarray(self.dependence.chi())
        pairs = chi[np.triu_indices(len(chi), k=1)] if chi.ndim else chi
        span = " to ".join(dict.fromkeys(f"{end:.3f}" for end in (pairs.min(), pairs.max())))
        criteria = (
            f"Pairwise chi {span}; log likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, "
            f"BIC {self.bic:.2f}"
        )
        table = pd.concat([self.params, self.std_errors], axis=1)
        return paragraphs(heading, self.data.note, table, criteria)

    def __repr__(self) -> str:
        model = self.dependence
        shown = repr(model) if model.dimension is None else f"general {model.name}"
        return (
            f"MGPFit({shown}, {len(self.columns)} columns, {self.exceedances} of {self.nobs} rows "
            f"above {self.quantile:g}, loglik={self.loglik:.2f})"
        )

    # The parameters as one vector, and their Jacobian in the search's coordinates.
    @functools.cached_property
    def linearised(self) -> tuple[np.ndarray, np.ndarray]:
        return linearised_parameters(self.search, self.optimum.point)

    # The label of each entry of `params`.
    @property
    def names(self) -> list[str]:
        names = []
        for name in self.dependence.fields:
            pairs = zip(*np.triu_indices(len(self.columns), k=1), strict=True)
            entries = [f"{name}[{self.columns[i]}, {self.columns[j]}]" for i, j in pairs]
            names += entries if getattr(self.dependence, name).ndim else [name]
        return names

    @functools.cached_property
    def law(self) -> MGPLaw:
        log_share = math.log(self.exceedances / self.nobs)
        return MGPLaw(self.dependence, log_share, log_level(self.quantile), len(self.columns))

    # Refuse a region with no level above the threshold, and warn of a level that was censored.
    def check_region(self, region: JointRegion) -> None:
        check_pareto_region(self, region, self.quantile, self.censor)

    # A full search for each sample. None marks one with too few exceedances, or no convergence.
    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        def fit_all(usable: list[Exceedances]) -> list[tuple[Optimum, np.ndarray | None]]:
            """Each sample's optimum, with its rows' scores if the search gives them."""
            log_threshold = log_level(self.quantile)
            if isinstance(self.search, ExchangeableSearch):
                # This search gives no scores.
                return [(best, None) for best in fit_to_samples(self.search, usable, log_threshold)]
            return [fit_matrix(self.search, rows, log_threshold, seed=0) for rows in usable]

        tables = [attempt(exceedances_in, each, self.quantile, self.censor) for each in samples]
        refits: list[Self | None] = []
        for sample, rows, fit in zip(
            samples, tables, map_skipping_none(fit_all, tables), strict=True
        ):
            if rows is None:
                refits.append(None)
                continue
            best, row_scores = fit
            if not best.converged:
                refits.append(None)
                continue
            refit = replace(self, data=sample, rows=rows, optimum=best, known_scores=row_scores)
            refits.append(refit)
        return refits

    # Draw `n` rows on the exponential scale, given that `column` is above `level`.
    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        # The other columns get thresholds too high to exceed, so it is this one that does. By
        # homogeneity, draws above one on the Pareto scale are then shifted up to the level.
        thresholds = np.where(np.arange(len(self.columns)) == column, 1, 1e20)
        keys = jax.random.split(jax.random.key(rng.integers(2**31)), math.ceil(n / _DRAWN_AT_ONCE))
        rows = np.concatenate([self.dependence.sample(k, _DRAWN_AT_ONCE, thresholds) for k in keys])
        with np.errstate(divide="ignore"):
            logs = level + np.log(rows[:n])
        return logs if self.data.limiting else np.maximum(logs, LOWEST_DRAW)

    @property
    def is_exchangeable(self) -> bool:
        return isinstance(self.search, ExchangeableSearch)

    # For each bootstrap sample, this fit and a refit, which is None if it failed. The refit has new
    # margins, and parameters that are one Newton step from the estimate.
    def replicas(self, bootstrap: Bootstrap) -> Iterator[Replica]:
        influences = _row_influences(self)
        for rows in itertools.chain.from_iterable(bootstrap.batches(self.nobs)):
            point = self.optimum.point + influences[rows].sum(axis=0)
            if isinstance(self.search, ExchangeableSearch):
                point = np.clip(point, self.search.lower, self.search.upper)
            sample = attempt(self.data.resample, rows)
            exceedances = None
            if sample is not None:
                exceedances = attempt(exceedances_in, sample, self.quantile, self.censor)
            if sample is None or exceedances is None:
                yield self, None
            else:
                best = self.optimum._replace(point=point)
                yield self, replace(self, data=sample, rows=exceedances, optimum=best)

    # Forecasts for `cross_validate_columns`, by sample and set of levels. Each is the log of the
    # joint measure Ξ, that of all columns being above their levels, which is defined for any number
    # of columns.
    def transfer(
        self, samples: list[JointSample], questions: list[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        refits = self.refit(samples, rng)
        # A failed refit borrows this fit's point, to keep the batch whole, and is NaN in the end.
        points = np.array([(each or self).optimum.point for each in refits])
        logs = _log_joint_measures(self.search, points, np.array(questions))
        return np.where([[each is None] for each in refits], np.nan, logs)

    # The log probability of a box for each bootstrap sample. It is taken as linear in the
    # parameters and in the levels on the exponential scale, so that the box's measure is computed
    # only once. NaN marks a sample whose margins could not be fitted.
    def replicates(self, box: CompoundEvent, bootstrap: Bootstrap) -> np.ndarray:
        scaled = scaled_for(self, box)
        if scaled.is_empty:
            raise FitError("There is no interval beyond a fitted endpoint. Ask for a lower level.")
        estimate = self.law.log_mass(scaled).value
        columns, lower, upper = bounds_of(scaled)
        point_slopes, lower_slopes, upper_slopes = _slopes(
            self.search, len(self.columns), self.optimum.point, columns, lower, upper
        )
        # Like a region, this has the lower levels first and then the upper ones.
        level_slopes = np.zeros((2, len(self.columns)))
        level_slopes[0, columns] = lower_slopes
        level_slopes[1, columns] = 0 if upper is None else upper_slopes
        above = exceeds(self.data.exponential, log_level(self.quantile))
        influence = _row_influences(self) @ point_slopes
        levels = np.array(scaled)

        def replicate(rows: np.ndarray) -> float:
            margins = refit_margins(self, rows)
            if margins is None:
                return math.nan
            rescaled = scaled_for(self, box, margins)
            if rescaled.is_empty:
                return -math.inf
            stays_finite = np.isfinite(levels) & np.isfinite(rescaled)
            shift = level_slopes[stays_finite] @ (
                np.array(rescaled)[stays_finite] - levels[stays_finite]
            )
            # Half a row keeps the log finite if the sample has no exceedance.
            count = max(_exceeding(self, margins, above)[rows].sum(), 0.5)
            change = influence[rows].sum() + shift + math.log(count / self.exceedances)
            return min(estimate + change, log_ceiling(rescaled, self.data.limiting))

        return np.array(
            [replicate(rows) for batch in bootstrap.batches(self.nobs) for rows in batch]
        )


_model: Callable[..., Dependence] = Program(
    lambda search, point: search.model(point), static_argnums=0
)


@functools.partial(HostProgram, static_argnums=0)
def linearised_parameters(
    search: ExchangeableSearch | MatrixSearch, point: Array
) -> tuple[Array, Array]:
    """The parameters at a point of a search, and their Jacobian."""

    def parameters(point: Array) -> Array:
        return flat_parameters(search.model(point))

    return parameters(point), jax.jacfwd(parameters)(point)


def check_pareto_region(
    fit: LikelihoodFit, region: JointRegion, quantile: float, censor: float | None
) -> None:
    """Refuse a region with no level above the fit's `quantile`, and warn of one under `censor`."""
    if not fit.law.describes(region):
        highest_quantile = -math.expm1(-max(region.lower.max(), 0))
        raise InputError(
            f"The model describes rows with some value above its {quantile:g} quantile, "
            f"but the region's highest `above` level is at the {highest_quantile:.3g} "
            "quantile. Use a lower `quantile`, or `fit_geometric`, which describes any box."
        )
    levels = np.array(region)
    if censor is not None:
        is_censored = np.isfinite(levels) & (levels < log_level(censor) - _CENSOR_SLACK)
        if is_censored.any():
            names = checks.listing(np.array(fit.columns)[is_censored.any(axis=0)])
            warn(
                f"The level of {names} is under the censoring quantile, {censor:g}, where "
                "the model was not fitted. Use a lower `censor`, or `fit_conditional`.",
                FitWarning,
            )


def exceedances_in(sample: JointSample, quantile: float, censor: float | None) -> Exceedances:
    """The rows that have a value above its `quantile`, censored at the quantile `censor`.

    It raises an `InputError` if they are too few to fit.
    """
    log_x = sample.exponential[exceeds(sample.exponential, log_level(quantile))]
    require_exceedances(len(log_x), f"have a value above its {quantile:g} quantile")
    # Even without censoring, an exact zero is an atom and has no density.
    log_censor = -np.inf if censor is None else log_level(censor)
    observed = log_x > log_censor + ROUNDING
    if censor is None and observed.all():
        return Exceedances(log_x, observed=None)
    return Exceedances(np.where(observed, log_x, log_censor), observed)


def _row_influences(fit: MGPFit) -> Float[np.ndarray, "rows p"]:
    """How far each row of the table moves the estimate; zero for rows below the threshold."""
    influences = np.zeros((fit.nobs, len(fit.optimum.point)))
    above = exceeds(fit.data.exponential, log_level(fit.quantile))
    influences[above] = _scores(fit) @ fit.optimum.covariance()
    return influences


def _exceeding(fit: MGPFit, margins: Margins, above: np.ndarray) -> np.ndarray:
    """Which rows exceed the thresholds that a replicate's margins put at the fit's `quantile`.

    `above` marks the rows that exceed them under the fit's own margins.
    """
    if margins is fit.margins:
        return above
    level = np.array([log_level(fit.quantile) + ROUNDING])
    thresholds = np.concatenate([law.values(level) for law in margins.laws])
    return np.count_nonzero(fit.data.values > thresholds, axis=1) > 0


def _scores(fit: MGPFit) -> Float[np.ndarray, "exceedances p"]:
    """The exceedances' scores at the estimate, centred to add up to zero."""
    row_scores = fit.known_scores
    if row_scores is None:
        padded = scores(fit.search, fit.optimum.point, fit.rows.padded())
        row_scores = padded[: fit.exceedances]
    return row_scores - row_scores.mean(axis=0)


@functools.partial(HostProgram, static_argnums=0)
def _log_joint_measures(search: ExchangeableSearch, points: Array, log_levels: Array) -> Array:
    """The log of the joint measure Ξ, with a row for each point and a column for each set of
    levels.
    """

    def at_point(point: Array) -> Array:
        return jax.vmap(search.model(point).log_intersection)(log_levels)

    return jax.vmap(at_point)(points)


@functools.partial(HostProgram, static_argnums=(0, 1))
def _slopes(
    search: ExchangeableSearch | MatrixSearch,
    size: int,
    point: Array,
    columns: Array,
    lower: Array,
    upper: Array | None,
) -> tuple[Array, ...]:
    """The gradients of log(the box's measure / V(1, ..., 1)) in the point, `lower` and `upper`.

    V is the exponent measure of all `size` columns. The box is given as `bounds_of` returns it, and
    the last gradient is None if `upper` is.
    """

    def log_relative_measure(point: Array, lower: Array, upper: Array | None) -> Array:
        model = search.model(point)
        log_total = model.log_union(jnp.zeros(size, point.dtype))
        return log_measure(model, columns, lower, upper).value - log_total

    return jax.grad(log_relative_measure, argnums=(0, 1, 2))(point, lower, upper)
