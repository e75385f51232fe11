"""The probabilities of patterns of exceedance under a one-factor copula."""

import numpy as np
from jaxtyping import Float, Int

from jaxtremes.multivariate.factor_copula.box_probabilities import own_taus
from jaxtremes.multivariate.factor_copula.families import FACTOR, LOG_WEIGHTS
from jaxtremes.multivariate.factor_copula.model import CopulaLaw
from jaxtremes.multivariate.joint.patterns import LEVELS, Forecast

_NODES = np.flatnonzero((FACTOR > -4.5) & (FACTOR < 5.5))[::4]
_NEGLIGIBLE = 1e-5


def copula_forecasts(laws: list[CopulaLaw], pairs: Int[np.ndarray, "2 pairs"]) -> Forecast:
    """For laws that differ only in their weights on τ. Given τ and the factor, columns are
    independent, and those with the same offset are alike.
    """
    from scipy.special import comb

    family, shares = laws[0].family, np.array([law.tau_shares() for law in laws])
    used = shares.max(axis=0) > _NEGLIGIBLE
    offsets, kinds, sizes = np.unique(laws[0].offsets, return_inverse=True, return_counts=True)
    places, weights = own_taus(offsets)[:, used], np.exp(LOG_WEIGHTS[_NODES])
    bounds = (
        family.finite_cuts(LEVELS)[places][..., None] - family.shifts()[:, None, _NODES][places]
    )
    above: Float[np.ndarray, "kinds taus levels nodes"] = np.exp(-family.noise.exponential(bounds))
    weights, shares = weights / weights.sum(), shares[:, used] / shares[:, used].sum(1)[:, None]

    counts = np.ones((1, *above.shape[1:]))
    for own, size in zip(above, sizes, strict=True):
        joined = np.zeros((len(counts) + size, *own.shape))
        for k in range(size + 1):
            joined[k : k + len(counts)] += counts * (
                comb(size, k) * own**k * (1 - own) ** (size - k)
            )
        counts = joined
    distinct, which = np.unique(kinds[pairs], axis=1, return_inverse=True)
    both = np.array([(above[i] * weights) @ above[j].mT for i, j in distinct.T])
    return Forecast(
        np.tensordot(shares, counts @ weights, (1, 1)).mT,
        np.tensordot(shares, both, (1, 1))[:, which.ravel()],
    )
