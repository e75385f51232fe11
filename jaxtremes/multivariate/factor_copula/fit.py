"""Fitting every factor copula to a block."""

from jaxtremes.multivariate.factor_copula.families import FAMILIES
from jaxtremes.multivariate.factor_copula.kernel import SHAPES
from jaxtremes.multivariate.factor_copula.result import FactorCopula, evidence_of, layers_of
from jaxtremes.multivariate.factor_copula.rows import choose_edges
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.design import Design


def fit_copulas(sample: JointSample, alike: bool, design: Design | None) -> list[FactorCopula]:
    """Each family with each shape of law, converged or not."""
    edges, layers, models = choose_edges(sample), layers_of(sample, design), []
    for family in FAMILIES:
        evidence = evidence_of(family, sample, edges, alike, layers)
        laws = [evidence.fit(0)]
        laws += [evidence.fit(shape, laws[0].point) for shape in range(1, len(SHAPES))]
        models += [FactorCopula(sample, family, law, alike, evidence) for law in laws]
    return models
