"""The return levels of a function of the field, such as a basin's total or a portfolio's loss.

The T-year level is the value that the function's events exceed once in T years. It is read off a
run of `storms.py` that favours rare peaks, in which each event has a yearly rate of its own. The
interval comes from bootstrap replicates of the dependence and the margins. Each of those has a
shorter run, with the same random numbers, so that little of their spread is Monte Carlo error.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import FitWarning, InputError, quietly, warn
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.spatial.storms import (
    Calibration,
    Storms,
    StormSource,
    importance_weights,
)

FieldFunction = Callable[[pd.DataFrame], Any]
"""A function of a table of events, with a column for each place, that gives a number for each."""

MIN_PERIOD = 0.1
"""The return period in years of the least peak. A total can be high with no place very rare."""
# A level gets a warning if over this share of the events above it have a peak within this height
# of the least. Events with still lower peaks, which are not simulated, would then matter too.
_MOST_LOW_SHARE, _LOW_PEAK = 0.15, 0.5


class Outcomes(NamedTuple):
    """A function's values in simulated events, the largest first."""

    values: Float[np.ndarray, " n"]
    rates: Float[np.ndarray, " n"]
    """The yearly rate that each event stands for."""
    peaks: Float[np.ndarray, " n"]

    def levels(self, periods: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """The values that are exceeded once in so many years."""
        return np.interp(1 / periods, np.cumsum(self.rates) - self.rates / 2, self.values)


def function_levels(
    source: StormSource,
    function: FieldFunction,
    periods: Float[np.ndarray, " k"],
    size: int,
    seed: int,
) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, "size k"]]:
    """The function's return levels, and those of `size` replicates; NaN for one that failed."""
    network, calibration = source.network, source.calibrate(seed)

    def outcomes_of(rounds: Iterable[Storms], margins: Margins) -> Outcomes:
        return _outcomes(rounds, source.round_years, calibration, margins, function)

    def rough_levels(source: StormSource, margins: Margins) -> np.ndarray:
        with quietly():
            return outcomes_of(itertools.islice(source.pilot(seed), 1), margins).levels(periods)

    outcomes = outcomes_of(source.pilot(seed), network.margins)
    _check_periods(outcomes, periods, source.min_period)
    estimates = outcomes.levels(periods)
    replicates = np.full((size, len(periods)), np.nan)
    for row, (replicate, margins) in zip(
        replicates, network.replicates(size, np.random.default_rng(seed)), strict=True
    ):
        if margins is not None:
            row[:] = rough_levels(replace(source, network=replicate), margins)
    # The short runs share their Monte Carlo error, which the same run of the estimate takes out.
    shifted = replicates + estimates - rough_levels(source, network.margins)
    return estimates, np.maximum(shifted, outcomes.values[-1])


def _outcomes(
    rounds: Iterable[Storms],
    years_each: float,
    calibration: Calibration,
    margins: Margins,
    function: FieldFunction,
) -> Outcomes:
    """Apply the function to rounds of events, each of which simulated `years_each` years."""
    quantiles, parts = calibration.quantiles(margins), []
    for storms in rounds:
        events = pd.DataFrame(calibration.values(storms, quantiles), columns=margins.columns)
        parts.append((_checked(function(events), events), importance_weights(storms), storms.peaks))
    values, weights, peaks = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(-values)
    return Outcomes(values[order], weights[order] / (years_each * len(parts)), peaks[order])


def _checked(result: Any, events: pd.DataFrame) -> Float[np.ndarray, " n"]:
    """What a user's function gave for the events, as one finite number for each."""
    values = np.asarray(result)
    if values.shape != (len(events),) or values.dtype.kind not in "biuf":
        raise InputError(
            f"`function` must give one number for each event, as `lambda events: "
            f"events.sum(axis=1)` does. For {len(events):,} events it gave {values.dtype} values "
            f"of the shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"`function` gave NaN or infinity for {np.sum(~np.isfinite(values)):,} of "
            f"{len(events):,} events. If it uses a Series, its index must name every place."
        )
    return values.astype(float)


def _check_periods(outcomes: Outcomes, periods: Float[np.ndarray, " k"], min_period: float) -> None:
    """Refuse periods that are shorter than the events' own, and warn of those that nearly are."""
    cumulative = np.cumsum(outcomes.rates)
    if periods.min() * cumulative[-1] <= 1:
        raise InputError(
            f"The model has only {cumulative[-1]:.3g} events a year, so it has no "
            f"{periods.min():g}-year level. Ask for a longer period."
        )
    of_low_peaks = np.cumsum(outcomes.rates * (outcomes.peaks < _LOW_PEAK))
    low_shares = np.interp(1 / periods, cumulative, of_low_peaks) * periods
    doubtful = periods[(low_shares > _MOST_LOW_SHARE) | (periods < min_period)]
    if len(doubtful):
        warn(
            f"The {doubtful.max():g}-year level may be too low. The function reaches it in events "
            "that are hardly extreme at any place, and the model leaves milder events out. It "
            "suits functions that rise with high values, and long periods. A lower `quantile` "
            "takes in milder events.",
            FitWarning,
        )
