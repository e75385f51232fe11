"""`fit_bulletin17c`: from a table of annual peaks, or a dated record, to a Bulletin 17C curve.

This is the fitting function for the US federal guideline (England and others 2018). It reads the
table and any history as `fit_maxima` does, hands them to `kernel.py`, and checks the fit. In a list
of events, a year without one is a low flood, as a year without flow is.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.batching import bucket, in_parallel_batches, round_up
from jaxtremes.numerics.pending import Pending, after
from jaxtremes.numerics.pytrees import item, stacked
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.origin import records_origin
from jaxtremes.records.blocks import read_year_rules
from jaxtremes.records.dating import Dating
from jaxtremes.regression.extra_information import Censored
from jaxtremes.status import Status
from jaxtremes.tables.columns import rows_at
from jaxtremes.tables.inputs import as_table
from jaxtremes.univariate.bulletin17c import kernel
from jaxtremes.univariate.bulletin17c.covariance import LARGEST_REGULAR_SKEW
from jaxtremes.univariate.bulletin17c.expected_moments import LARGEST_SKEW
from jaxtremes.univariate.bulletin17c.kernel import Bulletin17CEstimate, Station
from jaxtremes.univariate.bulletin17c.result import Bulletin17CFit
from jaxtremes.univariate.maxima.history import read_history, refuse_shared_history
from jaxtremes.univariate.maxima.inputs import MaximaRecord, read_annual_maxima
from jaxtremes.univariate.self_checks.of_fits import findings_in_rarities
from jaxtremes.univariate.self_checks.report import report
from jaxtremes.univariate.stations.fit import fit_by

# A station that is fitted alone is padded to at least this many years, and to a multiple of this
# many rows of history, so that one program serves nearly every record.
_YEARS_ALONE = 128
_HISTORY_ROWS = 16
# The stations of one batch all wait for the slowest, so batches are small.
_STATIONS_AT_ONCE = 32
# A call with up to this many values is of one station, which is not worth optimising for.
_FEW_VALUES = 1024
# A complete record of ten years has a smaller standard error of the skew than this. With a larger
# one, as where most years are low floods, the intervals' quadrature reaches absurd skews.
_LARGEST_SKEW_ERROR = 1.0

_fit_stations = HostProgram(kernel.fit_stations, _FEW_VALUES, static_argnums=0, lapack=False)


@records_origin
def fit_bulletin17c(
    data: Any,
    response: Hashable,
    *,
    history: Any = None,
    regional_skew: tuple[float, float] | None = None,
    low_outliers: str | float | None = "mgbt",
    time: Hashable | Sequence[Hashable] | None = None,
    start_month: int | str | None = None,
    min_coverage: float | None = None,
    timezone: str | None = None,
    by: Any = None,
) -> Bulletin17CFit | Any:
    """Fit log-Pearson III to annual peak flows by Bulletin 17C (England and others 2018).

    The fit is by the expected moments algorithm. Low floods count only as lying below a threshold,
    so that they do not bend the curve of the large ones. The intervals are the Bulletin's.

    Args:
        data: A table of annual peaks, as from `read_peaks`; or a dated record, which is first
            reduced by `block_maxima`.
        response: The column of flows.
        history: A table of further years, as for `fit_maxima`. Each row gives years whose peaks lay
            between `lower` and `upper`. A row with only an `upper` is a perception threshold.
        regional_skew: The regional skew and its mean squared error, by which it is weighted with
            the station's. By default the station's skew is used alone.
        low_outliers: "mgbt" to find the low floods by the multiple Grubbs-Beck test; the flow below
            which a peak is one; or None. A flow of zero is always a low flood.
        time: The column of dates, or a list of the columns that make them up, such as a year, a
            month and a day. By default they are detected.
        start_month: The first month of a year, 1 unless it is given; US water years start in 10.
            "auto" takes the month that is furthest from the extremes.
        min_coverage: Years with less than this share of their time observed are left out; by
            default 0.8.
        timezone: Whose clock the years follow; by default the dates' own.
        by: A column of stations, or several. Each station is then fitted alone, and `data` may be
            a Dask frame.

    Returns:
        A `Bulletin17CFit`; with `by`, a `StationFits`.

    Examples:
        >>> import jaxtremes as jx
        >>> peaks = {"flow": [210, 340, 0, 180, 560, 290, 410, 9, 250, 730, 320, 150]}
        >>> fit = jx.fit_bulletin17c(peaks, "flow", regional_skew=(0.1, 0.12))
        >>> fit.low_count, fit.return_level(10)["estimate"].round(-1).item()
        (2, 560.0)
    """
    rules = read_year_rules(start_month, min_coverage, timezone)
    regional = _read_regional_skew(regional_skew)
    low_threshold = _read_low_outliers(low_outliers)
    refuse_shared_history(history, has_stations=by is not None)

    def fit(table: pd.DataFrame, dating: Dating | None) -> Pending[Bulletin17CFit]:
        pending = read_annual_maxima(table, response, time, sign=1, rules=rules, dating=dating)
        return after(pending, lambda maxima: _prepare(maxima, history, regional, low_threshold))

    return fit_by(data, by, fit, response, time)


def _read_regional_skew(given: Any) -> tuple[float, float] | None:
    """Check the argument `regional_skew`, and return its two numbers, or None."""
    if given is None:
        return None
    is_list = isinstance(given, tuple | list | pd.Series) or np.ndim(given) == 1
    if not is_list or len(given) != 2:
        raise InputError(
            "`regional_skew` must be two numbers, the skew and its mean squared error, not "
            f"{given!r}."
        )
    skew, mse = (checks.number(each, "regional_skew") for each in given)
    if abs(skew) >= LARGEST_SKEW:
        raise InputError(
            f"`regional_skew` is that of the logarithms, and must lie within ±{LARGEST_SKEW:g}, "
            f"but it is {skew:g}."
        )
    if mse <= 0:
        raise InputError(
            f"The mean squared error of `regional_skew` must be positive, but it is {mse:g}. The "
            "skew comes first, and its mean squared error second."
        )
    return skew, mse


def _read_low_outliers(given: Any) -> float | None:
    """The threshold that `low_outliers` sets, which is 0 for none; or None for the test."""
    if given is None:
        return 0.0
    if isinstance(given, str | bool):
        if given != "mgbt":
            raise InputError(f"`low_outliers` must be 'mgbt', a flow or None, not {given!r}.")
        return None
    return checks.positive(given, "low_outliers")


def _prepare(
    maxima: MaximaRecord,
    history: Any,
    regional: tuple[float, float] | None,
    low_threshold: float | None,
) -> Pending[Bulletin17CFit]:
    """Set up one station's fit, which is then solved alone or with other stations'.

    `low_threshold` is None if the test is to find it.
    """
    sample, kept, chronology, summary = maxima.record.complete()
    observed = sample.table.iloc[:, 0]
    years = maxima.record.dating.years_at(kept)
    (floor,) = maxima.floor or (-np.inf,)
    values = observed.to_numpy()
    peaks = np.where(values <= floor, 0, values)
    _check_peaks(peaks, observed)
    if low_threshold and maxima.floor:
        # A year without an event is known only to lie below the least of the listed ones.
        low_threshold = max(low_threshold, values[values > floor].min())
    summary = summary.noting(sample.note)._replace(doubt="")
    censored, rows = None, np.empty((3, 0))
    if history is not None:
        censored, note = read_history(as_table(history, "history"), sample.table, years, sign=1)
        _check_history(censored)
        rows = np.array([censored.lower, censored.upper, censored.counts])
        summary = summary.noting(note)._replace(years=chronology.years + float(rows[2].sum()))
    skew, mse = regional or (0.0, np.inf)
    station = Station(peaks, rows[0], rows[1], rows[2], skew, mse, low_threshold or 0.0)

    def finish(estimate: Bulletin17CEstimate) -> Bulletin17CFit:
        """Make the result from the kernel's estimate, and check it against the peaks."""
        _check_status(estimate, observed)
        fit = Bulletin17CFit(
            params=jax.tree.map(float, estimate.params),
            cov=estimate.cov,
            station_skew=float(estimate.station_skew),
            station_skew_mse=float(estimate.station_skew_mse),
            regional_skew=regional,
            low_threshold=float(estimate.low_threshold),
            low_count=int(estimate.low_count),
            dropped=sample.dropped,
            table=sample.table,
            history=censored,
            floor=floor,
            quadrature=estimate.quadrature,
            record=summary,
        )
        findings = findings_in_rarities(fit.rarities(values), 0.0, chronology, years, sign=1)
        findings = [_describe_endpoint(fit), _describe_rough_intervals(fit), *findings]
        return replace(fit, record=report(summary, *findings))

    return Pending(station, _Solver(low_threshold is None, bucket(len(peaks))), finish)


