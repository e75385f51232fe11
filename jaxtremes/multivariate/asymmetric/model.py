"""A mixture of asymmetric logistic laws, as a pytree."""

import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.distributions.stable import scaled_log_stable
from jaxtremes.multivariate.asymmetric.kernel import exponent
from jaxtremes.multivariate.joint.patterns import LEVELS, TAILS, Forecast, exact_counts
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.multivariate.margins.known_laws import GUMBEL
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree, static


@pytree
class AsymmetricLaw:
    shares: Float[Any, " strata"]
    loadings: Float[Any, "strata groups D"]
    """Each column's add up to one."""
    alpha: float = static()

    def reaches(self, region: Region) -> bool:
        return True

    def log_mass(self, region: Region) -> LogProbability:
        """By inclusion and exclusion. Where all of that cancels, as if columns were independent."""
        xp, levels = region.xp, region.select(named := region.named)
        lower, upper = (_rates(side) for side in levels)
        corners, has_lower = _subsets(len(named)), levels.lower > 0
        signs = xp.where((corners & ~has_lower).any(axis=1), 0, (-1) ** corners.sum(axis=1))
        totals = self._exponents(xp.where(corners, lower, upper), named)
        terms = signs * (self.shares @ (xp.expm1(-totals) + ~has_lower.any()))
        sound = terms.sum() > 100 * xp.finfo(terms.dtype).eps * abs(terms).max()
        value = xp.log(xp.where(sound, terms.sum(), 1))
        return LogProbability(xp.where(sound, value, levels.log_margins().sum()))

    def forecast(self, pairs: np.ndarray) -> Forecast:
        """For each stratum."""
        size, rates = self.loadings.shape[2], _rates(LEVELS)
        subsets, numbers = _subsets(size), np.arange(size + 1)
        none = np.exp(-self._moderate_exponents(rates[:, None, None] * subsets))
        # The Schuette-Nesbitt formula, for the number of columns that are not above.
        sums = none @ (subsets.sum(axis=1)[:, None] == numbers)
        signs = [[(-1) ** abs(j - k) * math.comb(j, k) for k in numbers] for j in numbers]
        at_least = np.cumsum(sums @ np.array(signs), axis=-1)[..., -2::-1]

        first, second = ((side[:, None] == numbers[:-1])[:, None, None] for side in pairs)
        both = first * rates[:, None, None] + second * rates[:, None]
        either = -np.expm1(-self._moderate_exponents(both))
        return Forecast(exact_counts(at_least), np.add.outer(TAILS, TAILS) - either)

    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        """The storm that gives the column its value, over all that the other storms give."""
        found = []
        for loadings, count in zip(self.loadings, rng.multinomial(n, self.shares), strict=True):
            rows = self._draw(loadings, count, rng)
            if level > 0:
                own = np.exp(GUMBEL.values(level + rng.exponential(size=count)))
                while (higher := rows[:, column] > own).any():
                    rows[higher] = self._draw(loadings, int(higher.sum()), rng)
                group = loadings[rng.choice(len(loadings), count, p=loadings[:, column])]
                ratios = rng.gamma(1 - self.alpha, size=(count, 1)) / rng.exponential(
                    size=rows.shape
                )
                storm = (own / group[:, column])[:, None] * group * ratios**self.alpha
                rows = np.maximum(rows, storm)
                rows[:, column] = own
            found.append(GUMBEL.exponential(np.log(rows)))
        return np.concatenate(found)

    def _draw(self, loadings: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """On unit Fréchet margins. A column's groups share one noise, which has the same law."""
        frailties = scaled_log_stable(np.full((n, len(loadings)), self.alpha), rng) / self.alpha
        totals = np.exp(frailties) @ loadings ** (1 / self.alpha)
        return (totals / rng.exponential(size=totals.shape)) ** self.alpha

    def _exponents(self, rates: Any, named: Any = slice(None)) -> Float[Any, "strata ..."]:
        terms = [exponent(each[:, named], self.alpha, rates) for each in self.loadings]
        return namespace(rates).stack(terms).sum(axis=-1)

    def _moderate_exponents(self, rates: np.ndarray) -> Float[np.ndarray, "strata ..."]:
        """The same by a matrix product, for rates whose powers cannot underflow."""
        powers, loadings = (each ** (1 / self.alpha) for each in (rates, self.loadings))
        return np.array([np.sum((powers @ each.T) ** self.alpha, axis=-1) for each in loadings])


def _rates(levels: Any) -> Any:
    """-log P(X <= level), and zero for an absent bound."""
    xp, inside = namespace(levels), (levels > 0) & (levels < np.inf)
    return xp.where(inside, xp.exp(-GUMBEL.values(xp.where(inside, levels, 1))), 0)


def _subsets(size: int) -> np.ndarray:
    return np.array(list(itertools.product([False, True], repeat=size)))
