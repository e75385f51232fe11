"""Which covariates change the strength of dependence, and one index that sums them up."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.numerics.resampling import product_inflation
from jaxtremes.regression.default_formula import additive_formula
from jaxtremes.regression.design import Design, build_design
from jaxtremes.regression.formula import parse_formula

_SPLINE = 'k=5, bs="cs"'
_TRIMMED = (0.002, 0.998)
_MEAN_BELOW_MEDIAN = -0.8


class CovariateIndex(NamedTuple):
    """A least squares forecast of a row's dependence score, with mean zero and variance one."""

    design: Design
    coef: Float[np.ndarray, " p"]

    def values(self, covariates: pd.DataFrame) -> Float[np.ndarray, " n"]:
        return self.design.matrix(covariates) @ self.coef


def covariate_design(covariates: pd.DataFrame, names: list[str]) -> tuple[Design, np.ndarray]:
    text = additive_formula(covariates, names, _SPLINE)[0]
    return build_design(parse_formula(text, list(covariates.columns), ""), covariates)


def fit_index(design: Design, sample: JointSample) -> CovariateIndex:
    matrix, pooled = design.matrix(sample.covariates), dependence_scores(sample).mean(axis=1)
    coef = np.linalg.lstsq(matrix, pooled - pooled.mean(), 1e-8)[0]
    return CovariateIndex(design, coef / (np.std(matrix @ coef) or 1))


Layers = tuple[CovariateIndex | None, Int[np.ndarray, " n"], Float[np.ndarray, " strata"]]
"""The covariate index, each row's stratum, and each stratum's mean index."""


def layers_of(sample: JointSample, design: Design | None, count: int) -> Layers:
    """`count` strata of equal width, or one if there is no design."""
    if design is None:
        return None, np.zeros(len(sample.values), int), np.zeros(1)
    index = fit_index(design, sample)
    values = index.values(sample.covariates)
    lowest, highest = np.quantile(values, _TRIMMED)
    strata = np.searchsorted(np.linspace(lowest, highest, count + 1)[1:-1], values)
    rows = np.maximum(np.bincount(strata, minlength=count), 1)
    return index, strata, np.bincount(strata, values, count) / rows


def effect_p_values(sample: JointSample, responses: Float[np.ndarray, "n R"]) -> pd.Series:
    """For each covariate alone, the least p-value of its effect on a response, times R."""
    from scipy.special import chdtrc

    covariates, centred, found = sample.covariates, responses - responses.mean(axis=0), {}
    for name in covariates:
        matrix = covariate_design(covariates, [name])[1]
        explained = np.var(matrix @ np.linalg.lstsq(matrix, centred, 1e-8)[0], axis=0)
        effective = len(matrix) / product_inflation(matrix.T, centred.T, sample.timing.block).max(0)
        statistic = np.max(effective * explained / np.maximum(centred.var(axis=0), 1e-300))
        found[name] = min(centred.shape[1] * chdtrc(matrix.shape[1] - 1, statistic), 1.0)
    return pd.Series(found, dtype=float)


def upper_scores(sample: JointSample) -> Float[np.ndarray, "n D"]:
    """Normal scores, censored at the median."""
    from scipy.special import ndtri_exp

    scores = -ndtri_exp(-sample.exponential)
    return np.where(scores > 0, scores, _MEAN_BELOW_MEDIAN)


def dependence_scores(sample: JointSample) -> Float[np.ndarray, "n D"]:
    """The Gaussian score for the correlation of each column with the mean of the others."""
    own = upper_scores(sample)
    x, y = (
        (each - each.mean(axis=0)) / np.maximum(each.std(axis=0), 1e-12)
        for each in (own, own.sum(axis=1, keepdims=True) - own)
    )
    correlation = np.mean(x * y, axis=0)
    scores = (1 + correlation**2) * x * y - correlation * (x**2 + y**2)
    return np.clip(scores, *np.quantile(scores, _TRIMMED, axis=0))