@dataclass(frozen=True)
class _Solver:
    """What stations must have in common to be fitted in one batch. Calling it fits them."""

    uses_test: bool
    padded_years: int

    def __call__(self, stations: Sequence[Station]) -> list[Bulletin17CEstimate]:
        """Pad the stations to sizes that share a compiled program, and return each one's fit."""
        if len(stations) == 1:
            at_once, years = 1, max(self.padded_years, _YEARS_ALONE)
            rows = round_up(max(len(stations[0].years), 1), _HISTORY_ROWS)
        else:
            # Only a station that is fitted alone can have a history.
            at_once, years, rows = _STATIONS_AT_ONCE, self.padded_years, 0

        estimates = in_parallel_batches(
            lambda batch: _fit_stations(self.uses_test, batch),
            stacked([each.padded(years, rows) for each in stations]),
            at_once,
        )
        return [item(estimates, index) for index in range(len(stations))]


def _check_peaks(peaks: np.ndarray, observed: pd.Series) -> None:
    """Refuse negative `peaks`, or too few. `observed` has their column's name and their labels."""
    negative = peaks < 0
    if negative.any():
        raise InputError(
            f"Bulletin 17C takes logarithms of flows, but {observed.name} is negative in "
            f"{rows_at(observed.index, negative)}: {peaks[negative][0]:g}. Correct it, or use "
            "`fit_maxima`."
        )
    if len(peaks) < kernel.FEWEST_GAUGED:
        raise InputError(
            f"{len(peaks)} year(s) of {observed.name} are too few: Bulletin 17C needs at least "
            f"{kernel.FEWEST_GAUGED} gauged peaks."
        )


