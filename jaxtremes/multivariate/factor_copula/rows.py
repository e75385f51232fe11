"""Each row's likelihood at each tabulated τ.

Values are censored below the median and binned above it. The lower tail then has no say, ties do
no harm, and the likelihood at every τ and value of the factor is one matrix product.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.errors import InputError
from jaxtremes.multivariate.factor_copula.box_probabilities import own_taus
from jaxtremes.multivariate.factor_copula.families import FACTOR, LOG_WEIGHTS, TAUS, CopulaFamily
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.kernel import ranked_exponential
from jaxtremes.numerics.batching import pad_to, round_up
from jaxtremes.numerics.programs.tables import stored
from jaxtremes.numerics.runtime import TopLevel

_TAILS = np.array([0.5, 0.35, 0.22, 0.13, 0.07, 0.03, 0.01])
_MISPLACED = 0.1
_SEEN = abs(FACTOR) < 5.5
_ROWS_AT_ONCE = 128
_SWEEPS = 8

Edges = tuple[float, ...]


class Binned(NamedTuple):
    """Rows that agree in their stratum and in their counts are merged."""

    edges: Edges
    offsets: Int[np.ndarray, " D"]
    """From the row's τ to each column's own, in steps of the table."""
    counts: Float[np.ndarray, "merged kinds*bins"]
    strata: Int[np.ndarray, " merged"]
    merged: Int[np.ndarray, " n"]


def choose_edges(sample: JointSample) -> Edges:
    """On the exponential scale. An edge that falls within a large tie is left out."""
    ordered, count = np.sort(sample.exponential, axis=0), len(sample.values)
    reach = np.maximum(np.round(_MISPLACED * _TAILS * count), 2).astype(int)
    places = np.round((1 - _TAILS) * count).astype(int)
    usable = places + reach < count
    usable[usable] = (ordered[(places - reach)[usable]] < ordered[(places + reach)[usable]]).all(1)
    if usable.sum() < 2:
        raise InputError("A copula needs more distinct values above the median.")
    return tuple(-np.log(_TAILS[usable]))


def _exponential(sample: JointSample) -> np.ndarray:
    """A few clustered years stray far from known margins, which would pass for dependence."""
    if sample.timing.block == 1 or sample.margins.estimated:
        return sample.exponential
    return ranked_exponential(sample.values)


def bin_rows(
    family: CopulaFamily, sample: JointSample, edges: Edges, alike: bool, strata: np.ndarray
) -> Binned:
    bins = np.searchsorted(edges, _exponential(sample))
    offsets = np.zeros(bins.shape[1], int) if alike else _offsets(family, edges, bins)
    kinds = np.unique(offsets, return_inverse=True)[1]
    width = (kinds.max() + 1) * (len(edges) + 1)
    cells = np.arange(len(bins))[:, None] * width + kinds * (len(edges) + 1) + bins
    counts = np.bincount(cells.ravel(), minlength=len(bins) * width).reshape(-1, width)
    keys = np.column_stack([counts, strata]).astype(np.int16)
    # Comparing rows as bytes is many times faster than `unique` along an axis.
    as_bytes = keys.view(f"V{keys.strides[0]}").ravel()
    _, first, merged = np.unique(as_bytes, return_index=True, return_inverse=True)
    return Binned(edges, offsets, counts[first], strata[first], merged)


def log_likelihoods(family: CopulaFamily, rows: Binned) -> Float[np.ndarray, "merged taus"]:
    kinds, sizes = np.unique(rows.offsets, return_counts=True)
    table = _coarse_table(family, rows.edges, tuple(kinds), tuple(sizes))
    # The column of ones takes up each node's log weight.
    counts = np.column_stack([np.ones(len(rows.counts)), rows.counts]).astype(np.float32)
    counts = pad_to(counts, len(table), 1, 0)
    parts = [
        _kernel(pad_to(counts[first : first + _ROWS_AT_ONCE], _ROWS_AT_ONCE), table)
        for first in range(0, len(counts), _ROWS_AT_ONCE)
    ]
    return np.concatenate(parts)[: len(counts)].astype(float)


@TopLevel
def _kernel(counts: Float[Array, "n cells"], table: Float[Array, "cells nodes taus"]) -> Array:
    return jax.nn.logsumexp(jnp.tensordot(counts, table, 1, precision="highest"), axis=1)


@stored
def _bin_probabilities(family: CopulaFamily, edges: Edges) -> Float[np.ndarray, "taus nodes bins"]:
    cuts = family.finite_cuts(np.array([0, *edges, np.inf]))
    bounds = cuts[:, None] - family.shifts()[:, _SEEN, None]
    return np.exp(_log_noise(family.log_noise, bounds[..., :-1], bounds[..., 1:]))


@functools.partial(TopLevel, static_argnums=0)
def _log_noise(between: Callable[[Array, Array], Array], lower: Array, upper: Array) -> Array:
    return between(lower, upper)


@functools.lru_cache(16)
def _coarse_table(
    family: CopulaFamily, edges: Edges, kinds: tuple[int, ...], sizes: tuple[int, ...]
) -> Float[Array, "cells nodes taus"]:
    """Log weights and log bin probabilities, over runs of nodes that a row hardly tells apart."""
    fine, weights = _bin_probabilities(family, edges), np.exp(LOG_WEIGHTS[_SEEN])
    nodes = 16 * math.ceil(math.sqrt(sum(sizes)))
    moves = np.sum(np.diff(np.sqrt(fine), axis=1, prepend=np.sqrt(fine[:, :1])) ** 2, axis=2)
    table = np.full((round_up(1 + len(kinds) * fine.shape[2], 16), nodes, len(TAUS)), -1e30)
    table[1:] = 0
    for tau, places in enumerate(own_taus(np.array(kinds)).T):
        distance = np.cumsum(np.sqrt(np.array(sizes) @ moves[places] + 1e-6))
        starts = np.unique(np.searchsorted(distance, np.arange(nodes) * distance[-1] / nodes))
        mass = np.add.reduceat(weights, starts)
        means = np.add.reduceat(np.hstack(fine[places]) * weights[:, None], starts).T / mass
        table[: 1 + len(means), : len(starts), tau] = np.log(np.vstack([mass, means + 1e-30]))
    return jax.device_put(table.astype(np.float32))


def _offsets(family: CopulaFamily, edges: Edges, bins: Int[np.ndarray, "n D"]) -> np.ndarray:
    """From each column's τ, chosen to match the covariances of the bin numbers."""
    weights = np.exp(LOG_WEIGHTS[_SEEN])
    means = _bin_probabilities(family, edges) @ np.arange(len(edges) + 1.0)
    means -= (means @ weights)[:, None]
    implied, observed = (means * weights) @ means.T, np.cov(bins.T)
    size = len(observed)
    typical = observed[np.triu_indices(size, 1)].mean()
    places = np.full(size, max(abs(np.diag(implied) - typical).argmin(), 1))
    for column in np.tile(np.arange(size), _SWEEPS):
        others = np.arange(size) != column
        misfit = implied[:, places[others]] - observed[column, others]
        places[column] = np.sum(misfit**2, axis=1).argmin()
    return places - round(places.mean())
