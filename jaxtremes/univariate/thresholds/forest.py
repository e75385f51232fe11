"""A threshold from a quantile regression forest (Meinshausen 2006)."""

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt, from_extra
from jaxtremes.records.record import read_sample
from jaxtremes.regression import forests
from jaxtremes.regression.coding import Angles, Coding, code_columns, features, refuse_identifiers
from jaxtremes.regression.model import Linear
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import Sample, as_numbers
from jaxtremes.tables.door import as_table
from jaxtremes.tables.names import known_column, known_columns
from jaxtremes.univariate.thresholds.miscalibration import warn_if_miscalibrated
from jaxtremes.univariate.thresholds.result import Groups, Threshold, require_rows_beyond

# Factors on the odds of the probability that the forest is asked for.
_ODDS = np.exp(np.linspace(-1, 1, 81))
_ROWS_FOR_SIZE = 200
_TREES = 100


class Settings(NamedTuple):
    response: str
    codings: list[Coding]
    trees: int
    leaf_size: int
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class ForestThreshold(Threshold):
    """The result of `fit_forest_threshold`. A fitted row's threshold is always out of bag."""

    probability: float
    """The quantile that the threshold estimates."""
    share_below: float
    _settings: Settings
    sample: Sample
    _forest: forests.Neighbours
    _asked: float
    """The probability at which the forest leaves the right share of rows below it."""
    fitted: Float[np.ndarray, " n"]

    @property
    def response(self) -> str:
        """The column that is modelled."""
        return self._settings.response

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(coding.name for coding in self._settings.codings)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.sample.dropped

    def summary(self) -> Summary:
        """The share of rows below the threshold out of bag, and the forest's settings."""
        _, _, trees, leaf_size, _ = self._settings
        details = (
            f"{trees} trees on {checks.listing(self.covariates)}, with leaves of at least "
            f"{leaf_size} rows, asked for the {self._asked:.4g} quantile"
        )
        return paragraphs(self.heading("Forest threshold"), self.sample.note, details)

    def __repr__(self) -> str:
        return (
            f"ForestThreshold(response={self.response!r}, quantile={self.probability:g}, "
            f"nobs={len(self.table)}, share_below={self.share_below:.4f})"
        )

    @classmethod
    def fit(cls, settings: Settings, sample: Sample, tau: float) -> Self:
        kind = from_extra("quantile_forest", "forest").RandomForestQuantileRegressor
        observed = as_numbers(sample.table[settings.response])
        if np.ptp(observed) == 0:
            raise InputError(f"The values of {settings.response!r} are all equal.")
        rows = features(settings.codings, sample.table)
        scores = forests.exponential_scores(observed)
        forest = forests.grow(rows, scores, *settings[2:], kind(max_samples_leaf=None))
        asked = tau * _ODDS / (1 - tau + tau * _ODDS)
        levels = _in_units(
            forest.model.predict(forest.ranks(rows), list(asked), oob_score=True), observed
        )
        misses = abs(np.mean(observed[:, None] <= levels, axis=0) - tau)
        best = np.lexsort([abs(asked - tau), misses])[0]
        # Rows are known again by their covariates, so equal rows must share a threshold.
        fitted = pd.Series(levels[:, best]).groupby(_keys(rows)).transform("median").to_numpy()
        share = float(np.mean(observed <= fitted))
        neighbours = forests.Neighbours.of(forest, rows, honest=False)
        return cls(tau, share, settings, sample, neighbours, float(asked[best]), fitted)

    @property
    def table(self) -> pd.DataFrame:
        return self.sample.table

    @functools.cached_property
    def _known(self) -> pd.Series:
        keys = _keys(features(self._settings.codings, self.table))
        return pd.Series(self.fitted).groupby(keys).first()

    def homes(self, groups: Groups) -> np.ndarray:
        used = set(self.covariates)
        homes = [k for k, group in enumerate(groups) if group & used]
        if homes and not used <= groups[homes[0]]:
            raise InputError(
                "A forest threshold joins all its columns. Put them in one of `groups`."
            )
        return np.array(homes[:1] or [-1])

    def linear(self, table: pd.DataFrame) -> Linear:
        rows = features(self._settings.codings, table)
        levels = self._known.reindex(_keys(rows)).to_numpy(copy=True)
        if (new := np.isnan(levels)).any():
            levels[new] = self._predict(rows[new], [self._asked])[:, 0]
        return Linear(levels[:, None], np.ones(1))

    def _predict(self, rows: np.ndarray, asked: Any) -> np.ndarray:
        observed = as_numbers(self.table[self.response])
        return _in_units(
            self._forest.quantiles(rows, forests.exponential_scores(observed), asked), observed
        )

    # Between order statistics, for the effective number of a typical row's neighbours.
    def intervals(self, table: pd.DataFrame, reach: float) -> np.ndarray:
        fitted = features(self._settings.codings, self.table)
        some = fitted[:: math.ceil(len(fitted) / _ROWS_FOR_SIZE)]
        weights = self._forest.weights(some)
        error = math.sqrt(self._asked * (1 - self._asked) * np.median(np.sum(weights**2, axis=1)))
        asked = np.clip(self._asked + reach * error * np.array([0, -1, 1]), 0, 1)
        found = self._predict(features(self._settings.codings, table), asked)
        return found - found[:, :1] + self.levels(table)[:, None]

    def refit(self, tables: list[pd.DataFrame]) -> list[Self | None]:
        samples = (Sample(table, 0, "") for table in tables)
        return [attempt(self.fit, self._settings, each, self.probability) for each in samples]


