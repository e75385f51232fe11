"""How the rows of `fit_pot` were recorded: censored at a limit, truncated, or weighted.

This module reads those three columns, in the Read step, and hands them to the likelihood in
`regression/observations.py`. Once the excesses are fitted, it counts the exceedances that the table
stands for, which is our own use of standard estimators:

- A claim with a deductible d above the threshold u was recorded with the probability
  P(Y > d | Y > u), so it stands for one over that many (Horvitz and Thompson 1952).
- A claim that is censored below the threshold may have exceeded it. Its weight passes to the larger
  claims, as in the product-limit estimate.
"""

from collections.abc import Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxtremes.errors import InputError
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.product_limit import product_limit
from jaxtremes.numerics.programs.program import Program
from jaxtremes.regression.extra_information import Observations
from jaxtremes.regression.result import RegressionFit
from jaxtremes.regression.survival import FamilyEquation
from jaxtremes.tables.columns import as_numbers, kind_of, rows_at
from jaxtremes.tables.names import known_column

# The spellings of a flag that are accepted, in any case, besides booleans and the numbers 0 and 1.
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], 1.0) | dict.fromkeys(
    ["false", "f", "no", "n", "0"], 0.0
)


class RecordingColumns(NamedTuple):
    """The names of the columns that `fit_pot` was given under these arguments, or None."""

    censored: Hashable | None = None
    truncated: Hashable | None = None
    weights: Hashable | None = None

    @property
    def given(self) -> dict[str, Hashable]:
        """The column of each argument that was given, by the argument's name."""
        return {option: name for option, name in self._asdict().items() if name is not None}


class Recording(NamedTuple):
    """The three columns at a sample's rows, or None for one that was not given."""

    is_censored: Bool[np.ndarray, " n"] | None
    truncation: Float[np.ndarray, " n"] | None
    """Each row's point of truncation, less its threshold. It is negated for a lower tail."""
    weights: Float[np.ndarray, " n"] | None

    def observations(self, excess: np.ndarray, above: np.ndarray) -> Observations | None:
        """How the rows that are `above` their threshold enter the likelihood of their `excess`."""
        ceiling = truncated_below = weights = None
        if self.is_censored is not None:
            ceiling = np.where(self.is_censored, excess, np.inf)[above]
        if self.truncation is not None:
            # A truncation below the threshold hides no exceedance.
            truncated_below = np.where(self.truncation > 0, self.truncation, -np.inf)[above]
        if self.weights is not None:
            weights = self.weights[above]
        if all(column is None for column in self):
            return None
        return Observations(ceiling=ceiling, truncated_below=truncated_below, weights=weights)


class Tally(NamedTuple):
    """The number of exceedances that a table of censored, truncated or weighted rows stands for."""

    rate: float
    """The share of the observations that exceed their threshold, unrecorded ones included."""
    variance: float
    """The sampling variance of the log of their number, at the fitted coefficients."""
    slopes: Float[np.ndarray, " p"] | None
    """With truncation, the gradient of that log in the standardised coefficients."""
    unrecorded_share: float
    """The share of the observations that truncation kept out of the table."""
    frequencies: Float[np.ndarray, " n"]
    """The number of observations that each row of the table stands for."""


def read_recording(
    table: pd.DataFrame, columns: RecordingColumns, response: str, sign: int
) -> tuple[pd.DataFrame, RecordingColumns]:
    """Check the columns, and return the table with them as numbers, and their names in it.

    A missing entry stays missing, so its row will be dropped with a warning like any other.
    """
    names = {}
    for option, name in columns.given.items():
        if not isinstance(name, Hashable) or isinstance(name, bool):
            raise InputError(f"`{option}` must be the name of a column, not {type(name).__name__}.")
        names[option] = known_column(name, table.columns.tolist())
        if names[option] == response:
            raise InputError(f"{response!r} cannot be both the response and `{option}`.")
        if option != "censored" and kind_of(table[names[option]]) in ("dates", "durations"):
            raise InputError(f"`{option}` needs numbers, but {names[option]!r} holds times.")
    if "censored" in names:
        table = table.assign(**{names["censored"]: _read_flags(table[names["censored"]])})
    if "truncated" in names:
        _check_truncation(table[response], table[names["truncated"]], sign)
    if "weights" in names:
        weights = as_numbers(table[names["weights"]])
        if (weights < 0).any():
            raise InputError(
                f"The `weights` in {names['weights']!r} cannot be negative, but are "
                f"{weights[weights < 0][0]:g} in {rows_at(table.index, weights < 0)}."
            )
    return table, RecordingColumns(**names)


def _read_flags(column: pd.Series) -> np.ndarray:
    """A column of flags as 1 and 0, with NaN where one is missing."""
    if column.dtype.kind in "biuf":
        flags = column.to_numpy(float, na_value=np.nan)
    else:
        flags = column.astype(str).str.strip().str.lower().map(_FLAGS).to_numpy(float)
    invalid = column.notna().to_numpy() & ~np.isin(flags, (0, 1))
    if invalid.any():
        raise InputError(
            f"`censored` names a column of flags, which are true or false, or 1 or 0. But "
            f"{column.name!r} holds {column[invalid].tolist()[0]!r} in "
            f"{rows_at(column.index, invalid)}. If it holds the limits, make a column that says "
            "whether each value reached its limit."
        )
    return flags


def _check_truncation(response: pd.Series, truncation: pd.Series, sign: int) -> None:
    """Refuse a value that lies on the side of its own truncation where nothing is recorded."""
    values, points = as_numbers(response), as_numbers(truncation)
    hidden = sign * values < sign * points
    if hidden.any():
        raise InputError(
            f"{response.name} is {values[hidden][0]:g} in {rows_at(response.index, hidden)}, "
            f"{'below' if sign > 0 else 'above'} its own truncation in {truncation.name!r}, "
            f"{points[hidden][0]:g}. Such a value could not have been recorded. If the values are "
            "payments, add the deductible back."
        )


