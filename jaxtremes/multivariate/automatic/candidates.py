"""The models that are tried on a block, and the weight that each earns."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import FitError, attempt
from jaxtremes.multivariate.automatic.events import joint_exceedances
from jaxtremes.multivariate.conditional.regressions import Setup, fit_regressions, regressions
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.hidden_variation import HiddenVariationFit
from jaxtremes.multivariate.joint_model import JointModel
from jaxtremes.multivariate.joint_sample import JointSample
from jaxtremes.multivariate.mixture.model import MixedCopula, fit_copulas
from jaxtremes.multivariate.permutations import Permutations
from jaxtremes.multivariate.structure.independence import has_negative_pair
from jaxtremes.regression.design import Design

_RAY_TAILS = (1.0, 0.3)
_CONDITIONAL_TAILS = (4.0, 2.0, 1.0)
_CHECKED_TAILS = np.array([1, 0.4, 0.15, 0.05])
_FEWEST_ON_A_RAY = 20
_MOST_UNLIKE = 60
_MOST_UNLIKE_WITH_COVARIATES = 8
_PERMUTATIONS = 256


class Candidates(NamedTuple):
    models: dict[str, JointModel]
    table: pd.DataFrame
    events: int
    notes: list[str]


def fit_candidates(
    sample: JointSample, alike: bool, design: Design | None, rng: np.random.Generator
) -> Candidates:
    count, size = sample.values.shape
    tail, notes = float(np.clip(500 / count, 0.025, 0.1)), []
    ways = Permutations(_PERMUTATIONS, int(rng.integers(2**31))) if alike else None
    models: dict[str, JointModel | None] = {}
    for quantile in dict.fromkeys(1 - max(k * tail, _FEWEST_ON_A_RAY / count) for k in _RAY_TAILS):
        name = f"hidden regular variation at {quantile:.3g}"
        models[name] = HiddenVariationFit(sample, quantile, None, ways)

    if alike or size <= _MOST_UNLIKE:
        own = design if alike or size <= _MOST_UNLIKE_WITH_COVARIATES else None
        for quantile in (1 - min(k * tail, 0.3) for k in _CONDITIONAL_TAILS):
            setup = Setup(quantile, alike, False, False, tuple(range(size)), (own, own))
            name = f"conditional extremes at {quantile:.3g}"
            models[name] = attempt(_fit_conditional, sample, setup, ways)
    else:
        notes.append(f"Conditional extremes are not tried on over {_MOST_UNLIKE} unlike columns.")

    if has_negative_pair(sample.exponential):
        notes.append("Copulas are not tried, because some columns are negatively dependent.")
    elif copulas := attempt(fit_copulas, sample, alike or size == 2, design):
        models |= {model.name: model if model.law.converged else None for model in copulas}
    else:
        notes.append("Copulas are not tried, because of ties above the median.")

    fitted = {name: model for name, model in models.items() if model is not None}
    if failed := [name for name in models if name not in fitted]:
        notes.append(f"Left out, having failed to fit: {'; '.join(failed)}.")
    events = joint_exceedances(sample.exponential, tail * _CHECKED_TAILS, alike, rng)
    wide = joint_exceedances(
        sample.exponential, np.array([0.5, 0.25, *(tail * _CHECKED_TAILS)]), alike, rng
    )
    rows = [
        (
            events.misfit(model),
            *(
                (model.law.loglik, model.free_parameters, wide.misfit(model), len(wide.regions))
                if isinstance(model, MixedCopula)
                else (math.nan,) * 4
            ),
        )
        for model in fitted.values()
    ]
    table = pd.DataFrame(rows, list(fitted), ["misfit", "loglik", "k", "wide", "nwide"])
    return Candidates(fitted, table, len(events.regions), notes)


def _fit_conditional(sample: JointSample, setup: Setup, ways: Permutations | None) -> JointModel:
    fits = fit_regressions(setup, regressions(sample, setup))
    if not all(fit.optimum.converged for fit in fits):
        raise FitError("A regression did not converge.")
    return ConditionalFit(sample, setup, fits, ways)
