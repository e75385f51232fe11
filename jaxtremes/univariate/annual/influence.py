"""Each row's pull on a level of the model of a year's extremes, which is a posterior median.

`tails/influence.py` has the method, which needs each row's log likelihood at each draw. If events
pass a threshold at the yearly rate λ, and their excesses have the density f and the survival
function S, then that is

    log λ + log f(x) − λ S(x)    for an annual maximum with the excess x,
    −λ                           for one that stayed below the threshold,
    log λ + log f(x)             for the peak of an event.

In a record of events, every row also stands for an equal share of the T years observed, and so of
the term −λ T. It has the same share in the Weibull member's count of ordinary events. An event's
pull is that of its peak's row.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.distributions.exponential_scale import excess_to_exponential
from jaxtremes.univariate.annual.kernel import ORDINARY, SEASONS, EventPeaks, peaks_member
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.annual.ordinary import WeibullTail
from jaxtremes.univariate.annual.posterior import EventSample
from jaxtremes.univariate.bayesian.shape_prior import DEFAULT_SHAPE_PRIOR
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.influence import excess_pulls, median_slopes


class EventRows(NamedTuple):
    """Which rows of a record its model of events was fitted to, and how they were weighted."""

    row_count: int
    """The number of rows in the record."""
    years: float
    peaks: Int[np.ndarray, " events"]
    """The position of each event's peak among those rows."""
    weights: Float[np.ndarray, " events"]
    is_severe: Bool[np.ndarray, " events"] | None
    """Marks the peaks of the season with the larger events, if there is a model of seasons."""
    ordinary: WeibullTail | None
    """The Weibull tail of the ordinary events, if it is a member. Its `rows` are the positions
    that take its values' pulls: that of the event's peak, for a value that lies in an event."""


def maxima_pulls(
    law: AnnualLaw, levels: Float[np.ndarray, " draws"], maxima: Float[np.ndarray, " years"]
) -> Float[np.ndarray, " years"]:
    """Return each annual maximum's pull on the median of the `levels` of the law's draws."""
    all_slopes = median_slopes(levels, law.member)
    pulls = np.zeros(len(maxima))
    is_zero = np.zeros(len(maxima), bool)
    if law.zero_share is not None:
        is_zero = maxima == 0
        of_zero, of_other = np.log([law.zero_share, 1 - law.zero_share]) @ all_slopes
        pulls += np.where(is_zero, of_zero, of_other)
    for number, threshold in enumerate(law.thresholds):
        own = law.member == number
        slopes = all_slopes[own]
        log_rate, scale, shape = (each[0, own] for each in (law.log_rate, law.scale, law.shape))
        above = (maxima > threshold) & ~is_zero
        excesses = maxima[above] - threshold
        rates_beyond = np.exp(log_rate - excess_to_exponential(excesses[:, None] / scale, shape))
        pulls[above] += (log_rate - rates_beyond) @ slopes
        pulls[above] += excess_pulls(slopes, excesses, scale, shape)
        pulls[~above & ~is_zero] -= np.exp(log_rate) @ slopes
    return pulls


def event_pulls(
    law: AnnualLaw,
    periods: Periods,
    log_tail: float,
    peak_values: Float[np.ndarray, " events"],
    rows: EventRows,
    rng: np.random.Generator,
) -> Float[np.ndarray, " rows"]:
    """Return each row's pull on the median level that an event passes with this log probability."""
    if rows.ordinary is not None:
        # The law keeps only the GPDs that stand in for the Weibull draws, so those are drawn anew.
        is_ordinary = law.member == law.kinds.index(ORDINARY)
        weibull_draws = rows.ordinary.parameter_draws(int(is_ordinary.sum()), rng)
        parameters = np.array([law.log_rate, law.scale, law.shape])
        parameters[:, 0, is_ordinary] = rows.ordinary.as_gpd(weibull_draws)
        law = law._replace(log_rate=parameters[0], scale=parameters[1], shape=parameters[2])
    all_slopes = median_slopes(law.model(periods).level_draws(log_tail), law.member)

    pulls = np.zeros(rows.row_count)
    for number, kind in enumerate(law.kinds):
        own = law.member == number
        slopes = all_slopes[own]
        if kind == ORDINARY and rows.ordinary is not None:
            of_events, of_record = rows.ordinary.weight_scores(weibull_draws)
            np.add.at(pulls, rows.ordinary.rows, of_events @ slopes)
            pulls += of_record @ slopes / rows.row_count
            continue
        seasons = _seasons(peak_values, law.thresholds[number], rows, is_split=kind == SEASONS)
        for season, (positions, sample) in enumerate(seasons):
            log_rate = law.log_rate[season, own]
            of_sizes = excess_pulls(
                slopes, sample.values, law.scale[season, own], law.shape[season, own]
            )
            pulls[positions] += sample.powers * (log_rate @ slopes + of_sizes)
            pulls -= sample.other_years * np.exp(log_rate) @ slopes / rows.row_count
    return pulls


def _seasons(
    peak_values: np.ndarray, threshold: float, rows: EventRows, *, is_split: bool
) -> list[tuple[np.ndarray, EventSample]]:
    """The positions and the sample of the peaks in each of a GPD member's one or two seasons."""
    severe = rows.is_severe if is_split else None
    peaks = EventPeaks(peak_values, rows.weights, threshold, rows.years)
    # Only the likelihood is needed, so any prior will do.
    samples = peaks_member(peaks, DEFAULT_SHAPE_PRIOR, severe).seasons
    positions = [rows.peaks] if severe is None else [rows.peaks[severe], rows.peaks[~severe]]
    pairs = zip(positions, samples, strict=True)
    return [(places, sample) for places, sample in pairs if isinstance(sample, EventSample)]
