"""Each smooth term of a fit on a grid, with its standard error."""

from typing import NamedTuple

import numpy as np

from jaxtremes.regression.result import RegressionFit
from jaxtremes.regression.terms import Smooth

_LINE_POINTS = 200
_SURFACE_POINTS = 40


class Effect(NamedTuple):
    """A smooth over its first one or two covariates; any others are held at their medians."""

    predictor: str
    label: str
    edf: float
    names: list[str]
    observed: list[np.ndarray]
    grid: list[np.ndarray]
    estimate: np.ndarray
    error: np.ndarray


def smooth_effects(fit: RegressionFit) -> list[Effect]:
    coef, cov = fit.coef.to_numpy(), fit.cov.to_numpy()
    table, effects = fit.sample.table, []
    for parameter, term, span in fit.terms():
        if not isinstance(term, Smooth):
            continue
        active = slice(None) if term.by is None else term.by.matrix(table)[:, 0] != 0
        observed = [covariate.numbers(table)[active] for covariate in term.covariates]
        points = _LINE_POINTS if len(observed) == 1 else _SURFACE_POINTS
        grid = np.meshgrid(*(np.linspace(x.min(), x.max(), points) for x in observed[:2]))
        held = [np.full(grid[0].size, np.median(x)) for x in observed[2:]]
        basis = term.basis([axis.ravel() for axis in grid] + held)
        variance = np.einsum("ij,ij->i", basis @ cov[span, span], basis)
        effects.append(
            Effect(
                fit.family.predictor_name(parameter),
                term.label,
                float(np.trace(fit.posterior.influence[span, span])),
                [covariate.label for covariate in term.covariates[:2]],
                observed[:2],
                list(grid),
                (basis @ coef[span]).reshape(grid[0].shape),
                np.sqrt(np.maximum(variance, 0)).reshape(grid[0].shape),
            )
        )
    return effects
