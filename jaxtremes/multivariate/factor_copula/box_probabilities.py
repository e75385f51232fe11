"""The probability of a box under a family, at each tabulated τ."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.multivariate.factor_copula.families import LOG_WEIGHTS, TAUS, CopulaFamily
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.numerics import loops
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.runtime import TopLevel


def own_taus(offsets: Int[np.ndarray, " D"]) -> Int[np.ndarray, "D taus"]:
    """Each column's place in the table when the row's is each in turn."""
    return np.clip(np.arange(len(TAUS)) + offsets[:, None], 0, len(TAUS) - 1)


def log_boxes(
    family: CopulaFamily, region: Region, offsets: Int[np.ndarray, " D"]
) -> Float[Any, " taus"]:
    if region.xp is not np:
        return _kernel(
            family.log_noise,
            family.shifts(),
            None,
            *_cuts(family, *region, offsets),
            np.ones(len(offsets)),
        )
    columns = np.vstack([*region, offsets])[:, region.bounded]
    kinds, counts = np.unique(columns, axis=1, return_counts=True)
    return _remembered(family, tuple(map(tuple, kinds)), tuple(counts))


# Refits with known margins ask for the same box again and again.
@functools.lru_cache(1024)
def _remembered(family: CopulaFamily, kinds: tuple, counts: tuple[int, ...]) -> np.ndarray:
    lower, upper, offsets = np.array(kinds)
    arrays = *_cuts(family, lower, upper, offsets.astype(int)), np.array(counts)
    padded = [pad_to(array, bucket(len(counts))) for array in arrays]
    return _kernel(family.log_noise, family.shifts(), len(counts), *padded)


def _cuts(family: CopulaFamily, lower: Any, upper: Any, offsets: np.ndarray) -> list[Any]:
    """Each column's place in the table, and its two cuts there."""
    places, columns = own_taus(offsets), np.arange(len(offsets))[:, None]
    return [places, *(family.finite_cuts(end)[places, columns] for end in (lower, upper))]


@functools.partial(TopLevel, static_argnums=0)
def _kernel(
    log_noise: Callable[[Array, Array], Array],
    shifts: Float[Array, "taus nodes"],
    used: Int[Array, ""] | None,
    places: Int[Array, "kinds taus"],
    lower: Float[Array, "kinds taus"],
    upper: Float[Array, "kinds taus"],
    counts: Int[Array, " kinds"],
) -> Float[Array, " taus"]:
    def add(kind: Array, total: Array) -> Array:
        shift = shifts[places[kind]]
        logs = log_noise(lower[kind, :, None] - shift, upper[kind, :, None] - shift)
        return total + counts[kind] * logs

    # Only a loop of a fixed length has a gradient.
    total = loops.fori_loop(0, len(counts) if used is None else used, add, jnp.zeros_like(shifts))
    return jax.nn.logsumexp(total + LOG_WEIGHTS, axis=1)
