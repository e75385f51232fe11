"""A weighted mixture of tail models, which answers like any one of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.arrays import spans
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.quantiles import POINTS, Sampler
from jaxtremes.univariate.tails.result import TailModel
from jaxtremes.univariate.validation.folds import named_models, require_same_exceedances
from jaxtremes.univariate.validation.predictive import held_out_densities


@dataclass(frozen=True, eq=False, repr=False)
class ModelAverage(TailModel):
    """The result of `average_models`. Estimates are weighted means, and draws are pooled."""

    models: Mapping[Hashable, PotFit]
    per_year: float | None
    _weights: tuple[float, ...]
    _basis: str
    _table: pd.DataFrame

    @property
    def weights(self) -> pd.Series:
        """By model; they sum to one."""
        return pd.Series(self._weights, list(self.models), name="weight")

    @property
    def response(self) -> str:
        return self._members[0][0].response

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for model in self.models.values() for c in model.covariates))

    @property
    def rate(self) -> float:
        """The exceedance rate of the highest threshold."""
        return min(model.rate for model in self.models.values())

    def summary(self) -> Summary:
        """Each model's weight, size and fit."""
        fields = ("exceedances", "edf", "loglik", "bic")
        columns = {name: [getattr(m, name) for m in self.models.values()] for name in fields}
        heading = f"Average of {len(self.models)} models of {self.response}, with {self._basis}"
        table = self.weights.to_frame().assign(**columns).round(3).to_string()
        return paragraphs(heading, table)

    def __repr__(self) -> str:
        return (
            f"ModelAverage(response={self.response!r}, weights={self.weights.round(3).to_dict()})"
        )

    @property
    def _record(self) -> Record:
        return self._members[0][0]._record

    @property
    def _members(self) -> list[tuple[PotFit, float]]:
        return list(zip(self.models.values(), self._weights, strict=True))

    def _allot(self, size: int) -> list[tuple[PotFit, int]]:
        """Whole numbers of draws in proportion to the weights, for the models that get any."""
        counts = np.diff(np.round(size * np.cumsum(self._weights)), prepend=0).astype(int)
        return [(m, int(n)) for m, n in zip(self.models.values(), counts, strict=True) if n]

    def _mean(self, values: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(self._weights, np.array(values), axes=1)

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        parts = [(model._sampler(log_tail, table), count) for model, count in self._allot(POINTS)]

        places = spans([count for _, count in parts])

        def sample(rows: slice) -> np.ndarray:
            pairs = zip(parts, places, strict=True)
            height = rows.stop - rows.start
            return np.hstack(
                [np.broadcast_to(s.sample(rows)[:, own], (height, n)) for (s, n), own in pairs]
            )

        return Sampler(self._estimate(Query(np.array([log_tail]), table, True))[0], sample)

    def _highest_tail(self) -> float:
        return min(model._highest_tail() for model in self.models.values())

    def _estimate(self, query: Query) -> np.ndarray:
        return self._mean(self._estimates(query))

    def _estimates(self, query: Query) -> list[np.ndarray]:
        return [model._estimate(self._asked_of(model, query)) for model in self.models.values()]

    def _asked_of(self, model: PotFit, query: Query) -> Query:
        return query

    def _errors(self, query: Query) -> np.ndarray:
        """The mixture's variance: that within the models, and that between them."""
        estimates = self._estimates(query)
        mean = self._mean(estimates)
        variance = self._mean([(estimate - mean) ** 2 for estimate in estimates])
        within = [
            w * model._errors(self._asked_of(model, query)) ** 2
            for model, w in self._members
            if w > 0.5 / POINTS
        ]
        return np.sqrt(variance + np.sum(within, axis=0))

    def _trace(self, query: Query, aims: np.ndarray) -> NoReturn:
        raise InputError("An average has no single likelihood to profile. Use another `method`.")

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        pooled = [
            model._draws(self._asked_of(model, query), method, count, rng)
            for model, count in self._allot(size)
        ]
        return rng.permutation(np.concatenate(pooled))


def average_models(
    models: Mapping[Any, PotFit] | Sequence[PotFit],
    weights: str | Mapping[Any, float] | Sequence[float] = "bic",
    folds: int = 10,
    seed: int = 0,
) -> ModelAverage:
    """Average results of `fit_pot`, so that intervals include the doubt about which is right.

    `weights` is "bic", for exp(-BIC / 2); "cv", for the predictive density of the exceedances in
    `folds`-fold cross-validation; or numbers. Only numbers can weigh different thresholds.
    """
    named = named_models(models)
    fits: list[PotFit] = list(named.values())
    _require_same_data(fits)
    if isinstance(weights, str):
        by_bic = checks.choice(weights, ("bic", "cv"), "weights") == "bic"
        require_same_exceedances(named, " Or give `weights` as numbers.")
        if by_bic:
            logs, basis = np.array([-fit.bic / 2 for fit in fits]), "BIC weights"
        else:
            folds = checks.whole_number(folds, "folds", least=2)
            logs, basis = _predictive_scores(named, folds, seed), f"{folds}-fold predictive weights"
        shares = np.exp(logs - logs.max())
    else:
        shares, basis = _given_weights(weights, list(named)), "given weights"
    columns = {name: column.to_numpy() for fit in fits for name, column in fit._table.items()}
    table = pd.DataFrame(columns, fits[0]._table.index)
    return ModelAverage(named, fits[0].per_year, tuple(shares / shares.sum()), basis, table)


def _require_same_data(fits: list[PotFit]) -> None:
    first = fits[0]
    for fit in fits[1:]:
        if (fit.response, fit.per_year) != (first.response, first.per_year):
            raise InputError("The models must have the same response and the same `per_year`.")
        if (fit.tail, fit.extremal_index) != (first.tail, first.extremal_index):
            raise InputError("The models must have the same `tail`, and the same clusters if any.")
        if fit.nobs != first.nobs or not fit._table[fit.response].equals(
            first._table[fit.response]
        ):
            raise InputError(
                f"The models were fitted to different rows ({first.nobs:,} and {fit.nobs:,}). "
                "Drop the rows that are incomplete for any model before fitting them."
            )
    for name in {name for fit in fits for name in fit.covariates}:
        versions = [fit._table[name] for fit in fits if name in fit.covariates]
        if not all(version.equals(versions[0]) for version in versions):
            raise InputError(f"The models were fitted to different values of {name!r}.")


def _given_weights(weights: Any, names: list[Hashable]) -> np.ndarray:
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            raise InputError(f"`weights` must name exactly the models {checks.listing(names)}.")
        weights = [weights[name] for name in names]
    shares = np.array([checks.number(w, "weights") for w in checks.several(weights, "weights")])
    if len(shares) != len(names) or shares.min() < 0 or shares.sum() == 0:
        raise InputError(f"`weights` must be {len(names)} numbers, none negative and not all zero.")
    return shares


def _predictive_scores(models: dict[Hashable, PotFit], folds: int, seed: int) -> np.ndarray:
    densities = held_out_densities(list(models.values()), folds, checks.rng(seed))
    failed = np.isnan(densities).any(axis=1)
    if failed.any():
        names = checks.listing(name for name, bad in zip(models, failed, strict=True) if bad)
        warn(
            f"A fold could not be fitted for the model(s) {names}, so they get no weight.",
            FitWarning,
        )
    densities[failed] = -np.inf
    possible = np.isfinite(densities).any(axis=0)
    scores = densities[:, possible].sum(axis=1)
    if failed.all() or not np.isfinite(scores).any():
        raise FitError("No model predicts all the held-out exceedances. Use weights='bic'.")
    if not possible.all():
        warn(
            f"{(~possible).sum():,} exceedance(s) lie beyond every model's held-out endpoint, and "
            "are left out of the weights.",
            FitWarning,
        )
    return scores
