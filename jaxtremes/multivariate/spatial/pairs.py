"""The χ of every pair of places under a spatial model.

χ is the chance that one place is above its quantile, given that the other is. Here it depends on
the quantile. It is an integral over the value x at the conditioning place, which a process has in
closed form for each x, so a thousand places need no simulation.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.mgp.exceedances import log_level
from jaxtremes.multivariate.spatial.model import ObservedField, ProcessField
from jaxtremes.multivariate.spatial.network import Network

# The number of equally likely values of x, which gives χ to within about 0.01.
_NODES = 32
# The default quantile of χ, as elsewhere in the package.
_USUAL_QUANTILE = 0.95


def read_chi_quantile(quantile: Any, lowest: float = 0.0) -> float:
    """The checked quantile of a χ, or its default, for a model that holds above `lowest`."""
    if quantile is None:
        return max(_USUAL_QUANTILE, lowest)
    quantile = checks.probability(quantile, "quantile")
    if quantile < lowest:
        raise InputError(
            f"The model describes values above their {lowest:g} quantile, so `quantile` must be "
            f"at least that, not {quantile:g}."
        )
    return quantile


def pair_chi(network: Network, quantile: float) -> Float[np.ndarray, "D D"]:
    """The fitted χ at this quantile. It is the mean of the two ways of conditioning each pair."""
    excesses = -np.log((np.arange(_NODES) + 0.5) / _NODES)
    nodes = LAPLACE.values(log_level(quantile) + excesses)
    level = float(LAPLACE.values(np.array(log_level(quantile))))
    chi = np.zeros((len(network.table),) * 2)
    for field, weight in zip(network.law.fields, network.law.weights, strict=True):
        if isinstance(field, ObservedField):
            chi += weight * _observed_chi(field, nodes, level)
        else:
            chi += weight * _process_chi(field, nodes, level)
    np.fill_diagonal(chi, 1)
    return (chi + chi.T) / 2


def _process_chi(field: ProcessField, nodes: np.ndarray, level: float) -> np.ndarray:
    """The chance that each place passes `level`. Row j averages over the `nodes` at place j."""
    from scipy.special import ndtr

    total = np.zeros(field.pins.shape)
    for x in nodes:
        normals, _ = field.lags.normals(x, x**field.beta, level)
        total += ndtr(-normals)
    return total / len(nodes)


def _observed_chi(field: ObservedField, nodes: np.ndarray, level: float) -> np.ndarray:
    """The share of storms that pass `level` at each site. Row j has those of site j, at `nodes`."""
    rng, shares = np.random.default_rng(0), []
    for site, count in enumerate(field.counts):
        # A site with few storms has each of them several times, so that every node has many.
        draws = count * math.ceil(_NODES**2 / count)
        picks = (np.arange(draws)[:, None] + 0.5) / draws
        x = rng.permutation(np.resize(nodes, draws))
        shares.append(np.mean(field.given(site, x, picks) > level, axis=0))
    return np.array(shares)
