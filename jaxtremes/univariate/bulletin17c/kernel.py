"""Bulletin 17C's fit of log-Pearson III, for batches of stations (England and others 2018).

This fit on arrays is public as `jaxtremes.kernels.fit_bulletin17c`, and serves `fit_bulletin17c`.
It censors the low floods, and runs the expected moments algorithm twice. The first run gives the
station's own skew γ, and its mean squared error M. Given a regional skew G with the mean squared
error M_G, the second run fits the mean and the deviation again, with the skew held at

    (M_G γ + M G) / (M_G + M).

A year's *perception threshold* is the size from which its flood would have been measured.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics import loops
from jaxtremes.numerics.arrays import as_floats, numeric
from jaxtremes.numerics.batching import chunked_vmap, pad_to
from jaxtremes.numerics.devices import over_batch
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.status import Status
from jaxtremes.univariate.bulletin17c import covariance, expected_moments, grubbs_beck
from jaxtremes.univariate.bulletin17c.covariance import Quadrature, SkewWeighting
from jaxtremes.univariate.bulletin17c.expected_moments import FloodYears
from jaxtremes.univariate.samples.batches import read_samples
from jaxtremes.univariate.samples.gev_fit import GEVParams

FEWEST_GAUGED = 10
"""The Bulletin is for records of at least ten years."""
FEWEST_EXACT = 5
"""The fewest exact floods: those that the test for low floods may leave of the shortest record."""
# The base-10 logarithm that stands for no bound. It is finite, so that derivatives are too.
_NO_BOUND = 1000.0


class Station(NamedTuple):
    """One station's data and options as arrays, in the units of the flows."""

    peaks: Float[Any, " n"]
    """The gauged peaks, with NaN for a missing one."""
    lower: Float[Any, " k"]
    """The lower bound of each row of the history. Zero or less is no bound."""
    upper: Float[Any, " k"]
    years: Float[Any, " k"]
    """The number of years in each row of the history. A row with none is ignored."""
    regional_skew: Any
    regional_mse: Any
    """The regional skew's mean squared error, which is infinite if there is no regional skew."""
    low_threshold: Any
    """The flow below which a peak is a low flood, unless the test finds it."""

    def padded(self, peaks: int, rows: int) -> "Station":
        """The station with this many peaks and rows of history. Added ones count for nothing."""
        return self._replace(
            peaks=pad_to(self.peaks, peaks, fill=np.nan),
            lower=pad_to(self.lower, rows, fill=0),
            upper=pad_to(self.upper, rows, fill=0),
            years=pad_to(self.years, rows, fill=0),
        )


class Bulletin17CEstimate(NamedTuple):
    """A fit for each station of a batch. Where one has not `converged`, its estimates are NaN."""

    params: GEVParams
    """The mean, the deviation and the weighted skew of the base-10 logarithms."""
    cov: Float[Any, "*batch 3 3"]
    """The covariance of `params`."""
    station_skew: Float[Any, "*batch"]
    """The skew without the regional one."""
    station_skew_mse: Float[Any, "*batch"]
    """The mean squared error by which the station's skew is weighted."""
    low_threshold: Float[Any, "*batch"]
    """The flow below which a peak is a low flood. It is zero if no threshold applies."""
    low_count: Int[Any, "*batch"]
    """The number of gauged peaks that are low floods."""
    quadrature: Quadrature
    """The weighted sets of parameters from which the Bulletin's intervals are made."""
    converged: Bool[Any, "*batch"]
    status: Int[Any, "*batch"]