def fit_forest_threshold(
    data: pd.DataFrame,
    response: Hashable,
    quantile: float = 0.95,
    covariates: Sequence[str] | None = None,
    *,
    angles: Angles = (),
    trees: int = _TREES,
    leaf_size: int | None = None,
    seed: int = 0,
) -> ForestThreshold:
    """Fit a threshold with no formula, by a quantile regression forest.

    The probability asked of the forest is adjusted until the right share of the rows lies below it
    out of bag. It needs the `forest` extra.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column whose tail is modelled.
        quantile: The threshold's probability: 0.95 leaves 5% of the rows above it.
        covariates: The columns that the threshold may depend on; by default all the others.
        angles: The columns in radians, or a dict from each to a full turn, as {"wind": 360}.
        trees: The number of trees.
        leaf_size: The fewest rows in a leaf: by default √rows / 3, or enough for one to be extreme.
        seed: It fixes the random draws.

    Returns:
        A `ForestThreshold`, for `fit_pot`.

    Examples:
        >>> import jaxtremes as jx
        >>> days = jx.datasets.simulate_utopia(3000)
        >>> threshold = jx.fit_forest_threshold(days, "Y", 0.8, ["V2", "V3"], trees=30)
        >>> round(threshold.share_below, 1)
        0.8
    """
    tau, trees = checks.probability(quantile, "quantile"), forests.read_trees(trees)
    table = as_table(data)
    response, names = forest_columns(table, response, covariates)
    sample = read_sample(table, response, names)
    return fit_forest_to_sample(sample, tau, angles, trees, leaf_size, seed)


def fit_forest_to_sample(
    sample: Sample,
    tau: float,
    angles: Angles,
    trees: int = _TREES,
    leaf_size: int | None = None,
    seed: int = 0,
) -> ForestThreshold:
    """The forest's `tau` quantile of the sample's first column, given its others."""
    response, codings = sample.table.columns[0], forest_codings(sample.table.iloc[:, 1:], angles)
    require_rows_beyond(len(sample.table), tau)
    default = round(max(math.sqrt(len(sample.table)) / 3, 1 / min(tau, 1 - tau)))
    leaf_size = checks.whole_number(default if leaf_size is None else leaf_size, "leaf_size")
    settings = Settings(response, codings, trees, leaf_size, int(checks.rng(seed).integers(2**31)))
    fit = ForestThreshold.fit(settings, sample, tau)
    below = as_numbers(sample.table[response]) <= fit.fitted
    warn_if_miscalibrated(tau, None, sample.table, fit.fitted, below)
    return fit


def forest_columns(
    table: pd.DataFrame, response: Hashable, covariates: Any
) -> tuple[str, list[str]]:
    """The names of the response and of the covariates, which by default are all the others."""
    response = known_column(response, table.columns)
    others = [name for name in table.columns if name != response]
    names = others if covariates is None else known_columns(covariates, table.columns)
    if not names or response in names:
        raise InputError("A forest needs some `covariates`, and the response cannot be one.")
    return response, list(dict.fromkeys(names))


def forest_codings(covariates: pd.DataFrame, angles: Angles) -> list[Coding]:
    """How each covariate becomes a forest's features. One that only names the rows is refused."""
    codings = code_columns(covariates, angles)
    refuse_identifiers(codings, covariates)
    return codings


def _in_units(scores: np.ndarray, observed: np.ndarray) -> np.ndarray:
    ordered = np.sort(observed)
    # Lifted by more than their rounding, so that a threshold at a tie is not just under it.
    return np.interp(scores * (1 + 1e-12), forests.exponential_scores(ordered), ordered)


def _keys(rows: np.ndarray) -> np.ndarray:
    return pd.util.hash_pandas_object(pd.DataFrame(rows + 0.0), index=False).to_numpy()
