"""A fitted extremal forest. The local fits are made when rows are asked about."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.numerics.batching import pad_to
from jaxtremes.progress import progress
from jaxtremes.records.record import Record
from jaxtremes.regression.coding import Coding, features
from jaxtremes.regression.forests import Neighbours
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import Sample
from jaxtremes.tables.new_rows import answer_rows
from jaxtremes.univariate.extremal_forest.kernel import Anchor, LocalFit, fit_rows
from jaxtremes.univariate.return_levels.levels import Predictors, Shift, solve_draws
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.tails.quantiles import POINTS, RowPosterior, Sampler, gaussian_sampler
from jaxtremes.univariate.tails.result import TailModel
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_levels,
)

_ROWS_AT_ONCE = 256
_DRAWS_AT_ONCE = 16
_IN_THE_RATE = Shift(in_data_units=False, moves_threshold=False)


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
class ExtremalForest(TailModel):
    """The result of `fit_extremal_forest`."""

    threshold: float | Threshold
    per_year: float | None
    exceedances: int
    leaf_size: int
    _response: str
    _sample: Sample
    _locality: Locality
    _record: Record

    @property
    def response(self) -> str:
        return self._response

    @property
    def covariates(self) -> tuple[str, ...]:
        own = tuple(coding.name for coding in self._locality.codings)
        return tuple(dict.fromkeys(own + threshold_covariates(self.threshold)))

    @property
    def rate(self) -> float:
        if isinstance(self.threshold, Threshold):
            return 1 - self.threshold.probability
        return self.exceedances / len(self._table)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._sample.dropped

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold, scale and shape at each row."""

        def parameters(table: pd.DataFrame) -> np.ndarray:
            rows = self._posterior(table)
            return np.column_stack([rows.threshold, np.exp(rows.mean[:, 0]), rows.mean[:, 1]])

        names = ["threshold", "scale", "shape"]
        return answer_rows(self._rows(new), self._template, parameters, names)

    def summary(self) -> Summary:
        """The exceedances, the leaf size, and the shape that local ones are pulled to."""
        shape, influence, penalty = self._locality.anchor
        text = (
            f"Extremal forest for {self.response} on {checks.listing(self.covariates)}\n"
            f"{self.exceedances:,} of {len(self._table):,} rows exceed the threshold; leaves hold "
            f"at least {self.leaf_size}\nOverall shape {shape:.3f} (standard error "
            f"{np.linalg.norm(influence):.3f}), with a penalty of {penalty:g}"
        )
        return paragraphs(text, self._record.note, self._sample.note, *self._record.findings)

    def __repr__(self) -> str:
        return (
            f"ExtremalForest(response={self.response!r}, {self.exceedances} of {len(self._table)} "
            f"rows above the threshold, leaf_size={self.leaf_size})"
        )

    @property
    def _table(self) -> pd.DataFrame:
        return self._sample.table

    def _local(
        self, table: pd.DataFrame, reduce: Callable[[Any], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's threshold, its (log scale, shape), and a reduction of its influences."""
        levels = threshold_levels(self.threshold, table)
        parts = [(fit.point, reduce(fit.influence)) for fit in self._locality.fits(table, levels)]
        points, reduced = map(np.concatenate, zip(*parts, strict=True))
        return levels, points, reduced

    def _posterior(self, table: pd.DataFrame) -> RowPosterior:
        levels, points, cov = self._local(table, lambda each: each @ each.transpose(0, 2, 1))
        return RowPosterior(levels, np.zeros(len(table)), points, cov)

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        rarity = max(math.log(self.rate) - log_tail, 0)
        return gaussian_sampler(self._posterior(table), rarity, np.full(POINTS, rarity))

    def _estimate(self, query: Query) -> np.ndarray:
        rows = self._posterior(query.table)
        return self._solve(query, rows.threshold, rows.mean[None], np.ones((1, 1)))[0]

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        """A normal multiplier for each exceedance moves all the rows together."""
        query.refuse_threshold_options("An extremal forest")
        if method != "posterior":
            self._refuse()
        normals = rng.standard_normal((len(self._locality.excess) + 1, size), np.float32)
        levels, points, moves = self._local(
            query.table, lambda each: np.tensordot(np.float32(each), normals, 1)
        )
        found = []
        for first in progress(range(0, size, _DRAWS_AT_ONCE), "Return levels"):
            drawn = points + np.moveaxis(moves[..., first : first + _DRAWS_AT_ONCE], -1, 0)
            weights = resample(query, _DRAWS_AT_ONCE, rng).weights
            found.append(self._solve(query, levels, pad_to(drawn, _DRAWS_AT_ONCE), weights))
        return np.concatenate(found)[:size]

    def _solve(
        self, query: Query, levels: np.ndarray, points: np.ndarray, weights: np.ndarray
    ) -> Float[np.ndarray, "draws periods targets"]:
        def by_target(array: Any, fill: float | None = None) -> np.ndarray:
            return query.by_target(np.broadcast_to(array, points.shape[:2]), fill)

        predictors = Predictors(*map(by_target, (levels, 0.0, points[..., 0], points[..., 1])))
        arrays = query.log_tails, math.log(self.rate), predictors, by_target(weights, 0)
        return query.trim(solve_draws(_IN_THE_RATE, *arrays))

    def _errors(self, query: Query) -> NoReturn:
        self._refuse()

    def _trace(self, query: Query, aims: np.ndarray) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError('An extremal forest has only the "posterior" `method`.')
