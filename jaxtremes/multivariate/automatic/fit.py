"""`fit_joint`, and the choices it makes for each block."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt
from jaxtremes.multivariate.automatic.average import BlockAverage, Member
from jaxtremes.multivariate.automatic.candidates import fit_candidates
from jaxtremes.multivariate.automatic.counted import Counted
from jaxtremes.multivariate.automatic.result import JointFit
from jaxtremes.multivariate.automatic.weights import weigh
from jaxtremes.multivariate.blocks.kernel import independent_groups
from jaxtremes.multivariate.factor_copula import covariate_index
from jaxtremes.multivariate.joint.door import joint_sample
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.structure.exchangeability import compare_taus
from jaxtremes.progress import progress

_FEWEST_ROWS = 100
_SIGNIFICANT = 0.01
_TESTED_AT_ONCE = 40
_DRAWS = 4000


def fit_joint(
    data: Any,
    margins: Any = "semiparametric",
    covariates: Sequence[str] | str = (),
    *,
    columns: Sequence[str] | None = None,
    seed: int = 0,
) -> JointFit:
    """Find independent blocks of columns, and average the models that validate well on each.

    Dependence may vary with the `covariates`, and probabilities are averaged over their observed
    values. `summary()` explains the choices.
    """
    names = [] if covariates is None else checks.names(covariates)
    sample = joint_sample(data, margins, columns, names)
    if (count := len(sample.values)) < _FEWEST_ROWS:
        raise InputError(
            f"`fit_joint` needs {_FEWEST_ROWS} complete rows to choose a model, not {count}. "
            "`fit_mgp` has few parameters."
        )
    rng, groups = checks.rng(seed), independent_groups(sample.exponential)
    blocks = [_fit_block(sample.select(group), rng) for group in progress(groups, "Blocks")]
    return JointFit(sample, tuple(blocks)).warn_of_doubt()


def _fit_block(sample: JointSample, rng: np.random.Generator) -> JointResult:
    if sample.values.shape[1] == 1:
        return Counted(sample)
    alike, symmetry = _is_exchangeable(sample, rng)
    used, effects = _choose_covariates(sample, alike)
    design = covariate_index.covariate_design(sample.covariates, used)[0] if used else None
    candidates = fit_candidates(sample, alike, design, rng)
    table, events = weigh(candidates, sample, alike, rng)
    models = candidates.tail_models | candidates.copulas
    members = [Member(models[name], weight) for name, weight in table["weight"].items()]
    validation = (
        f"{len(models)} models were fitted; copulas far behind in BIC are not listed. The misfit "
        f"is to {events} observed rates of joint exceedance, and about 1 or less for a true model."
    )
    reasons = [symmetry, *effects, validation, *candidates.notes]
    return BlockAverage(sample, alike, tuple(used), table, members, reasons)


def _is_exchangeable(sample: JointSample, rng: np.random.Generator) -> tuple[bool, str]:
    if (size := sample.values.shape[1]) == 2:
        return False, "Two columns cannot be tested for exchangeability."
    parts = np.array_split(rng.permutation(size), math.ceil(size / _TESTED_AT_ONCE))
    found = [
        attempt(compare_taus, sample.values[:, part], np.zeros(len(part), int), True, _DRAWS, rng)
        for part in map(np.sort, parts)
    ]
    if None in found:
        return False, "The columns are treated as unlike, as exchangeability could not be tested."
    p = min(1, 2 * len(parts) * min(min(each[3:5]) for each in found if each))
    verdict = "exchangeable" if p > _SIGNIFICANT else "unlike"
    return p > _SIGNIFICANT, f"The columns are treated as {verdict} (equal taus: p = {p:.2g})."


def _choose_covariates(sample: JointSample, alike: bool) -> tuple[list[str], list[str]]:
    if sample.covariates.columns.empty:
        return [], []
    scores = covariate_index.dependence_scores(sample)
    pooled = scores.mean(axis=1, keepdims=True)
    responses = pooled if alike or scores.shape[1] == 2 else np.hstack([pooled, scores])
    p: pd.Series = covariate_index.effect_p_values(sample.covariates, responses)
    reasons = [
        f"Dependence {'varies' if value < _SIGNIFICANT else 'is not seen to vary'} with {name!r} "
        f"(p = {value:.2g})."
        for name, value in p.items()
    ]
    return list(p.index[p < _SIGNIFICANT]), reasons
