"""What a return level is asked of: which rows, and how they are averaged and resampled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.resampling import bootstrap_weights
from jaxtremes.tables.names import known_columns
from jaxtremes.univariate.return_levels.questions import LEVEL, Question

AVERAGES = ("rows", "bootstrap", "bayesian_bootstrap")


class Query(NamedTuple):
    log_tails: Float[np.ndarray, "periods *targets"]
    table: pd.DataFrame
    conditional: bool
    """Whether each row is a target of its own, or all the rows are one population."""
    average: str = "rows"
    groups: tuple[frozenset[str], ...] = ()
    """Sets of columns that are resampled apart from each other and from the rest."""
    uncertain: str | None = None
    fitted_rows: bool = False
    """Whether the table is the model's own, which a bootstrap then resamples."""
    definition: str | None = None
    """Of the return period, if that is what the tails came from."""
    question: Question = LEVEL
    values: Float[np.ndarray, " periods"] | None = None
    """For a question that is given levels. The tails are then theirs, as far as they are known."""

    @property
    def given(self) -> Float[np.ndarray, "periods *padded"]:
        """What the question is given, one for each period."""
        given = self.log_tails if self.values is None else self.values
        return given if given.ndim == 1 else self.by_target(given)[..., 0]

    def at(self, log_tails: Float[np.ndarray, "periods targets"]) -> "Query":
        return self._replace(log_tails=log_tails[:, 0] if log_tails.shape[1] == 1 else log_tails)

    def by_target(self, array: np.ndarray, fill: float | None = None) -> np.ndarray:
        """Pad the last axis, which holds the table's rows, and split it into targets and rows."""
        rows = array.shape[-1]
        array = pad_to(array, bucket(rows) if rows > 1 else 1, axis=-1, fill=fill)
        return array[..., None] if self.conditional else array[..., None, :]

    def trim(self, levels: Any) -> np.ndarray:
        """Without the padding among the targets, which are on the last axis."""
        return np.asarray(levels)[..., : len(self.table) if self.conditional else 1]

    def refuse_threshold_options(self, model: str) -> None:
        if self.groups or self.uncertain:
            raise InputError(f"{model} takes neither `groups` nor `uncertain`.")


class Resample(NamedTuple):
    """For each draw, the rows' weights, and the rows that each column group's values come from."""

    weights: Float[np.ndarray, "#draws rows"]
    sources: list[Int[np.ndarray, "draws rows"]]


def read_groups(groups: Any, average: str, covariates: Sequence[str]) -> tuple[frozenset[str], ...]:
    if groups is None:
        return ()
    if average == "rows":
        raise InputError("`groups` are resampled, so set `average` to 'bayesian_bootstrap'.")
    if not isinstance(groups, list | tuple):
        raise InputError(
            "`groups` must be a list of lists of columns, as in [['V1', 'V2'], ['V3']]."
        )
    lists = [list(g) if isinstance(g, list | tuple | set) else [g] for g in groups]
    lists = [known_columns(group, covariates, "the model") for group in lists]
    names = [name for group in lists for name in group]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{checks.listing(repeated)} stands in more than one of `groups`.")
    return tuple(frozenset(group) for group in lists if group)


def resample(query: Query, draws: int, rng: np.random.Generator) -> Resample:
    rows = len(query.table)
    if query.average == "rows":
        return Resample(np.ones((1, rows)), [])

    def weights() -> np.ndarray:
        if query.average == "bootstrap":
            return bootstrap_weights(rng, rows, draws)
        return rng.standard_exponential((draws, rows))

    # Columns in no group keep their rows and take the weights. Each group is dealt out anew.
    kept = weights() if _has_other_columns(query) else np.ones((1, rows))
    return Resample(kept, [_deal(weights(), rng) for _ in query.groups])


def _has_other_columns(query: Query) -> bool:
    return bool(set(query.table.columns).difference(*query.groups))


def _deal(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows in random order, each as often as its weight says, by systematic resampling."""
    draws, rows = weights.shape
    running = np.cumsum(weights, axis=1)
    ends = np.floor(rows * (running / running[:, -1:]) + rng.uniform(0, 1 - 1e-6, (draws, 1)))
    counts = np.diff(ends, axis=1, prepend=0).astype(int)
    dealt = np.repeat(np.tile(np.arange(rows), draws), counts.ravel()).reshape(draws, rows)
    return rng.permuted(dealt, axis=1)
