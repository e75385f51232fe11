"""The models that are tried on a block."""

import collections
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxtremes.errors import attempt
from jaxtremes.multivariate.asymmetric.fit import MOST_COLUMNS, fit_asymmetric
from jaxtremes.multivariate.automatic.model import NEGLIGIBLE
from jaxtremes.multivariate.factor_copula.fit import fit_copulas, held_out_forecast, shares_by_bic
from jaxtremes.multivariate.factor_copula.result import FactorCopula
from jaxtremes.multivariate.joint.patterns import Forecast, Patterns
from jaxtremes.multivariate.joint.result import Candidate
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.scale_mixture.fit import fit_scale_mixtures
from jaxtremes.multivariate.scale_mixture.shapes import SHAPES

# Each family's weight before the data, which its members share. Set on the tuning laws and basins.
_PRIORS = {
    "one-factor": 2.0,
    "asymmetric logistic": 1.0,
    "Gaussian": 4.0,
    "fading Gaussian": 4.0,
    "bounded factor": 1.5,
    "Weibull scale": 0.5,
    "Student": 2.0,
    "Huser-Wadsworth": 0.5,
    "Hüsler-Reiss factor": 0.3,
    "Gaussian with shocks": 0.5,
    "two Gaussian regimes": 0.5,
}


class Entry(NamedTuple):
    model: Candidate
    prior: float
    held_out: Forecast
    """For each fold and stratum, from a fit to the other folds."""


def one_factor_copulas(
    sample: JointSample, alike: bool, patterns: Patterns
) -> tuple[list[tuple[FactorCopula, float]], list[str]]:
    """Those that are not far behind in BIC, each with its share; and notes."""
    index = patterns.covariate_index
    if not (
        copulas := attempt(fit_copulas, sample, alike, None if index is None else index.design)
    ):
        return [], ["One-factor copulas are not tried, because of ties above the median."]
    failed = "; ".join(each.name for each in copulas if not each.taus.converged)
    copulas = [each for each in copulas if each.taus.converged]
    pairs = zip(copulas, shares_by_bic(copulas) if copulas else [], strict=True)
    notes = [f"Left out, having failed to fit: {failed}."] * bool(failed)
    return [(copula, share) for copula, share in pairs if share > NEGLIGIBLE], notes


def fit_candidates(
    sample: JointSample, alike: bool, patterns: Patterns, pairs: Int[np.ndarray, "2 pairs"]
) -> tuple[list[Entry], list[str]]:
    """And notes on those that are not tried."""
    copulas, notes = one_factor_copulas(sample, alike, patterns)
    entries = [
        Entry(copula, _PRIORS["one-factor"] * share, held_out_forecast(copula, patterns, pairs))
        for copula, share in copulas
    ]
    members = collections.Counter(shape.family for shape in SHAPES.values())
    for model, held_out in fit_scale_mixtures(sample, patterns, pairs):
        family = SHAPES[model.shape].family
        entries.append(Entry(model, _PRIORS[family] / members[family], held_out))
    if sample.values.shape[1] > MOST_COLUMNS:
        notes.append(f"The asymmetric logistic law is not tried on over {MOST_COLUMNS} columns.")
    else:
        found = fit_asymmetric(sample, patterns, pairs)
        prior = _PRIORS["asymmetric logistic"] / len(found)
        entries += [Entry(model, prior, held_out) for model, held_out in found]
    return entries, notes
