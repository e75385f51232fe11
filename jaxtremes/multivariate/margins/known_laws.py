"""The standard laws of a margin, to and from the exponential scale -log P(X > x).

That scale keeps its precision in both tails, and is the log of the unit Pareto scale.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

_LOG_2 = math.log(2)
# Beyond this the Gumbel and exponential scales agree to rounding.
_FAR = 40.0
# Beyond this, 1 - p would lose digits.
_TINY = 3.0


class KnownLaw(NamedTuple):
    name: str
    forward: Map
    backward: Map
    lowest: float = -math.inf
    highest: float = math.inf

    def exponential(self, values: np.ndarray, as_levels: bool = False) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.forward(np.clip(values, self.lowest, self.highest))

    def values(self, exponential: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.backward(exponential)

    def refit(self, values: np.ndarray) -> "KnownLaw":
        return self


def _other_tail(t: np.ndarray) -> np.ndarray:
    """-log(1 - p) from t = -log p. It is its own inverse."""
    found, tiny = np.asarray(-np.log(-np.expm1(-t))), t > _TINY
    found[tiny] = -np.log1p(-np.exp(-t[tiny]))
    return found


def _from_gumbel(x: np.ndarray) -> np.ndarray:
    found, far = _other_tail(np.exp(-x)), x > _FAR
    found[far] = x[far]
    return found


def _to_gumbel(e: np.ndarray) -> np.ndarray:
    return np.where(e > _FAR, e, -np.log(_other_tail(e)))


def _from_laplace(x: np.ndarray) -> np.ndarray:
    return np.where(x > 0, x + _LOG_2, -np.log1p(-np.exp(x) / 2))


def _to_laplace(e: np.ndarray) -> np.ndarray:
    return np.where(e > _LOG_2, e - _LOG_2, np.log(-2 * np.expm1(-np.maximum(e, 0))))


GUMBEL = KnownLaw("gumbel", _from_gumbel, _to_gumbel)
LAPLACE = KnownLaw("laplace", _from_laplace, _to_laplace)
# Samples of a generalized Pareto vector reach down to zero, so values below one keep their logs.
PARETO = KnownLaw("pareto", np.log, np.exp, 0.0)
KNOWN_LAWS = {
    law.name: law
    for law in (
        GUMBEL,
        LAPLACE,
        KnownLaw("exponential", np.positive, np.positive, 0.0),
        KnownLaw(
            "frechet", lambda x: _from_gumbel(np.log(x)), lambda e: np.exp(_to_gumbel(e)), 0.0
        ),
        PARETO,
        KnownLaw("uniform", lambda x: -np.log1p(-x), lambda e: -np.expm1(-e), 0.0, 1.0),
    )
}