def recording_at(
    table: pd.DataFrame,
    columns: RecordingColumns,
    thresholds: np.ndarray,
    excess: np.ndarray,
    sign: int,
) -> Recording:
    """Take the columns from the complete rows in `table`.

    `thresholds` and `excess` have a value for each row, and are negated for a lower tail.
    """
    censored, truncated, weights = (
        None if name is None else as_numbers(table[name]) for name in columns
    )
    if truncated is not None:
        # The correction for rounding may have moved a value to just below its truncation.
        truncated = np.minimum(sign * truncated - thresholds, excess)
    return Recording(None if censored is None else censored == 1, truncated, weights)


def recorded_frequencies(recording: Recording, excess: np.ndarray) -> Float[np.ndarray, " n"]:
    """Each row's weight, once those censored below the threshold have passed theirs upwards."""
    weights = np.ones(len(excess)) if recording.weights is None else recording.weights
    if recording.is_censored is None:
        return weights
    is_undecided = recording.is_censored & (excess <= 0)
    limits = product_limit(excess, is_undecided, weights, recording.truncation)
    escaped = limits.at_least(excess)
    return np.divide(weights, escaped, np.zeros(len(excess)), where=~is_undecided & (escaped > 0))


def tally_of(
    regression: RegressionFit, recording: Recording, excess: np.ndarray, above: np.ndarray
) -> Tally:
    """Count the exceedances, given the `regression` of the rows that are `above` the threshold."""
    weights = np.ones(len(excess)) if recording.weights is None else recording.weights
    frequencies = recorded_frequencies(recording, excess).copy()
    recorded, slopes = frequencies.sum(), None
    if recording.truncation is not None and (recording.truncation[above] > 0).any():
        log_chances, gradients = chances_of_recording(regression, recording.truncation[above])
        frequencies[above] *= np.exp(-log_chances)
        slopes = -frequencies[above] @ gradients / frequencies[above].sum()
    counted = np.where(above, frequencies, 0)
    # The count is a sum over independent observations, of which each row holds its weight.
    each = np.divide(counted, weights, np.zeros(len(weights)), where=weights > 0)
    squares = weights @ (each - counted.sum() / weights.sum()) ** 2
    return Tally(
        rate=float(counted.sum() / frequencies.sum()),
        variance=float(squares / counted.sum() ** 2),
        slopes=slopes,
        unrecorded_share=float(1 - recorded / frequencies.sum()),
        frequencies=frequencies,
    )


def chances_of_recording(
    regression: RegressionFit, truncation: Float[np.ndarray, " n"]
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n p"]]:
    """Each exceedance's log chance of passing its truncation, and its gradient in coefficients."""
    table, count = regression.sample.table, len(truncation)
    arrays = jax.tree.map(
        lambda each: pad_to(each, bucket(count)), (truncation, regression.predictors(table))
    )
    logs, slopes = jax.tree.map(
        lambda each: np.asarray(each)[:count], _log_survival(regression.equation, *arrays)
    )
    pairs = zip(slopes, regression.matrices(table), strict=True)
    return logs, np.hstack([slope[:, None] * matrix for slope, matrix in pairs])


@Program
def _log_survival(
    equation: FamilyEquation, excess: Array, predictors: list[Array]
) -> tuple[Array, list[Array]]:
    """Each row's log probability of passing its `excess`, and its slope in each predictor."""

    def logs(predictors: list[Array]) -> Array:
        # Every row passes an excess that is not positive. A positive one stands in for it, since
        # the law may have no derivative at zero.
        stand_in = jnp.where(excess > 0, excess, excess.max())
        return jnp.where(excess > 0, equation.law(predictors).log_tail(stand_in), 0)

    values, pull_back = jax.vjp(logs, predictors)
    (slopes,) = pull_back(jnp.ones_like(values))
    return values, slopes


def plotted_weights(tally: Tally, regression: RegressionFit, above: np.ndarray) -> np.ndarray:
    """The weight of each row in a plot of the record, in which censored rows lie beyond all others.

    The exceedances share their number by the product-limit estimate of the law of their excesses.
    The censored ones keep what it leaves beyond the largest exact value.
    """
    known, excess = regression.known.as_observed, regression.observed
    own_weights = np.ones(len(excess)) if known.weights is None else known.weights
    is_exact = np.ones(len(excess), bool) if known.ceiling is None else np.isinf(known.ceiling)
    law = product_limit(excess, is_exact, own_weights, known.truncated_below)
    masses = np.append(-np.diff(law.survival, prepend=1), law.survival[-1])
    # Rows with one value, and likewise the censored rows, divide their mass by their own weights.
    steps = np.where(is_exact, np.searchsorted(law.steps, excess), len(law.steps))
    shares = masses[steps] * own_weights / np.bincount(steps, own_weights)[steps]
    weights = tally.frequencies.copy()
    weights[above] = shares * tally.frequencies[above].sum()
    return weights


def describe_recording(recording: Recording, above: np.ndarray, tally: Tally) -> str:
    """Sentences for a summary on the censored, truncated and weighted exceedances."""
    sentences = []
    if recording.is_censored is not None:
        sentences.append(f"{recording.is_censored[above].sum():,} exceedances are censored.")
    if recording.truncation is not None:
        count = (recording.truncation[above] > 0).sum()
        sentences.append(f"{count:,} exceedances are truncated beyond the threshold.")
    sentences.append(
        f"The {above.sum():,} fitted rows stand for {tally.frequencies[above].sum():,.0f} "
        "exceedances."
    )
    return " ".join(sentences)
