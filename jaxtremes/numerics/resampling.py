"""The bootstrap, folds, and intervals from draws.

Each takes a JAX key and draws on the device, or a verb's NumPy generator and draws on the host.
"""

import functools
import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.errors import InputError
from jaxtremes.numerics.programs.tables import stored

Source: TypeAlias = Array | np.random.Generator


def bootstrap_rows(source: Source, rows: int, size: int, block: int = 1) -> Int[Any, "size rows"]:
    """Row numbers drawn with replacement, in runs of `block` that wrap around the end."""
    shape = size, math.ceil(rows / block)
    starts: Any
    if isinstance(source, np.random.Generator):
        starts = source.integers(rows, size=shape)
    else:
        starts = jax.random.randint(source, shape, 0, rows)
    if block == 1:
        return starts
    return (starts[..., None] + np.arange(block)).reshape(size, -1)[:, :rows] % rows


def bootstrap_weights(key: Source, rows: int, size: int, block: int = 1) -> Float[Any, "size rows"]:
    """Count how often each row comes up in bootstrap samples.

    Args:
        key: A JAX random key.
        rows: The number of rows.
        size: The number of samples.
        block: For a time series, the length of the runs in which rows are drawn.

    Returns:
        An array with a row for each sample, as `weights` for a fit.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.kernels.bootstrap_weights(jax.random.key(0), 5, size=2).sum(axis=1).tolist()
        [5.0, 5.0]
    """
    cells = (bootstrap_rows(key, rows, size, block) + rows * np.arange(size)[:, None]).ravel()
    if isinstance(cells, np.ndarray):
        return np.bincount(cells, minlength=size * rows).reshape(size, rows).astype(float)
    return jnp.bincount(cells, length=size * rows).reshape(size, rows).astype(float)


def assign_folds(rows: int, folds: int, source: Source) -> Int[Any, " rows"]:
    """Each row's fold, at random, in sizes that differ by at most one."""
    if folds > rows:
        raise InputError(f"{rows:,} rows cannot fill {folds:,} folds.")
    if isinstance(source, np.random.Generator):
        return source.permutation(rows) % folds
    return jax.random.permutation(source, rows) % folds


def fold_weights(key: Array, rows: int, folds: int) -> Float[Array, "folds rows"]:
    """Deal the rows into random folds, for cross-validation.

    Args:
        key: A JAX random key.
        rows: The number of rows.
        folds: The number of folds.

    Returns:
        An array with a row for each fold: `weights` of one for the rows outside it, and else zero.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.kernels.fold_weights(jax.random.key(0), 6, folds=3).sum(axis=1).tolist()
        [4.0, 4.0, 4.0]
    """
    return (assign_folds(rows, folds, key) != jnp.arange(folds)[:, None]).astype(float)


def median_and_interval(
    draws: np.ndarray, level: float, axis: int = 0, centred: bool = False
) -> Float[np.ndarray, "... 3"]:
    """The median and the ends of the equal-tailed interval. They are NaN if a draw is.

    Evenly spread points are `centred`: each stands at the middle of its share of the probability.
    """
    # NumPy sorts many times faster than XLA does on a CPU. NaN goes last.
    ordered = np.sort(np.moveaxis(draws, axis, -1))
    last, shares = ordered.shape[-1] - 1, np.array([1, 1 - level, 1 + level]) / 2
    places = np.clip(shares * (last + centred) - centred / 2, 0, last)
    below, above = (ordered[..., end(places).astype(int)] for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        found = np.where(above == below, below, below + places % 1 * (above - below))
    return np.where(np.isnan(ordered[..., -1:]), np.nan, found)


def allot(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """An index for each draw, as often as its weight says, in random order."""
    places = (np.arange(size) + 0.5) / size * weights.sum()
    return rng.permutation(np.searchsorted(np.cumsum(weights), places))


def dealt(stored: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """So many of the stored draws. Each is used once before any is used again."""
    return stored[np.resize(rng.permutation(len(stored)), size)]


def spread_normals(size: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly spread quantiles of the standard normal law, in random order."""
    from scipy.special import ndtri

    return rng.permutation(ndtri((np.arange(size) + 0.5) / size))


@stored
def even_points(axes: int, size: int) -> Float[np.ndarray, "size axes"]:
    """Sobol' points at the centres of their cells. `size` is a power of 2."""
    from scipy.stats import qmc

    return qmc.Sobol(axes, scramble=False).random(size) + 0.5 / size


@functools.cache
def even_normals(axes: int, size: int) -> Float[np.ndarray, "size axes"]:
    from scipy.special import ndtri

    return ndtri(even_points(axes, size))


def estimate_and_interval(answers: Float[np.ndarray, "... points"], level: float) -> np.ndarray:
    """The first answer is the estimate, and the others are at evenly spread points."""
    ends = median_and_interval(answers[..., 1:], level, axis=-1, centred=True)
    return np.concatenate([answers[..., :1], ends[..., 1:]], axis=-1)


def variance_inflation(terms: Float[np.ndarray, "... n"], block: int) -> Float[np.ndarray, "..."]:
    """The variance of a sum over time, from runs of `block`, over that for independent terms."""
    if block == 1:
        return np.ones(terms.shape[:-1])
    centred = terms - terms.mean(axis=-1, keepdims=True)
    sums = np.add.reduceat(centred, np.arange(0, terms.shape[-1], block), axis=-1)
    return np.maximum(np.sum(sums**2, -1) / np.maximum(np.sum(centred**2, -1), 1e-300), 1)


def product_inflation(
    first: Float[np.ndarray, "k n"], second: Float[np.ndarray, "m n"], block: int
) -> Float[np.ndarray, "k m"]:
    """The same for the products of unrelated series, by Bartlett's formula up to that lag."""

    def autocorrelations(series: np.ndarray) -> np.ndarray:
        size = 1 << (series.shape[1] + block).bit_length()
        power = abs(np.fft.rfft(series - series.mean(axis=1, keepdims=True), size)) ** 2
        lagged = np.fft.irfft(power)[:, :block]
        return lagged[:, 1:] / np.maximum(lagged[:, :1], 1e-300)

    if block == 1:
        return np.ones((len(first), len(second)))
    return np.maximum(1 + 2 * autocorrelations(first) @ autocorrelations(second).T, 1)
