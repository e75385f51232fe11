"""The result of `fit_extremal_forest`, with its model and its uncertainty (Model, Infer and Show).

The forest has no coefficients. A GPD is fitted to each row's neighbours, by `kernel.py`, whenever a
question is asked about that row. The intervals are our own. They take the threshold as fixed, and
add the spread of the neighbours' scales to the local fit's sandwich covariance.

An exceedance's influence is its first-order contribution to the error of a local fit. Influences
have axes of rows, of the log scale and the shape, and of exceedances.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.exponential_scale import excess_to_exponential
from jaxtremes.errors import FitWarning, warn
from jaxtremes.numerics.batching import pad_to
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.pages import methods
from jaxtremes.progress import progress
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.bases import ForestBasis
from jaxtremes.regression.coding import Coding, features
from jaxtremes.regression.forests import Neighbours
from jaxtremes.regression.model import Linear
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import Sample
from jaxtremes.univariate.extremal_forest.kernel import LocalFit, ShapePenalty, fit_rows
from jaxtremes.univariate.pot.kernel import GPDEquation
from jaxtremes.univariate.return_levels.levels import Batch, Levels, levels_of_draws
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.tails.fitted import Description, FittedEvents
from jaxtremes.univariate.tails.model import LinearTail
from jaxtremes.univariate.tails.quantiles import (
    POSTERIOR_DRAWS,
    RowPosterior,
    Sampler,
    gaussian_sampler,
)
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.uncertainty import Answers, Draws, Uncertainty
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_levels,
)

# These bound the memory: each row has a weight for every exceedance, and each draw a law for every
# row.
_ROWS_AT_ONCE = 256
_DRAWS_AT_ONCE = 16


@pytree
class LocalModel(LinearTail):
    """The `.model` of an extremal forest: a threshold and a GPD for each of some rows."""

    threshold: Float[Any, " rows"]
    log_scale: Float[Any, " rows"]
    shape: Float[Any, " rows"]
    periods: Periods
    bases: Any = None

    @property
    def equation(self) -> GPDEquation:
        return GPDEquation(self.periods.log_rate)

    @property
    def terms(self) -> tuple[Linear, ...]:
        """The equation's predictors at each row: log scale, shape, threshold error and threshold.

        Each is given as a linear predictor with a single column, whose coefficient is one.
        """
        # A forest takes its threshold as known. The product keeps the shape's array type.
        threshold_error = 0 * self.shape
        columns = self.log_scale, self.shape, threshold_error, self.threshold
        return tuple(Linear(each[:, None], np.ones(1, each.dtype)) for each in columns)


class LocalFitter(NamedTuple):
    """The forest and the exceedances: all that is needed to make a local fit at any row."""

    codings: list[Coding]
    """How each covariate becomes features of the forest."""
    neighbours: Neighbours
    excess: Float[np.ndarray, " padded"]
    """The excesses over the threshold, divided by `unit`."""
    unit: float
    """The median excess."""
    anchor: ShapePenalty
    """The overall shape, and the penalty that pulls each row's shape towards it."""
    rough: Float[np.ndarray, " exceedances"]
    """A rough estimate of the log of each exceedance's scale, up to a constant."""

    def fits(self, table: pd.DataFrame, thresholds: np.ndarray) -> Iterator[LocalFit]:
        """Yield the local fits at a table's rows, in batches, with scales in the data's units.

        A row whose fit fails has NaN, and a warning at the end counts those rows.
        """
        rows = np.column_stack([features(self.codings, table), thresholds])
        failed = 0
        for first in progress(range(0, len(rows), _ROWS_AT_ONCE), "Local fits"):
            fit = self._fit_batch(self.neighbours.weights(rows[first : first + _ROWS_AT_ONCE]))
            failed += int((~fit.converged).sum())
            yield fit
        if failed:
            warn(
                f"The local fit failed in {failed:,} of {len(rows):,} rows, which get NaN. "
                "Raise `leaf_size` or `penalty`.",
                FitWarning,
            )

    def _fit_batch(self, weights: Float[np.ndarray, "rows exceedances"]) -> LocalFit:
        """The local fits for some rows of weights.

        Their `influence` has one entry more than there are padded exceedances. It allows for the
        bias from pooling neighbours whose scales differ. For the log scale it is the standard
        deviation of the neighbours' `rough` log scales, and for the shape it is zero.
        """
        padded = pad_to(pad_to(weights, len(self.excess), axis=1, fill=0), _ROWS_AT_ONCE)
        fit = fit_rows(padded, self.excess, self.anchor)
        fit = jax.tree.map(lambda array: array[: len(weights)], fit)
        in_data_units = fit.point + np.array([math.log(self.unit), 0])
        point = np.where(fit.converged[:, None], in_data_units, np.nan)
        spread = np.sqrt(np.maximum(weights @ self.rough**2 - (weights @ self.rough) ** 2, 0))
        influence = np.concatenate([fit.influence, np.outer(spread, [1, 0])[..., None]], axis=2)
        return fit._replace(point=point, influence=influence)


