"""A one-factor copula, mixed over the law of its τ, as a pytree."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.factor_copula.box_probabilities import log_boxes, own_taus
from jaxtremes.multivariate.factor_copula.families import LOG_WEIGHTS, TAUS, CopulaFamily
from jaxtremes.multivariate.factor_copula.kernel import FINE_TAUS
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.special import log_sum

# Draws are put back on the exponential scale by a table at these levels.
_LEVELS = np.geomspace(1e-7, 100, 1000)
_NEVER = 1e-12


@pytree
class CopulaLaw:
    log_weights: Float[Any, " fine"]
    """Of each of the `FINE_TAUS`."""
    family: CopulaFamily = static()
    offsets: tuple[int, ...] = static()
    """From the row's τ to each column's own, in steps of the table."""

    def reaches(self, region: Region) -> bool:
        return True

    def log_mass(self, region: Region) -> LogProbability:
        logs = log_boxes(self.family, region, np.array(self.offsets))
        return LogProbability(log_sum(region.xp.interp(FINE_TAUS, TAUS, logs) + self.log_weights))

    def tau_shares(self) -> Float[np.ndarray, " taus"]:
        """Of the nearest tabulated τ."""
        weights = np.exp(self.log_weights)
        return np.bincount(np.rint(FINE_TAUS / TAUS[1]).astype(int), weights / weights.sum())

    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        """τ and the factor given the exceedance, and then each column's own noise."""
        family, places = self.family, own_taus(np.array(self.offsets))
        shares, rows = self.tau_shares(), rng.exponential(size=(n, len(places)))
        if level > 0:
            used = np.flatnonzero(shares > _NEVER)
            cuts = family.finite_cuts(np.array([level])) - family.shifts()
            rarity = family.noise.exponential(cuts[places[column, used]])
            weights = shares[used, None] * np.exp(LOG_WEIGHTS + level - rarity)
            chosen = rng.choice(weights.size, n, p=weights.ravel() / weights.sum())
            taus, nodes = used[chosen // len(LOG_WEIGHTS)], chosen % len(LOG_WEIGHTS)
            rows[:, column] += rarity.ravel()[chosen]
        else:
            taus, nodes = (rng.choice(len(p), n, p=p) for p in (shares, np.exp(LOG_WEIGHTS)))
        own = places[:, taus].T
        latent = family.shifts()[own, nodes[:, None]] + family.noise.values(rows)
        # One interpolation serves every τ, as their tables are laid end to end.
        table, ends, gaps = _cut_table(family)
        inside = np.clip(latent, ends[0, own], ends[1, own]) + gaps[own]
        return np.interp(inside, table, np.tile(_LEVELS, len(TAUS)))


@functools.cache
def _cut_table(family: CopulaFamily) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cuts = family.finite_cuts(_LEVELS)
    gaps = np.cumsum(np.ptp(cuts, axis=1) + 1) - cuts[:, -1]
    return (cuts + gaps[:, None]).ravel(), cuts[:, [0, -1]].T, gaps
