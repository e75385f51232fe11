"""The answers of one block of fitted cells, in NumPy. Dask's workers run these too."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes import checks
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.errors import CheckWarning, warn
from jaxtremes.grid.cells import by_slab
from jaxtremes.numerics.batching import in_batches
from jaxtremes.numerics.devices import map_rows
from jaxtremes.numerics.linalg import lower_roots
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.resampling import estimate_and_interval, even_normals
from jaxtremes.regression.family import GEV
from jaxtremes.regression.survival import FamilyEquation
from jaxtremes.univariate.return_levels.climates import IntensityChange, LogRatio, bounded_ratio
from jaxtremes.univariate.return_levels.equation import level_at, tail_quantile
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.samples.trend_fit import SLOPED
from jaxtremes.univariate.tails.rarity import rarity_of

POINTS, _CELLS_AT_ONCE = 1024, 128


def climate_cells(*arrays: np.ndarray, moved: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """From a fit with trends, and its terms less their reference, to the plain GEV there."""
    *fit, terms = arrays
    (location, log_scale, shape), slopes = _in_climate(fit, terms, moved)
    slopes[..., 1, :] *= np.exp(log_scale)[..., None]
    return location, np.exp(log_scale), shape, slopes @ fit[3] @ slopes.swapaxes(-1, -2)


def level_cells(
    *arrays: np.ndarray, log_tails: np.ndarray, periods: Periods, level: float, method: str
) -> tuple[np.ndarray, ...]:
    """Estimates and ends by period, from a GEV's parameters or a GPD's.

    The arrays are each cell's location or threshold, its scale, its shape and their covariance;
    its share of zeros, or else its exceedances; and its count.
    """
    floor, scale, shape, cov, part, count = arrays
    floor, scale, shape, part, count = np.broadcast_arrays(floor, scale, shape, part, count)
    cells = [floor, scale, shape, np.broadcast_to(cov, scale.shape + cov.shape[-2:]), part, count]
    found = _levels_by_delta(cells, log_tails, periods, checks.reach(level))
    # With years of zero the other years are few, so the delta method would cover too little. It
    # also has no slope to follow at a level of zero.
    has_zeros = (part > 0) & (periods.kind == "blocks")
    if (drawn := (has_zeros | (method == "posterior")) & ~np.isnan(scale)).any():
        own = [each[drawn] for each in cells]
        found[:, drawn] = _levels_by_posterior(own, log_tails, periods, level)
    return tuple(found)


def _levels_by_delta(
    cells: list[np.ndarray], log_tails: np.ndarray, periods: Periods, z_score: float
) -> Float[np.ndarray, "3 *cells periods"]:
    """A level is a function of the floor, the scale, the shape and its rarity above that floor."""
    floor, scale, shape, cov, exceedances, count = cells
    full = np.zeros((*scale.shape, 4, 4))
    if periods.kind == "blocks":
        rarities = _gev_rarity(np.exp(log_tails)) + 0 * scale[..., None]
        full[..., :3, :3] = cov
    else:
        with np.errstate(all="ignore"):
            rarities = np.log(exceedances / count)[..., None] - log_tails
            full[..., 1:3, 1:3], full[..., 3, 3] = cov, 1 / exceedances - 1 / count
        rarities[rarities < 0] = np.nan
    estimates, errors = np.empty((2, *rarities.shape))
    for k in range(len(log_tails)):
        point = np.stack([floor, scale, shape, rarities[..., k]], axis=-1)
        found = by_slab(functools.partial(map_rows, _LEVELS[periods.sign]), point)
        estimates[..., k], slopes = found[..., 0], found[..., 1:]
        errors[..., k] = np.sqrt(np.einsum("...i,...ij,...j->...", slopes, full, slopes))
    return np.array([estimates, estimates - z_score * errors, estimates + z_score * errors])


def _levels_by_posterior(
    cells: list[np.ndarray], log_tails: np.ndarray, periods: Periods, level: float
) -> Float[np.ndarray, "3 cells periods"]:
    """The same from evenly spread points of each cell's Gaussian posterior."""
    from scipy.special import ndtri, stdtrit

    floor, _, _, _, part, count = cells
    sign, (mean, slopes, cov) = periods.sign, _gaussian_of(cells, periods)
    if of_maxima := periods.kind == "blocks":
        # Student's t allows for the error of a covariance that comes from so few other years.
        freedom, chance = np.maximum(count * (1 - part) - 3, 1), (1 + level) / 2
        widening = np.where(part > 0, stdtrit(freedom, chance) / ndtri(chance), 1)
        cov = cov * widening[:, None, None] ** 2

    def levels(
        floors: np.ndarray, points: np.ndarray, parts: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        first, log_scale, shape = np.moveaxis(points[:, :, 0], -1, 0)

        def gev_level(tail: np.ndarray) -> np.ndarray:
            return level_at(_gev_rarity(tail), first, log_scale, shape)

        def level_of(log_tail: float) -> np.ndarray:
            if not of_maxima:
                found = level_at(first - log_tail, sign * floors, log_scale, shape)
                return np.where(first[:, :1] < log_tail, np.nan, found)
            mass, tail = PointMass(zero_shares, on_top=sign < 0), np.exp(log_tail)
            return np.where(mass.share > 0, mass.level(tail, gev_level), gev_level(tail))

        zero_shares = _zero_share_draws(parts, counts) if of_maxima else None
        return estimate_and_interval(sign * np.stack([*map(level_of, log_tails)], axis=1), level)

    found = _from_draws(levels, floor, mean, slopes, cov, part, count)
    return np.moveaxis(found.reshape(len(floor), -1, 3), -1, 0)


def _gev_rarity(tail: np.ndarray) -> np.ndarray:
    """The Gumbel variate of a chance of exceedance, at which a GEV's level has a GPD's formula."""
    return -np.log(-np.log1p(-tail))


def _gaussian_of(cells: Sequence[np.ndarray], periods: Periods) -> tuple[np.ndarray, ...]:
    """The mean, slopes and covariance for `_from_draws`, of the upper tail's three parameters.

    They are the location, the log scale and the shape. A threshold is known, so for peaks the log
    of its exceedance rate takes the location's place.
    """
    floor, scale, shape, cov, exceedances, count = cells
    mean = [periods.sign * floor, np.log(scale), shape]
    units = np.stack(np.broadcast_arrays(periods.sign, 1 / scale, 1), axis=-1)
    if periods.kind != "blocks":
        with np.errstate(all="ignore"):
            mean[0], variance = np.log(exceedances / count), 1 / exceedances - 1 / count
        cov = np.pad(cov, [(0, 0)] * (cov.ndim - 2) + [(1, 0)] * 2)
        cov[..., 0, 0] = variance + 1e-12
    return np.stack(mean, -1)[..., None, :], units[..., None, :, None] * np.eye(3), cov


def period_cells(
    values: np.ndarray, *arrays: np.ndarray, periods: Periods, level: float
) -> tuple[np.ndarray, ...]:
    """The return period of each cell's value and its interval, from the Gaussian posterior."""
    floor, _, _, _, part, count = arrays
    if of_peaks := periods.kind != "blocks":
        values = values - floor

    def periods_of(given: np.ndarray, points: np.ndarray, *zeros: np.ndarray) -> np.ndarray:
        tails = np.asarray(_tails(periods.sign * given, points[:, :, 0], of_peaks))
        if zeros and zeros[0].any():
            mass = PointMass(_zero_share_draws(*zeros), on_top=periods.sign < 0)
            tails = np.where(mass.share > 0, mass.tail(periods.sign * given, tails), tails)
        return estimate_and_interval(periods.lengths(tails, periods.default), level)

    zeros = () if of_peaks else (part, count)
    found = _from_draws(periods_of, values, *_gaussian_of(arrays, periods), *zeros)
    within = of_peaks & (periods.sign * values < 0)
    return tuple(np.where(within, np.nan, np.moveaxis(found, -1, 0)))


def _zero_share_draws(shares: np.ndarray, counts: np.ndarray) -> Float[np.ndarray, "cells points"]:
    """Each cell's share of zeros, and then draws of it that are normal on the logit scale."""
    from scipy.special import expit, logit, ndtri

    normals = ndtri((np.random.default_rng(0).permutation(POINTS) + 0.5) / POINTS)
    with np.errstate(all="ignore"):
        errors = (counts * shares * (1 - shares))[:, None] ** -0.5
        draws = expit(logit(shares)[:, None] + errors * np.append(0, normals))
    return np.where(shares[:, None] > 0, draws, 0)


def attribution_cells(
    event: np.ndarray, *arrays: np.ndarray, moved: tuple[str, ...], sign: int, level: float
) -> tuple[np.ndarray, ...]:
    """The estimates and ends of the probability ratio and the change in intensity."""
    *fit, factual, counterfactual = arrays
    climates = [_in_climate(fit, x, moved) for x in np.broadcast_arrays(factual, counterfactual)]
    flips = np.array([sign, 1, 1])
    mean = flips * np.stack([np.stack(np.broadcast_arrays(*own), -1) for own, _ in climates], -2)
    slopes = flips[:, None] * np.stack([each for _, each in climates], axis=-3)

    def attribution(given: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = np.asarray(_attribution(sign * given, points))
        logs, change, *rarities = estimate_and_interval(found, level)
        ratio = bounded_ratio(logs, np.array(rarities)[..., 2], POINTS)[0]
        return np.hstack([ratio, change if sign > 0 else -change[:, [0, 2, 1]]])

    found = _from_draws(attribution, event, mean, slopes, fit[3])
    _warn_of_impossible_events(found[..., 0])
    return tuple(np.moveaxis(found.reshape(*found.shape[:-1], 2, 3), -1, 0))


def _warn_of_impossible_events(ratios: np.ndarray) -> None:
    counts = {"infinite": np.isinf(ratios).sum(), "zero": (ratios == 0).sum()}
    if parts := [f"{what} in {count:,}" for what, count in counts.items() if count]:
        warn(
            f"The probability ratio is {' and '.join(parts)} of {ratios.size:,} cells, where the "
            "event is beyond the fitted endpoint of one climate. The endpoints are uncertain: see "
            "the intervals, and take no mean of the ratios.",
            CheckWarning,
        )


def _in_climate(
    fit: list[np.ndarray], terms: np.ndarray, moved: tuple[str, ...]
) -> tuple[list[np.ndarray], Float[np.ndarray, "*cells 3 p"]]:
    """The location, log scale and shape, and their slopes in the fit's parameters."""
    location, scale, shape, _, slope = fit
    shift, spread, growth = (terms * np.equal(moved, each) for each in SLOPED)
    factor = np.exp(np.sum(slope * growth, axis=-1))
    log_scale = np.log(scale) + np.sum(slope * (spread + growth), axis=-1)
    slopes = np.zeros((*factor.shape, 3, 3 + len(moved)))
    slopes[..., 0, 0], slopes[..., 1, 1], slopes[..., 2, 2] = factor, 1 / scale, 1
    slopes[..., 0, 3:] = shift + (location * factor)[..., None] * growth
    slopes[..., 1, 3:] = spread + growth
    return [location * factor + np.sum(slope * shift, -1), log_scale, shape + 0 * factor], slopes


def _from_draws(
    answer: Callable[..., np.ndarray],
    given: Float[np.ndarray, "*#cells"],
    mean: Float[np.ndarray, "*#cells climates 3"],
    slopes: Float[np.ndarray, "*#cells climates 3 p"],
    cov: Float[np.ndarray, "*#cells p p"],
    *others: Float[np.ndarray, "*#cells"],
) -> np.ndarray:
    """`answer` gets each cell's mean and then its draws, which are the same in every cell.

    After those it gets each cell's value of any `others`.
    """
    arrays = np.asarray(given, float), mean, slopes, cov, *others
    cores = 0, 2, 3, 2, *(0 for _ in others)
    pairs = [(x, x.ndim - core) for x, core in zip(arrays, cores, strict=True)]
    cells = np.broadcast_shapes(*(x.shape[:first] for x, first in pairs))
    whole = [np.broadcast_to(x, (1, *cells, *x.shape[first:])) for x, first in pairs]
    normals = np.insert(even_normals(cov.shape[-1], POINTS), 0, 0, axis=0)

    def batch(some: list[np.ndarray]) -> np.ndarray:
        values, centre, jacobian, covariance, *rest = some
        steps = np.moveaxis(jacobian @ lower_roots(covariance)[:, None] @ normals.T, -1, 1)
        # A cell without a covariance keeps its estimate.
        steps[:, 0] = 0
        points = centre[:, None] + steps
        asked = np.where(np.isnan(points).any(axis=(2, 3)), np.nan, values[:, None])
        return answer(asked, points, *rest)

    def part(span: slice) -> list[np.ndarray]:
        return item(whole, np.unravel_index(np.arange(span.start, span.stop), (1, *cells)))

    found = in_batches(batch, part, int(np.prod(cells)), _CELLS_AT_ONCE, "Cells")
    return found.reshape(*cells, -1)


@functools.partial(Program, static_argnums=2)
def _tails(values: Array, points: Float[Array, "cells points 3"], of_peaks: bool) -> Array:
    first, log_scale, shape = jnp.moveaxis(points, -1, 0)
    rarity = rarity_of((values - (0 if of_peaks else first)) * jnp.exp(-log_scale), shape)
    tails = jnp.exp(first - rarity) if of_peaks else -jnp.expm1(-jnp.exp(-rarity))
    return jnp.where(jnp.isnan(values), jnp.nan, tails)


@Program
def _attribution(event: Array, points: Float[Array, "cells points 2 3"]) -> Array:
    """The log ratio, the change, and how rare the event is in each climate."""
    given: Any = event, FamilyEquation(GEV), list(jnp.moveaxis(points, -1, 0)), None
    found = [question.of_population(*given) for question in (LogRatio(), IntensityChange())]
    rarities = -given[1].law(given[2]).log_tail(event[..., None])
    return jnp.where(jnp.isnan(event), jnp.nan, jnp.stack([*found, *jnp.moveaxis(rarities, -1, 0)]))


def _level(sign: int, point: Float[Array, " 4"]) -> Float[Array, " 5"]:
    def level(point: Array) -> Array:
        floor, scale, shape, rarity = point
        return floor + sign * tail_quantile(rarity, 0.0, jnp.log(scale), shape)

    return jnp.append(level(point), jax.jacfwd(level)(point))


_LEVELS = {sign: jax.vmap(functools.partial(_level, sign)) for sign in (1, -1)}
