"""The models that are tried on a block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtremes.errors import FitError, attempt
from jaxtremes.multivariate.blocks.kernel import has_negative_pair
from jaxtremes.multivariate.conditional.regressions import Setup, fit_regressions, regressions
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.factor_copula.fit import fit_copulas
from jaxtremes.multivariate.factor_copula.result import FactorCopula
from jaxtremes.multivariate.hidden_variation.result import HiddenVariationFit
from jaxtremes.multivariate.joint.permutations import Permutations
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.design import Design

# Thresholds, as multiples of `tail_share`.
_RAY_TAILS = (1.0, 0.3)
_CONDITIONAL_TAILS = (4.0, 2.0, 1.0)
_FEWEST_ON_A_RAY = 20
_MOST_UNLIKE = 60
_MOST_UNLIKE_WITH_COVARIATES = 8
_PERMUTATIONS = 256
_PERMUTATIONS_TO_VALIDATE = 32

Extrapolation = HiddenVariationFit | ConditionalFit


class Candidates(NamedTuple):
    tail_models: dict[str, Extrapolation]
    copulas: dict[str, FactorCopula]
    notes: list[str]


def tail_share(count: int) -> float:
    """The share of rows that counts as the tail."""
    return float(np.clip(500 / count, 0.025, 0.1))


def fit_candidates(
    sample: JointSample, alike: bool, design: Design | None, rng: np.random.Generator
) -> Candidates:
    count, size = sample.values.shape
    tail, notes, failed = tail_share(count), [], []
    ways = Permutations(_PERMUTATIONS, int(rng.integers(2**31))) if alike else None
    models: dict[str, Extrapolation] = {}
    for quantile in (1 - max(k * tail, _FEWEST_ON_A_RAY / count) for k in _RAY_TAILS):
        name = f"hidden regular variation at {quantile:.3g}"
        models[name] = HiddenVariationFit(sample, quantile, None, ways)

    if alike or size <= _MOST_UNLIKE:
        own = design if alike or size <= _MOST_UNLIKE_WITH_COVARIATES else None
        for quantile in (1 - min(k * tail, 0.3) for k in _CONDITIONAL_TAILS):
            setup = Setup(quantile, alike, False, False, tuple(range(size)), (own, own))
            name = f"conditional extremes at {quantile:.3g}"
            if model := attempt(_fit_conditional, sample, setup, ways):
                models[name] = model
            else:
                failed.append(name)
    else:
        notes.append(f"Conditional extremes are not tried on over {_MOST_UNLIKE} unlike columns.")

    copulas: list[FactorCopula] = []
    if has_negative_pair(sample.exponential):
        notes.append("Copulas are not tried, because some columns are negatively dependent.")
    elif not (copulas := attempt(fit_copulas, sample, alike or size == 2, design) or []):
        notes.append("Copulas are not tried, because of ties above the median.")
    if failed := failed + [each.name for each in copulas if not each.taus.converged]:
        notes.append(f"Left out, having failed to fit: {'; '.join(failed)}.")
    return Candidates(models, {each.name: each for each in copulas if each.taus.converged}, notes)


def roughly(model: Extrapolation) -> Extrapolation:
    """With fewer permutations: observed rates are noisier than their Monte Carlo error."""
    ways = model.permutations
    return replace(model, permutations=ways and ways._replace(limit=_PERMUTATIONS_TO_VALIDATE))


def _fit_conditional(sample: JointSample, setup: Setup, ways: Permutations | None) -> Extrapolation:
    fits = fit_regressions(setup, regressions(sample, setup))
    if not all(fit.optimum.converged for fit in fits):
        raise FitError("A regression did not converge.")
    return ConditionalFit(sample, setup, fits, ways)