def _check_history(history: Censored) -> None:
    """Refuse bounds that no flow can have. A lower bound of zero is the same as none."""
    for name, bounds, faulty in [
        ("upper", history.upper, history.upper <= 0),
        ("lower", history.lower, np.isfinite(history.lower) & (history.lower < 0)),
    ]:
        if faulty.any():
            raise InputError(
                f"Bulletin 17C takes logarithms of flows, but `history` has {bounds[faulty][0]:g} "
                f"in {name!r}. Make it positive; a year without flow belongs with the peaks."
            )


def _check_status(estimate: Bulletin17CEstimate, observed: pd.Series) -> None:
    """Raise an error for a fit that failed, and warn of one whose skew is at its limit."""
    low_count, threshold = int(estimate.low_count), float(estimate.low_threshold)
    if estimate.status == Status.TOO_FEW:
        is_set = (observed[observed < threshold] > 0).any()
        raise InputError(
            f"{low_count:,} of the {len(observed):,} peaks of {observed.name} are low floods, but "
            f"the fit needs {kernel.FEWEST_EXACT} others. "
            + ("Set `low_outliers` to a lower flow." if is_set else "Use a longer record.")
        )
    if estimate.status == Status.CONSTANT:
        others = ", other than the low floods," if low_count else ""
        raise InputError(
            f"All the peaks of {observed.name}{others} are equal, so no distribution can be fitted."
        )
    if not estimate.converged:
        raise FitError(
            f"The expected moments of {observed.name} did not settle. Check that any `history` is "
            "in the units of the peaks, and is not over a thousand times as long as the record; or "
            "censor fewer peaks with `low_outliers`."
        )
    if estimate.status == Status.AT_BOUND:
        warn(
            f"The station's skew was stopped at its limit of ±{LARGEST_SKEW:g}, so log-Pearson III "
            f"suits {observed.name} poorly. Check the peaks, `low_outliers` and any `history`.",
            FitWarning,
        )


def _describe_endpoint(fit: Bulletin17CFit) -> str:
    """A finding if the fitted law, being negatively skewed, ends short of a known flood; or ""."""
    mean, deviation, skew = fit.params
    largest = fit.event_values().max()
    if fit.history is not None:
        largest = max(largest, fit.history.lower.max())
    log_endpoint = mean - 2 * deviation / skew if skew < 0 else np.inf
    if np.log10(largest) < log_endpoint:
        return ""
    return (
        f"The fitted log-Pearson III distribution ends at {10**log_endpoint:.6g}, short of the "
        f"flood of {largest:.6g}. Its levels for long return periods are too low. Give a "
        "`regional_skew`, or censor more low floods with `low_outliers`."
    )


def _describe_rough_intervals(fit: Bulletin17CFit) -> str:
    """A finding if the skew is too large or too uncertain for the intervals' theory; or ""."""
    skew, error = fit.params.shape, np.sqrt(fit.cov[2, 2])
    if abs(skew) <= LARGEST_REGULAR_SKEW and error <= _LARGEST_SKEW_ERROR:
        return ""
    return (
        f"The skew is {skew:.2f}, with a standard error of {error:.2g}. With a skew beyond "
        f"±{LARGEST_REGULAR_SKEW:.2f}, or an error above {_LARGEST_SKEW_ERROR:g}, the intervals "
        "are unreliable, and may be far too narrow. A `regional_skew` steadies the skew."
    )
