"""`StructuredFit`, the result of `fit_mgp` for a model in distance, on a graph or from a function.

Probabilities and return periods are inherited from `JointResult`. As for `MGPFit`, the bootstrap is
linearised: a replicate's point is the estimate plus the influences of the resampled rows, which
`estimation.py` defines. The exponential scale, -log P(X > x), is the log of the unit Pareto scale.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, Replica, unchecked_log_probability
from jaxtremes.multivariate.joint.likelihood_fit import LikelihoodFit
from jaxtremes.multivariate.joint.outcomes import CompoundEvent
from jaxtremes.multivariate.joint.regions import JointRegion
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss
from jaxtremes.multivariate.mgp.result import LOWEST_DRAW, check_pareto_region
from jaxtremes.multivariate.mgp.structured.estimation import Estimate, Likelihood, estimate
from jaxtremes.multivariate.mgp.structured.kernel import linearised_parameters, model_at
from jaxtremes.multivariate.mgp.structured.model import (
    StructuredLaw,
    draw_log_ratios,
    normal_factor,
)
from jaxtremes.multivariate.mgp.structured.structures import GraphModel, PowerVariogram, Structure
from jaxtremes.multivariate.places import Places
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.runtime import untraced
from jaxtremes.pages import methods
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summary, paragraphs

# A summary lists no more parameters than this, to fit on a screen.
_MOST_LISTED = 40
# A parameter is not determined if its gradient has a larger cosine with a flat direction than this.
_FLAT_COSINE = 1e-3
# A replicate whose matrix is invalid has its step halved, up to this many times.
_MOST_HALVINGS = 8


@dataclass(frozen=True, eq=False, repr=False)
class StructuredFit(LikelihoodFit):
    """The result of `fit_mgp` with `coordinates`, a `graph` or a function as the model."""

    structure: Structure
    likelihood: Likelihood
    estimate: Estimate
    # The sites' coordinates, if any were given.
    geography: Places | None
    # These two are as in `StructuredLaw`.
    log_rate: float
    log_threshold: float

    own_methods = (methods.STRUCTURED_PARETO,)

    @functools.cached_property
    def dependence(self) -> Dependence:
        """The fitted `HuslerReiss` or `ExtremalT`, with a matrix in the order of `columns`."""
        return untraced(jax.tree.map, jnp.asarray, self._numpy_model)

    @property
    def edges(self) -> pd.DataFrame | None:
        """The graph, with the names of an edge's two sites in each row; None without a graph."""
        if not isinstance(self.structure, GraphModel):
            return None
        return pd.DataFrame(np.array(self.columns)[self.structure.edges], columns=["from", "to"])

    @property
    def places(self) -> pd.DataFrame | None:
        """The coordinates of each site; None if there are none."""
        return None if self.geography is None else self.geography.table.copy()

    @property
    def exceedances(self) -> int:
        """The number of rows that were fitted."""
        return len(self.estimate.rows)

    @property
    def cov(self) -> pd.DataFrame:
        """The sandwich covariance matrix of `params`, which allows for any clusters in time.

        It takes the margins, and a learned graph, as known. It is NaN for a parameter that is on
        its bound, or that the data do not determine.
        """
        _, jacobian = self.linearised
        lengths = np.linalg.norm(jacobian, axis=1, keepdims=True)
        is_flat = (np.abs(jacobian @ self.estimate.flat) > _FLAT_COSINE * lengths).any(axis=1)
        nan_if_unknown = np.where(is_flat | self.optimum.held, np.nan, 0)
        cov = jacobian @ self.estimate.cov @ jacobian.T + nan_if_unknown + nan_if_unknown[:, None]
        return pd.DataFrame(cov, self.names, self.names)

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective number of parameters that the sandwich gives.

        It compares fits to the same rows by the same likelihood.
        """
        return 2 * (float(np.sum(self.optimum.information * self.estimate.cov)) - self.loglik)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for the parameters, from their sandwich standard errors.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A DataFrame of each parameter's estimate, lower and upper.
        """
        estimates, half_widths = self.params, checks.z_score(level) * self.std_errors
        ends = estimates - half_widths, estimates + half_widths
        if isinstance(self.structure, PowerVariogram):
            # A range is positive, and its error is far more symmetric on the log scale.
            factor = np.exp(half_widths["range"] / estimates["range"])
            ends[0]["range"], ends[1]["range"] = estimates["range"] * np.array([1 / factor, factor])
        return pd.DataFrame(np.column_stack([estimates, *ends]), self.names, INTERVAL_COLUMNS)

    def pair_chi(self, quantile: float = 0.95) -> pd.DataFrame:
        """The fitted χ of each pair: the chance that one site is extreme if the other is.

        Args:
            quantile: The probability of the level that counts as extreme. This model has the same χ
                at every level.

        Returns:
            A symmetric DataFrame, with a row and a column for each site.
        """
        from scipy.special import ndtr, stdtr

        checks.probability(quantile, "quantile")
        model = self._numpy_model
        if isinstance(model, HuslerReiss):
            chi = 2 * ndtr(-np.sqrt(np.maximum(model.gamma, 0)) / 2)
        else:
            rho, df = np.minimum(model.correlation, 1), model.df + 1
            chi = 2 * stdtr(df, -np.sqrt(df * (1 - rho) / (1 + rho)))
        return pd.DataFrame(chi, self.columns, self.columns)

    def summary(self) -> Summary:
        """The rows used, the estimates with standard errors, and the range of χ."""
        risk, quantile, censor, _ = self.likelihood
        if risk == "sum":
            rows = f"a sum above its {quantile:g} quantile; exact likelihood"
        else:
            censoring = "uncensored" if censor is None else f"censored at {censor:g}"
            rows = f"a value above its {quantile:g} quantile; pairwise likelihood, {censoring}"
        heading = f"{self.heading(self.structure.title)}\n{self.exceedances:,} rows have {rows}"
        table = pd.concat([self.params, self.std_errors], axis=1)
        notes = ["The standard errors are sandwiches."]
        if len(table) > _MOST_LISTED:
            notes.append(f"These are the first {_MOST_LISTED} of the {len(table):,} `params`.")
        if isinstance(self.structure, PowerVariogram) and self.geography is not None:
            notes.append(f"The range is in {self.geography.unit}.")
        pairs = self.pair_chi().to_numpy()[np.triu_indices(len(self.columns), k=1)]
        criteria = (
            f"Pairwise chi {pairs.min():.3f} to {pairs.max():.3f}; log likelihood "
            f"{self.loglik:.2f}, AIC {self.aic:.2f}"
        )
        return paragraphs(heading, self.data.note, table[:_MOST_LISTED], " ".join(notes), criteria)

    def __repr__(self) -> str:
        return (
            f"StructuredFit({self.structure.title}, {len(self.columns)} columns, "
            f"{self.exceedances} of {self.nobs} rows, loglik={self.loglik:.2f})"
        )

    @property
    def optimum(self) -> Optimum:
        return self.estimate.optimum

    # The label of each entry of `params`.
    @property
    def names(self) -> list[str]:
        return self.structure.names(self.columns)

    # The parameters as one vector, and their Jacobian in the search's coordinates.
    @functools.cached_property
    def linearised(self) -> tuple[np.ndarray, np.ndarray]:
        return linearised_parameters(self.structure, self.optimum.point)

    @functools.cached_property
    def law(self) -> StructuredLaw:
        return StructuredLaw(self._numpy_model, self.log_rate, self.log_threshold)

    # Refuse a region with no level above the threshold, and warn of a level that was censored.
    def check_region(self, region: JointRegion) -> None:
        quantile = -math.expm1(-self.log_threshold)
        check_pareto_region(self, region, quantile, self.likelihood.censor)

    # Draw `n` rows on the exponential scale, given that `column` is above `level`.
    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        logs = draw_log_ratios(self._numpy_model, self._normal_factor, column, n, rng)
        logs += level + rng.exponential(size=(n, 1))
        return logs if self.data.limiting else np.maximum(logs, LOWEST_DRAW)

    # A full search for each sample, with any graph as it is. None marks a failure.
    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        refits: list[Self | None] = []
        for sample in samples:
            ranked = sample.unmatched()
            found = attempt(estimate, ranked, self.structure, self.optimum.point, self.likelihood)
            if found is None or not found.optimum.converged:
                refits.append(None)
            else:
                refits.append(replace(self, data=sample, estimate=found))
        return refits

    # The structure is made for these sites, so it cannot be fitted to fewer.
    def refit_columns(
        self, samples: list[JointSample], rng: np.random.Generator
    ) -> list[Self | None]:
        raise InputError("A model with `coordinates`, a `graph` or a function needs all its sites.")

    # For each bootstrap sample, this fit and a refit, which is None if it failed.
    def replicas(self, bootstrap: Bootstrap) -> Iterator[Replica]:
        every_column = np.arange(len(self.columns))
        return ((self, refit) for refit in self._linearised_refits(bootstrap, every_column))

    # The log probability of a box under each refit. Only the margins that it bounds are refitted.
    def replicates(self, box: CompoundEvent, bootstrap: Bootstrap) -> np.ndarray:
        refits = self._linearised_refits(bootstrap, np.flatnonzero(box.bounded))
        return np.array([unchecked_log_probability(refit, box) for refit in refits])

    @functools.cached_property
    def _numpy_model(self) -> Any:
        return model_at(self.structure, self.optimum.point)

    @functools.cached_property
    def _normal_factor(self) -> np.ndarray:
        return normal_factor(self._numpy_model)

    def _linearised_refits(self, bootstrap: Bootstrap, columns: Any) -> Iterator[Any]:
        """A refit to each bootstrap sample, with new margins for the columns with these numbers."""
        asked = self.data.select(columns)
        samples = itertools.chain.from_iterable(bootstrap.batches(self.nobs))
        for number, rows in enumerate(samples, start=1):
            margins = attempt(asked.margins.refit, asked.values[rows])
            if margins is None:
                yield None
                continue
            refitted = dict(zip(columns, margins.laws, strict=True))
            laws = tuple(refitted.get(j, law) for j, law in enumerate(self.margins.laws))
            data = self.data._replace(margins=replace(self.margins, laws=laws))
            counts = np.bincount(rows, minlength=self.nobs)[self.estimate.rows]
            yield self._moved(counts @ self.estimate.influences, data, number)

    def _moved(self, step: np.ndarray, data: JointSample, number: int) -> "_Replicate | None":
        """This fit with its point moved by `step`, or by as much of it as leaves a valid model."""
        kept = {field.name: getattr(self, field.name) for field in fields(StructuredFit)}
        unmoved = _Replicate(**kept, number=number)
        for halvings in range(_MOST_HALVINGS):
            point = np.clip(self.optimum.point + step / 2**halvings, *self.structure.bounds())
            moved = self.estimate._replace(optimum=self.optimum._replace(point=point))
            refit = replace(unmoved, data=data, estimate=moved)
            if all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(refit.law)):
                return refit
        return None


@dataclass(frozen=True, eq=False, repr=False)
class _Replicate(StructuredFit):
    """A refit to one bootstrap sample, whose law takes fewer draws, and draws of its own."""

    number: int

    @functools.cached_property
    def law(self) -> StructuredLaw:
        return StructuredLaw(self._numpy_model, self.log_rate, self.log_threshold, self.number)
