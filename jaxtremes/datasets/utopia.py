"""The Utopia generator of the EVA 2023 Data Challenge, with its exact conditional quantiles.

The response is a generalized Pareto proposal whose scale depends on V2, V3 and WindSpeed. Below a
cut-off set by Season and WindDirection proposals are thinned; above it all are kept.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.errors import InputError
from jaxtremes.numerics.batching import bucket, map_chunks, pad_to
from jaxtremes.numerics.quadrature import log_integral
from jaxtremes.numerics.roots import find_root

_SHAPE = -1 / math.pi**2
_DAYS_IN_SEASON = 150
_DAYS_IN_MONTH = 25
_FIRST_REGIME_SHARE = 0.4
_DRIVERS = ("V2", "V3", "Season", "WindDirection", "WindSpeed")
_SOMETIMES_MISSING = ["V1", "V2", "V3", "V4", "WindDirection", "WindSpeed"]
_NODES = 48


class _Law(NamedTuple):
    scale: Any
    cutoff: Any
    first_season: Any

    def acceptance(self, y: Any, xp: Any) -> Any:
        """The chance that a proposal below the cut-off is kept."""
        logistic = 1 / (1 + xp.exp(-2 - (y - self.cutoff) / 30))
        return xp.where(self.first_season, y / (y + self.cutoff), logistic)


def simulate_utopia(rows: int = 21_000, seed: int = 0, missing: float = 0.0) -> pd.DataFrame:
    """Consecutive days, 300 to a year: the response Y and the challenge's eight covariates.

    `missing` is the share of each of six covariates that is blanked at random; the real data have
    0.02. The values that remain do not depend on it.

    >>> simulate_utopia(600).shape
    (600, 9)
    """
    rows, rng = checks.whole_number(rows, "rows"), checks.rng(seed)
    if not 0 <= checks.number(missing, "missing") < 1:
        raise InputError(f"`missing` must be at least 0 and below 1, not {missing}.")
    table = _covariates(rows, rng)
    law = _law(table)

    def propose(days: np.ndarray) -> np.ndarray:
        own = _Law(*(field[days] for field in law))
        y = own.scale * np.expm1(_SHAPE * rng.exponential(size=len(days))) / _SHAPE
        kept = (y > own.cutoff) | (rng.uniform(size=len(days)) < own.acceptance(y, np))
        return np.where(kept, y, -1)

    table.insert(0, "Y", _until_positive(propose, rows))
    blank = rng.uniform(size=(rows, len(_SOMETIMES_MISSING))) < missing
    table[_SOMETIMES_MISSING] = table[_SOMETIMES_MISSING].mask(blank)
    return table


def utopia_quantile(probability: float, covariates: pd.DataFrame) -> pd.Series:
    """The exact quantile of Y at each row of covariates, by quadrature."""
    log_tail = math.log1p(-checks.probability(probability, "probability"))

    def quantiles(table: pd.DataFrame) -> np.ndarray:
        law = _Law(*(pad_to(field, bucket(len(table))) for field in _law(table)))
        return np.asarray(_quantiles(law, log_tail))[: len(table), None]

    name = f"q{probability}"
    return checks.answer_rows(covariates, _DRIVERS, quantiles, [name])[name]


def _covariates(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    day = np.arange(rows)
    first_season = day // _DAYS_IN_SEASON % 2 == 0
    shared = np.where(
        rng.uniform(size=rows) < 0.4, rng.normal(30, 3, rows), rng.normal(36, 2.5, rows)
    )
    direction = np.where(
        day < _FIRST_REGIME_SHARE * rows,
        rng.vonmises(math.atan2(0.5, 0.3), 2, rows),
        rng.vonmises(-3 * math.pi / 4, 4, rows),
    )

    def standard_gev(shape: float, size: int) -> np.ndarray:
        return np.expm1(shape * rng.gumbel(size=size)) / shape

    def seasonal(days: np.ndarray) -> np.ndarray:
        folded, free = rng.normal(size=(2, len(days)))
        skewed = (5 * np.abs(folded) + free) / math.hypot(1, 5)
        return 4 + 4 * np.where(first_season[days], skewed, standard_gev(0.2, len(days)))

    speed = _until_positive(lambda days: rng.normal(3 + 2 * np.sin(direction[days])), rows)
    return pd.DataFrame(
        {
            "V1": shared + rng.normal(0, 2, rows),
            "V2": shared + rng.gamma(1.2, 1 / 0.3, rows),
            "V3": _until_positive(seasonal, rows),
            "V4": np.maximum(0, standard_gev(0.1, rows)),
            "Season": np.where(first_season, "S1", "S2"),
            "WindDirection": direction,
            "WindSpeed": speed,
            "Atmosphere": rng.normal(size=rows // _DAYS_IN_MONTH + 1)[day // _DAYS_IN_MONTH],
        }
    )


def _until_positive(draw: Callable[[np.ndarray], np.ndarray], rows: int) -> np.ndarray:
    values, pending = np.empty(rows), np.arange(rows)
    while len(pending):
        values[pending] = draw(pending)
        pending = pending[values[pending] <= 0]
    return values


def _law(table: pd.DataFrame) -> _Law:
    v2, v3, speed, direction = (
        checks.as_numbers(table[name]) for name in ("V2", "V3", "WindSpeed", "WindDirection")
    )
    impossible = (v2 < 0) | (v3 <= 0) | (speed < 0) | (np.abs(direction) > 2 * math.pi)
    impossible |= ~table["Season"].isin(["S1", "S2"]).to_numpy()
    if impossible.any():
        raise InputError(
            f"Impossible covariates in {checks.rows_at(table.index, impossible)}: V2, V3 and "
            "WindSpeed are positive, WindDirection is in radians, and Season is S1 or S2."
        )
    first = (table["Season"] == "S1").to_numpy(dtype=bool)
    scale = (math.exp(-1) + 18.7 * np.sqrt(v2) + 9 * (1 + np.log(v3)) ** 2 + 5.71 * speed**1.5) / 10
    cutoff = np.where(first, 112 - 6 * np.abs(direction), 110 - 5 * np.abs(direction) ** 0.9)
    return _Law(scale, cutoff, first)


@jax.jit
def _quantiles(laws: _Law, log_tail: Array) -> Array:
    def solve(law: _Law) -> Array:
        endpoint = -law.scale / _SHAPE
        top = jnp.minimum(law.cutoff, endpoint)

        def log_kept(y: Array) -> Array:
            return gpd.logpdf(y, 0.0, law.scale, _SHAPE) + jnp.log(law.acceptance(y, jnp))

        def log_mass_above(y: Array) -> Array:
            thinned = log_integral(log_kept, y, top, _NODES)
            return jnp.logaddexp(thinned, gpd.logsf(top, 0.0, law.scale, _SHAPE))

        zero = jnp.zeros_like(top)
        target = log_tail + log_mass_above(zero)
        beyond = gpd.isf(jnp.exp(target), 0.0, law.scale, _SHAPE)
        # Thinning only removes mass, so the unthinned quantile bounds the answer.
        within = find_root(lambda y: target - log_mass_above(y), zero, jnp.minimum(beyond, top))
        return jnp.where(beyond >= top, beyond, within)

    return map_chunks(solve, laws, values_each=_NODES)