@dataclass(frozen=True, eq=False, repr=False)
class ExtremalForest(TailResult):
    """The result of `fit_extremal_forest`: a generalized Pareto tail for any row of covariates."""

    threshold: float | Threshold
    """The threshold: a constant, or a fitted one that depends on covariates."""
    per_year: float | None
    """The number of rows in a year, if that is known."""
    exceedances: int
    """The number of rows beyond the threshold."""
    leaf_size: int
    """The fewest exceedances in a leaf."""
    response: str
    """The column whose tail is modelled."""
    sample: Sample
    # The forest and the exceedances, from which the GPD at any row is fitted.
    locality: LocalFitter
    record: RecordSummary

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        in_forest = tuple(coding.name for coding in self.locality.codings)
        return tuple(dict.fromkeys(in_forest + threshold_covariates(self.threshold)))

    @property
    def rate(self) -> float:
        """The probability of exceeding the threshold."""
        if isinstance(self.threshold, Threshold):
            return 1 - self.threshold.probability
        return self.exceedances / len(self.table)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.sample.dropped

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold and the fitted GPD at each row.

        Args:
            new: A table of covariates; by default the rows that were fitted.

        Returns:
            A frame of `threshold`, `scale` and `shape`, with a row for each row of covariates. The
            scale and the shape are NaN where the local fit fails.
        """

        def parameters(table: pd.DataFrame) -> np.ndarray:
            """Return each row's threshold, scale and shape, in three columns."""
            model = self.model_of(table)
            return np.column_stack([model.threshold, np.exp(model.log_scale), model.shape])

        return self.answer_at(new, parameters, ["threshold", "scale", "shape"])

    def residuals(self) -> pd.Series:
        """A residual for each exceedance: unit exponential if the model is right.

        It is minus the log of the probability of a larger excess. Each exceedance takes part in its
        own local fit, so the residuals look a little better than those of new data would.
        """
        above = self.fitted_events().rows
        model = self.model_of(self.table[above])
        scaled_excess = (self.event_values()[above] - model.threshold) / np.exp(model.log_scale)
        return pd.Series(
            excess_to_exponential(scaled_excess, model.shape),
            self.table.index[above],
            name="residual",
        )

    def summary(self) -> Summary:
        """The number of exceedances, the leaf size, and the overall shape with its penalty."""
        shape, influence, penalty = self.locality.anchor
        text = (
            f"Extremal forest for {self.response} on {checks.listing(self.covariates)}\n"
            f"{self.exceedances:,} of {len(self.table):,} rows exceed the threshold; leaves hold "
            f"at least {self.leaf_size}\nOverall shape {shape:.3f} (standard error "
            f"{np.linalg.norm(influence):.3f}), with a penalty of {penalty:g}"
        )
        return paragraphs(text, self.record.note, self.sample.note, *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"ExtremalForest(response={self.response!r}, {self.exceedances} of {len(self.table)} "
            f"rows above the threshold, leaf_size={self.leaf_size})"
        )

    @property
    def table(self) -> pd.DataFrame:
        return self.sample.table

    # The local fits at some complete rows, or at the fitted ones, as a pytree.
    def model_of(self, table: pd.DataFrame | None) -> LocalModel:
        rows = self.table if table is None else table
        # The influences are not needed, so an empty slice of them is kept. It is copied, because a
        # view would keep the whole batch in memory.
        model, _ = self.local_fits(rows, lambda influence: influence[:, :0].copy())
        return model

    def basis_parts(self) -> Any:
        return ForestBasis()

    # The fit at each row, and the result of `reduce` on the exceedances' influences on that fit.
    # Those are reduced a batch at a time, because they are too large to keep for every row.
    def local_fits(
        self, table: pd.DataFrame, reduce: Callable[[Any], np.ndarray]
    ) -> tuple[LocalModel, np.ndarray]:
        thresholds = threshold_levels(self.threshold, table)
        batches, reduced = [], []
        for fit in self.locality.fits(table, thresholds):
            batches.append(fit.point)
            reduced.append(reduce(fit.influence))
        log_scale, shape = np.concatenate(batches).T
        return LocalModel(thresholds, log_scale, shape, self.periods), np.concatenate(reduced)

    # Which rows are above the threshold, and its value if it is a constant, for plots of the
    # record.
    def fitted_events(self) -> FittedEvents:
        rows = self.event_values() > threshold_levels(self.threshold, self.table)
        constant = None if isinstance(self.threshold, Threshold) else self.threshold
        return FittedEvents(rows=rows, threshold=constant)

    @property
    def uncertainty(self) -> "LocalUncertainty":
        return LocalUncertainty(self)

    @property
    def description(self) -> Description:
        return Description(type(self).__name__, (methods.PEAKS, methods.FOREST))


