"""Choosing the models of a year's extremes, for `fit_tail` without covariates.

The fit is a weighted average of a few models, its *members*, whose choice is ours. A table of
annual maxima gets GEVs that censor more and more of the low years. A time series is split into
events. It gets a GPD of their peaks, a GPD for each of two seasons if those differ, and, if a test
allows it, a Weibull tail of the *ordinary events*, which are all its local maxima, large or not.

For a lower tail the values arrive negated, so that the extremes are always the large values, and
multiplying by `record.sign` restores them. `record` is the summary of what was found in reading the
data. `automatic/fit.py` calls both functions here, and `kernel.py` averages the members.
"""

from dataclasses import astuple

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.numerics.pending import Pending, after, run_pending
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.events import Events, count_events, events_above
from jaxtremes.records.persistence import upper_tail
from jaxtremes.records.seasons import busy_season, season_weights, severe_season, years_of
from jaxtremes.records.summary import RecordSummary
from jaxtremes.records.zeros import (
    describe_zeros,
    require_other_years,
    zero_share_draws,
    zero_years,
)
from jaxtremes.tables.columns import as_numbers
from jaxtremes.univariate.annual.influence import EventRows
from jaxtremes.univariate.annual.kernel import (
    ORDINARY,
    EventPeaks,
    TailMember,
    average,
    maxima_members,
    peaks_member,
)
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.annual.ordinary import fit_weibull_tail
from jaxtremes.univariate.annual.prior import allowing_for_edge, prior_from_record
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.annual.settings import RECORD_SETTINGS
from jaxtremes.univariate.automatic.kernel import FEWEST_ABOVE
from jaxtremes.univariate.bayesian.shape_prior import DEFAULT_SHAPE_PRIOR
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS

# However short the series, the threshold aims to leave this many events. It is twice what a fit
# needs, because events are counted with weights, which can make them seem more than they are.
_FEWEST_EVENTS = 2 * FEWEST_ABOVE
# The draws are evenly spread, which makes them as precise as twice as many random ones. With this
# number, the fits of 10,000 stations take 0.5 GB.
_DRAWS_OF_MAXIMA = 2048


def fit_annual_maxima(
    table: pd.DataFrame,
    dropped: int,
    notes: tuple[str, ...],
    record: RecordSummary,
    rng: np.random.Generator,
) -> Pending[AnnualTail]:
    """Fit the average of censored GEVs to a table whose only column holds annual maxima.

    Years of zero are set apart as a point mass. The fit is returned as a `Pending` job, so that
    many stations can be solved together. The count of `dropped` rows and the `notes` for the
    summary are passed on to the result.
    """
    response = table.columns[0]
    maxima = as_numbers(table[response])
    is_zero = zero_years(record.sign * maxima)
    zero_count = int(is_zero.sum())
    if zero_count:
        require_other_years(maxima, response, FEWEST_ABOVE + 1)
        record = record.noting(describe_zeros(zero_count, len(maxima)))

    nonzero = maxima[~is_zero]
    members = maxima_members(nonzero, coverage=np.ones(len(nonzero)), prior=DEFAULT_SHAPE_PRIOR)
    if not members:
        raise InputError(
            f"{response} has too few different values to show a tail. Check that it is a "
            "measurement, and is not capped."
        )

    def result(law: AnnualLaw) -> AnnualTail:
        if zero_count:
            shares = zero_share_draws(zero_count, len(maxima), len(law.member), rng)
            law = law._replace(zero_share=shares)
        return AnnualTail(
            per_year=1.0,
            dropped=dropped,
            table=table,
            law=law,
            prior=astuple(DEFAULT_SHAPE_PRIOR),
            counted=None,
            notes=notes,
            record=record,
        )

    return after(average(members, _DRAWS_OF_MAXIMA, rng), result)