def fit_bulletin17c(
    peaks: Float[ArrayLike, "*batch n"],
    history: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    regional_skew: tuple[ArrayLike, ArrayLike] | None = None,
    low_outliers: str | ArrayLike | None = "mgbt",
) -> Bulletin17CEstimate:
    """Fit log-Pearson III to annual peaks by Bulletin 17C's expected moments algorithm.

    Args:
        peaks: The last axis is the gauged years and leading axes are a batch; NaN counts as
            missing.
        history: Three arrays, `lower`, `upper` and `years`, whose last axis has groups of further
            years with their peaks between those bounds. Equal bounds are an exact value, zero and
            infinity are no bound, and a group of zero years is ignored.
        regional_skew: The regional skew and its mean squared error, each a number or an array over
            the batch.
        low_outliers: "mgbt" for the multiple Grubbs-Beck test; the flow below which a peak is a low
            flood, as a number or an array over the batch; or None. A zero is always a low flood.

    Returns:
        A `Bulletin17CEstimate`. Its status is `TOO_FEW` with under 10 gauged peaks or under 5 exact
        floods, and `AT_BOUND` where censored years took the skew to its limit of ±3.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> peaks = jnp.array([210.0, 340, 0, 180, 560, 290, 410, 9, 250, 730, 320, 150])
        >>> fit = jx.kernels.fit_bulletin17c(peaks, regional_skew=(0.1, 0.12))
        >>> fit.low_count.item(), fit.low_threshold.item()
        (2, 150.0)
    """
    peaks, _ = read_samples(peaks, weights=None)
    uses_test = isinstance(low_outliers, str)
    if uses_test:
        checks.choice(low_outliers, ["mgbt"], "test for `low_outliers`")
    threshold = 0.0 if uses_test or low_outliers is None else numeric(low_outliers, "low_outliers")
    rows = _arrays(history, "history", ["lower", "upper", "years"], default=[np.empty(0)] * 3)
    skew = _arrays(regional_skew, "regional_skew", ["skew", "mse"], default=[0.0, np.inf])
    station = Station(*as_floats(peaks, *rows, *skew, threshold))
    return _fit_batch(uses_test, station)


def _arrays(given: Any, name: str, parts: list[str], default: list[Any]) -> list[Any]:
    """The arrays of the argument `name`, which has one for each of its `parts`, or is None."""
    if given is None:
        return default
    if not isinstance(given, tuple | list) or len(given) != len(parts):
        raise InputError(f"`{name}` must be a tuple of {len(parts)} arrays: ({', '.join(parts)}).")
    return [numeric(each, f"`{name}`") for each in given]


def _fit_any_shape(uses_test: bool, station: Station) -> Bulletin17CEstimate:
    """Broadcast the fields of `station` to one batch, and fit it."""
    peaks, *rows = map(jnp.atleast_1d, station[:4])
    try:
        *rows_batch, groups = jnp.broadcast_shapes(*(each.shape for each in rows))
        batch = jnp.broadcast_shapes(
            peaks.shape[:-1], tuple(rows_batch), *(each.shape for each in station[4:])
        )
    except ValueError:
        raise InputError(
            "The arrays of `history`, `regional_skew` and `low_outliers` must broadcast with the "
            f"leading axes of the peaks, {peaks.shape[:-1]}, and with one another."
        ) from None
    stations = Station(
        jnp.broadcast_to(peaks, (*batch, peaks.shape[-1])),
        *(jnp.broadcast_to(each, (*batch, groups)) for each in rows),
        *(jnp.broadcast_to(each, batch) for each in station[4:]),
    )
    return over_batch(lambda rows: fit_stations(uses_test, rows), stations, batch_axes=len(batch))


_fit_batch = Program(_fit_any_shape, static_argnums=0)


def fit_stations(uses_test: bool, stations: Station) -> Bulletin17CEstimate:
    """Fit the `stations` along the first axis. `uses_test` says to test for the low floods."""
    size = stations.peaks.shape[1]
    if uses_test:
        thresholds = chunked_vmap(
            lambda peaks: grubbs_beck.low_flood_threshold(peaks, ~jnp.isnan(peaks)),
            stations.peaks,
            values_each=size // 2 * grubbs_beck.GRID_SIZE,
        )
        stations = stations._replace(low_threshold=thresholds)
    # The covariance is taken at eight points, each with a quadrature for each threshold.
    nodes = 8 * expected_moments.NODES * (stations.years.shape[1] + 2)
    return chunked_vmap(_fit_one, stations, values_each=nodes)


class _Censoring(NamedTuple):
    """A station's years, once its low floods are censored."""

    observations: FloodYears
    thresholds: Float[Array, " k"]
    """The logarithms of perception thresholds: none, the low floods', and each history row's."""
    counts: Float[Array, " k"]
    """The number of years that have each of those thresholds."""
    low_threshold: Array
    low_count: Array


