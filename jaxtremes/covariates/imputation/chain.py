"""Chained equations: each column's gaps are predicted from all the other columns in turn."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxtremes.covariates.imputation import learners
from jaxtremes.covariates.imputation.columns import Observed
from jaxtremes.covariates.imputation.learners import Learned
from jaxtremes.numerics.pickling import pickle_by_name
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.progress import progress
from jaxtremes.regression.forests import Matrix


class Method(NamedTuple):
    learn: Callable[[Matrix, Matrix, int], Learned] | None
    sweeps: int = 0
    harmonics: int = 1
    """Of each angle among the predictors."""
    matches: bool = False
    """Even a single imputation takes observed values at random."""


METHODS = {
    "median": Method(None),
    "gam": Method(learners.additive, 2, 3),
    "mice": Method(learners.linear, 5, 2, matches=True),
    "forest": Method(learners.forest, 2),
}


class Chain(NamedTuple):
    """A state is a matrix of coded values, with a column for each of `columns`."""

    method: Method
    columns: Sequence[Observed]

    def learn(self, state: Matrix, gaps: np.ndarray, target: int, seed: int) -> Learned:
        assert self.method.learn is not None
        column = self.columns[target]
        features = self._features(state.compress(~gaps[:, target], axis=0), target)
        return self.method.learn(features, column.coding.expand(column.values), seed)

    @serial_blas()
    def run(
        self,
        start: Matrix,
        gaps: np.ndarray,
        model: Callable[[Matrix, int], Learned],
        rng: np.random.Generator,
        matches: bool,
    ) -> Matrix:
        """`model` gives a column's predictor at the current state."""
        state, counts = start.copy(), gaps.sum(axis=0)
        targets = [j for j in np.argsort(counts, kind="stable") if counts[j]]
        # The more gaps there are, the longer the start is remembered.
        sweeps = round(self.method.sweeps * (1 + 4 * gaps.mean())) if len(gaps) else 0
        visits = targets * (sweeps if len(targets) > 1 else min(sweeps, 1))
        for target in progress(visits, "Imputing"):
            learned, column, rows = model(state, target), self.columns[target], gaps[:, target]
            predicted = learned.predict(
                self._features(state[rows], target), rng if matches else None
            )
            state[rows, target] = (
                column.matched(learned.fitted, predicted, rng)
                if matches
                else column.nearest(predicted)
            )
        return state

    def centred(self, values: Matrix) -> Matrix:
        """The state with each gap at its column's centre."""
        state = values.copy()
        for own, column in zip(state.T, self.columns, strict=True):
            if (gaps := np.isnan(own)).any():
                own[gaps] = column.centre()
        return state

    def _features(self, state: Matrix, target: int) -> Matrix:
        parts = [
            column.coding.expand(state[:, j], self.method.harmonics)
            for j, column in enumerate(self.columns)
            if j != target
        ]
        # With each column contiguous, their means and ranges are several times quicker.
        return np.vstack([np.empty((0, len(state))), *(part.T for part in parts)]).T


pickle_by_name(__name__, "METHODS")