def fit_events(
    table: pd.DataFrame,
    chronology: Chronology,
    run: float,
    record: RecordSummary,
    rng: np.random.Generator,
    *,
    is_projection: bool = False,
) -> tuple[AnnualTail | None, float, str]:
    """Split a time series, the table's only column, into events and fit their yearly extremes.

    An event ends after `run` time steps below the threshold. `is_projection` is for one direction
    of a contour, whose tail may be anything from heavy to a sharp edge. The prior then allows for
    such an edge, and no Weibull tail is fitted: on simulated seas it was too low in some directions
    and too high in others.

    Returns:
        The fit, which is None if the events are too few, their peaks are all equal, or the length
        of a year is unknown; the mean number of exceedances in an event; and a sentence that
        describes the events.
    """
    values = as_numbers(table.iloc[:, 0])[chronology.order]
    # A row weighs more than one if its month was observed less often than the others.
    weights = season_weights(chronology)
    years_observed = chronology.years
    # The thresholds fall, and their counts of events rise. The first with enough events is used.
    thresholds, counts = count_events(chronology, values, run, weights)
    desired_count = _events_to_aim_for(years_observed, most_events=counts[-1])
    threshold = thresholds[np.argmax(counts >= desired_count)]
    events = events_above(chronology, values, threshold, run)

    peak_values = values[events.peaks]
    mean_size = float(events.sizes.mean())
    description = _describe_events(events, chronology, run, record.sign)
    has_enough_peaks = len(peak_values) >= FEWEST_ABOVE and np.ptp(peak_values) > 0
    if chronology.per_year is None or not has_enough_peaks:
        return None, mean_size, f"{description}."

    year_spans = years_of(chronology, upper_tail(values))
    maxima = np.maximum.reduceat(values, year_spans.starts)
    prior = prior_from_record(values, maxima[year_spans.whole])
    if is_projection:
        prior = allowing_for_edge(prior, values)
    peaks = EventPeaks(peak_values, weights[events.peaks], events.threshold, years_observed)
    members = [peaks_member(peaks, prior)]
    season = severe_season(chronology, events.peaks, peak_values, RECORD_SETTINGS.season_contrast)
    is_severe = None
    if season is not None:
        is_severe, months = season
        members.append(peaks_member(peaks, prior, severe=is_severe))
        description += f"; the largest are in {months}"
    # If the rows are a list of events, the small ones were never recorded, so there is no count of
    # ordinary events.
    has_weibull = not (chronology.events or is_projection)
    weibull = fit_weibull_tail(values, weights, years_observed, run) if has_weibull else None
    if weibull is not None:
        members.append(
            TailMember(
                kind=ORDINARY,
                weight=RECORD_SETTINGS.ordinary_weight,
                threshold=weibull.threshold,
                seasons=(weibull,),
            )
        )

    law = run_pending(average(members, POSTERIOR_DRAWS, rng))
    if zero_years(record.sign * maxima).any():
        # The rate of events already allows for years whose extreme is zero, so their point mass
        # gets no probability. Having one at all tells the model that no level may pass zero.
        law = law._replace(zero_share=np.zeros(len(law.member)))
    if weibull is not None:
        # A flood with two crests is one event, but may be two ordinary events. Both pulls go to its
        # peak, so that the pull there is that of the whole flood.
        peak_of_row = np.arange(len(values))
        peak_of_row[values > events.threshold] = np.repeat(events.peaks, events.sizes)
        weibull = weibull._replace(rows=chronology.order[peak_of_row[weibull.rows]])
    # The values were put in order of time, but these positions are in the table's own order.
    rows = EventRows(
        row_count=len(table),
        years=years_observed,
        peaks=chronology.order[events.peaks],
        weights=peaks.weights,
        is_severe=is_severe,
        ordinary=weibull,
    )
    fit = AnnualTail(
        per_year=float(peaks.weights.sum() / years_observed),
        dropped=0,
        table=table.iloc[rows.peaks],
        law=law,
        prior=astuple(prior),
        # The observed yearly rate at each threshold gives the levels that recur within a year.
        counted=np.array([thresholds, counts / years_observed]),
        notes=(),
        record=record,
        event_rows=rows,
    )
    return fit, mean_size, f"{description}."


def _events_to_aim_for(years: float, most_events: float) -> float:
    """How many events the threshold should leave, given the most that any threshold leaves."""
    growth = np.sqrt(years / RECORD_SETTINGS.usual_years) if years > 0 else 1
    count = max(RECORD_SETTINGS.usual_peaks * growth, _FEWEST_EVENTS)
    return min(count, RECORD_SETTINGS.share_of_most_events * most_events)


def _describe_events(events: Events, chronology: Chronology, run: float, sign: int) -> str:
    """A phrase such as "41 events in 20 years, lasting 6 days on average above 12.5"."""
    extent = f"{len(chronology.order):,} rows" if chronology.per_year is None else chronology.length
    text = f"{len(events.peaks):,} events in {extent}"
    if run:
        text += f", lasting {chronology.duration(events.sizes.mean())} on average"
    text += f" {'above' if sign > 0 else 'below'} {sign * events.threshold:.4g}"
    season = busy_season(chronology, events.peaks)
    return f"{text}; {season}" if season else text
