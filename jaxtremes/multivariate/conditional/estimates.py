"""The conditional model's estimates and sandwich covariances, as tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.multivariate.conditional.kernel import ConditionalParams
from jaxtremes.multivariate.conditional.regressions import FittedPair, Setup
from jaxtremes.multivariate.conditional.surrogate import linearise
from jaxtremes.numerics.arrays import block_diagonal


class Estimates(NamedTuple):
    """Series and their covariances. In a general model, indices start with the pair of columns."""

    parameters: pd.Series
    cov: pd.DataFrame
    coef: pd.DataFrame


def estimates(
    setup: Setup, fits: list[FittedPair], pairs: list[tuple[str, str]], block: int
) -> Estimates:
    """Runs of `block` whole rows are the independent units, which also links the regressions."""
    used = np.unique(np.concatenate([fit.regression.rows for fit in fits]))
    starts = np.flatnonzero(np.diff(used // block, prepend=-1))
    values, effects, tables = [], [], []
    for fit in fits:
        scores, parameters, jacobian = linearise(fit.regression.terms(setup), fit.optimum.point)
        moves = fit.influence(scores)[1]
        placed = np.zeros((len(used), moves.shape[1]))
        placed[np.isin(used, fit.regression.rows)] = moves
        moves = np.add.reduceat(placed, starts)
        stuck = jacobian.any(axis=1) & ~jacobian[:, ~fit.optimum.held].any(axis=1)
        values.append(parameters)
        effects.append(np.where(stuck, np.nan, moves @ jacobian.T))
        tables.append(_coefficients(setup, fit, moves))
    names = pd.Index(ConditionalParams._fields, name="parameter")
    series, coef = [pd.Series(each, names, name="estimate") for each in values], tables[0]
    parameters = series[0]
    if not setup.exchangeable:
        parameters, coef = (
            pd.concat(each, keys=pairs, names=["given", "column"]) for each in (series, tables)
        )
    joined = np.hstack(effects)
    return Estimates(
        parameters, pd.DataFrame(joined.T @ joined, parameters.index, parameters.index), coef
    )


def parameters_of(setup: Setup, fits: list[FittedPair]) -> np.ndarray:
    """The values of `Estimates.parameters` alone."""
    return np.concatenate([linearise(x.regression.terms(setup), x.optimum.point)[1] for x in fits])


def with_bootstrap_errors(found: Estimates, draws: np.ndarray) -> Estimates:
    """The estimates of a model without covariates, with the covariance of some refits' `draws`."""
    index = found.parameters.index
    cov = pd.DataFrame(np.cov(draws.T), index, index)
    errors = np.sqrt(np.diag(cov))[index.isin(["alpha", "beta"], level="parameter")]
    return Estimates(found.parameters, cov, found.coef.assign(std_error=errors))


def as_params(values: pd.Series, columns: tuple[str, ...]) -> ConditionalParams:
    if values.index.nlevels == 1:
        return ConditionalParams(*map(float, values))
    given = values.index.unique("given")
    frames = (values.xs(name, level="parameter").unstack() for name in ConditionalParams._fields)
    return ConditionalParams(*(frame.reindex(given, columns=list(columns)) for frame in frames))


def _coefficients(setup: Setup, fit: FittedPair, moves: np.ndarray) -> pd.DataFrame:
    """In the covariates' own units."""
    labels, blocks = [], []
    for name, design in zip(("alpha", "beta"), setup.designs, strict=True):
        labels += [(name, term) for term in (["constant"] if design is None else design.names)]
        blocks.append(np.eye(1) if design is None else design.transform)
    transform = block_diagonal(blocks)
    errors = np.linalg.norm(moves[:, : len(labels)] @ transform.T, axis=0)
    return pd.DataFrame(
        {
            "estimate": transform @ fit.optimum.point[: len(labels)],
            "std_error": np.where(errors > 0, errors, np.nan),
        },
        pd.MultiIndex.from_tuples(labels, names=["parameter", "term"]),
    )
