"""Fitting a multivariate generalized Pareto model to a table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.door import Clock, joint_sample
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.mgp.exceedances import Exceedances, log_level, read_censor
from jaxtremes.multivariate.mgp.exchangeable import fit_exchangeable
from jaxtremes.multivariate.mgp.general import fit_matrix
from jaxtremes.multivariate.mgp.parametrisations import (
    Search,
    read_search,
)
from jaxtremes.multivariate.mgp.result import MGPFit, exceedances_in
from jaxtremes.numerics.pytrees import item

_MOST_MATRIX_COLUMNS = 30


def fit_mgp(
    data: Any,
    model: str = "logistic",
    quantile: float = 0.95,
    censor: float | None = 0.5,
    margins: Any = "semiparametric",
    *,
    exchangeable: bool = True,
    columns: Sequence[str] | None = None,
    seed: int = 0,
    time: Hashable | None = None,
    per_year: float | None = None,
    window: int | str = 1,
) -> MGPFit:
    """Fit the rows in which some column exceeds its own `quantile`, by maximum likelihood.

    `model` is "logistic", "negative_logistic", "husler_reiss" or "extremal_t". The last two have
    a parameter for each pair if not `exchangeable`; `seed` then fixes the quasi-random points.
    A value at or below its `censor` quantile counts only as being there; None censors nothing.
    `margins` is as for `fit_margins`, or its result. `columns` defaults to all.
    `time`, `per_year` and `window` are as for `fit_joint`.
    """
    search = read_search(model, exchangeable)
    quantile = checks.probability(quantile, "quantile")
    censor, seed = read_censor(censor, quantile), checks.whole_number(seed, "seed", 0)
    sample = joint_sample(
        data, margins, columns, may_be_limiting=True, clock=Clock(time, per_year, window)
    )
    rows, scores = usable_exceedances(sample, model, quantile, censor), None
    if isinstance(search, Search):
        best = item(fit_exchangeable(search, rows, np.array([log_level(quantile)])), 0)
    else:
        _check_matrix_size(sample, rows)
        best, scores = fit_matrix(search, rows, log_level(quantile), seed)
    fit = MGPFit(sample, quantile, censor, search, rows, best, scores)
    _check_optimum(fit, model)
    return fit


def usable_exceedances(
    sample: JointSample, name: str, quantile: float, censor: float | None
) -> Exceedances:
    rows = exceedances_in(sample, quantile, censor)
    if name != "extremal_t" and np.isneginf(rows.log_x).any():
        raise InputError(f"Exact zeros have no density under the {name} model. Give a `censor`.")
    return rows


def _check_matrix_size(sample: JointSample, rows: Exceedances) -> None:
    count, size = rows.log_x.shape
    if size > _MOST_MATRIX_COLUMNS:
        raise InputError(
            f"A general matrix is fitted to at most {_MOST_MATRIX_COLUMNS} columns, not {size}. "
            "Fit groups of `columns`, or an `exchangeable` model."
        )
    if count <= (pairs := size * (size - 1) // 2):
        raise InputError(
            f"{count} exceedances cannot determine {pairs} parameters. Use a lower `quantile`, or "
            "an `exchangeable` model."
        )
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        if np.allclose(rows.log_x[:, i], rows.log_x[:, j]):
            names = checks.listing(sample.margins.columns[k] for k in (i, j))
            raise InputError(f"Columns {names} are copies on a common scale. Leave one out.")


def _check_optimum(fit: MGPFit, name: str) -> None:
    best = fit.optimum
    if not best.converged:
        raise FitError(
            f"The {name} fit did not converge on {fit.exceedances:,} exceedances. Use a lower "
            "`quantile`, or a simpler model."
        )
    if best.held.any():
        found = ", ".join(f"{key} = {value:.4g}" for key, value in fit.params[best.held].items())
        advice = (
            'A large df is "husler_reiss", and a negative correlation needs a general model.'
            if name == "extremal_t"
            else "The columns are as good as independent, or copies of each other."
        )
        warn(f"The fit is on a bound ({found}), which has no standard error. {advice}", FitWarning)
    elif np.isnan(best.covariance()).any():
        warn(
            "The likelihood is flat in some direction, so there are no standard errors.", FitWarning
        )