@dataclass(frozen=True)
class LocalUncertainty(Uncertainty):
    """A normal law for each row's local fit, from the influence of each exceedance on it."""

    fit: ExtremalForest

    estimator = "point"
    refusal = 'An extremal forest has only the "posterior" `method`. Leave `method` out.'

    @property
    def has_covariates(self) -> bool:
        return True

    def estimate(self, query: Query) -> Answers:
        """The levels or other values that the query asks for, under the local fits themselves."""
        # There are no standardised coefficients to convert, so that matrix is empty.
        model = self.fit.model_of(query.table)
        return Levels(model, query, to_units=np.empty((0, 0))).estimate()

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Each row's quantile, and a function that samples it under the row's own normal law.

        `log_tail` is the log of the quantile's exceedance probability.
        """
        model, cov = self.fit.local_fits(table, lambda each: each @ each.transpose(0, 2, 1))
        mean = np.column_stack([model.log_scale, model.shape])
        # The threshold and its exceedance rate are taken as known.
        rows = RowPosterior(
            model.threshold, threshold_error=np.zeros(len(table)), mean=mean, cov=cov
        )
        # This is the log of how many times rarer the quantile is than the threshold. The rate is
        # known, so it is the same for the estimate and for every draw.
        log_ratio = max(math.log(self.fit.rate) - log_tail, 0)
        return gaussian_sampler(rows, log_ratio, np.full(POSTERIOR_DRAWS, log_ratio))

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        """The values that the query asks for, under `size` draws of a multiplier bootstrap.

        In a draw, each exceedance's influence is multiplied by one standard normal number. All the
        rows share those numbers, so rows with the same neighbours move together.
        """
        query.refuse_threshold_options("An extremal forest")
        # The extra multiplier is for the entry that `LocalFitter` adds for the bias from pooling.
        multipliers = rng.standard_normal((len(self.fit.locality.excess) + 1, size), np.float32)
        model, errors = self.fit.local_fits(
            query.table, lambda influence: np.tensordot(np.float32(influence), multipliers, axes=1)
        )

        def draw(part: slice) -> Batch:
            log_scale_errors, shape_errors = errors[..., part].transpose(1, 2, 0)
            weights = resample(query, len(shape_errors), rng).weights
            log_scale = model.log_scale + log_scale_errors
            shape = model.shape + shape_errors
            threshold_error = 0.0
            *arrays, weights = np.broadcast_arrays(
                log_scale, shape, threshold_error, model.threshold, weights
            )
            # `by_target` pads the rows, and arranges them for a level at each or over them all.
            # The padding gets no weight.
            return [query.by_target(each) for each in arrays], query.by_target(weights, fill=0)

        return levels_of_draws(model.equation, query, draw, size, _DRAWS_AT_ONCE)
