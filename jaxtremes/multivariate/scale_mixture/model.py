"""A mixture of normal laws with random locations and scales, as a pytree."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.multivariate.margins.known_laws import NORMAL
from jaxtremes.multivariate.scale_mixture.shapes import LOG_WEIGHTS, Mixing
from jaxtremes.numerics.batching import pad_to, round_up
from jaxtremes.numerics.propagation import REACH, log_box_masses
from jaxtremes.numerics.pytrees import item, pytree
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.special import log_sum


@pytree
class ScaleLaw:
    """Each array has an entry for each part of the mixture."""

    shares: Float[Any, " parts"]
    mixings: Mixing
    correlations: Float[Any, "parts D D"]

    @staticmethod
    def joined(laws: Sequence["ScaleLaw"], weights: Sequence[float]) -> "ScaleLaw":
        """One law in place of several, which is traced once."""
        every = jax.tree.map(lambda *parts: np.concatenate(parts), *laws)
        shares = np.concatenate([law.shares * w for law, w in zip(laws, weights, strict=True)])
        return ScaleLaw(shares / shares.sum(), every.mixings, every.correlations)

    def reaches(self, region: Region) -> bool:
        return True

    def log_mass(self, region: Region) -> LogProbability:
        if region.xp is not np:
            parts = jax.tree.map(jnp.asarray, (self.mixings, self.correlations))
            logs = jax.lax.map(
                lambda x: _log_box(x[0].cuts(region.lower), x[0].cuts(region.upper), x[1]), parts
            )
            return LogProbability(log_sum(logs + jnp.log(self.shares)))
        named = region.named
        # Free columns fill the box up to one of a few sizes.
        size = 5 if len(named) <= 5 else round_up(len(named), 4 if len(named) <= 16 else 16)
        logs = np.log(self.shares)
        for part, own in enumerate(self.correlations):
            lower, upper = map(item(self.mixings, part).cuts, region.select(named))
            matrix = np.eye(size)
            matrix[: len(named), : len(named)] = own[np.ix_(named, named)]
            bounds = pad_to(lower, size, fill=-2 * REACH), pad_to(upper, size, fill=2 * REACH)
            logs[part] += _compiled_box(*bounds, matrix)
        return LogProbability(log_sum(logs))

    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        """S given the exceedance, then that column's normal value, and then the others given it."""
        found = []
        for part, count in enumerate(rng.multinomial(n, self.shares / self.shares.sum())):
            mixing, matrix = item(self.mixings, part), self.correlations[part]
            rarity = NORMAL.exponential(mixing.cuts(np.array([level]))[0])
            weights = np.exp(LOG_WEIGHTS - rarity - np.max(LOG_WEIGHTS - rarity))
            nodes = rng.choice(len(weights), count, p=weights / weights.sum())
            own = NORMAL.values(rarity[nodes] + rng.exponential(size=count))
            normal = rng.standard_normal((count, len(matrix))) @ np.linalg.cholesky(matrix).T
            normal += np.outer(own - normal[:, column], matrix[column])
            found.append(mixing.levels(normal, nodes))
        return np.concatenate(found)


def _log_box(lower: Array, upper: Array, correlation: Array) -> Array:
    return jax.nn.logsumexp(log_box_masses(lower, upper, correlation) + LOG_WEIGHTS)


_compiled_box = TopLevel(_log_box)
