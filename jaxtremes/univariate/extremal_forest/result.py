"""A fitted extremal forest. The local fits are made when rows are asked about."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitWarning, warn
from jaxtremes.numerics.batching import pad_to
from jaxtremes.progress import progress
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.coding import Coding, features
from jaxtremes.regression.forests import Neighbours
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import Sample
from jaxtremes.univariate.extremal_forest.kernel import Anchor, LocalFit, fit_rows
from jaxtremes.univariate.extremal_forest.model import LocalModel
from jaxtremes.univariate.return_levels.levels import Batch, Levels, levels_of_draws
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.tails.answers import Answers, answers_of, default_rows
from jaxtremes.univariate.tails.door import answer_at
from jaxtremes.univariate.tails.quantiles import POINTS, RowPosterior, Sampler, gaussian_sampler
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_levels,
)

_ROWS_AT_ONCE = 256
_DRAWS_AT_ONCE = 16


class Locality(NamedTuple):
    codings: list[Coding]
    neighbours: Neighbours
    excess: Float[np.ndarray, " padded"]
    """In multiples of `unit`."""
    unit: float
    anchor: Anchor
    rough: Float[np.ndarray, " exceedances"]
    """The log of each exceedance's scale, roughly, and up to a constant."""

    def fits(self, table: pd.DataFrame, levels: np.ndarray) -> Iterator[LocalFit]:
        """For a run of rows at a time. A row whose fit fails has NaN.

        One more influence stands for the bias of smoothing: the spread of the neighbours' scales.
        """
        rows, failed = np.column_stack([features(self.codings, table), levels]), 0
        for first in progress(range(0, len(rows), _ROWS_AT_ONCE), "Local fits"):
            weights = self.neighbours.weights(rows[first : first + _ROWS_AT_ONCE])
            padded = pad_to(pad_to(weights, len(self.excess), 1, 0), _ROWS_AT_ONCE)
            found = fit_rows(padded, self.excess, self.anchor)
            found = jax.tree.map(operator.itemgetter(slice(len(weights))), found)
            point, influence, converged = found
            point = np.where(converged[:, None], point + np.array([math.log(self.unit), 0]), np.nan)
            spread = np.sqrt(np.maximum(weights @ self.rough**2 - (weights @ self.rough) ** 2, 0))
            influence = np.concatenate([influence, np.outer(spread, [1, 0])[..., None]], axis=2)
            failed += int((~converged).sum())
            yield found._replace(point=point, influence=influence)
        if failed:
            warn(
                f"The local fit failed in {failed:,} of {len(rows):,} rows, which get NaN. "
                "Raise `leaf_size` or `penalty`.",
                FitWarning,
            )


@dataclass(frozen=True, eq=False, repr=False)
class ExtremalForest(TailResult):
    """The result of `fit_extremal_forest`."""

    threshold: float | Threshold
    """A constant, or the fitted threshold that was given."""
    per_year: float | None
    """How many rows make a year, if that is known."""
    exceedances: int
    """The number of rows beyond the threshold."""
    leaf_size: int
    """The fewest exceedances in a leaf."""
    response: str
    """The column whose tail is modelled."""
    sample: Sample
    locality: Locality
    record: RecordSummary

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        own = tuple(coding.name for coding in self.locality.codings)
        return tuple(dict.fromkeys(own + threshold_covariates(self.threshold)))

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
        """The threshold, scale and shape at each row."""

        def parameters(table: pd.DataFrame) -> np.ndarray:
            rows = _row_posterior(self, table)
            return np.column_stack([rows.threshold, np.exp(rows.mean[:, 0]), rows.mean[:, 1]])

        names = ["threshold", "scale", "shape"]
        return answer_at(self, default_rows(self) if new is None else new, parameters, names)

    def summary(self) -> Summary:
        """The exceedances, the leaf size, and the shape that local ones are pulled to."""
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

    @property
    def answers(self) -> Answers:
        refusal = 'An extremal forest has only the "posterior" `method`.'
        return answers_of(self, _model, _sampler, _posterior, _estimate, refusal=refusal)


def _local(
    fit: ExtremalForest, table: pd.DataFrame, reduce: Callable[[Any], np.ndarray]
) -> tuple[LocalModel, np.ndarray]:
    """The local fits, and a reduction of each one's influences."""
    levels = threshold_levels(fit.threshold, table)
    parts = [(each.point, reduce(each.influence)) for each in fit.locality.fits(table, levels)]
    points, reduced = map(np.concatenate, zip(*parts, strict=True))
    return LocalModel(levels, points[:, 0], points[:, 1], fit.periods), reduced


def _model(fit: ExtremalForest, table: pd.DataFrame | None) -> LocalModel:
    return _local(fit, fit.table if table is None else table, lambda each: each[:, :0].copy())[0]


def _row_posterior(fit: ExtremalForest, table: pd.DataFrame) -> RowPosterior:
    model, cov = _local(fit, table, lambda each: each @ each.transpose(0, 2, 1))
    mean = np.column_stack([model.log_scale, model.shape])
    return RowPosterior(model.threshold, np.zeros(len(table)), mean, cov)


def _sampler(fit: ExtremalForest, log_tail: float, table: pd.DataFrame) -> Sampler:
    rarity = max(math.log(fit.rate) - log_tail, 0)
    return gaussian_sampler(_row_posterior(fit, table), rarity, np.full(POINTS, rarity))


def _estimate(fit: ExtremalForest, query: Query) -> np.ndarray:
    return Levels(_model(fit, query.table), query, np.empty((0, 0))).estimate()


def _posterior(
    fit: ExtremalForest, query: Query, size: int, rng: np.random.Generator
) -> np.ndarray:
    """A normal multiplier for each exceedance moves all the rows together."""
    query.refuse_threshold_options("An extremal forest")
    normals = rng.standard_normal((len(fit.locality.excess) + 1, size), np.float32)
    model, moves = _local(fit, query.table, lambda each: np.tensordot(np.float32(each), normals, 1))

    def draw(part: slice) -> Batch:
        log_scale, shape = moves[..., part].transpose(1, 2, 0)
        weights = resample(query, len(shape), rng).weights
        predictors = model.log_scale + log_scale, model.shape + shape, 0.0, model.threshold
        *arrays, weights = np.broadcast_arrays(*predictors, weights)
        return [query.by_target(each) for each in arrays], query.by_target(weights, 0)

    return levels_of_draws(model.equation, query, draw, size, _DRAWS_AT_ONCE)