def _fit_one(station: Station) -> Bulletin17CEstimate:
    """Fit one station, whose `low_threshold` is known."""
    censoring = _censor(station, jnp.ones_like(station.peaks))
    status = _status_of(station, censoring.observations)
    observations, counts = censoring.observations, censoring.counts
    # A station that cannot be fitted starts at NaN, which ends its search at once.
    start = jnp.where(status == Status.OK, expected_moments.sample_point(observations), jnp.nan)
    points, settled, mses, shares, terms = _run_twice(station, censoring, start)
    (station_point, point), station_mse = points, mses[0]
    regional_mse = jnp.where(jnp.isfinite(station.regional_mse), station.regional_mse, 0)
    weighting = SkewWeighting(shares[0], regional_mse)
    cov = covariance.covariance_of(point, jax.tree.map(lambda x: x[1], terms), counts, weighting)
    quadrature = _quadrature(point, cov, censoring, weighting)

    succeeded = settled.all() & jnp.isfinite(quadrature.points).all()
    # The last step may leave the skew a rounding error short of its limit.
    at_limit = abs(station_point[2]) > 0.999999 * expected_moments.LARGEST_SKEW
    status = jnp.select(
        [status != Status.OK, ~succeeded, at_limit & (observations.counts.sum() > 0)],
        [status, Status.NOT_CONVERGED, Status.AT_BOUND],
        Status.OK,
    ).astype(jnp.int32)
    converged = status <= Status.AT_BOUND
    point, cov, station_skew, station_mse, quadrature = jax.tree.map(
        lambda x: jnp.where(converged, x, jnp.nan),
        (point, cov, station_point[2], station_mse, quadrature),
    )
    return Bulletin17CEstimate(
        params=GEVParams(*point),
        cov=cov,
        station_skew=station_skew,
        station_skew_mse=station_mse,
        low_threshold=censoring.low_threshold,
        low_count=censoring.low_count,
        quadrature=quadrature,
        converged=converged,
        status=status,
    )


def _run_twice(station: Station, censoring: _Censoring, start: Array) -> tuple[Any, ...]:
    """Fit the station's own skew, and then the other moments with the weighted skew held.

    Returns, each with a first axis of the two runs: the point; whether it settled; its skew's mean
    squared error; the regional skew's share of the weight; and the terms of the covariance.
    """
    observations, thresholds, counts = censoring[:3]
    has_regional = jnp.isfinite(station.regional_mse)
    regional_mse = jnp.where(has_regional, station.regional_mse, 1)

    def run(start: Array, holds_skew: Array) -> tuple[Array, Any]:
        """Run the algorithm, and weight its skew to give the start of the next run."""
        point, settled = expected_moments.solve_moments(start, observations, holds_skew)
        terms = covariance.year_terms(point, thresholds)
        # Low floods were censored by choice, so the skew's weight counts them as measured.
        as_measured = counts.at[0].set(counts[1]).at[1].set(0)
        mse = covariance.complete_skew_mse(point[2], counts.sum())
        mse *= covariance.censoring_factor(terms, as_measured, point[2])
        share = jnp.where(has_regional, mse / (mse + regional_mse), 0)
        weighted = point.at[2].add(share * (station.regional_skew - point[2]))
        return weighted, (point, settled, mse, share, terms)

    # As a loop, the two runs are compiled once.
    _, runs = loops.scan(run, start, np.array([False, True]))
    return runs


@HostProgram
def weight_pulls(
    station: Station, gradient: Float[Array, " 3"]
) -> tuple[Float[Array, " n"], Float[Array, " k"]]:
    """Differentiate a function of the estimate in the log weight of each peak and history row.

    `gradient` is that of the function in the mean, the deviation and the weighted skew. The
    station's `low_threshold` is held fixed.
    """

    def along_gradient(peak_weights: Array, years: Array) -> Array:
        censoring = _censor(station._replace(years=years), peak_weights)
        start = expected_moments.sample_point(censoring.observations)
        points, *_ = _run_twice(station, censoring, start)
        return gradient @ points[1]

    ones = jnp.ones_like(station.peaks)
    of_peaks, of_years = jax.grad(along_gradient, argnums=(0, 1))(ones, station.years)
    return of_peaks, of_years * station.years


def _quadrature(
    point: Array, cov: Array, censoring: _Censoring, weighting: SkewWeighting
) -> Quadrature:
    """The points about the estimate, followed by the points about each of those."""

    def about(centre: Array) -> tuple[Array, Array]:
        terms = covariance.year_terms(centre, censoring.thresholds)
        cov_there = covariance.covariance_of(centre, terms, censoring.counts, weighting)
        return covariance.points_about(centre, cov_there)

    points, weights = covariance.points_about(point, cov)
    inner_points, inner_weights = jax.vmap(about)(points)
    return Quadrature(
        jnp.concatenate([points[None], inner_points]), jnp.vstack([weights, inner_weights])
    )


