"""Hidden regular variation: extrapolation along a ray (Ledford and Tawn; Wadsworth and Tawn).

On exponential margins a region above the levels s is {T > max s}, for T = min Eⱼ / wⱼ and
w = s / max s. Above a high quantile T is taken to be exponential, with a mean η of at most one.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.permutations import (
    Permutations,
    in_batches,
    log_mean,
    read_permutations,
    region_ways,
)
from jaxtremes.multivariate.joint.regions import Levels, Region, read_region
from jaxtremes.multivariate.joint.result import JointModel, LogProbability
from jaxtremes.multivariate.joint.sample import JointSample, joint_sample, require_exceedances
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.summary import Summary, paragraphs


class Rays(NamedTuple):
    """One entry for each way to place the levels."""

    eta: np.ndarray
    start: np.ndarray
    """The value of T that extrapolation starts from."""
    log_share: np.ndarray
    """Of the rows that are above `start`, and below every upper level."""
    exceedances: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class HiddenVariationFit(JointModel):
    """The result of `fit_hidden_regular_variation`."""

    quantile: float
    anchor: float | None
    _permutations: Permutations | None

    @property
    def params(self) -> pd.Series:
        """η on the diagonal, where all columns have one level."""
        return pd.Series({"eta": self._diagonal.eta[0]}, name="estimate")

    @property
    def std_errors(self) -> pd.Series:
        """For `params`, with the margins taken as known."""
        return (self.params / math.sqrt(self._diagonal.exceedances[0])).rename("std_error")

    def eta(self, above: Levels = None, below: Levels = None) -> float:
        """η along a region's ray; the mean over placements if columns are exchangeable."""
        region = self._scaled(read_region(above, below, self.margins))
        self._check_shape(region)
        return float(self._rays(region)[0].eta.mean())

    def summary(self) -> Summary:
        """The rows used, and η on the diagonal."""
        kind = "" if self._permutations is None else "; exchangeable"
        heading = (
            f"{self._heading('Hidden regular variation')}\n"
            f"Each ray is fitted above its {self.quantile:g} quantile{kind}"
        )
        table = pd.concat([self.params, self.std_errors], axis=1)
        scale = f"Independence gives eta = {1 / len(self.columns):.3g}, asymptotic dependence 1."
        return paragraphs(heading, self._sample.note, table, scale)

    def __repr__(self) -> str:
        return (
            f"HiddenVariationFit(eta={self.params['eta']:.3f}, {len(self.columns)} columns, "
            f"{self.nobs} rows, quantile={self.quantile:g})"
        )

    @functools.cached_property
    def _diagonal(self) -> Rays:
        ones = np.ones(len(self.columns))
        return self._rays(Region(ones, np.inf * ones))[0]

    @property
    def _exchangeable(self) -> bool:
        return self._permutations is not None

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        ways = self._permutations
        return [
            dataclasses.replace(self, _sample=sample, _permutations=ways and ways.cheaper(rng))
            for sample in samples
        ]

    def _check_shape(self, region: Region) -> None:
        between = np.isfinite(region.lower) & np.isfinite(region.upper)
        if between.any() or not np.isfinite(region.lower).any():
            raise InputError(
                "Hidden regular variation needs a column in `above`, and none in both `above` and "
                "`below`. `fit_geometric` answers for any box."
            )

    def _check_reach(self, region: Region) -> None:
        self._check_shape(region)
        rays = self._rays(region)[0]
        what = f"are above the {self.quantile:g} quantile of this region's ray"
        require_exceedances(int(rays.exceedances.min()), what)
        if region.lower.max() < rays.start.mean():
            raise InputError(
                f"The region holds more than {np.exp(rays.log_share).mean():.2g} of the rows, so "
                "it is below the threshold of its ray. Use a lower `quantile`, or `fit_geometric`, "
                "which answers for any box."
            )

    def _log_probability(self, region: Region) -> LogProbability:
        rays, complete = self._rays(region)
        return log_mean(rays.log_share - (region.lower.max() - rays.start) / rays.eta, complete)

    def _rays(self, region: Region) -> tuple[Rays, bool]:
        # The check of a region and its answer need the same rays.
        return self._remembered_rays(tuple(region.lower), tuple(region.upper))

    @functools.cached_property
    def _remembered_rays(self) -> Any:
        fit = functools.partial(_fit_rays, self._sample, self.quantile, self.anchor)
        return functools.lru_cache(1)(functools.partial(fit, self._permutations))


