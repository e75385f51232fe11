"""The fits of one block of cells, in NumPy. These functions are what Dask's workers run."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.grid.findings import as_bits
from jaxtremes.numerics.batching import bucket, chunked_vmap, pad_to
from jaxtremes.numerics.devices import map_rows
from jaxtremes.numerics.runtime import on_all_cores
from jaxtremes.progress import progress
from jaxtremes.records.clusters import Separation, Timeline, cluster_starts
from jaxtremes.records.screens.screening import screen
from jaxtremes.records.zeros import zero_years
from jaxtremes.regression.registry import FAMILIES
from jaxtremes.status import Status
from jaxtremes.tables.missing_codes import warn_of_codes
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.samples.gpd_fit import fit_gpd
from jaxtremes.univariate.samples.trend_fit import Trend, fit_trend

_VALUES_AT_ONCE = 2**22
# The screens make many passes over their values, which are quick while those fit in the cache.
_VALUES_IN_CACHE = 2**17
_SHAPE_COST = 1
_CODES = "The grid", "name it in the attribute `missing_value`, or set it to NaN with `.where`"

Block = Float[np.ndarray, "*cells time"]


class Reading(NamedTuple):
    """What the screens must know of a whole grid, of which a block may be only a part."""

    sign: int
    per_year: float | None
    cells: int
    order: np.ndarray | None
    """What puts the values in order of time, unless they are in that order already."""

    def screened(self, rows: np.ndarray, *, maxima: bool) -> list[np.ndarray]:
        """Each cell's values as they are to be fitted, the same falling, and its findings' flags.

        The values are negated for a lower tail, and spread if they are coarsely rounded.
        """

        def screen_part(part: np.ndarray) -> tuple[np.ndarray, ...]:
            upper = part if self.sign > 0 else -part
            ordered = upper if self.order is None else upper[:, self.order]
            screening = screen(ordered, self.per_year, are_maxima=maxima, among=self.cells)
            if screening.resolution.any():
                places = slice(None) if self.order is None else self.order.argsort()
                upper = screening.values[:, places]
            return upper, screening.falling, as_bits(screening.flags)

        parts = np.array_split(rows, max(min(rows.size // _VALUES_IN_CACHE, len(rows)), 1))
        return [
            np.concatenate(each) for each in zip(*on_all_cores(screen_part, parts), strict=True)
        ]

    def maxima(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values for a GEV, without the zeros; and each cell's count, flags and zero share."""
        upper, _, flags = self.screened(rows, maxima=True)
        count, share = np.count_nonzero(~np.isnan(rows), axis=1), np.zeros(len(rows))
        if not rows.all():
            zeros = zero_years(rows)
            # A cell that is always zero keeps its values, and is reported as constant.
            zeros &= (zeros.sum(axis=1) < count)[:, None]
            upper, share = np.where(zeros, np.nan, upper), zeros.sum(axis=1) / np.maximum(count, 1)
        return upper, np.column_stack([count, flags, share])


def gev_cells(values: Block, reading: Reading) -> tuple[np.ndarray, ...]:
    """The variables of `grid.fit_gev`: location, scale, shape, cov, loglik, status, count,
    findings and zero_share.
    """

    def fit(rows: np.ndarray) -> np.ndarray:
        upper, facts = reading.maxima(rows)
        padded = pad_to(upper, bucket(rows.shape[1]), 1, np.nan)
        return np.column_stack([map_rows(_GEV, padded), facts])

    warn_of_codes(values, *_CODES)
    found = by_slab(fit, values)
    params, cov = _unmirrored(found, (), reading.sign)
    whole = _whole(found[..., :-1], 13)
    return *np.moveaxis(params, -1, 0), cov, found[..., 12], *whole, found[..., -1]