def _censor(station: Station, peak_weights: Float[Array, " n"]) -> _Censoring:
    """Censor all that lies below the low floods' threshold, and take logarithms.

    `peak_weights` has the number of years that each gauged peak counts as.
    """
    peaks, years = station.peaks, station.years
    gauged = ~jnp.isnan(peaks)
    least_flow = jnp.min(peaks, where=peaks > 0, initial=jnp.inf)
    # Zeros have no logarithm, so they are low floods even if no threshold was set.
    needs_threshold = (peaks == 0).any() & (station.low_threshold == 0)
    low = jnp.where(needs_threshold, least_flow, station.low_threshold)
    is_low = peaks < low
    is_kept = gauged & ~is_low

    lower = jnp.where((years > 0) & (station.lower >= low), station.lower, 0)
    upper = jnp.where(years > 0, jnp.maximum(station.upper, low), 1)
    is_exact = lower == upper
    log_lower, log_upper, log_low = _logarithm(lower), _logarithm(upper), _logarithm(low)
    values = jnp.append(_logarithm(jnp.where(is_kept, peaks, 1)), jnp.where(is_exact, log_upper, 0))
    weights = jnp.append(jnp.where(is_kept, peak_weights, 0), jnp.where(is_exact, years, 0))
    exact_count = weights.sum()
    # Measured from the largest value, equal values have a variance of exactly zero.
    largest = jnp.max(values, where=weights > 0, initial=-_NO_BOUND)
    offsets = values - largest
    mean = jnp.sum(weights * offsets) / exact_count
    second, third = (jnp.sum(weights * (offsets - mean) ** k) / exact_count for k in (2, 3))
    observations = FloodYears(
        exact_count,
        jnp.stack([largest + mean, second, third]),
        lower=jnp.append(-_NO_BOUND, log_lower),
        upper=jnp.append(log_low, log_upper),
        counts=jnp.append(peak_weights.sum(where=is_low), jnp.where(is_exact, 0, years)),
    )

    # A row that says only that its years stayed below a flow has that flow as its threshold. A
    # listed flood is taken to have the highest threshold that it is known to have passed.
    stayed_below = (lower < least_flow) & ~is_exact & jnp.isfinite(upper) & (years > 0)
    passed = stayed_below & (upper <= lower[:, None])
    of_floods = jnp.max(jnp.where(passed, log_upper, -_NO_BOUND), axis=1, initial=-_NO_BOUND)
    of_history = jnp.where(stayed_below, log_upper, jnp.maximum(of_floods, log_low))
    thresholds = jnp.append(jnp.stack([jnp.full_like(low, -_NO_BOUND), log_low]), of_history)
    counts = jnp.append(jnp.stack([jnp.zeros_like(low), peak_weights.sum(where=gauged)]), years)
    return _Censoring(observations, thresholds, counts, low, is_low.sum())


def _logarithm(flows: Array) -> Array:
    """Base-10 logarithms, with finite stand-ins for those of zero and infinity."""
    usable = (flows > 0) & (flows < jnp.inf)
    stand_ins = jnp.where(flows > 0, _NO_BOUND, -_NO_BOUND)
    return jnp.where(usable, jnp.log10(jnp.where(usable, flows, 1)), stand_ins)


def _status_of(station: Station, observations: FloodYears) -> Array:
    """Whether the station's data can be fitted, and if not, why."""
    peaks, lower, upper, years, regional_skew, regional_mse, low_threshold = station
    valid_rows = (lower <= upper) & (lower < jnp.inf) & (upper > 0) & (years < jnp.inf)
    valid = (
        ~((peaks < 0) | (peaks == jnp.inf)).any()
        & ((years == 0) | ((years > 0) & valid_rows)).all()
        & jnp.isfinite(regional_skew)
        & (regional_mse > 0)
        & (low_threshold >= 0)
    )
    too_few = ((peaks >= 0).sum() < FEWEST_GAUGED) | (observations.exact_count < FEWEST_EXACT)
    constant = ~(observations.exact_moments[1] > 0)
    return jnp.select(
        [~valid, too_few, constant],
        [Status.INVALID_DATA, Status.TOO_FEW, Status.CONSTANT],
        Status.OK,
    )
