"""The work on one block of cells, in NumPy. These functions are what Dask's workers run."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.devices import map_rows
from jaxtremes.progress import progress
from jaxtremes.status import Status
from jaxtremes.tables.missing_codes import warn_of_codes
from jaxtremes.univariate.return_levels.equation import tail_quantile
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.samples.gpd_fit import fit_gpd

_VALUES_AT_ONCE = 2**22
_CODES = "The grid", "name it in the attribute `missing_value`, or set it to NaN with `.where`"

Block = Float[np.ndarray, "*cells time"]


def gev_cells(values: Block, sign: int) -> tuple[np.ndarray, ...]:
    """Location, scale, shape, covariance, log likelihood, status and count."""

    def fit(rows: np.ndarray) -> np.ndarray:
        padded = pad_to(sign * rows, bucket(rows.shape[1]), 1, np.nan)
        return np.column_stack([map_rows(_GEV, padded), np.sum(~np.isnan(rows), axis=1)])

    warn_of_codes(values, *_CODES)
    found = _by_slab(fit, values)
    flips = np.array([sign, 1, 1])
    cov = found[..., 3:12].reshape(*values.shape[:-1], 3, 3) * np.outer(flips, flips)
    return (
        sign * found[..., 0],
        found[..., 1],
        found[..., 2],
        cov,
        found[..., 12],
        *_whole(found, 13),
    )


def gpd_cells(
    values: Block, threshold: np.ndarray, quantile: float | None, sign: int
) -> tuple[np.ndarray, ...]:
    """Threshold, scale, shape, covariance, log likelihood, status, exceedances and count."""

    def fit(rows: np.ndarray, given: np.ndarray) -> np.ndarray:
        # Missing values sort last, so each row's most extreme come first.
        ordered, count = -np.sort(-sign * rows, axis=1), np.sum(~np.isnan(rows), axis=1)
        last = np.maximum(count - 1, 0)
        levels = sign * given[:, 0]
        if quantile is not None:
            place = last * (1 - quantile if sign > 0 else quantile)
            high, low = (_pick(ordered, end(place).astype(int)) for end in (np.floor, np.ceil))
            levels = high + place % 1 * (low - high)
        exceedances = np.sum(ordered > levels[:, None], axis=1)
        excess = ordered[:, : exceedances.max(initial=1)] - levels[:, None]
        padded = pad_to(np.where(excess > 0, excess, np.nan), bucket(excess.shape[1]), 1, np.nan)
        found, ends = map_rows(_GPD, padded), np.array([ordered[:, 0], _pick(ordered, last)])
        found[(ends[0] == ends[1]) & (count > 1), -1] = Status.CONSTANT
        found[np.isinf(ends).any(axis=0)] = [math.nan] * 7 + [Status.INVALID_DATA]
        return np.column_stack([sign * levels, found, exceedances, count])

    warn_of_codes(values, *_CODES)
    cells = np.broadcast_shapes(values.shape[:-1], threshold.shape)
    given = np.broadcast_to(threshold, cells)[..., None]
    with np.errstate(all="ignore"):
        found = _by_slab(fit, np.broadcast_to(values, (*cells, values.shape[-1])), given)
    cov = found[..., 3:7].reshape(*cells, 2, 2)
    return found[..., 0], found[..., 1], found[..., 2], cov, found[..., 7], *_whole(found, 8)


def level_cells(
    *arrays: np.ndarray, log_tails: np.ndarray, reach: float, sign: int
) -> tuple[np.ndarray, ...]:
    """Estimates and ends by period, from a GEV's parameters, or a GPD's with its counts."""
    floor, scale, shape, cov, *counts = arrays
    full = np.zeros((*scale.shape, 4, 4))
    with np.errstate(all="ignore"):
        if counts:
            rate = counts[0] / counts[1]
            rarities = np.log(rate)[..., None] - log_tails
            rarities[rarities < 0] = np.nan
            full[..., 1:3, 1:3], full[..., 3, 3] = cov, (1 - rate) / counts[0]
        else:
            rarities = np.broadcast_to(
                -np.log(-np.log1p(-np.exp(log_tails))), (*scale.shape, len(log_tails))
            )
            full[..., :3, :3] = cov
    estimates, errors = np.empty((2, *rarities.shape))
    for k in range(len(log_tails)):
        point = np.stack([floor, scale, shape, rarities[..., k]], axis=-1)
        found = _by_slab(functools.partial(map_rows, _LEVELS[sign]), point)
        estimates[..., k], slopes = found[..., 0], found[..., 1:]
        errors[..., k] = np.sqrt(np.einsum("...i,...ij,...j->...", slopes, full, slopes))
    return estimates, estimates - reach * errors, estimates + reach * errors


def _by_slab(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Applied to cells as rows, a few at a time, so that its copies of them stay small."""
    cells, length = arrays[0].shape[:-1], arrays[0].shape[-1]
    count, step = math.prod(cells), max(_VALUES_AT_ONCE // length, 1)
    parts = []
    for first in progress(range(0, max(count, 1), step), "Cells"):
        places = np.unravel_index(np.arange(first, min(first + step, count)), (1, *cells))
        parts.append(function(*(array[None][places].astype(float) for array in arrays)))
    return np.concatenate(parts).reshape(*cells, parts[0].shape[1])


def _pick(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows)), places]


def _whole(found: np.ndarray, first: int) -> list[np.ndarray]:
    return [found[..., k].astype(np.int32) for k in range(first, found.shape[-1])]


def _flat_fit(fitter: Callable[..., Any], rows: Array) -> Array:
    fit = fitter(rows)
    return jnp.column_stack([*fit.params, fit.cov.reshape(len(rows), -1), fit.loglik, fit.status])


def _level(sign: int, point: Float[Array, " 4"]) -> Float[Array, " 5"]:
    def level(point: Array) -> Array:
        floor, scale, shape, rarity = point
        return floor + sign * tail_quantile(rarity, 0.0, jnp.log(scale), shape)

    return jnp.append(level(point), jax.jacfwd(level)(point))


_GEV, _GPD = (functools.partial(_flat_fit, fitter) for fitter in (fit_gev, fit_gpd))
_LEVELS = {sign: jax.vmap(functools.partial(_level, sign)) for sign in (1, -1)}