def fit_hidden_regular_variation(
    data: Any,
    quantile: float = 0.95,
    margins: Any = "semiparametric",
    exchangeable: bool = False,
    *,
    anchor: float | None = None,
    columns: Sequence[str] | None = None,
    permutations: int = 2000,
    seed: int = 0,
) -> HiddenVariationFit:
    """Extrapolate joint exceedances along each region's own ray, from its `quantile`.

    Columns in `below` select rows. With an `anchor`, extrapolation starts from that marginal
    quantile instead. If `exchangeable`, probabilities are averaged over the ways to give the levels
    to the columns: all of them, or as many as `permutations`, drawn with `seed`.
    """
    quantile = checks.probability(quantile, "quantile")
    anchor = None if anchor is None else checks.probability(anchor, "anchor")
    ways = read_permutations(exchangeable, permutations, seed)
    sample = joint_sample(data, margins, columns)
    count = math.ceil((1 - quantile) * (len(sample.values) - 1))
    require_exceedances(count, f"are above a ray's {quantile:g} quantile")
    return HiddenVariationFit(sample, quantile, anchor, ways)


def _fit_rays(
    sample: JointSample,
    quantile: float,
    anchor: float | None,
    permutations: Permutations | None,
    lower: tuple[float, ...],
    upper: tuple[float, ...],
) -> tuple[Rays, bool]:
    levels, ways, complete = region_ways(Region(np.array(lower), np.array(upper)), permutations)
    count = len(sample.values)
    table = jnp.asarray(pad_to(sample.exponential.T, bucket(count), axis=1, fill=-1))
    top = min(bucket(int((1 - quantile) * count) + 2), table.shape[1])
    start = math.nan if anchor is None else -math.log1p(-anchor)
    found = in_batches(lambda sites: _ray_kernel(top, table, sites, levels, quantile, start), ways)
    eta, start, beyond, exceedances = found.T

    # The margins say how many rows should be below each upper level.
    capped = np.isfinite(levels.upper)
    expected = -np.expm1(-levels.upper[capped])
    seen = np.array([np.mean(sample.exponential <= at, axis=0) for at in levels.upper[capped]])
    with np.errstate(divide="ignore", invalid="ignore"):
        log_share = np.log(beyond / count)
        if capped.any():
            shares = seen[np.arange(len(seen)), ways[:, capped]]
            log_share += np.mean(np.log(expected / shares), axis=1)
    return Rays(eta, start, log_share, exceedances), complete


@functools.partial(top_level, static_argnums=0)
def _ray_kernel(
    top: int,
    table: Float[Array, "D rows"],
    ways: Int[Array, "ways levels"],
    levels: Region,
    quantile: Array,
    anchor: Array,
) -> Float[Array, "ways 4"]:
    lower, upper = (jnp.asarray(bound)[:, None] for bound in levels)

    def one(sites: Array) -> Array:
        rows = table[sites]
        ratios = jnp.where(lower > 0, rows * (lower.max() / lower), jnp.inf)
        structure = jnp.where(rows <= upper, ratios, -1).min(axis=0)
        # XLA selects quickly only in single precision, which is enough to find the rows.
        largest = structure[jax.lax.top_k(structure.astype(jnp.float32), top)[1]]
        place = (1 - quantile) * (jnp.sum(structure >= 0) - 1)
        threshold = jnp.interp(place, jnp.arange(top), largest)
        count = jnp.sum(largest > threshold)
        eta = jnp.minimum(jnp.maximum(largest - threshold, 0).sum() / count, 1)
        start = jnp.where(jnp.isnan(anchor), threshold, anchor)
        return jnp.array([eta, start, jnp.sum(structure > start), count])

    return jax.vmap(one)(ways)