def trend_cells(
    values: Block,
    terms: Float[np.ndarray, "*#cells k time"],
    moved: tuple[str, ...],
    prior: Any,
    reading: Reading,
) -> tuple[np.ndarray, ...]:
    """What `gev_cells` gives, with centred trend terms; then their slopes and joint p-value."""
    from scipy.special import fdtrc

    def fit(rows: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        upper, facts = reading.maxima(np.where(np.isnan(sum(columns)), np.nan, rows))
        padded = [pad_to(each, bucket(rows.shape[1]), 1, np.nan) for each in (upper, *columns)]
        found = map_rows(_trend_kernel("gev", moved, _hashable(prior)), np.hstack(padded))
        return np.column_stack([found, facts])

    warn_of_codes(values, *_CODES)
    found = by_slab(fit, *np.broadcast_arrays(values, *np.moveaxis(terms, -2, 0)))
    params, cov = _unmirrored(found, moved, reading.sign)
    deviance, loglik, _, count, _, zero_share = np.moveaxis(found[..., -6:], -1, 0)
    count = count * (1 - zero_share)
    # The F law that is exact for a normal regression, with fewer values for the shape's cost.
    spare, size = np.maximum(count - params.shape[-1] - _SHAPE_COST, 1), max(len(moved), 1)
    with np.errstate(all="ignore"):
        p_value = fdtrc(size, spare, np.expm1(deviance / count) * spare / size)
    own = (params[..., 3:], p_value) if moved else ()
    return (
        *np.moveaxis(params[..., :3], -1, 0),
        cov,
        loglik,
        *_whole(found[..., :-1], found.shape[-1] - 4),
        zero_share,
        *own,
    )


class Clustering(NamedTuple):
    timeline: Timeline
    separation: Separation

    def peaks(self, row: np.ndarray, level: float) -> np.ndarray:
        """The values that are beyond the level, if they are the largest of their cluster."""
        if np.count_nonzero(row > level) < 2:
            return row[row > level]
        (steps, days, _), kept = self.timeline, ~np.isnan(row)
        timeline = Timeline(steps[kept], None if days is None else days[kept])
        rows, starts = cluster_starts(timeline, row[kept] - level, self.separation, "decluster")
        return np.maximum.reduceat(row[kept][rows], np.flatnonzero(starts))


def gpd_cells(
    values: Block,
    threshold: np.ndarray,
    quantile: float | None,
    reading: Reading,
    clustering: Clustering | None = None,
    prior: Any = None,
) -> tuple[np.ndarray, ...]:
    """The variables of `grid.fit_gpd`: threshold, scale, shape, cov, loglik, status, exceedances,
    count and findings.
    """
    sign = reading.sign

    def fit(rows: np.ndarray, given: np.ndarray) -> np.ndarray:
        upper, ordered, flags = reading.screened(rows, maxima=False)
        count = np.sum(~np.isnan(rows), axis=1)
        last = np.maximum(count - 1, 0)
        levels = sign * given[:, 0]
        if quantile is not None:
            place = last * (1 - quantile if sign > 0 else quantile)
            high, low = (_pick(ordered, end(place).astype(int)) for end in (np.floor, np.ceil))
            levels = high + place % 1 * (low - high)
        ends = np.array([ordered[:, 0], _pick(ordered, last)])
        if clustering is not None:
            for kept, row, level in zip(ordered, upper, levels, strict=True):
                peaks = clustering.peaks(row, level)
                kept[: len(peaks)], kept[len(peaks) :] = peaks, np.nan
        exceedances = np.sum(ordered > levels[:, None], axis=1)
        excess = ordered[:, : exceedances.max(initial=1)] - levels[:, None]
        padded = pad_to(np.where(excess > 0, excess, np.nan), bucket(excess.shape[1]), 1, np.nan)
        if prior is None:
            found = map_rows(_GPD, padded)
        else:
            found = np.delete(map_rows(_trend_kernel("gpd", (), _hashable(prior)), padded), -3, 1)
        found[(ends[0] == ends[1]) & (count > 1), -1] = Status.CONSTANT
        found[np.isinf(ends).any(axis=0)] = [math.nan] * 7 + [Status.INVALID_DATA]
        return np.column_stack([sign * levels, found, exceedances, count, flags])

    warn_of_codes(values, *_CODES)
    cells = np.broadcast_shapes(values.shape[:-1], threshold.shape)
    given = np.broadcast_to(threshold, cells)[..., None]
    with np.errstate(all="ignore"):
        found = by_slab(fit, np.broadcast_to(values, (*cells, values.shape[-1])), given)
    cov = found[..., 3:7].reshape(*cells, 2, 2)
    return found[..., 0], found[..., 1], found[..., 2], cov, found[..., 7], *_whole(found, 8)


def by_slab(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Applied to cells as rows, a few at a time, so that its copies of them stay small."""
    cells, length = arrays[0].shape[:-1], arrays[0].shape[-1]
    count, most = math.prod(cells), max(_VALUES_AT_ONCE // length, 1)
    # Slabs are of equal size, since a short last one would need a program of its own.
    step = math.ceil(count / math.ceil(count / most)) if count else 1
    parts = []
    for first in progress(range(0, max(count, 1), step), "Cells"):
        places = np.unravel_index(np.arange(first, min(first + step, count)), (1, *cells))
        parts.append(function(*(array[None][places].astype(float) for array in arrays)))
    return np.concatenate(parts).reshape(*cells, parts[0].shape[1])


def _unmirrored(
    found: np.ndarray, moved: tuple[str, ...], sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """A GEV's parameters and slopes, and their covariance."""
    flips = np.array([sign, 1, 1, *(sign if each == "location" else 1 for each in moved)])
    size = len(flips)
    cov = found[..., size : size + size**2].reshape(*found.shape[:-1], size, size)
    return flips * found[..., :size], cov * np.outer(flips, flips)


def _pick(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows)), places]


def _whole(found: np.ndarray, first: int) -> list[np.ndarray]:
    return [found[..., k].astype(np.int32) for k in range(first, found.shape[-1])]


def _flat_fit(fitter: Callable[..., Any], rows: Array) -> Array:
    fit = fitter(rows)
    return jnp.column_stack([*fit.params, fit.cov.reshape(len(rows), -1), fit.loglik, fit.status])


def _hashable(prior: Any) -> tuple[Any, ...]:
    """Equal for equal priors, so that they share a program even after a trip to a worker."""
    return () if prior is None else (type(prior), *vars(prior).values())


@functools.lru_cache(maxsize=32)
def _trend_kernel(
    law: str, moved: tuple[str, ...], prior: tuple[Any, ...]
) -> Callable[[Array], Array]:
    trend = Trend(FAMILIES[law], moved, prior[0](*prior[1:]) if prior else None)

    def one(row: Array) -> Array:
        columns = row.reshape(1 + len(moved), -1)
        fit = fit_trend(trend, columns[0], columns[1:])
        return jnp.hstack([fit.params, fit.cov.ravel(), fit.deviance, fit.loglik, fit.status])

    return lambda rows: chunked_vmap(one, rows, values_each=rows.shape[1])


_GEV, _GPD = (functools.partial(_flat_fit, fitter) for fitter in (fit_gev, fit_gpd))
