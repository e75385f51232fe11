"""P(X <= x) = exp(-Σ_g ‖a_g / x‖), with the 1/α norm, on unit Fréchet margins (Tawn 1990).

Each group g has a loading a_g on each column, and a small α makes the law max-linear. Its measure
is linear in the groups' sizes, so non-negative least squares chooses among many groups at once.
A value is low, high or very high, and a cell is one such state for each column.
"""

import functools
import itertools
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.patterns import TAILS, Patterns, tally
from jaxtremes.numerics.arrays import namespace

ALPHAS = (0.1, 0.35, 0.6)
# The two levels that part the states, and each state's loading in a group made from it.
_LEVELS = np.array([2, 4])
_LOADINGS = np.array([0, 0.3, 1])
_RATES = np.append(-np.log1p(-TAILS[_LEVELS]), 0)
_MOST_GROUPS = 80


def exponent(loadings: Float[Any, "groups D"], alpha: float, rates: Float[Any, "... D"]) -> Any:
    """Each group's term of -log P(X <= x), where a column's rate is -log of its own probability."""
    xp, scaled = namespace(loadings, rates), rates[..., None, :] * loadings
    top = scaled.max(axis=-1, keepdims=True)
    some = top > 0
    powers = xp.sum(xp.where(some, scaled / xp.where(some, top, 1), 1) ** (1 / alpha), axis=-1)
    return top[..., 0] * powers**alpha


def cell_counts(patterns: Patterns, parts: np.ndarray) -> Float[np.ndarray, "parts strata cells"]:
    states = np.searchsorted(_LEVELS, patterns.heights).T
    shape = parts.max() + 1, len(patterns.indices), *[len(_RATES)] * len(states)
    return tally((parts, patterns.strata, *states), shape).reshape(*shape[:2], -1)


def end_weights(wanted: np.ndarray, indices: np.ndarray) -> Float[np.ndarray, "wanted ends"]:
    """On the lowest and the highest of the strata's indices."""
    if len(indices) == 1:
        return np.ones((len(wanted), 1))
    upper = np.interp(wanted, [indices.min(), indices.max()], [0, 1])
    return np.column_stack([1 - upper, upper])


def loadings_of(groups: np.ndarray, sizes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of the groups in use, at each stratum. Every column keeps a trace of its own group."""
    sizes = sizes + 1e-4 * (np.arange(len(groups)) < groups.shape[1])
    used = sizes.any(axis=0)
    loadings = (ends @ sizes[:, used])[..., None] * groups[used]
    return loadings / loadings.sum(axis=1, keepdims=True)


def trial_groups(heights: Int[np.ndarray, "n D"]) -> Float[np.ndarray, "groups D"]:
    """Each column alone, all of them, and the commonest patterns of two or more."""
    states = np.searchsorted(_LEVELS, heights)
    several = states[np.count_nonzero(states, axis=1) > 1]
    patterns = _LOADINGS[several] / _LOADINGS[several.max(axis=1, initial=0), None]
    distinct, counts = np.unique(np.vstack([patterns, several > 0]), axis=0, return_counts=True)
    common = distinct[np.argsort(-counts, kind="stable")[:_MOST_GROUPS]]
    size = states.shape[1]
    return np.vstack([np.eye(size), np.unique(np.vstack([np.ones(size), common]), axis=0)])


def cell_measures(groups: Float[np.ndarray, "groups D"], alpha: float) -> np.ndarray:
    """Of each cell, for each group of size one."""
    size = groups.shape[1]
    rates = np.array(list(itertools.product(_RATES ** (1 / alpha), repeat=size)))
    terms = (rates @ groups.T ** (1 / alpha)) ** alpha
    return _differences(-terms.reshape(*[len(_RATES)] * size, -1), size)


def fit_sizes(
    measures: Float[np.ndarray, "cells groups"],
    counts: Float[np.ndarray, "strata cells"],
    ends: Float[np.ndarray, "strata ends"],
    size: int,
) -> Float[np.ndarray, "ends groups"]:
    """The groups' sizes at each end of a covariate index.

    `ends` has each stratum's weights on them. Cells that hold no row are taken as one.
    """
    from scipy.optimize import nnls

    systems = []
    for own, weights in zip(counts, ends, strict=True):
        if not (rows := own.sum()):
            continue
        below = functools.reduce(np.cumsum, range(size), own.reshape([len(_RATES)] * size))
        observed = _differences(np.log((below + 0.5) / (rows + 0.5)), size)
        table, seen = np.hstack([np.kron(weights, measures), observed])[1:], own[1:] > 0
        table = np.vstack([table[seen], table[~seen].sum(axis=0)])
        systems.append(table * rows / np.sqrt(np.append(own[1:][seen], 0) + 2)[:, None])
    system = np.vstack(systems)
    sizes = nnls(system[:, :-1], system[:, -1], maxiter=30 * system.shape[1])[0]
    return sizes.reshape(ends.shape[1], -1)


def _differences(log_below: np.ndarray, size: int) -> np.ndarray:
    for axis in range(size):
        log_below = np.diff(log_below, axis=axis, prepend=0)
    return log_below.reshape(len(_RATES) ** size, -1)
